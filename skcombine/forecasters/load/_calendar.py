"""The calendar columns of the load model's regressions, with one row for each day."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.axis import Zone
from skcombine._core.data.calendar import Calendar, weekday
from skcombine._core.data.seasons import YEAR
from skcombine._core.storage.saving import saved
from skcombine.forecasters.features._terms import fourier_terms

# Other modules refer to these columns. Column 0 is the level, and columns 1 to 7 are the weekdays.
DAY_OFF, YEAR_COSINE, YEAR_SINE = 8, 9, 13
ORDINARY = 20  # The first ORDINARY columns have nothing to do with holidays.
_MOST_NAMES = 16
_LUNAR = re.compile(r"(?i)chinese new year|spring festival|lunar new year|korean new year|春节")
_AROUND_CHRISTMAS = (-8, -4, -1, 1, 3, 6, 8, 13)
_AROUND_FESTIVAL = (-22, -14, -8, -4, -1, 2, 6, 10, 16, 26)


def _tents(offsets: Ints, knots: tuple[int, ...]) -> Floats:
    """Return the basis of a piecewise-linear curve, which is zero outside the knots."""
    return np.column_stack([np.interp(offsets, knots, np.arange(len(knots)) == k) for k in range(1, len(knots) - 1)])


def _from_nearest(days: Ints, anchors: Ints | list[int]) -> Ints:
    offsets = days[:, None] - np.append(anchors, -(10**9))
    return offsets[np.arange(len(days)), np.abs(offsets).argmin(axis=1)]


def _starts(names: dict[int, str], name: str) -> list[int]:
    """Return the first day of each occurrence of a holiday, whatever the holiday's later days are called."""
    own = sorted(day for day, other in names.items() if other == name)
    return [day for place, day in enumerate(own) if not place or day - own[place - 1] > 30]


@saved("load_calendar")
@dataclass(frozen=True)
class DayColumns:
    calendar: Calendar | None
    zone: Zone
    names: tuple[str, ...]  # Each of these holidays has a column of its own.
    festival: str | None  # This holiday lasts several days, and work winds down around it for weeks.
    # This factor scales the yearly Fourier terms. It is small while the history is too short to tell the yearly cycle
    # from a trend.
    yearly: float

    @classmethod
    def of(cls, calendar: Calendar | None, zone: Zone, first: int, last: int) -> DayColumns:
        found = {} if calendar is None else calendar.between(first, last + 366)
        counts = Counter(name for day, name in sorted(found.items()) if first <= day <= last + 366)
        lengths = {name: count / len(_starts(found, name)) for name, count in counts.items() if count > 1}
        lunar = [name for name in lengths if _LUNAR.search(name)]
        long = [name for name, length in lengths.items() if length >= 2.5]
        festival = max(lunar or long, key=lengths.__getitem__, default=None)
        names = tuple(sorted(name for name, _ in counts.most_common(_MOST_NAMES)))
        return cls(calendar, zone, names, festival, 1.0 if last - first > 0.8 * YEAR else 0.3)

    @property
    def far_count(self) -> int:
        """Count the columns that describe the day itself, which are the calendar columns that the far model reads.

        The remaining columns describe the earlier days from which the lags of load come.
        """
        holidays = 6 + len(self.names) if self.calendar else 0
        return ORDINARY + len(_AROUND_CHRISTMAS) - 2 + holidays + (len(_AROUND_FESTIVAL) - 2) * bool(self.festival)

    def flag_weekday_holidays(self, table: Floats) -> Flags:
        """Flag the rows of a ``table`` that are holidays outside the weekend."""
        if self.calendar is None:
            return np.zeros(len(table), dtype=bool)
        return np.asarray(table[:, ORDINARY + len(_AROUND_CHRISTMAS) - 2] != 0)

    def table(self, first: int, stop: int) -> Floats:
        days, own = np.arange(first - 7, stop + 1), slice(7, -1)
        found = {} if self.calendar is None else self.calendar.between(days[0] - 40, days[-1] + 40)
        names = np.array([found.get(day, "") for day in days.tolist()], dtype=object)
        acting = weekday(days) if self.calendar is None else self.calendar.acting_weekday(days)
        is_holiday, is_weekend = names != "", acting > 4 if self.calendar is None else self.calendar.is_weekend(days)
        is_off, year = is_holiday | is_weekend, fourier_terms(days / YEAR, np.arange(1, 5)) * self.yearly
        years = np.arange(*(days[[0, -1]].astype("datetime64[D]").astype("datetime64[Y]") + np.array([0, 3])))
        christmases = years.astype("datetime64[D]").astype(np.int64) - 7
        columns = [
            np.ones(len(days)),
            acting[:, None] == np.arange(7),
            is_off,
            year,
            year[:, [0, 4]] * is_weekend[:, None],
            self._summer_time(days),
            2 * _tents(_from_nearest(days, christmases), _AROUND_CHRISTMAS),
        ]
        context = []
        if self.calendar is not None:
            before, after = np.roll(is_holiday, -1), np.roll(is_holiday, 1)
            bridge = ~is_off & np.roll(is_off, 1) & np.roll(is_off, -1)
            kinds = np.column_stack(
                [
                    is_holiday & ~is_weekend,
                    is_holiday & is_weekend,
                    before & ~is_off,
                    after & ~is_off,
                    bridge,
                    acting != weekday(days),
                ]
            )
            named = names[:, None] == np.array(self.names, dtype=object)
            columns += [kinds * np.array([4, 1, 1, 1, 1, 1]), named * np.where(is_weekend, 0.4, 1.5)[:, None]]
            context = [
                np.roll(kinds, 1, axis=0) * np.array([3, 1, 1, 1, 1, 1]),
                np.roll(kinds[:, 0], 2),
                np.roll(kinds[:, 0], 7),
            ]
        if self.festival:
            columns.append(4 * _tents(_from_nearest(days, _starts(found, self.festival)), _AROUND_FESTIVAL))
        return np.ascontiguousarray(np.column_stack(columns + context)[own], dtype=float)

    def _summer_time(self, days: Ints) -> Floats:
        if self.zone is None:
            return np.zeros(len(days))
        noons = pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[s]")) + pd.Timedelta(hours=12)
        local = noons.tz_localize("UTC").tz_convert(self.zone).tz_localize(None)
        offsets = ((local - noons) / pd.Timedelta(hours=1)).to_numpy()
        return offsets - pd.Timestamp("2020-01-15", tz=self.zone).utcoffset() / pd.Timedelta(hours=1)
