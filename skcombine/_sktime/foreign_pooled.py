"""Another library's forecaster that learns across series, as a member.

Each series has a model of its own, but those of one moment share one fit and one call to ``predict``.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model
from skcombine._core.model.learner import Needs
from skcombine._core.storage.saving import saved
from skcombine._sktime.foreign import AskedModel, ForeignLearner, check_steps, future_rows, padded, safe_timestamps
from skcombine._sktime.layout import ALL


@saved("pooled_foreign_learner")
@dataclass(frozen=True)
class PooledLearner(ForeignLearner):
    _needs = Needs(origins=10, panel=True)

    def _learn(self, history: History, steps: Ints) -> Model:
        if len(history.panel.histories) == 1:
            return super()._learn(history, steps)
        return _shared_fit(self.forecaster, history, steps)

    def _relearn(self, model: Any, history: History, steps: Ints) -> Model:
        return self._learn(history, steps)


@saved("pooled_foreign")
@dataclass(frozen=True)
class PooledModel(AskedModel):
    forecaster: BaseForecaster
    keys: tuple[Any, ...]  # of the series that it was given, which it knows by their place here
    steps: Ints
    seen: int  # rows of this series
    end: int  # the timestamp after the last, where timestamps are integers

    def replay(self, history: History) -> PooledModel:
        return _shared_fit(self.forecaster, history, self.steps)

    def advance(self, history: History) -> PooledModel:
        """Update a forecaster that is seen to take in new data, if its series are the same; else refit it."""
        if len(history) == self.seen:
            return self
        panel, end = history.panel, self.end + len(history) - self.seen

        def follows_updates() -> bool:
            return ForeignLearner(self.forecaster)._learn(history.head(self.seen), self.steps).probe(history)

        def updated() -> tuple[BaseForecaster, BaseForecaster | None]:
            windows = _windows(self.forecaster, history, self.steps)
            if tuple(windows) != self.keys or not panel.shared(("follows", type(self.forecaster)), follows_updates):
                return self.forecaster, None
            data = _training_data(list(windows.values()), history, end)
            return self.forecaster, copy.deepcopy(self.forecaster).update(**data, update_params=False)

        # Each result holds the forecaster that its name refers to, so that the id is not reused.
        moved = panel.shared((id(self.forecaster), panel.moment(history), end), updated)[1]
        return self.replay(history) if moved is None else replace(self, forecaster=moved, seen=len(history), end=end)

    def _ask(self, method: str, history: History, steps: Ints, future: Covariates | None, **options: Any) -> Floats:
        asked = self.steps if self.forecaster.get_tag("requires-fh-in-fit") else np.arange(1, steps[-1] + 1)
        check_steps(steps, asked)
        if future is not None and len(absent := np.flatnonzero(~future_rows(future, history, steps, asked)[1])):
            raise ValueError(f"X has no value for {history.label(len(history) + absent[0])}. Give X a row for it")

        def for_all() -> tuple[BaseForecaster, Floats]:
            X = None
            if future is not None:
                windows = history.panel.known_at((None, history.panel.moment(history)[1]))
                frames = [_X_after(windows[key], int(asked[-1])).frame() for key in self.keys]
                X = _stacked(frames, history, self.end, after=int(asked[-1]))
            result = getattr(copy.copy(self.forecaster), method)(fh=ForecastingHorizon(asked), X=X, **options)
            return self.forecaster, result.sort_index().to_numpy(dtype=float).reshape(len(self.keys), len(asked), -1)

        name = (id(self.forecaster), method, asked.tobytes(), future is None, repr(options))
        place = history.panel.shared((id(self.keys), "places"), lambda: (self.keys, _places(self.keys)))[1][history.key]
        return history.panel.shared(name, for_all)[1][place, np.searchsorted(asked, steps)]

    def fitted(self, history: History) -> Floats:
        raise ValueError("it learns across series, and so gives no in-sample predictions. Use cv=None")


def _places(keys: tuple[Any, ...]) -> dict[Any, int]:
    return {key: place for place, key in enumerate(keys)}


def _shared_fit(forecaster: BaseForecaster, history: History, steps: Ints) -> PooledModel:
    def fit() -> tuple[Any, ...]:
        windows = _windows(forecaster, history, steps)
        end = max(map(len, windows.values()), default=0)
        data = _training_data(list(windows.values()), history, end)
        return (
            forecaster.clone().fit(**data, fh=ForecastingHorizon(steps)),
            tuple(windows),
            end,
            set(windows),
            forecaster,
        )

    name = (id(forecaster), history.panel.moment(history), steps.tobytes())
    fitted, keys, end, given, _ = history.panel.shared(name, fit)
    if history.key not in given:
        raise ValueError("the series is too short for it")
    return PooledModel(fitted, keys, steps, len(history), end)


def _windows(forecaster: BaseForecaster, history: History, steps: Ints) -> dict[Any, History]:
    """What is known of each series at this one's origin, by name so that their order cannot matter."""
    known = history.panel.known_at(history.panel.moment(history))
    needed = ForeignLearner(forecaster)._min_points(max(known.values(), key=len), steps)
    return {key: known[key] for key in sorted(known, key=repr) if np.isfinite(known[key].y).sum() >= needed}


def _training_data(windows: list[History], history: History, end: int) -> dict[str, Any]:
    season = Season.of(history.axis)
    name = 0 if history.names[0] is None or history.key[0] == ALL else history.names[0]
    y = [pd.DataFrame({name: imputed(window, season).values}) for window in windows]
    X = history.X and [window.X.frame() for window in windows if window.X]
    return {"y": _stacked(y, history, end), "X": _stacked(X, history, end) if X else None}


def _stacked(frames: list[pd.DataFrame], history: History, end: int, after: int = 0) -> pd.DataFrame:
    """A panel whose series all end ``after`` rows past the history. sktime errs for any that end sooner."""
    longest, stop = max(map(len, frames)), history.start + len(history) + after
    if history.axis.kind == "integer":
        timestamps = pd.Index(np.arange(end + after - longest, end + after))
    else:
        timestamps = safe_timestamps(pd.Series(0.0, history.axis.index(stop - longest, stop)), history).index
    parts = [frame.set_axis(timestamps[longest - len(frame) :]) for frame in frames]
    return pd.concat(parts, keys=range(len(parts)), names=["series", "time"])


def _X_after(window: History, count: int) -> Covariates:
    """X after a window. The last known row stands in where a series has none, since only its own forecast is read."""
    panel = window.panel
    whole, stop = panel.histories[window.key].X, panel.rows_of(window).stop
    future = panel.futures.get(window.key)
    rows = whole.rows.values[stop - 1 : stop + count]
    rows = rows if future is None else np.concatenate([rows, future.rows.values])[: count + 1]
    known = np.maximum.accumulate(np.where(pd.isna(rows).all(axis=1), 0, np.arange(len(rows))))
    return padded(whole.with_rows(rows[known]), len(rows), count + 1).window(1, count + 1)
