"""DemandNet as a fitted model. It has no state, since each forecast reads the newest rows of the panel."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import Request
from skcombine._core.model.batching import BatchedModel
from skcombine._core.model.distribution import as_counts, at_levels
from skcombine._core.runtime.warnings import notify
from skcombine._core.runtime.workers import Workers
from skcombine._core.storage.saving import saved
from skcombine.exceptions import CovariateWarning, SkcombineWarning
from skcombine.forecasters.demandnet._alignment import Aligner, Placement, has_varied
from skcombine.forecasters.demandnet._fine_tuning import Tuning
from skcombine.forecasters.demandnet._forecasting import compute_means, forecast_quantiles, share_anchors
from skcombine.forecasters.demandnet._network import LEVELS, MEDIAN, Parameters
from skcombine.forecasters.demandnet._panel_arrays import Queries
from skcombine.forecasters.demandnet._versions import get_version

_MOST_CONTEXTS_AHEAD = 20  # The horizon is limited to this multiple of the context, which bounds a block's memory.


@saved("demandnet")
@dataclass(frozen=True)
class DemandNetModel(BatchedModel):
    """The model names its version of the network, and holds weights only if it was fine-tuned."""

    version: int
    sp: int | None
    calendar: Calendar | None
    point: str
    tuning: Tuning | None = None
    notes: tuple[str, ...] = ()

    @property
    def aligner(self) -> Aligner:
        return Aligner(get_version(self.version), self.sp, self.calendar)

    @property
    def _parameters(self) -> Parameters:
        return (self.tuning and self.tuning.parameters) or get_version(self.version).parameters

    def warnings(self) -> list[SkcombineWarning]:
        return [CovariateWarning(note) for note in self.notes]

    def without_holidays(self, first_day: int) -> DemandNetModel:
        return self if self.calendar is None else replace(self, calendar=self.calendar.until(first_day))

    def name_of(self, request: Request) -> Hashable:
        history, future = request.history, None if request.future is None else request.future.rows.values
        ahead = None if future is None else str(future.tolist()) if future.dtype == object else future.tobytes()
        content = hash((history.y.tobytes(), request.steps.tobytes(), ahead))
        return history.key, history.start, len(history), history.X is None, content

    def together(self, requests: list[Request], workers: Workers) -> list[Floats]:
        """Return each request's quantiles at ``LEVELS``, as (steps, levels)."""
        aligner, outputs = self.aligner, [np.empty(0)] * len(requests)
        requests = [self._bring_within_context(request) for request in requests]
        for block in aligner.make_blocks(requests):
            steps = [requests[place].steps for place in block.series_of_requests]
            counts = [len(own) for own in steps]
            series = np.repeat(list(block.series_of_requests.values()), counts)
            queries = Queries(series, np.full(len(series), block.panel.values.shape[1]), np.concatenate(steps))
            quantiles = forecast_quantiles(aligner.version, self._parameters, block.panel, queries)
            for place, own in zip(block.series_of_requests, np.split(quantiles, np.cumsum(counts)[:-1]), strict=True):
                outputs[place] = own
        return outputs

    def _bring_within_context(self, request: Request) -> Request:
        """Refuse a horizon past the limit. Forecast a series from its last value if that lies before the context."""
        history, context = request.history, self.aligner.count_context_rows(request.history.axis)
        if request.steps[-1] > (limit := _MOST_CONTEXTS_AHEAD * context):
            raise ValueError(
                f"fh reaches {request.steps[-1]} steps ahead, but DemandNet forecasts at most {limit} at this "
                "frequency. Shorten it, or forecast coarser rows."
            )
        if not np.isnan(history.y[-1]) or not np.isnan(history.y[-context:]).all():
            return request
        history.check_has_values()
        gap = int(np.isnan(history.y[::-1]).argmin())
        return Request(history.head(len(history) - gap).without_panel(), request.steps + gap, None)

    def _summarize(self, quantiles: Floats) -> Floats:
        return compute_means(quantiles) if self.point == "mean" else quantiles[:, MEDIAN]

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        quantiles = self.output(Request(history, steps, future))
        _warn_of_covariates(history, steps, future)
        point = self._summarize(quantiles)
        return point if self.point == "mean" else as_counts(point, history.y), at_levels(quantiles, LEVELS, levels)

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, np.empty(0))[0]

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return as_counts(self.forecast_and_quantiles(history, steps, future, levels)[1], history.y)

    def fitted(self, history: History) -> Floats:
        """Return the forecast of each row from the rows before it. It is made without the series' siblings."""
        if len(history) == 1:
            return np.array([np.nan])
        aligner, origins = self.aligner, np.arange(1, len(history))
        panel = aligner.lay_out([Placement(history)], 1, len(history), 0)
        queries = Queries(np.zeros_like(origins), origins, np.ones_like(origins))
        anchors = share_anchors(origins, aligner.count_context_rows(history.axis))
        quantiles = forecast_quantiles(aligner.version, self._parameters, panel, queries, anchors)
        return np.append(np.nan, self._summarize(quantiles))


def _warn_of_covariates(history: History, steps: Ints, future: Covariates | None) -> None:
    """Warn of future values that are missing, or that lie further outside the past's range than that range is wide."""
    if (past := history.X) is None:
        return
    ahead = np.full((int(steps[-1]), len(past.columns)), np.nan, dtype=past.rows.values.dtype)
    if future is not None:
        ahead[: len(future.rows)] = future.rows.values[: len(ahead)]
    for place, name in enumerate(past.columns):
        values = ahead[steps - 1, place]
        if (is_missing := pd.isna(values)).any() and has_varied(past, place):
            when = history.label(len(history) - 1 + steps[is_missing.argmax()])
            cause = (
                "X was given to fit but not to predict" if future is None else f"X has no value of {name!r} for {when}"
            )
            remedy = "Pass X up to the end of the horizon, or name the column in past_only."
            notify(CovariateWarning(f"{cause}, so the forecast is made without it. {remedy}", column=name))
        elif place not in dict(past.labelled):
            known = past.rows.values[:, place].astype(float)
            low, high, values = np.fmin.reduce(known), np.fmax.reduce(known), values.astype(float)
            if high > low and (is_far := (values < 2 * low - high) | (values > 2 * high - low)).any():
                when = history.label(len(history) - 1 + steps[is_far.argmax()])
                notify(
                    CovariateWarning(
                        f"X's column {name!r} is {values[is_far][0]:g} at {when}, but has only been from {low:g} to "
                        f"{high:g}. The forecast takes it to be just outside that range. Check the value.",
                        column=name,
                    )
                )
