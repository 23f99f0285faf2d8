"""Which season a series has, and where each row falls in it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.axis import DAY, TimeAxis
from skcombine._core.data.history import History
from skcombine._core.storage.saving import saved

YEAR = 365.25
_MOST_SLOTS = 20_160  # This is a week of half-minutes.


def season_length(sp: int | None, axis: TimeAxis) -> int:
    """Return ``sp``, or else the rows in the shortest of a day, a week and a year that holds several rows."""
    step = axis.step_days()
    if sp is not None or step is None:
        return int(sp or 1)
    if (calendar := axis.working_days) is not None:
        return int(calendar.weekmask.sum())
    span = 1 if step < 0.51 else 7 if step < 1.5 else YEAR if step > 6.9 else step
    return max(round(span / step), 1)


@saved("season")
@dataclass(frozen=True)
class Season:
    """The longest cycle that a few weeks or years of data show. For load it is the week, which contains the day."""

    period: int  # This counts the slots in a cycle.
    rows: int  # This counts the rows in a cycle. They are fewer than the slots if some weekdays have no rows.
    # For load, this counts the slots in a day, which serves until there are enough weeks. Otherwise it is the period.
    short: int
    slot: int  # A slot lasts this many microseconds of the local clock. With 0, the slots are counted by rows.

    @classmethod
    def of(cls, axis: TimeAxis, sp: int | None = None) -> Season:
        length, step = season_length(sp, axis), axis.step_days()
        if step is None:
            # Only sp can tell that the rows are hours or parts of one.
            return cls.counted(length, 7 * length if length % 24 == 0 else length)
        natural = season_length(None, axis)
        if axis.working_days is not None and length == natural:
            return cls(7, length, 7, DAY)
        slot = round(step * DAY)
        if step < 0.51 and slot and DAY % slot == 0 and length in (natural, 7 * natural) and 7 * natural <= _MOST_SLOTS:
            return cls(7 * natural, 7 * natural, natural, slot)
        return cls.counted(length, length)

    @classmethod
    def counted(cls, short: int, long: int) -> Season:
        long = long if long <= _MOST_SLOTS else short if short <= _MOST_SLOTS else 1
        return cls(long, long, short if long % short == 0 else long, 0)

    def counter(self, history: History, start: int, stop: int) -> Ints:
        """Return a running count of slots for these rows. Its remainder by the period is each row's slot."""
        start, stop = history.start + start, history.start + stop
        return history.axis.local_clock(start, stop) // self.slot if self.slot else np.arange(start, stop)


def usual_horizon(period: int) -> int:
    """Return the horizon for a fit that is given none. It is a season and a half, but from 6 to 24 steps."""
    return min(max(6, period + period // 2), 24)
