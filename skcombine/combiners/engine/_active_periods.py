"""A series that was not always open: before its launch, after its end, or at some times of its season."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._readings import AS_GIVEN, Readings
from skcombine.combiners.engine._zeros import FEWEST_ROWS, Zeros


@saved("active_periods")
@dataclass(frozen=True)
class ActivePeriods:
    """The members forecast the usual demand, and their combination is then multiplied by each row's share of it."""

    begin: int  # This is the first row that the members see.
    launch: int  # If the launch is later, the rows between take its value, since a backtest needs a few rows.
    season: Season
    closed: tuple[int, ...]  # These slots of the season never have demand.
    seen: int
    readings: Readings = AS_GIVEN

    @classmethod
    def find(cls, zeros: Zeros, history: History, season: Season, readings: Readings) -> ActivePeriods | None:
        """Return None for a series that has always been open, and whose values are all taken as they are."""
        if zeros.kind == "intermittent" and readings.negligible is None:
            readings = replace(readings, negligible=0.0, first_row=len(history))  # A return may come in an update.
        if not (zeros.launch or zeros.stop or zeros.closed or readings != AS_GIVEN):
            return None
        begin = max(min(zeros.stop or zeros.launch, len(history) - FEWEST_ROWS), 0)
        return cls(begin, zeros.launch, season, zeros.closed, len(history), readings.counting(history))

    def show(self, history: History) -> History:
        history = self.readings.shown(history)
        shown = history.window(self.begin, len(history))
        if self.launch <= self.begin:
            return shown
        return shown.showing(AppendOnlyArray(history.y[np.maximum(np.arange(self.begin, len(history)), self.launch)]))

    def advance(self, history: History) -> ActivePeriods:
        """Take in the new rows. A closed slot that has had demand is open from then on."""
        closed = self.closed
        if closed and len(history) > self.seen:
            slots = self.season.counter(history, self.seen, len(history)) % self.season.period
            opened = slots[history.y[self.seen :] > (self.readings.negligible or 0)]
            closed = tuple(sorted(set(closed) - set(opened.tolist())))
        return replace(self, closed=closed, seen=len(history), readings=self.readings.counting(history))

    def compute_shares(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        """Return the share of the usual demand at each step."""
        return self._flag_open(history, len(history) - 1 + steps) * self.readings.shares(future, steps - 1)

    def expand_in_sample(self, history: History, predictions: Floats) -> Floats:
        """Return in-sample predictions of the rows that the members see as predictions of all the rows."""
        rows, predictions = np.arange(len(history)), np.append(np.full(self.begin, np.nan), predictions)
        return predictions * self._flag_open(history, rows) * self.readings.shares(history.X, rows)

    def _flag_open(self, history: History, rows: Ints) -> Floats:
        if not self.closed:
            return np.ones(len(rows))
        slots = self.season.counter(history, rows[0], rows[-1] + 1)[rows - rows[0]] % self.season.period
        return ~np.isin(slots, self.closed)
