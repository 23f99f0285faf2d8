"""Retail calendars, whose twelve periods a year are whole weeks: 4-4-5, 4-5-4 or 5-4-4 in each quarter."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.storage.saving import saved

_QUARTERS = ((4, 4, 5), (4, 5, 4), (5, 4, 4))
_FEWEST = 6  # It takes this many timestamps to show the pattern.
_MOST = 0.8  # At least this share of their steps must be four or five weeks.
_YEAR_DAYS = 364
# The usual rules end a year on a weekday nearest a month's end, or on the last such in the month. So the next one
# starts no earlier than this many days from the first of a month; a day less if timestamps mark the ends of periods.
_SHIFTS_OF_STARTS = (-3, -6)
_SHIFTS_OF_ENDS = (-4, -7)
_FRIDAY_AND_SATURDAY = (1, 2)  # These are days after a Thursday, which 1 January 1970 was.


@saved("retail_calendar")
@dataclass(frozen=True)
class RetailCalendar:
    start: int  # Period 0 opens a year, and starts on this day, counted from 1970.
    weeks: tuple[int, ...]  # These are the weeks in each of a quarter's three periods.
    # A year opens on the first such weekday from a date on, so some have a 53rd week in their last period. That date is
    # the first of a month, counted from 1970 for period 0, and a shift in days. None makes every year 52 weeks.
    earliest: tuple[int, int] | None = None

    def __str__(self) -> str:
        return "-".join(map(str, self.weeks))

    def days(self, periods: Ints) -> Ints:
        years, within = np.divmod(periods, 12)
        opening = self.start + _YEAR_DAYS * years
        if self.earliest is not None:
            earliest = _first_days(self.earliest[0] + 12 * years) + self.earliest[1]
            opening = earliest + (self.start - earliest) % 7
        return opening + 7 * np.cumsum([0, *self.weeks * 4])[within]

    def periods(self, days: Ints) -> Ints:
        """Return the period in which each day falls."""
        around = np.arange((days.min() - self.start) // 31 - 24, (days.max() - self.start) // 30 + 24)
        return around[np.searchsorted(self.days(around), days, side="right") - 1]

    def holds(self, days: Ints) -> bool:
        return bool((self.days(self.periods(days)) == days).all())

    @classmethod
    def of(cls, days: Ints) -> RetailCalendar | None:
        """Return the calendar that has all these ascending days, if there is one. Some periods may be absent."""
        steps = np.diff(days)
        if len(days) < _FEWEST or (steps % 7).any() or np.isin(steps, (28, 35)).mean() < _MOST or 35 not in steps:
            return None
        for weeks in _QUARTERS:
            if (calendar := cls(int(days[0]), weeks)).holds(days):
                return calendar
        # There is a 53rd week, after which a year opens. Several rules may fit the days so far and differ in a later
        # year. Retail weeks mostly end on a Friday or a Saturday, so the weekday tells which rule is the likeliest.
        are_ends = days[0] % 7 in _FRIDAY_AND_SATURDAY
        usual = _SHIFTS_OF_ENDS + _SHIFTS_OF_STARTS if are_ends else _SHIFTS_OF_STARTS + _SHIFTS_OF_ENDS
        for start in days[1:][steps >= 35].tolist():
            month = int(np.datetime64(start + 15, "D").astype("datetime64[M]").astype(int))
            latest = start - int(_first_days(np.array(month)))
            possible = range(latest - 6, latest + 1)
            shifts = [shift for shift in dict.fromkeys([*usual, *possible]) if shift in possible]
            for shift, weeks in product(shifts, _QUARTERS):
                if (calendar := cls(start, weeks, (month, shift))).holds(days):
                    return calendar
        return None


def _first_days(months: Ints) -> Ints:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
