"""Another library's forecaster that learns across series, as a member.

Each series has a model of its own, but those of one moment share one fit and one call to ``predict``.
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sktime.base import BaseObject
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import ALL, Covariates, History, Key
from skcombine._core.data.panel import panel_of
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model
from skcombine._core.model.capabilities import FEW_ORIGINS, MemberCapabilities, PanelCapabilities
from skcombine._core.runtime.warnings import filters_kept
from skcombine._core.storage.saving import saved
from skcombine._sktime.adapter import Adapter
from skcombine._sktime.copying import Place, weights_of
from skcombine._sktime.foreign import (
    AskedModel,
    ForeignLearner,
    ForeignModel,
    check_steps,
    future_rows,
    padded,
    safe_timestamps,
)

_HIERARCHICAL = re.compile("reconcil|hierarch|aggregat")
_ONLY_HIERARCHIES = ("pd_multiindex_hier", ["pd_multiindex_hier"])


@saved("pooled_foreign_learner")
@dataclass(frozen=True)
class PooledLearner(ForeignLearner):
    _as_member = MemberCapabilities(origins=FEW_ORIGINS)
    _on_panels = PanelCapabilities(reads_siblings=True)

    def _learn(self, history: History, steps: Ints) -> Model:
        if len(panel_of(history).histories) == 1:
            return super()._learn(history, steps)
        return _shared_fit(self.forecaster, history, steps)

    def _relearn(self, model: Model, history: History, steps: Ints) -> Model:
        return self._learn(history, steps)


@saved("pooled_foreign")
@dataclass(frozen=True)
class PooledModel(AskedModel):
    forecaster: BaseForecaster
    keys: tuple[Key, ...]  # of the series that it was given, which it knows by their place here
    steps: Ints
    seen: int  # rows of this series
    end: int  # the timestamp after the last, where timestamps are integers
    weights: dict[Place, str] | None = None
    levels: tuple[Hashable, ...] = ()  # if it was given the series under their own names: the names of those levels

    def replay(self, history: History) -> PooledModel:
        return _shared_fit(self.forecaster, history, self.steps)

    def advance(self, history: History) -> PooledModel:
        """Update a forecaster that is seen to take in new data, if its series are the same; else refit it."""
        if len(history) == self.seen:
            return self
        panel, end = panel_of(history), self.end + len(history) - self.seen

        def follows_updates() -> bool:
            if self.levels:
                return False  # one series is no hierarchy to try it on
            alone = ForeignLearner(self.forecaster)._learn(history.head(self.seen), self.steps)
            return isinstance(alone, ForeignModel) and alone.probe(history)

        def updated() -> tuple[BaseForecaster, BaseForecaster | None]:
            windows = _windows(self.forecaster, history, self.steps)
            if tuple(windows) != self.keys or not panel.shared(("follows", id(type(self.forecaster))), follows_updates):
                return self.forecaster, None
            data = _training_data(windows, history, end, self.levels)
            return self.forecaster, self.copied().update(**data, update_params=False)

        # Each result holds the forecaster that its name refers to, so that the id is not reused.
        moved = panel.shared((id(self.forecaster), panel.moment(history), end), updated)[1]
        return self.replay(history) if moved is None else replace(self, forecaster=moved, seen=len(history), end=end)

    def _ask(self, method: str, history: History, steps: Ints, future: Covariates | None, **options: object) -> Floats:
        asked = self.steps if self.forecaster.get_tag("requires-fh-in-fit") else np.arange(1, steps[-1] + 1)
        check_steps(steps, asked)
        if future is not None and len(absent := np.flatnonzero(~future_rows(future, history, steps, asked)[1])):
            raise ValueError(f"X has no value for {history.label(len(history) + absent[0])}. Give X a row for it")

        def for_all() -> tuple[BaseForecaster, Floats]:
            X = None
            if future is not None:
                windows = panel_of(history).known_at((None, panel_of(history).moment(history)[1]))
                frames = [_X_after(windows[key], int(asked[-1])).frame() for key in self.keys]
                X = _stacked(dict(zip(self.keys, frames, strict=True)), history, self.end, self.levels, int(asked[-1]))
            result = self._call(method, fh=ForecastingHorizon(asked), X=X, **options).sort_index()
            if self.levels:  # it may have added totals, and it sorts by name
                rows = result.index.droplevel(-1)
                places = pd.Index([key[0] for key in self.keys]).get_indexer(rows)
                result = result.iloc[np.flatnonzero(places >= 0)[np.argsort(places[places >= 0], kind="stable")]]
            return self.forecaster, result.to_numpy(dtype=float).reshape(len(self.keys), len(asked), -1)

        name = (id(self.forecaster), method, asked.tobytes(), future is None, repr(options))
        place = panel_of(history).shared((id(self.keys), "places"), lambda: (self.keys, _places(self.keys)))[1][
            history.key
        ]
        return panel_of(history).shared(name, for_all)[1][place, np.searchsorted(asked, steps)]

    def fitted(self, history: History) -> Floats:
        raise ValueError("it learns across series, and so gives no in-sample predictions. Use cv=None")


def _places(keys: tuple[Key, ...]) -> dict[Key, int]:
    return {key: place for place, key in enumerate(keys)}


def _shared_fit(forecaster: BaseForecaster, history: History, steps: Ints) -> PooledModel:
    def for_all() -> tuple[PooledModel, set[Key], BaseForecaster]:
        windows, row = _windows(forecaster, history, steps), history.key[0]
        end = max(map(len, windows.values()), default=0)
        depth = len(row) if isinstance(row, tuple) else int(row != ALL)
        levels = tuple(f"level_{level}" for level in range(depth)) if reads_hierarchy(forecaster) else ()

        def fit() -> BaseForecaster:
            with filters_kept:
                return forecaster.clone().fit(
                    **_training_data(windows, history, end, levels), fh=ForecastingHorizon(steps)
                )

        fitted = fit()
        return (
            PooledModel(fitted, tuple(windows), steps, 0, end, weights_of(fitted, fit), levels),
            set(windows),
            forecaster,
        )

    name = (id(forecaster), panel_of(history).moment(history), steps.tobytes())
    model, given, _ = panel_of(history).shared(name, for_all)
    if history.key not in given:
        raise ValueError("the series is too short for it")
    return replace(model, seen=len(history))


def reads_hierarchy(forecaster: BaseForecaster) -> bool:
    """Whether it, or a part of it, takes the levels of the index as a hierarchy. sktime has no tag for this."""
    parts = [forecaster, *(part for part in forecaster.get_params().values() if isinstance(part, BaseObject))]
    if any(isinstance(part, Adapter) and part._sums_levels for part in parts):
        return True
    modules = (kind.__module__ for part in parts for kind in type(part).__mro__)
    return any(module.startswith("sktime.") and _HIERARCHICAL.search(module) for module in modules) or any(
        isinstance(part, BaseForecaster) and part.get_tag("y_inner_mtype") in _ONLY_HIERARCHIES for part in parts
    )


def _windows(forecaster: BaseForecaster, history: History, steps: Ints) -> dict[Key, History]:
    """What is known of each series at this one's origin, by name so that their order cannot matter."""
    known = panel_of(history).known_at(panel_of(history).moment(history))
    needed = ForeignLearner(forecaster)._min_points(max(known.values(), key=len), steps)
    return {key: known[key] for key in sorted(known, key=repr) if np.isfinite(known[key].y).sum() >= needed}


def _training_data(
    windows: dict[Key, History], history: History, end: int, levels: tuple[Hashable, ...]
) -> dict[str, pd.DataFrame | None]:
    season = Season.of(history.axis)
    name = 0 if history.names[0] is None or history.key[0] == ALL else history.names[0]
    y = {key: pd.DataFrame({name: imputed(window, season).values}) for key, window in windows.items()}
    X = {key: window.X.frame() for key, window in windows.items() if window.X and history.X}
    return {"y": _stacked(y, history, end, levels), "X": _stacked(X, history, end, levels) if X else None}


def _stacked(
    frames: dict[Key, pd.DataFrame], history: History, end: int, levels: tuple[Hashable, ...], after: int = 0
) -> pd.DataFrame:
    """A panel whose series all end ``after`` rows past the history. sktime errs for any that end sooner."""
    longest, stop = max(map(len, frames.values())), history.start + len(history) + after
    if history.axis.kind == "integer":
        timestamps = pd.Index(np.arange(end + after - longest, end + after))
    else:
        timestamps = safe_timestamps(pd.Series(0.0, history.axis.index(stop - longest, stop)), history).index
    parts = [frame.set_axis(timestamps[longest - len(frame) :]) for frame in frames.values()]
    if levels:
        return pd.concat(parts, keys=[key[0] for key in frames], names=[*levels, "time"]).sort_index()
    return pd.concat(parts, keys=range(len(parts)), names=["series", "time"])


def _X_after(window: History, count: int) -> Covariates:
    """X after a window. The last known row stands in where a series has none, since only its own forecast is read."""
    panel = panel_of(window)
    whole, stop = panel.histories[window.key].X, panel.rows_of(window).stop
    assert whole is not None
    future = panel.futures.get(window.key)
    rows = whole.rows.values[stop - 1 : stop + count]
    rows = rows if future is None else np.concatenate([rows, future.rows.values])[: count + 1]
    known = np.maximum.accumulate(np.where(pd.isna(rows).all(axis=1), 0, np.arange(len(rows))))
    return padded(whole.with_rows(rows[known]), len(rows), count + 1).window(1, count + 1)
