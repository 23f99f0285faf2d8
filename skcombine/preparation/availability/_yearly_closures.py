"""Holidays and dates on which a series has been closed every year.

Suppose that nothing was sold on any of a day's n occurrences, and that a share p of the other days had no sales. The
day is a closure if m p^n is small, where m allows for the number of dates, or of holidays, that are tested.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Cells, Flags, Ints
from skcombine._core.data.axis import DAY
from skcombine._core.data.calendar import Calendar, weekday
from skcombine._core.data.history import History
from skcombine._core.model.questions import Request
from skcombine._core.storage.saving import saved
from skcombine.preparation.availability._rule import AvailabilityRule, Bounds, estimate_rate, list_rows

_FALSE_ALARMS = 0.05  # At most about this share of the series get a closure by chance.
_DATES, _HOLIDAYS = 365, 10  # These are the numbers of tests. A calendar has about ten holidays.
_MOST_IDLE_DAYS = 0.1  # A series with a larger share of days without sales is intermittent or seasonal.


@saved("yearly_closures")
@dataclass(frozen=True)
class YearlyClosures(AvailabilityRule):
    """A day is named by its holiday, or by its date as the number 100 * month + day."""

    calendar: Calendar | None
    left_out: tuple[str | int, ...]  # The fit found these days. Their zeros are hidden from the members.
    closed: tuple[str | int, ...]  # These days are forecast as zero. Updates add to them and take from them.

    @classmethod
    def find(cls, history: History, calendar: Calendar | None) -> YearlyClosures | None:
        """Return None for a series that has no occasional days without sales, and so needs no watching."""
        closed = _find_closed_days(history, calendar)
        return None if closed is None else cls(calendar, closed, closed)

    def advance(self, history: History, seen: int) -> YearlyClosures:
        return replace(self, closed=_find_closed_days(history, self.calendar) or ())

    def show(self, history: History) -> History:
        if not self.left_out:
            return history
        is_closed = (history.y == 0) & _mark_days(history.days(), self.calendar, self.left_out)
        return history.showing(AppendOnlyArray(np.where(is_closed, np.nan, history.y)))

    def compute_bounds(self, request: Request) -> Bounds:
        if not self.closed:
            return Bounds()
        history, rows = request.history, list_rows(request)
        days = history.axis.local_clock(history.start + rows[0], history.start + rows[-1] + 1)[rows - rows[0]] // DAY
        is_closed = _mark_days(days, self.calendar, self.closed)
        if request.holidays_until is not None:  # A forecast without holidays has no closures either.
            is_closed &= days < request.holidays_until
        return Bounds(1.0 - is_closed)

    def describe(self) -> dict[str, str]:
        names = ", ".join(day if isinstance(day, str) else f"{day // 100:02}-{day % 100:02}" for day in self.closed)
        text = f"These days have never had a sale, so they are left out, and are forecast as zero: {names}."
        return {"(closed days)": text} if names else {}


def _find_closed_days(history: History, calendar: Calendar | None) -> tuple[str | int, ...] | None:
    step = history.axis.step_days()
    is_daily_or_finer = step is not None and (step <= 1 or history.axis.working_days is not None)
    if not is_daily_or_finer or not (history.y == 0).any() or (history.y < 0).any() or not (history.y > 0).any():
        return None
    # Zeros before the first sale or after the last are no closures, and may cover only a part of their day.
    sold = np.flatnonzero(history.y > 0)
    life = history.window(int(sold[0]), int(sold[-1]) + 1)
    is_known = ~np.isnan(life.y)
    days, places = np.unique(life.days()[is_known], return_inverse=True)
    is_idle = np.bincount(places, life.y[is_known]) == 0
    # A day without sales says nothing if its weekday is usually closed.
    weekdays = weekday(days)
    is_telling = ~is_idle | (2 * np.bincount(weekdays, is_idle) <= np.bincount(weekdays))[weekdays]
    days, is_idle = days[is_telling], is_idle[is_telling]
    if not 0 < is_idle.mean() <= _MOST_IDLE_DAYS:
        return None
    dates = {date: count for date, count in _count_idle_only(_number_dates(days), is_idle).items() if count > 1}
    holidays = {
        name: count for name, count in _count_idle_only(_name_holidays(days, calendar), is_idle).items() if name
    }
    others = is_idle[~_mark_days(days, calendar, [*holidays, *dates])]
    rate = estimate_rate(int(others.sum()), len(others))
    return tuple(
        day
        for counts, tests in ((holidays, _HOLIDAYS), (dates, _DATES))
        for day, count in counts.items()
        if tests * rate**count < _FALSE_ALARMS
    )


def _count_idle_only(labels: Cells, is_idle: Flags) -> dict[str | int, int]:
    """Return the number of days under each label that has had no day with sales."""
    found, counts = np.unique(labels[~np.isin(labels, labels[~is_idle])], return_counts=True)
    return dict(zip(found.tolist(), counts.tolist(), strict=True))


def _mark_days(days: Ints, calendar: Calendar | None, wanted: Collection[str | int]) -> Flags:
    is_marked = np.isin(_number_dates(days), [day for day in wanted if isinstance(day, int)])
    if calendar is not None:
        is_marked |= np.isin(days, [day for day, name in calendar.between(days[0], days[-1]).items() if name in wanted])
    return is_marked


def _number_dates(days: Ints) -> Ints:
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    return np.asarray(100 * (months.astype(np.int64) % 12 + 1) + (dates - months).astype(np.int64) + 1)


def _name_holidays(days: Ints, calendar: Calendar | None) -> Cells:
    """Return each day's holiday, or empty text for an ordinary day."""
    names = {} if calendar is None else calendar.between(days[0], days[-1])
    return np.array([names.get(day, "") for day in days.tolist()])
