"""Another library's forecaster that learns across series, as a member.

The series that end at the same moment share one fit, and one call to ``predict``.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd
from sktime.base import BaseObject
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.blocks import group_by
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import ALL, Covariates, History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model
from skcombine._core.model.learner import FitRequest
from skcombine._core.model.panel_model import PanelModel, SeparateModels
from skcombine._core.model.questions import NOTHING, Prediction, Question, Request, Requests, Update
from skcombine._core.runtime.warnings import filters_kept
from skcombine._core.runtime.workers import Workers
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

Result = TypeVar("Result")

_HIERARCHICAL = re.compile("reconcil|hierarch|aggregat")
_ONLY_HIERARCHIES = ("pd_multiindex_hier", ["pd_multiindex_hier"])


@saved("pooled_foreign_learner")
@dataclass(frozen=True)
class PooledLearner(ForeignLearner):
    _learns_across_series = True

    def _fit_panel(self, request: FitRequest, workers: Workers) -> PanelModel:
        panel, steps = request.panel, request.steps
        if len(panel.histories) == 1:
            return super()._fit_panel(request, workers)
        groups = group_by(steps, lambda key: (panel.find_moment(key, panel.histories[key]), steps[key].tobytes()))
        models: dict[Key, Model] = {}
        for keys in groups.values():
            models |= _run_for_all(partial(_fit_together, self.forecaster, panel, steps[keys[0]]), keys, workers)
        return PooledModels(models)

    def _add_series(self, model: PanelModel, request: FitRequest, workers: Workers) -> PanelModel:
        if isinstance(model, PooledModels):
            added = self._fit_panel(request, workers)
            return PooledModels(model.models | {key: added.get_model(key) for key in added.keys})
        # A series that was fitted without siblings is now fitted with them.
        steps = dict.fromkeys(model.keys, next(iter(request.steps.values())))
        return self._fit_panel(replace(request, steps={**steps, **request.steps}), workers)


@saved("pooled_foreign")
@dataclass(frozen=True)
class PooledModel(AskedModel):
    """One series' share in a forecaster that was fitted on many."""

    forecaster: BaseForecaster
    keys: tuple[Key, ...]  # The forecaster was fitted on these series, and knows them by their positions here.
    steps: Ints
    seen: int  # This counts the rows of this series that the forecaster has seen.
    end: int  # If the timestamps are integers, this is the timestamp after the last row.
    weights: dict[Place, str] | None = None
    # If the forecaster was given the series under their own names, these are the names of those index levels.
    levels: tuple[Hashable, ...] = ()

    def advance_together(self, panel: Panel, is_revised: bool, keys: list[Key]) -> dict[Key, Model]:
        """Update the forecaster if its ``update`` uses new data and its series are the same, and otherwise refit it."""
        history = panel.histories[keys[0]]
        windows = _cut_windows(self.forecaster, panel, keys[0], self.steps)
        if is_revised or tuple(windows) != self.keys or not self._follows_updates(history):
            return _fit_together(self.forecaster, panel, self.steps, keys)
        end = self.end + len(history) - self.seen
        with filters_kept:
            moved = self.copied().update(**_make_training_data(windows, keys[0], end, self.levels), update_params=False)
        return {key: replace(self, forecaster=moved, seen=len(panel.histories[key]), end=end) for key in keys}

    def _follows_updates(self, history: History) -> bool:
        if self.levels:
            return False  # The probe uses a single series, so it cannot test a forecaster that needs a hierarchy.
        alone = ForeignLearner(self.forecaster)._learn(history.head(self.seen), self.steps)
        return isinstance(alone, ForeignModel) and alone.probe(history)

    def list_steps_to_ask(self, request: Request) -> Ints:
        history, steps, future, _ = request
        asked = self.steps if self.forecaster.get_tag("requires-fh-in-fit") else np.arange(1, steps[-1] + 1)
        check_steps(steps, asked)
        if future is not None and len(absent := np.flatnonzero(~future_rows(future, history, steps, asked)[1])):
            raise ValueError(f"X has no value for {history.label(len(history) + absent[0])}. Give X a row for it")
        return asked

    def predict_together(
        self, requests: Requests, question: Question, panel: Panel, asked: Ints, keys: list[Key]
    ) -> dict[Key, Prediction]:
        (history, _, future, _), X, horizon = requests[keys[0]], None, int(asked[-1])
        if future is not None:
            windows = panel.cut_to_moment((None, panel.find_moment(keys[0], history)[1]))
            frames = {key: _get_X_after(panel, key, windows[key], horizon).frame() for key in self.keys}
            X = _stack_frames(frames, history, self.end, self.levels, horizon)
        points = quantiles = None
        if question.levels is None or question.is_for_mixing:
            points = self._ask_all("predict", asked, X)[:, :, 0]
        if question.levels is not None:
            distinct, columns = np.unique(question.levels, return_inverse=True)
            quantiles = self._ask_all("predict_quantiles", asked, X, alpha=distinct.tolist())[:, :, columns]
        places = {key: place for place, key in enumerate(self.keys)}
        cells = {key: (places[key], np.searchsorted(asked, requests[key].steps)) for key in keys}
        return {
            key: Prediction(*(NOTHING if part is None else part[own] for part in (points, quantiles)))
            for key, own in cells.items()
        }

    def _ask_all(self, method: str, asked: Ints, X: pd.DataFrame | None, **options: object) -> Floats:
        """Call a prediction method for all the series, and return an array of shape (series, steps, columns)."""
        result = self._call(method, fh=ForecastingHorizon(asked), X=X, **options).sort_index()
        if self.levels:  # A hierarchical forecaster may have added totals, and its result is sorted by name.
            places = pd.Index([key[0] for key in self.keys]).get_indexer(result.index.droplevel(-1))
            result = result.iloc[np.flatnonzero(places >= 0)[np.argsort(places[places >= 0], kind="stable")]]
        return result.to_numpy(dtype=float).reshape(len(self.keys), len(asked), -1)

    def fitted(self, history: History) -> Floats:
        raise ValueError("it learns across series, and so gives no in-sample predictions. Use cv=None")


@saved("pooled_models")
@dataclass(frozen=True)
class PooledModels(SeparateModels):
    """A ``PooledModel`` for each series. The series that share a forecaster are updated and forecast together."""

    def _get(self, key: Key) -> PooledModel:
        model = self.models[key]
        assert isinstance(model, PooledModel)
        return model

    def advance(self, update: Update, workers: Workers) -> PooledModels:
        panel, models = update.panel, dict(self.models)
        groups = group_by(
            update.seen, lambda key: (id(self._get(key).forecaster), panel.find_moment(key, panel.histories[key]))
        )
        for keys in groups.values():
            is_revised = any(key in update.revised for key in keys)
            models |= _run_for_all(partial(self._get(keys[0]).advance_together, panel, is_revised), keys, workers)
        return PooledModels(models)

    def predict(self, requests: Requests, question: Question, panel: Panel, workers: Workers) -> dict[Key, Prediction]:
        tasks = {key: (self._get(key), request) for key, request in requests.items()}
        asked, predictions = workers.run_each(PooledModel.list_steps_to_ask, tasks), dict[Key, Prediction]()
        groups = group_by(
            asked, lambda key: (id(self._get(key).forecaster), asked[key].tobytes(), requests[key].future is None)
        )
        for keys in groups.values():
            predict = partial(self._get(keys[0]).predict_together, requests, question, panel, asked[keys[0]])
            predictions |= _run_for_all(predict, keys, workers)
        return predictions

    def forecast_from_origins(self, requests: Requests, ends: Mapping[Key, Ints]) -> dict[Key, Floats]:
        return {}


def _run_for_all(
    function: Callable[[list[Key]], dict[Key, Result]], keys: list[Key], workers: Workers
) -> dict[Key, Result]:
    """Call the function once for all these series. If the call raises, every one of the series fails."""
    try:
        results = function(keys)
    except Exception as error:
        for key in keys:
            workers.fail(key, error)
        return {}
    for key in keys:
        if key not in results:
            workers.fail(key, ValueError("the series is too short for it"))
    return results


def _fit_together(forecaster: BaseForecaster, panel: Panel, steps: Ints, keys: list[Key]) -> dict[Key, Model]:
    """Fit one forecaster on the whole panel, as it was known at the moment when the series in ``keys`` end.

    A series that is too short gets no model.
    """
    windows, row = _cut_windows(forecaster, panel, keys[0], steps), keys[0][0]
    if not (keys := [key for key in keys if key in windows]):
        return {}
    end, depth = max(map(len, windows.values())), len(row) if isinstance(row, tuple) else int(row != ALL)
    levels = tuple(f"level_{level}" for level in range(depth)) if reads_hierarchy(forecaster) else ()

    def fit() -> BaseForecaster:
        with filters_kept:
            return forecaster.clone().fit(
                **_make_training_data(windows, keys[0], end, levels), fh=ForecastingHorizon(steps)
            )

    fitted = fit()
    model = PooledModel(fitted, tuple(windows), steps, 0, end, weights_of(fitted, fit), levels)
    return {key: replace(model, seen=len(panel.histories[key])) for key in keys}


def reads_hierarchy(forecaster: BaseForecaster) -> bool:
    """Return whether the forecaster, or one of its components, treats the levels of the index as a hierarchy.

    sktime has no tag for this property.
    """
    parts = [forecaster, *(part for part in forecaster.get_params().values() if isinstance(part, BaseObject))]
    if any(isinstance(part, Adapter) and part._sums_levels for part in parts):
        return True
    modules = (kind.__module__ for part in parts for kind in type(part).__mro__)
    return any(module.startswith("sktime.") and _HIERARCHICAL.search(module) for module in modules) or any(
        isinstance(part, BaseForecaster) and part.get_tag("y_inner_mtype") in _ONLY_HIERARCHIES for part in parts
    )


def _cut_windows(forecaster: BaseForecaster, panel: Panel, own: Key, steps: Ints) -> dict[Key, History]:
    """Return each series' history as it was known when the series ``own`` ends, without the series that are too short.

    The result is sorted by name, so that the order of the series cannot affect the fit.
    """
    known = panel.cut_to_moment(panel.find_moment(own, panel.histories[own]))
    needed = ForeignLearner(forecaster)._min_points(max(known.values(), key=len), steps)
    return {key: known[key] for key in sorted(known, key=repr) if np.isfinite(known[key].y).sum() >= needed}


def _make_training_data(
    windows: dict[Key, History], own: Key, end: int, levels: tuple[Hashable, ...]
) -> dict[str, pd.DataFrame | None]:
    history = windows[own]
    season = Season.of(history.axis)
    name = 0 if history.names[0] is None or own[0] == ALL else history.names[0]
    y = {key: pd.DataFrame({name: imputed(window, season).values}) for key, window in windows.items()}
    X = {key: window.X.frame() for key, window in windows.items() if window.X and history.X}
    return {"y": _stack_frames(y, history, end, levels), "X": _stack_frames(X, history, end, levels) if X else None}


def _stack_frames(
    frames: dict[Key, pd.DataFrame], history: History, end: int, levels: tuple[Hashable, ...], after: int = 0
) -> pd.DataFrame:
    """Stack the frames into a panel whose series all end ``after`` rows past the end of the history.

    The ends are aligned because sktime goes wrong for a series that ends before the others.
    """
    longest, stop = max(map(len, frames.values())), history.start + len(history) + after
    if history.axis.kind == "integer":
        timestamps = pd.Index(np.arange(end + after - longest, end + after))
    else:
        timestamps = safe_timestamps(pd.Series(0.0, history.axis.index(stop - longest, stop)), history).index
    parts = [frame.set_axis(timestamps[longest - len(frame) :]) for frame in frames.values()]
    if levels:
        return pd.concat(parts, keys=[key[0] for key in frames], names=[*levels, "time"]).sort_index()
    return pd.concat(parts, keys=range(len(parts)), names=["series", "time"])


def _get_X_after(panel: Panel, key: Key, window: History, count: int) -> Covariates:
    """Return ``count`` rows of a series' X after a window.

    Where the series has no X, its last known row is repeated. That is harmless, since its forecast is not used.
    """
    whole, stop = panel.histories[key].X, panel.find_rows(key, window).stop
    assert whole is not None
    future = panel.futures.get(key)
    rows = whole.rows.values[stop - 1 : stop + count]
    rows = rows if future is None else np.concatenate([rows, future.rows.values])[: count + 1]
    known = np.maximum.accumulate(np.where(pd.isna(rows).all(axis=1), 0, np.arange(len(rows))))
    return padded(whole.with_rows(rows[known]), len(rows), count + 1).window(1, count + 1)
