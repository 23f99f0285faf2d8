"""Inputs that describe the date of each row, for models that learn calendar effects from the data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.axis import DAY, TimeAxis
from skcombine._core.data.calendar import Calendar, weekday
from skcombine._core.data.seasons import YEAR

_NEAR_DAYS = 7  # The distance from a holiday is capped at this many days.
_MONTH_END = 4  # A month's last working day falls within this many days of its end.
_MARGIN, _BLOCK = 40, 512  # Days are listed this far beyond each end of a span, in blocks of this size.
_LONGEST_WEEKS = 15  # A row of up to this many days is one or two weeks, and a longer row is a month or more.


def covered_days(axis: TimeAxis, start: int, stop: int, ends_week: bool = False) -> tuple[Ints, Ints]:
    """Return each row's first day, and the day after its last. A date such as a month's end closes its period.

    pandas' weekly dates are used for both ends of a week, so ``ends_week`` must say which end is meant.
    """
    if (step := axis.step_days() or 0) <= 3:
        days = axis.local_clock(start, stop) // DAY
        return days, days + 1
    days = axis.local_clock(start, stop + 1) // DAY
    if axis.kind != "period" and step < _LONGEST_WEEKS and ends_week:
        days = days - round(step) + 1
    elif axis.kind != "period" and step > 27 and (days_of_month(days)[1] < _MONTH_END).all():
        months = days.astype("datetime64[D]").astype("datetime64[M]") + 1 - round(step * 12 / YEAR)
        days = months.astype("datetime64[D]").astype(np.int64)
    return days[:-1], days[1:]


def days_of_month(days: Ints) -> tuple[Ints, Ints]:
    """Return the day of the month, counted from 1, and the number of days that are left after it."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    first, following = (one.astype("datetime64[D]").astype(np.int64) for one in (months, months + 1))
    return days - first + 1, following - days - 1


def paydays(days: Ints, is_working: Flags) -> Flags:
    """Flag among consecutive days each month's first and last working day, and its last by the 15th and the 25th."""
    working = np.flatnonzero(is_working)
    dates, left = days_of_month(days[working])
    gaps = np.diff(days[working], append=days[-1] + 1)
    marks = [dates <= np.roll(gaps, 1), gaps > left, *((dates <= due) & (dates + gaps > due) for due in (15, 25))]
    table = np.zeros((len(days), len(marks)), dtype=bool)
    table[working] = np.column_stack(marks)
    return table


def date_inputs(
    axis: TimeAxis, start: int, stop: int, calendar: Calendar | None, names: tuple[str, ...]
) -> tuple[Floats, int]:
    """Return the inputs as (rows, inputs), and the number of leading columns that mark events.

    ``names`` are the holidays that the inputs distinguish by name.
    """
    if (step := axis.step_days()) is None or step > 300:
        return np.empty((stop - start, 0)), 0
    firsts, stops = covered_days(axis, start, stop)
    # Whole blocks are listed, so that the series of a panel and the origins of a backtest share them.
    low, high = (int(firsts.min()) - _MARGIN) // _BLOCK * _BLOCK, ((int(stops.max()) + _MARGIN) // _BLOCK + 1) * _BLOCK
    if step > 3:
        is_month = step > _LONGEST_WEEKS
        # A weekly date may mark either end of its week, so both weeks are counted.
        spans = [(firsts, stops)] if is_month else [(firsts, stops), (2 * firsts - stops + 1, firsts + 1)]
        totals = _running_counts(low, high, calendar, names, is_month)
        events = np.hstack([totals[until - low - 1] - totals[since - low - 1] for since, until in spans])
        return events if is_month else np.column_stack([events, days_of_month(firsts)[0] / 15]), events.shape[1]
    table, marks = _inputs_by_day(low, high, calendar, names, step < 1)
    if step >= 1:
        return table[firsts - low], marks
    hours = axis.local_clock(start, stop) % DAY / DAY
    clock = [2 * hours, np.cos(2 * np.pi * hours), np.sin(2 * np.pi * hours)]
    return np.column_stack([table[firsts - low], *clock]), marks


@lru_cache(maxsize=16)
def _running_counts(low: int, high: int, calendar: Calendar | None, names: tuple[str, ...], is_month: bool) -> Floats:
    return np.cumsum(_Days.of(low, high, calendar, names).counted(is_month), axis=0)


@lru_cache(maxsize=16)
def _inputs_by_day(
    low: int, high: int, calendar: Calendar | None, names: tuple[str, ...], is_load: bool
) -> tuple[Floats, int]:
    """Return each day's inputs. Only load gets the time of year, with which a daily model would overfit one year."""
    days = _Days.of(low, high, calendar, names)
    marks, (dates, left), turns = days.events(), days_of_month(days.days), 2 * np.pi * days.days / YEAR
    if is_load:
        last = [np.cos(turns), np.sin(turns)]
    else:
        last = [paydays(days.days, days.is_working), dates / 15, np.minimum(left, 5) / 5]
    return np.column_stack([*marks, *days.holiday_positions(), *days.of_week(), *last]), len(marks)


@dataclass(frozen=True)
class _Days:
    """Consecutive days. Without a calendar, there are no columns about holidays."""

    days: Ints
    weekdays: Ints
    is_weekend: Flags
    kinds: Ints  # This is 0 for an ordinary day, 1 for an unnamed holiday, and 2 or more for the named holidays.
    named: int | None  # This counts the named holidays, if there is a calendar.

    @classmethod
    def of(cls, low: int, high: int, calendar: Calendar | None, names: tuple[str, ...]) -> _Days:
        days, kinds = np.arange(low, high), np.zeros(high - low, dtype=np.int64)
        if calendar is None:
            return cls(days, weekday(days), weekday(days) > 4, kinds, None)
        places = {name: place + 2 for place, name in enumerate(names)}
        for day, name in calendar.between(low, high).items():
            if low <= day < high:
                kinds[day - low] = places.get(name, 1)
        return cls(days, calendar.acting_weekday(days), calendar.is_weekend(days), kinds, len(names))

    @property
    def is_working(self) -> Flags:
        return (self.kinds == 0) & ~self.is_weekend

    def counted(self, trading_days: bool) -> Floats:
        """Flag the kinds of day that a week or a month counts."""
        columns = [] if self.named is None else [self.kinds > 0, *(self.kinds == k + 2 for k in range(self.named))]
        if trading_days:
            columns += [self.is_working, self.weekdays == 4, self.weekdays == 5, self.weekdays == 6]
        return np.array(columns, dtype=float).reshape(-1, len(self.days)).T

    def events(self) -> list[Floats]:
        """Flag the holidays outside the weekend, the day before any holiday, and the day after it."""
        is_off = self.kinds > 0
        return [] if self.named is None else [is_off & ~self.is_weekend, np.roll(is_off, -1), np.roll(is_off, 1)]

    def holiday_positions(self) -> list[Floats]:
        """Return which holiday each day is, the days until the next holiday, and the days since the last."""
        if self.named is None:
            return []
        places = np.arange(len(self.days))
        holidays = np.concatenate([[-_NEAR_DAYS], np.flatnonzero(self.kinds), [len(places) + _NEAR_DAYS]])
        following = np.searchsorted(holidays, places)
        distances = (holidays[following] - places, places - holidays[following - 1])
        return [self.kinds / (self.named + 1), *(np.minimum(one, _NEAR_DAYS) / _NEAR_DAYS for one in distances)]

    def of_week(self) -> list[Floats]:
        return [self.weekdays / 3, self.weekdays == 0, self.weekdays == 5, self.weekdays == 6, self.is_working]
