"""What the grid alone says about each row: its place in the seasons, its holidays, and the rows that resemble it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.calendar import easter_sundays, weekday
from skcombine._core.data.seasons import YEAR
from skcombine.forecasters.demandnet._panel_arrays import Grid
from skcombine.forecasters.demandnet._v1._arrays import accumulate

NO_KEY = -1
DATE, NAMED_HOLIDAY, ANY_HOLIDAY, DAY_OF_MONTH = range(4)  # These are the kinds of key.
_MOST_ROWS_A_DAY = 1440  # Finer rows get no daily cycle, because the context would span too few days.
_MOST_CONTEXT = 38_000  # rows, which is two years and two months of half-hours
_HOLIDAY_REACH = (14, 7)  # A day belongs to a holiday from this many days before it to this many days after it.


@dataclass(frozen=True)
class Periods:
    """The rows in a series' two cycles.

    They are the day and the week for sub-daily rows, and the week and the year for daily rows. Coarser rows have a
    short cycle of 1, and the year as their long cycle.
    """

    short: int
    long: int
    follows_dates: bool  # It is False if the rows are undated, or if ``sp`` contradicts the dates.

    @classmethod
    def of(cls, grid: Grid) -> Periods:
        step, sp = grid.step_days, grid.sp
        if step is not None and step * _MOST_ROWS_A_DAY > 0.999:
            if step < 0.6:
                short, long = round(1 / step), 7 * round(1 / step)
            elif step < 1.9:
                short, long = grid.days_per_week, 52 * grid.days_per_week
            else:
                short, long = 1, max(round(YEAR / step), 1)
            if sp in (None, short if short > 1 else long, long, round(YEAR / step)):
                return cls(short, long, True)
        if sp is not None and sp % 168 == 0 and sp <= 7 * _MOST_ROWS_A_DAY:
            return cls(sp // 7, sp, False)
        if sp is not None and sp % 24 == 0 and sp <= _MOST_ROWS_A_DAY:
            return cls(sp, 7 * sp, False)
        return cls(7, 364, False) if sp == 7 else cls(1, sp or 1, False)

    @property
    def is_sub_daily(self) -> bool:
        return self.short > 1 and self.long == 7 * self.short

    @property
    def is_daily(self) -> bool:
        return self.short > 1 and not self.is_sub_daily

    @property
    def day(self) -> int:
        """The rows in a day, or 1 if a row is longer."""
        return self.short if self.is_sub_daily else 1

    @property
    def week(self) -> int:
        """The rows in a week, or 1 if a row is longer."""
        return self.long if self.is_sub_daily else self.short

    @property
    def context(self) -> int:
        """The latest rows that are read: 790 days of sub-daily rows, or else 5.25 long cycles, within limits."""
        if self.is_sub_daily:
            return min(790 * self.short, _MOST_CONTEXT)
        return min(max(round(5.25 * self.long), 200), _MOST_CONTEXT)


def count_context_rows(grid: Grid) -> int:
    return Periods.of(grid).context


@dataclass(frozen=True)
class Cycle:
    """A season to estimate. A row falls in the slot ``floor(position) % period``."""

    positions: Floats
    period: int
    half_life: float  # A cycle's weight halves each time that its age grows by this many cycles.


@dataclass(frozen=True)
class Timeline:
    """Each array has one entry for each row of the grid, on its last axis."""

    periods: Periods
    short_cycles: list[Cycle]  # These are the day and the week.
    long_cycles: list[Cycle]  # This is the year, or the season that the user has stated.
    descriptors: Floats  # These inputs of the network describe a row, such as by its weekday.
    holidays: Floats  # This counts the holidays among the days that the row covers.
    terms: Floats  # These columns of the regression are the same for all series.
    rest_terms: Floats  # These flags mark days that may resemble Sundays.
    weekdays: Ints  # 0 is Monday. Undated rows count as Sundays.
    weekends: Floats
    day_phases: Floats  # This is the time of day, from 0 at midnight to 1.
    clock_offsets: Floats
    # Rows with the same key are analogues. The four kinds of key are the date, the distance from a named holiday,
    # the distance from any holiday, and the day of the month.
    keys: Ints

    @classmethod
    def of(cls, grid: Grid) -> Timeline:
        periods, rows = Periods.of(grid), np.arange(grid.n_rows)
        zeros, no_terms = np.zeros(grid.n_rows), np.zeros((0, grid.n_rows))
        if grid.local_days is None or grid.step_days is None or grid.clock_offsets is None or grid.step_days > 200:
            descriptors, keys = np.zeros((_N_DESCRIPTORS, grid.n_rows)), np.full((4, grid.n_rows), NO_KEY)
            descriptors[0] = -1.0 * (grid.step_days is not None)
            cycles = _list_cycles(periods, rows, None)
            sundays = np.full(grid.n_rows, 6)
            return cls(periods, *cycles, descriptors, zeros, no_terms, no_terms, sundays, zeros, zeros, zeros, keys)
        dates, local = _Dates(grid), grid.local_days[:-1]
        terms, rest_terms = dates.make_terms()
        return cls(
            periods,
            *_list_cycles(periods, rows, local if periods.follows_dates else None),
            dates.describe(),
            dates.to_rows(dates.is_holiday),
            terms,
            rest_terms if periods.short > 1 else no_terms,
            weekday(np.floor(local + 1e-9).astype(np.int64)),
            dates.to_rows(dates.is_weekend) * dates.shows_days,
            local % 1,
            grid.clock_offsets[:-1],
            dates.make_keys(),
        )


def _list_cycles(periods: Periods, rows: Ints, local_days: Floats | None) -> tuple[list[Cycle], list[Cycle]]:
    """Short cycles follow the local clock where there is one. The year of daily or finer rows has 52 slots."""
    if periods.short == 1:
        return [], [Cycle(rows + 0.5, periods.long, 4.0)] if periods.long > 1 else []
    slots = (rows if local_days is None else np.floor(local_days * periods.day + 1e-6)) + 0.5
    year = Cycle((rows / periods.day if local_days is None else local_days) * 52 / YEAR, 52, 3.0)
    if periods.is_sub_daily:
        return [Cycle(slots, periods.short, 14.0), Cycle(slots, periods.long, 8.0)], [year]
    return [Cycle(slots, 7, 20.0)], [year]


_N_DESCRIPTORS = 21


class _Dates:
    """Facts about each day that a dated grid covers, and the means of mapping them to its rows."""

    def __init__(self, grid: Grid) -> None:
        assert grid.local_days is not None and grid.step_days is not None
        self._grid, self._step, self._local = grid, grid.step_days, grid.local_days[:-1]
        self.shows_days = grid.step_days < 1.9
        row_days = np.floor(grid.local_days + 1e-9).astype(np.int64)
        self.days = np.arange(row_days.min() - 2, row_days.max() + 3)
        self._edges = row_days - self.days[0]
        dates = self.days.astype("datetime64[D]")
        months = dates.astype("datetime64[M]")
        self.month, self.day_of_month = months.astype(np.int64) % 12, (dates - months).astype(np.int64)
        self.date = 31 * self.month + self.day_of_month
        self.weekdays = weekday(self.days)
        self.is_weekend = self.weekdays >= 5
        self.is_year_end = (self.date >= 31 * 11 + 23) | (self.date == 0)  # from Christmas Eve to New Year's Day
        self._holidays = dict(grid.holidays or {})
        self.is_holiday = np.isin(self.days, list(self._holidays))
        first_year, last_year = months[[0, -1]].astype(np.int64) // 12 + 1970
        years = np.arange(first_year, last_year + 1)
        self._easters = easter_sundays(years)
        self._christmases = (np.append(years[0] - 1, years) - 1969).astype("datetime64[Y]").astype("datetime64[D]") - 7

    def to_rows(self, daily: Floats) -> Floats:
        """Return each row's value, or the sum over its days if it has several."""
        if self.shows_days:
            return daily[..., self._edges[:-1]] * 1.0
        return np.diff(accumulate(daily)[..., self._edges])

    def _measure_lengths(self) -> Floats:
        """Return the logarithm of each row's length over the usual length, which is 0 up to weekly rows."""
        return np.zeros(len(self._local)) if self._step < 10 else np.log(np.diff(self._edges) / self._step)

    def describe(self) -> Floats:
        fine = self._step < 10
        year = 2 * np.pi * self._local / YEAR
        day = 2 * np.pi * (self._local % 1)
        holiday = self.is_holiday * fine
        flags = [holiday, np.roll(holiday, 1), np.roll(holiday, -1), self.is_year_end * fine]
        flags += [(self.date == 31 * 11 + 24) * fine, (self.date == 0) * fine]
        return np.vstack(
            [
                np.ones(len(year)),
                np.full(len(year), self._grid.holidays is not None and fine),
                np.minimum(self.to_rows(np.array(flags)), 1),
                self.to_rows(self.weekdays == np.arange(7)[:, None]) * self.shows_days,
                np.array([np.sin(day), np.cos(day)]) * (self._step < 0.6),
                np.array([np.sin(year), np.cos(year)]) * fine,
                np.exp(5 * (np.cos(year + 0.3) - 1)) * fine,  # It peaks in the middle of December.
                5 * self._measure_lengths(),
            ]
        )

    def make_terms(self) -> tuple[Floats, Floats]:
        """Return the regression's calendar columns, and the flags of days that may resemble Sundays."""
        holiday, workday = self.is_holiday, ~self.is_holiday & ~self.is_weekend
        if self._step >= 10:
            easter = self.to_rows(np.isin(self.days, self._easters - 2))
            weekends = self.to_rows(self.is_weekend) / np.diff(self._edges)
            terms = np.array([20 * self._measure_lengths(), 20 * (weekends - 2 / 7), easter])
            return terms[: 3 if self._step < 45 else 0], terms[:0]
        eve, morrow = np.roll(holiday, -1) & ~holiday, np.roll(holiday, 1) & ~holiday
        if not self.shows_days:
            return self.to_rows(holiday[None][: int(holiday.any())]), np.zeros((0, len(self._local)))
        is_bridge = (eve & (self.weekdays == 0)) | (morrow & (self.weekdays == 4))
        terms = np.array([holiday, holiday & ~self.is_weekend, eve, morrow, self.is_year_end & ~holiday])
        rest_terms = np.array([holiday, (self.is_year_end | is_bridge) & workday])
        return self.to_rows(terms[terms.any(axis=1)]), self.to_rows(rest_terms[rest_terms.any(axis=1)])

    def make_keys(self) -> Ints:
        keys, first_days = np.full((4, len(self._local)), NO_KEY), self._edges[:-1]
        if self._step >= 10:
            return keys
        names, offsets = self._find_nearest_holidays()
        if not self.shows_days:  # A week has the key of its middle day, and its offsets count weeks.
            middle = np.minimum(first_days + 3, len(self.days) - 1)
            keys[DATE] = (self.days[middle] % YEAR // 7).astype(np.int64)
            keys[NAMED_HOLIDAY] = np.where(
                names[middle] == NO_KEY, NO_KEY, names[middle] * 8 + (offsets[middle] + 3) // 7 + 3
            )
            keys[ANY_HOLIDAY] = np.where(self.to_rows(self.is_holiday) > 0, 0, NO_KEY)
            keys[DAY_OF_MONTH] = np.minimum(self.day_of_month[middle] // 7, 3)
            return keys
        holiday = self.is_holiday
        beside = np.select([holiday, np.roll(holiday, -1), np.roll(holiday, 1)], [0, 1, 2], NO_KEY)
        by_day = np.array(
            [
                self.date,
                np.where(names == NO_KEY, NO_KEY, names * 32 + offsets + _HOLIDAY_REACH[0]),
                np.where(beside == NO_KEY, NO_KEY, 2 * beside + self.is_weekend),
                self.day_of_month,
            ]
        )[:, first_days]
        slots_a_day = max(round(1 / self._step), 1)
        slots = np.floor(self._local % 1 * slots_a_day + 1e-6).astype(np.int64) % slots_a_day
        return np.where(by_day == NO_KEY, NO_KEY, by_day * slots_a_day + slots)

    def _find_nearest_holidays(self) -> tuple[Ints, Ints]:
        """Return a number for the name of each day's nearest holiday, and the days since that holiday.

        Easter and Christmas count as holidays even without a calendar.
        """
        occasions = dict.fromkeys(self._christmases.astype(np.int64).tolist(), "(Christmas)") | self._holidays
        occasions |= dict.fromkeys(self._easters.tolist(), "(Easter)")
        days = np.array(sorted(occasions))
        numbers = np.unique([occasions[day] for day in days.tolist()], return_inverse=True)[1]
        nearest = np.searchsorted((2 * days[:-1] + days[1:]) / 3, self.days)  # Run-ups last longer than after-effects.
        offsets = self.days - days[nearest]
        is_near = (offsets >= -_HOLIDAY_REACH[0]) & (offsets <= _HOLIDAY_REACH[1])
        return np.where(is_near, numbers[nearest], NO_KEY), offsets
