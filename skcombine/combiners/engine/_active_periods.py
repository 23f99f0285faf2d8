"""A series that was not always open: before its launch, after its end, or at some times of its season."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Flags, Floats, Ints
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._core.model.questions import Request
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._readings import AS_GIVEN, Readings
from skcombine.combiners.engine._zeros import FEWEST_ROWS, Zeros
from skcombine.preparation.availability._rule import Bounds


@saved("active_periods")
@dataclass(frozen=True)
class ActivePeriods:
    """The members forecast the usual demand, and each row's ``Bounds`` then turn their combination into sales."""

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
        if zeros.stop and readings.rules:
            # The members cannot start on a row that a rule hides. A stop has enough known rows after those.
            begin += int(np.isnan(readings.show(history).y[begin:]).argmin())
        return cls(begin, zeros.launch, season, zeros.closed, len(history), readings.count_returns(history))

    def show(self, history: History) -> History:
        history = self.readings.show(history)
        shown = history.window(self.begin, len(history))
        if self.launch <= self.begin:
            return shown
        return shown.showing(AppendOnlyArray(history.y[np.maximum(np.arange(self.begin, len(history)), self.launch)]))

    def advance(self, history: History) -> ActivePeriods:
        """Take in the new rows. A closed slot that has had demand is open from then on."""
        closed = self.closed
        if closed and len(history) > self.seen:
            slots = self._list_slots(history, self.seen, len(history))
            opened = slots[history.y[self.seen :] > (self.readings.negligible or 0)]
            closed = tuple(sorted(set(closed) - set(opened.tolist())))
        return replace(self, closed=closed, seen=len(history), readings=self.readings.advance(history, self.seen))

    def compute_bounds(self, request: Request) -> Bounds:
        """Return the bounds at the request's steps. Those are either all in-sample or all after the cutoff."""
        bounds = self.readings.compute_bounds(request)
        if not self.closed:
            return bounds
        is_open = self._flag_open(request.history, len(request.history) - 1 + request.steps)
        return bounds._replace(share=bounds.share * is_open)

    def expand_in_sample(self, history: History, predictions: Floats) -> Floats:
        """Return in-sample predictions of the rows that the members see as predictions of all the rows."""
        bounds = self.compute_bounds(Request(history, np.arange(1 - len(history), 1), None))
        sales = bounds.apply(np.append(np.full(self.begin, np.nan), predictions))
        # The reading stands in for a missing prediction. A reading beyond the limits must not, so the limit does.
        limited = np.where(bounds.floor == bounds.cap, bounds.cap, np.clip(history.y, bounds.floor, bounds.cap))
        return np.where(np.isnan(sales) & (limited != history.y), limited, sales)

    def _flag_open(self, history: History, rows: Ints) -> Flags:
        return ~np.isin(self._list_slots(history, rows[0], rows[-1] + 1)[rows - rows[0]], self.closed)

    def _list_slots(self, history: History, start: int, stop: int) -> Ints:
        return self.season.counter(self.readings.show_clock(history), start, stop) % self.season.period
