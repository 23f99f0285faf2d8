"""Wrappers that transform a series into the form that an inner model needs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import AppendOnlyArray, Floats, Ints
from skcombine._core.data.axis import DAY, TimeAxis
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model, Wrapper
from skcombine._core.storage.saving import saved


@saved("filled")
@dataclass(frozen=True)
class ImputedModel(Wrapper):
    """A wrapper that imputes the gaps, for an inner model that needs every value."""

    inner: Model
    season: Season
    values: AppendOnlyArray

    def shown(self, history: History) -> History:
        return history.showing(self.values)

    def advance(self, history: History) -> Model:
        values = imputed(history, self.season, self.values, len(self.values))
        return ImputedModel(self.inner.advance(history.showing(values)), self.season, values)

    def forecasts_from(self, history: History, ends: Ints, horizon: int, future: Covariates | None) -> Floats | None:
        values = imputed(history, self.season, self.values, len(self.values))
        return self.inner.forecasts_from(history.showing(values), ends, horizon, future)

    def replay(self, history: History) -> Model:
        values = imputed(history, self.season)
        return ImputedModel(self.inner.replay(history.showing(values)), self.season, values)


@saved("by_weekday")
@dataclass(frozen=True)
class WeekdayModel(Wrapper):
    """A wrapper for an inner model that counts its season in rows, on an index of working days without holidays.

    The inner model sees the holidays as gaps, so that every week has the same number of rows.
    """

    inner: Model

    @staticmethod
    def is_needed(axis: TimeAxis) -> bool:
        return (calendar := axis.working_days) is not None and len(calendar.holidays) > 0

    def _places(self, history: History, rows: Ints) -> Ints:
        days = history.axis.local_clock(history.start, history.start + rows[-1] + 1) // DAY
        days = days.astype("datetime64[D]")
        return np.busday_count(days[0], days[rows], weekmask=history.axis.working_days.weekmask)  # type: ignore[union-attr]

    def shown(self, history: History) -> History:
        places = self._places(history, np.arange(len(history)))
        values = np.full(places[-1] + 1, np.nan)
        values[places] = history.y
        every_week = pd.offsets.CustomBusinessDay(weekmask=history.axis.offset.weekmask)
        axis = TimeAxis.of(history.axis.index(history.start, history.start + 1), every_week)
        return History(AppendOnlyArray(values), None, axis, 0, history.names)

    def advance(self, history: History) -> Model:
        return replace(self, inner=self.inner.advance(self.shown(history)))

    def replay(self, history: History) -> Model:
        return replace(self, inner=self.inner.replay(self.shown(history)))

    def _steps(self, history: History, steps: Ints) -> Ints:
        places = self._places(history, len(history) - 1 + np.append(0, steps))
        return places[1:] - places[0]

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return super().forecast(history, self._steps(history, steps), None)

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return super().quantiles(history, self._steps(history, steps), None, levels)

    def fitted(self, history: History) -> Floats:
        return super().fitted(history)[self._places(history, np.arange(len(history)))]
