"""A combination for a series that was not always open: before its launch, after its end, or at some times."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model, Request, Wrapper
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._readings import AS_GIVEN, Readings
from skcombine.combiners.engine._zeros import FEWEST_ROWS, Zeros
from skcombine.exceptions import SkcombineWarning


@saved("opening")
@dataclass(frozen=True)
class ActivePeriodsModel(Wrapper):
    inner: Model
    begin: int  # the first row that the members see
    launch: int  # if later, the rows between stand at its value, since a backtest needs a few
    season: Season
    closed: tuple[int, ...]  # slots
    seen: int
    readings: Readings = AS_GIVEN

    @classmethod
    def of(cls, zeros: Zeros, history: History, season: Season, readings: Readings) -> ActivePeriodsModel | None:
        """To be put ``around`` a model of what it shows. None for a series that has always been open."""
        if zeros.kind == "intermittent" and readings.negligible is None:
            readings = replace(readings, negligible=0.0)  # a return may come in an update
        if not (zeros.launch or zeros.stop or zeros.closed or readings != AS_GIVEN):
            return None
        begin = max(min(zeros.stop or zeros.launch, len(history) - FEWEST_ROWS), 0)
        return cls(Model(), begin, zeros.launch, season, zeros.closed, len(history), readings.counting(history))

    def shown(self, history: History) -> History:
        history = self.readings.shown(history)
        shown = history.window(self.begin, len(history))
        if self.launch <= self.begin:
            return shown
        return shown.showing(AppendOnlyArray(history.y[np.maximum(np.arange(self.begin, len(history)), self.launch)]))

    def warnings(self) -> list[SkcombineWarning]:
        return [*self.readings.warnings(), *super().warnings()]

    def holding(self, inner: Model, history: History) -> ActivePeriodsModel:
        """With the inner model moved on to this history. A closed slot that has had demand is open."""
        closed = self.closed
        if closed and len(history) > self.seen:
            slots = self.season.counter(history, self.seen, len(history)) % self.season.period
            closed = tuple(
                sorted(set(closed) - set(slots[history.y[self.seen :] > (self.readings.negligible or 0)].tolist()))
            )
        return replace(self, inner=inner, closed=closed, seen=len(history), readings=self.readings.counting(history))

    def advance(self, history: History) -> Model:
        return self.holding(self.inner.advance(self.shown(history)), history)

    def replay(self, history: History) -> Model:
        return self.holding(self.inner.replay(self.shown(history)), history)

    def _is_open(self, history: History, rows: Ints) -> Floats:
        slots = self.season.counter(history, rows[0], rows[-1] + 1)[rows - rows[0]] % self.season.period
        return ~np.isin(slots, self.closed)

    def _shares(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        """Of the usual demand, at each step."""
        is_open = self._is_open(history, len(history) - 1 + steps) if self.closed else np.ones(len(steps))
        return is_open * self.readings.shares(future, steps - 1)

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return super().forecast(history, steps, self.readings.as_open(future)) * self._shares(history, steps, future)

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        quantiles = super().quantiles(history, steps, self.readings.as_open(future), levels)
        return quantiles * self._shares(history, steps, future)[:, None]

    def requests(self, request: Request) -> list[tuple[Model, Request]]:
        return super().requests(replace(request, future=self.readings.as_open(request.future)))

    def fitted(self, history: History) -> Floats:
        fitted, rows = np.append(np.full(self.begin, np.nan), super().fitted(history)), np.arange(len(history))
        return fitted * self._is_open(history, rows) * self.readings.shares(history.X, rows)

    def set_aside(self) -> Ints:
        return self.begin + self.inner.set_aside()
