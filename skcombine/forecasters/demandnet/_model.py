"""DemandNet as a fitted model. It has no state, since each forecast reads the newest rows of the panel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import Covariates, History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.base import BatchModel
from skcombine._core.model.distribution import as_counts, at_levels, is_intermittent
from skcombine._core.model.notices import notify_set_aside
from skcombine._core.model.questions import NOTHING, PastOrigins, Prediction, Question, Request, Requests
from skcombine._core.runtime.warnings import notify
from skcombine._core.runtime.workers import Workers
from skcombine._core.storage.saving import saved
from skcombine.exceptions import CovariateWarning, ForecastWarning, SkcombineWarning
from skcombine.forecasters.demandnet._alignment import Aligner, Placement, Task
from skcombine.forecasters.demandnet._covariate_warnings import warn_of_future_covariates
from skcombine.forecasters.demandnet._extremes import find_extremes
from skcombine.forecasters.demandnet._fine_tuning import Tuning
from skcombine.forecasters.demandnet._forecasting import compute_means, forecast_quantiles, share_anchors, space_anchors
from skcombine.forecasters.demandnet._network import LEVELS, MEDIAN, Parameters
from skcombine.forecasters.demandnet._panel_arrays import Queries
from skcombine.forecasters.demandnet._versions import get_version

_MOST_CONTEXTS_AHEAD = 20  # The horizon is limited to this multiple of the context, which bounds a block's memory.


@saved("demandnet")
@dataclass(frozen=True)
class DemandNetModel(BatchModel):
    """The model names its version of the network, and holds weights only if it was fine-tuned."""

    version: int
    sp: int | None
    calendar: Calendar | None
    point: str
    skips_extremes: bool
    tuning: Tuning | None = None
    notes: tuple[str, ...] = ()
    cross_learning: bool = True

    @property
    def aligner(self) -> Aligner:
        return Aligner(get_version(self.version), self.sp, self.calendar, self.skips_extremes)

    @property
    def _parameters(self) -> Parameters:
        return (self.tuning and self.tuning.parameters) or get_version(self.version).parameters

    def warnings(self) -> list[SkcombineWarning]:
        return [CovariateWarning(note) for note in self.notes]

    def without_holidays(self, first_day: int) -> DemandNetModel:
        return self if self.calendar is None else replace(self, calendar=self.calendar.until(first_day))

    def predict_many(
        self, requests: Requests, question: Question, panel: Panel, workers: Workers
    ) -> dict[Key, Prediction]:
        usable = workers.run_each(self._bring_within_context, {key: (request,) for key, request in requests.items()})
        # A series whose values lie before the context is forecast without its siblings.
        current = {key: request for key, request in usable.items() if request is requests[key]}
        outputs = self._run_network(current, panel)
        outputs |= self._run_network({key: request for key, request in usable.items() if key not in current}, None)
        has_siblings = self.cross_learning and len(panel.histories) > 1
        return workers.run_each(
            self._answer, {key: (requests[key], outputs[key], question, has_siblings) for key in usable}
        )

    def predict_from_origins(self, tasks: Sequence[PastOrigins], levels: Floats, panel: Panel) -> list[Prediction]:
        parts, ends, counts = [], [], []
        for task in tasks:
            history, steps, future, _ = task.request
            anchors = space_anchors(task, self._count_context_rows(history))
            counts.append(len(distinct := np.unique(anchors).tolist()))
            for anchor in distinct:
                ends.append(own := task.ends[anchors == anchor])
                last = int(own[-1])
                ahead = future if last == len(history) else _join_future(history, last, future)
                parts.append(Task(task.key, Request(history.head(last), steps, ahead), anchor))
        outputs = iter(self._forecast_tasks(parts, ends, panel))
        predictions = []
        for task, count in zip(tasks, counts, strict=True):
            quantiles, history = np.concatenate(list(islice(outputs, count))), task.request.history
            points = [self._summarize(own, history.head(end)) for own, end in zip(quantiles, task.ends, strict=True)]
            predictions.append(Prediction(np.array(points), at_levels(quantiles, LEVELS, levels)))
        return predictions

    def _run_network(self, requests: Requests, panel: Panel | None) -> dict[Key, Floats]:
        """Return each request's quantiles at ``LEVELS``, as (steps, levels)."""
        tasks = [Task(key, request, len(request.history)) for key, request in requests.items()]
        outputs = self._forecast_tasks(tasks, [np.array([task.anchor]) for task in tasks], panel)
        return {key: own[0] for key, own in zip(requests, outputs, strict=True)}

    def _forecast_tasks(self, tasks: Sequence[Task], ends: Sequence[Ints], panel: Panel | None) -> list[Floats]:
        """Return each task's quantiles from the origins that knew these counts of rows, as (origins, steps, levels)."""
        aligner, outputs = self.aligner, list[Floats]([NOTHING] * len(tasks))
        for block in aligner.make_blocks(tasks, panel if self.cross_learning else None):
            places = list(block.series_of_tasks)
            origins = [ends[place] - tasks[place].anchor + block.anchor for place in places]
            steps = [tasks[place].request.steps for place in places]
            counts = [len(own) * len(ahead) for own, ahead in zip(origins, steps, strict=True)]
            queries = Queries(
                np.array(list(block.series_of_tasks.values())).repeat(counts),
                np.concatenate([own.repeat(len(ahead)) for own, ahead in zip(origins, steps, strict=True)]),
                np.concatenate([ahead for own, ahead in zip(origins, steps, strict=True) for _ in own]),
            )
            anchors = np.full(len(queries), block.anchor)
            quantiles = forecast_quantiles(aligner.version, self._parameters, block.panel, queries, anchors)
            for place, own in zip(places, np.split(quantiles, np.cumsum(counts)[:-1]), strict=True):
                outputs[place] = own.reshape(len(ends[place]), -1, len(LEVELS))
        return outputs

    def _has_empty_context(self, history: History) -> bool:
        return bool(np.isnan(history.y[-1]) and np.isnan(history.y[-self._count_context_rows(history) :]).all())

    def _count_context_rows(self, history: History) -> int:
        return self.aligner.count_context_rows(history.axis)

    def _bring_within_context(self, request: Request) -> Request:
        """Refuse a horizon past the limit. Forecast a series from its last value if that lies before the context."""
        history = request.history
        if request.steps[-1] > (limit := _MOST_CONTEXTS_AHEAD * self._count_context_rows(history)):
            raise ValueError(
                f"fh reaches {request.steps[-1]} steps ahead, but DemandNet forecasts at most {limit} at this "
                "frequency. Shorten it, or forecast coarser rows."
            )
        if not self._has_empty_context(history):
            return request
        history.check_has_values()
        gap = int(np.isnan(history.y[::-1]).argmin())
        return Request(history.head(len(history) - gap), request.steps + gap, None)

    def list_extremes(self, history: History) -> Ints:
        """Return the rows of the context whose readings a forecast from the end of this history treats as missing."""
        if not self.skips_extremes:
            return np.empty(0, dtype=np.int64)
        start = max(len(history) - self._count_context_rows(history), 0)
        return start + np.flatnonzero(find_extremes(history.y[None, start:]))

    def _gives_mean(self, history: History) -> bool:
        return self.point == "mean" or (self.point == "auto" and is_intermittent(history.y))

    def _summarize(self, quantiles: Floats, history: History) -> Floats:
        return compute_means(quantiles) if self._gives_mean(history) else quantiles[..., MEDIAN]

    def _answer(self, request: Request, quantiles: Floats, question: Question, has_siblings: bool) -> Prediction:
        history, steps, future, _ = request
        if self._has_empty_context(history):
            notify(
                ForecastWarning(
                    f"y has had no value in the {self._count_context_rows(history)} rows that DemandNet reads, so it "
                    "is forecast from its last values, without X or siblings. Leave the series out if it has ended."
                )
            )
        notify_set_aside(history, self.list_extremes(history))
        warn_of_future_covariates(history, steps, future, has_siblings)
        point = self._summarize(quantiles, history)
        point = as_counts(point, history.y) if self.point == "median" else point
        if question.levels is None:
            return Prediction(point, NOTHING)
        quantiles = at_levels(quantiles, LEVELS, question.levels)
        return Prediction(point, quantiles if question.is_for_mixing else as_counts(quantiles, history.y))

    def fitted(self, history: History) -> Floats:
        """Return the forecast of each row from the rows before it. It is made without the series' siblings."""
        if len(history) == 1:
            return np.array([np.nan])
        aligner, origins = self.aligner, np.arange(1, len(history))
        panel = aligner.lay_out([Placement(history)], 1, len(history), 0)
        queries = Queries(np.zeros_like(origins), origins, np.ones_like(origins))
        anchors = share_anchors(origins, aligner.count_context_rows(history.axis))
        quantiles = forecast_quantiles(aligner.version, self._parameters, panel, queries, anchors)
        return np.append(np.nan, self._summarize(quantiles, history))


def _join_future(history: History, end: int, future: Covariates | None) -> Covariates | None:
    """Return X from an earlier origin on: the rest of the history's, and then the future's."""
    if (rest := history.covariates_after(end, len(history) - end)) is None or future is None:
        return rest
    return rest.with_rows(np.concatenate([rest.rows.values, future.rows.values]))
