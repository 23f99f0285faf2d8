"""Forecasts from a checkpoint, in batches that nothing incidental decides."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import Covariates, History, fingerprint
from skcombine._core.data.panel import holds_years
from skcombine._core.model.base import Request
from skcombine._core.model.batching import BatchedModel
from skcombine._core.model.distribution import at_levels, is_intermittent
from skcombine._core.runtime.checks import import_extra
from skcombine._core.runtime.warnings import notify, quiet
from skcombine._core.runtime.workers import Workers
from skcombine._core.storage.saving import saved
from skcombine.exceptions import CovariateWarning, ForecastWarning, SkcombineWarning
from skcombine.forecasters.pretrained._checkpoint import Checkpoint
from skcombine.forecasters.pretrained._context import Context

_PERCENTILES = (np.arange(100) + 0.5) / 100  # over which the mean is taken


@saved("pretrained")
@dataclass(frozen=True)
class PretrainedModel(BatchedModel):
    """It names its weights, and does not hold them."""

    checkpoint: Checkpoint
    device: str
    context_length: int
    cross_learning: bool
    batch_size: int
    calendar: Calendar | None = None
    notes: tuple[str, ...] = ()

    def warnings(self) -> list[SkcombineWarning]:
        return [CovariateWarning(note) for note in self.notes]

    def without_holidays(self, first_day: int) -> PretrainedModel:
        return self if self.calendar is None else replace(self, calendar=self.calendar.until(first_day))

    def _context(self, request: Request) -> Context:
        return Context.of(request, self.context_length, self.calendar, self.checkpoint.takes_covariates)

    def name_of(self, request: Request) -> Hashable:
        return self._context(request).digest()

    def _batches(self, requests: list[Request]) -> Iterator[tuple[list[int], set[str]]]:
        """The places of each batch's requests, and the covariates to leave out."""
        groups: dict[Hashable, list[tuple[int, bytes, bytes, int]]] = {}
        constant: dict[Hashable, set[str]] = {}
        widths: dict[Hashable, int] = {}
        for place, request in enumerate(requests):
            context = self._context(request)
            # A series must not learn from another's later rows.
            group: Hashable = (context.schema, _end(request.history) if self.cross_learning else None)
            # By length, so that little is padded.
            groups.setdefault(group, []).append(
                (len(context.target), fingerprint(request.history), context.digest(), place)
            )
            own, widths[group] = context.constant_columns(), 1 + len(context.past)
            constant[group] = constant.get(group, own) & own
        for group, members in groups.items():
            # A static column tells these models nothing, and costs as much as the series.
            static = constant[group] if len(members) > 1 else set()
            size = max(self.batch_size // (widths[group] - len(static)), 1)
            for batch in np.array_split([member[-1] for member in sorted(members)], -(-len(members) // size)):
                yield batch.tolist(), static

    def together(self, requests: list[Request], workers: Workers) -> list[Floats]:
        """Shape (horizon, the model's own levels) each."""
        pipeline = self.checkpoint.loaded(self.device)[0]
        outputs, bar = [np.empty(0)] * len(requests), workers.bar(len(requests), self.checkpoint.name)
        try:
            for places, static in self._batches(requests):
                contexts = [self._context(requests[place]).without(static) for place in places]
                for place, context, output in zip(places, contexts, self._run(pipeline, contexts), strict=True):
                    outputs[place] = context.centre + context.unit * np.sort(output.T.astype(float), axis=1)
                if bar is not None:
                    bar.update(len(places))
        finally:
            if bar is not None:
                bar.close()
        return outputs

    def _run(self, pipeline: Any, contexts: list[Context]) -> list[Floats]:
        """One batch through the makers' pipeline. Shape (levels, horizon) each."""
        horizon = contexts[0].horizon
        with quiet():  # it warns of long horizons and contexts at every call
            if not self.checkpoint.takes_covariates:
                torch = import_extra("torch", "pretrained", "A pretrained model")
                return list(pipeline.predict([torch.from_numpy(one.target) for one in contexts], horizon).numpy())
            rows = sum(1 + len(one.past) for one in contexts)
            inputs = [one.as_input() for one in contexts]
            outputs = pipeline.predict(inputs, horizon, batch_size=rows, cross_learning=self.cross_learning)
        return [output[0].numpy() for output in outputs]

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        own = self.output(Request(history, steps, future))[steps - 1]
        pipeline, revision = self.checkpoint.loaded(self.device)
        if revision != self.checkpoint.revision:
            notify(
                ForecastWarning(
                    f"{self.checkpoint.name!r} was at revision {self.checkpoint.revision} when this model was fitted, "
                    f"but {revision} was loaded, so forecasts may differ. Restore that revision, or fit again."
                )
            )
        if steps[-1] > pipeline.model_prediction_length:
            notify(
                ForecastWarning(
                    f"{self.checkpoint.name!r} was trained for {pipeline.model_prediction_length} steps. Later ones "
                    "are made from its own forecasts, and are less sure. Shorten the horizon, or forecast coarser rows."
                )
            )
        known = np.array(pipeline.quantiles)
        point = at_levels(own, known, np.array([0.5]))[:, 0]
        if is_intermittent(history.y) and not (history.y < 0).any():
            point = np.maximum(at_levels(own, known, _PERCENTILES), 0).mean(axis=1)
        return point, at_levels(own, known, levels)

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, np.empty(0))[0]

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, levels)[1]


def _end(history: History) -> Hashable:
    """When a series ends. Counted rows have no date, so they are taken to end together."""
    axis, stop = history.axis, history.start + len(history)
    if axis.kind == "integer":
        return axis.first + stop if holds_years(history) else None
    return round(axis.step_days() or 0), int(axis.instants(stop - 1, stop)[0])
