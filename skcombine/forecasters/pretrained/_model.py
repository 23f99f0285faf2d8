"""Forecasts from a checkpoint, in batches that do not depend on the order or the names of the series."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import History, Key, fingerprint
from skcombine._core.data.panel import Panel, holds_years
from skcombine._core.model.base import BatchModel
from skcombine._core.model.distribution import at_levels, is_intermittent
from skcombine._core.model.questions import NOTHING, Prediction, Question, Request, Requests
from skcombine._core.runtime.warnings import notify, quiet
from skcombine._core.runtime.workers import Workers
from skcombine._core.storage.saving import saved
from skcombine.exceptions import CovariateWarning, ForecastWarning, SkcombineWarning
from skcombine.forecasters.pretrained._checkpoint import Checkpoint, LoadedCheckpoint
from skcombine.forecasters.pretrained._context import Context
from skcombine.forecasters.pretrained._files import BOLT, CHRONOS_3

_PERCENTILES = (np.arange(100) + 0.5) / 100  # The mean is computed as the average of the quantiles at these levels.


@saved("pretrained")
@dataclass(frozen=True)
class PretrainedModel(BatchModel):
    """A reference to a checkpoint, with the settings of its forecasts. The model does not hold the weights."""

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

    def _context(self, request: Request, loaded: LoadedCheckpoint) -> Context:
        # The pipeline would silently truncate a longer context, and the part that is left might be all NaN.
        length = min(self.context_length, loaded.pipeline.model_context_length)
        return Context.of(request, length, self.calendar, loaded.family != BOLT)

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
        if not requests:
            return {}
        try:
            loaded = self.checkpoint.load(self.device)
        except Exception as error:  # The weights may be missing, for example. Each series reports that as its failure.
            for key in requests:
                workers.fail(key, error)
            return {}
        contexts = workers.run_each(self._context, {key: (request, loaded) for key, request in requests.items()})
        outputs: dict[Key, Floats] = {}
        bar = workers.bar(len(contexts), self.checkpoint.name) if len(contexts) > 1 else None
        try:
            for keys, static in self._make_batches(requests, contexts):
                batch = [contexts[key].without(static) for key in keys]
                outputs |= dict(zip(keys, self._run(loaded, batch), strict=True))
                if bar is not None:
                    bar.update(len(keys))
        except Exception as error:  # Memory may run out, for example. Each remaining series reports the error.
            for key in contexts:
                if key not in outputs:
                    workers.fail(key, error)
        finally:
            if bar is not None:
                bar.close()
        tasks = {key: (requests[key], outputs[key], question, loaded) for key in contexts if key in outputs}
        return workers.run_each(self._answer, tasks)

    def _run(self, loaded: LoadedCheckpoint, contexts: list[Context]) -> list[Floats]:
        """Run one batch through the Chronos pipeline. Each result is (horizon, levels), in its series' own units."""
        import torch

        horizon = contexts[0].horizon
        inputs: list[object]
        options: dict[str, object] = {}
        if loaded.family == BOLT:
            inputs = [torch.from_numpy(one.target) for one in contexts]
        else:
            inputs = [one.as_input() for one in contexts]
            options = {"batch_size": sum(1 + len(one.past) for one in contexts), "cross_learning": self.cross_learning}
        # Chronos-3 clips its forecasts at zero if its context is non-negative, and rounds them if its context has only
        # whole numbers. The context may have been shifted and scaled, so both steps are switched off here and are
        # applied below, in the series' own units.
        if loaded.family == CHRONOS_3:
            options |= {"clip_nonnegative": False, "snap_integers": False}
        with quiet():  # The pipelines warn of a long horizon at every call.
            outputs = loaded.pipeline.predict(inputs, horizon, **options)
        results = []
        for context, output in zip(contexts, outputs, strict=True):
            scaled = output.numpy().reshape(-1, horizon).T.astype(float)
            quantiles = context.centre + context.unit * np.sort(scaled, axis=1)
            if loaded.family == CHRONOS_3:
                quantiles = np.maximum(quantiles, 0) if context.is_non_negative else quantiles
                quantiles = np.round(quantiles) if context.is_whole else quantiles
            results.append(quantiles)
        return results

    def _answer(self, request: Request, output: Floats, question: Question, loaded: LoadedCheckpoint) -> Prediction:
        """Return the prediction from ``output``, whose shape is (horizon, the model's own levels)."""
        history, steps, own = request.history, request.steps, output[request.steps - 1]
        pipeline, revision = loaded.pipeline, loaded.revision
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
    """Return a key for the time at which a series ends.

    Series with an integer index have no dates, so they are taken to end together unless the index holds years.
    """
    axis, stop = history.axis, history.start + len(history)
    if axis.kind == "integer":
        return axis.first + stop if holds_years(history) else None
    return round(axis.step_days() or 0), int(axis.instants(stop - 1, stop)[0])
