"""Forecasts from a checkpoint, in batches that nothing incidental decides."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import History, Key, fingerprint
from skcombine._core.data.panel import Panel, holds_years
from skcombine._core.model.base import BatchModel
from skcombine._core.model.distribution import at_levels, is_intermittent
from skcombine._core.model.questions import NOTHING, Prediction, Question, Request, Requests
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
class PretrainedModel(BatchModel):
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

    def _make_batches(self, requests: Requests, contexts: dict[Key, Context]) -> Iterator[tuple[list[Key], set[str]]]:
        """Yield each batch's series, and the covariates to leave out."""
        groups: dict[Hashable, list[tuple[int, bytes, bytes, int]]] = {}
        constant: dict[Hashable, set[str]] = {}
        widths: dict[Hashable, int] = {}
        keys = list(contexts)
        for place, (key, context) in enumerate(contexts.items()):
            history = requests[key].history
            # A series must not learn from another's later rows.
            group: Hashable = (context.schema, _end(history) if self.cross_learning else None)
            # The series are sorted by length, so that little is padded.
            groups.setdefault(group, []).append((len(context.target), fingerprint(history), context.digest(), place))
            own, widths[group] = context.constant_columns(), 1 + len(context.past)
            constant[group] = constant.get(group, own) & own
        for group, members in groups.items():
            # A static column tells these models nothing, and costs as much as the series.
            static = constant[group] if len(members) > 1 else set()
            size = max(self.batch_size // (widths[group] - len(static)), 1)
            for batch in np.array_split([member[-1] for member in sorted(members)], -(-len(members) // size)):
                yield [keys[place] for place in batch], static

    def predict_many(
        self, requests: Requests, question: Question, panel: Panel, workers: Workers
    ) -> dict[Key, Prediction]:
        contexts = workers.run_each(self._context, {key: (request,) for key, request in requests.items()})
        outputs, bar = {}, workers.bar(len(contexts), self.checkpoint.name) if len(contexts) > 1 else None
        try:
            for keys, static in self._make_batches(requests, contexts):
                batch = [contexts[key].without(static) for key in keys]
                found = self._run(self.checkpoint.loaded(self.device)[0], batch)
                for key, context, output in zip(keys, batch, found, strict=True):
                    outputs[key] = context.centre + context.unit * np.sort(output.T.astype(float), axis=1)
                if bar is not None:
                    bar.update(len(keys))
        except Exception as error:  # The weights may be missing, for example. Each series reports that as its failure.
            for key in contexts:
                if key not in outputs:
                    workers.fail(key, error)
        finally:
            if bar is not None:
                bar.close()
        tasks = {key: (requests[key], outputs[key], question) for key in contexts if key in outputs}
        return workers.run_each(self._answer, tasks)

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

    def _answer(self, request: Request, output: Floats, question: Question) -> Prediction:
        """``output`` is (horizon, the model's own levels)."""
        history, steps, own = request.history, request.steps, output[request.steps - 1]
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
        return Prediction(point, NOTHING if question.levels is None else at_levels(own, known, question.levels))


def _end(history: History) -> Hashable:
    """When a series ends. Counted rows have no date, so they are taken to end together."""
    axis, stop = history.axis, history.start + len(history)
    if axis.kind == "integer":
        return axis.first + stop if holds_years(history) else None
    return round(axis.step_days() or 0), int(axis.instants(stop - 1, stop)[0])
