"""Local models that are held as arrays over a block of series, and whose kernels loop over that block."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.blocks import SeriesArrays, Windows, split_into_blocks, stack_padded
from skcombine._core.data.history import Covariates, History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.base import NO_ROWS, Model
from skcombine._core.model.panel_model import PanelModel
from skcombine._core.model.questions import NOTHING, Prediction, Question, Requests, Update
from skcombine._core.runtime.workers import Workers
from skcombine._core.storage.saving import saved
from skcombine.exceptions import SkcombineWarning

Result = TypeVar("Result")


@dataclass(frozen=True)
class BlockModel(SeriesArrays):
    """The parameters and the initial state of each series in a block.

    The model keeps no current state: every method runs the recursion over the windows that it is given, which costs
    microseconds. New or revised rows therefore need no update, and one fit serves every origin of a backtest. A series'
    results must not depend on the other series of its block.
    """

    def check_rows(self, history: History, start: int) -> None:
        """Raise if the model cannot read the rows from ``start`` on."""

    def forecast_from(self, windows: Windows, ends: Ints, horizon: int) -> Floats:
        """Return forecasts of shape (series, origins, steps).

        ``ends`` has shape (series, origins), and holds the number of rows known at each origin, in ascending order.
        """
        raise NotImplementedError

    def forecast_with_quantiles(self, windows: Windows, horizon: int, levels: Floats) -> tuple[Floats, Floats]:
        """Return the point forecasts (series, steps) and quantiles (series, steps, levels) from each window's end."""
        raise NotImplementedError

    def predict_in_sample(self, windows: Windows) -> Floats:
        """Return the one-step predictions as (series, rows), with NaN where the model is still starting up."""
        raise NotImplementedError


@saved("block_of_one")
@dataclass(frozen=True)
class BlockOfOne(Model):
    """A ``BlockModel`` of a single series, with the interface of a ``Model``."""

    block: BlockModel

    def advance(self, history: History) -> Model:
        self.block.check_rows(history, 0)
        return self

    def forecasts_from(self, history: History, ends: Ints, horizon: int, future: Covariates | None) -> Floats:
        return self.block.forecast_from(Windows.stack([history]), ends[None], horizon)[0]

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.forecasts_from(history, np.array([len(history)]), int(steps[-1]), None)[0, steps - 1]

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        points, quantiles = self.block.forecast_with_quantiles(Windows.stack([history]), int(steps[-1]), levels)
        return points[0, steps - 1], quantiles[0, steps - 1]

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, levels)[1]

    def fitted(self, history: History) -> Floats:
        return self.block.predict_in_sample(Windows.stack([history]))[0]


@saved("stacked_models")
@dataclass(frozen=True)
class StackedModels(PanelModel):
    """A ``BlockModel``, and the series that its rows belong to."""

    series: tuple[Key, ...]
    block: BlockModel

    def __getstate__(self) -> dict[str, object]:
        return {"series": self.series, "block": self.block}

    @cached_property
    def _places(self) -> dict[Key, int]:
        return {key: place for place, key in enumerate(self.series)}

    @property
    def keys(self) -> Collection[Key]:
        return self._places.keys()

    def _take(self, keys: Collection[Key]) -> BlockModel:
        if tuple(keys) == self.series:
            return self.block
        return self.block.take(np.array([self._places[key] for key in keys], dtype=np.int64))

    def select(self, keys: Collection[Key]) -> StackedModels:
        return StackedModels(tuple(keys), self._take(keys))

    def join(self, others: Sequence[PanelModel]) -> PanelModel:
        stacked = [other for other in others if isinstance(other, StackedModels)]
        if len(stacked) < len(others):
            return super().join(others)
        series = sum((other.series for other in stacked), self.series)
        return StackedModels(series, self.block.join([other.block for other in stacked]))

    def get_model(self, key: Key) -> Model:
        return BlockOfOne(self._take([key]))

    def list_warnings(self, key: Key) -> list[SkcombineWarning]:
        return []

    def list_set_aside(self, key: Key) -> Ints:
        return NO_ROWS

    def advance(self, update: Update, workers: Workers) -> StackedModels:
        histories = update.panel.histories
        tasks = {key: (histories[key], 0 if key in update.revised else seen) for key, seen in update.seen.items()}
        workers.run_each(self.block.check_rows, tasks)
        return self

    def predict(self, requests: Requests, question: Question, panel: Panel, workers: Workers) -> dict[Key, Prediction]:
        def predict_block(keys: list[Key], windows: Windows) -> list[Prediction]:
            steps = [requests[key].steps for key in keys]
            block, horizon = self._take(keys), int(max(own[-1] for own in steps))
            rows = [slice(len(own)) if own[-1] == len(own) else own - 1 for own in steps]
            if question.levels is None:
                points = block.forecast_from(windows, windows.lengths[:, None], horizon)[:, 0]
                return [Prediction(point[own], NOTHING) for point, own in zip(points, rows, strict=True)]
            points, quantiles = block.forecast_with_quantiles(windows, horizon, question.levels)
            return [Prediction(points[place, own], quantiles[place, own]) for place, own in enumerate(rows)]

        return _run_by_block(predict_block, {key: request.history for key, request in requests.items()}, workers)

    def forecast_from_origins(self, requests: Requests, ends: Mapping[Key, Ints]) -> dict[Key, Floats]:
        def forecast_block(keys: list[Key], windows: Windows) -> list[Floats]:
            # A series with fewer origins than the others repeats its last one.
            padded = np.maximum.accumulate(stack_padded([ends[key] for key in keys], 0), axis=1)
            tables = self._take(keys).forecast_from(windows, padded, max(len(requests[key].steps) for key in keys))
            return [
                table[: len(ends[key]), : len(requests[key].steps)] for key, table in zip(keys, tables, strict=True)
            ]

        return _run_by_block(forecast_block, {key: request.history for key, request in requests.items()}, Workers())


def _run_by_block(
    function: Callable[[list[Key], Windows], list[Result]], histories: Mapping[Key, History], workers: Workers
) -> dict[Key, Result]:
    """Return each series' result. If a block raises, its series are run singly, so that only those at fault fail."""
    results: dict[Key, Result] = {}
    for keys in split_into_blocks(histories, lambda key: len(histories[key])):
        try:
            results.update(zip(keys, function(keys, Windows.stack([histories[key] for key in keys])), strict=True))
        except ValueError:
            tasks = {key: ([key], Windows.stack([histories[key]])) for key in keys}
            results |= {key: own[0] for key, own in workers.run_each(function, tasks).items()}
    return results
