"""Which days are holidays, which lie next to one, and which are worked. Days are counted from 1970."""

from __future__ import annotations

import copy
import datetime
import re
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd
from dateutil.easter import easter

from skcombine._core.data.arrays import Flags, Ints
from skcombine._core.data.history import History
from skcombine._core.runtime.checks import import_extra
from skcombine._core.storage.saving import saved

Date: TypeAlias = str | datetime.date | np.datetime64 | pd.Period
# A country's code, dates, or dates with their names.
Holidays = str | Iterable[Date] | Mapping[Date, str] | None

_EPOCH = datetime.date(1970, 1, 1)
_IN_LIEU = re.compile(r"(?i) \((observed|estimated|in lieu|substitute)[^)]*\)")
_YEARS_AHEAD = 20
_MIDWEEK = 2  # a working day wherever the weekend falls
_LISTING = threading.Lock()  # the holidays package imports its countries lazily


def weekday(days: Ints) -> Ints:
    """0 for Monday."""
    return (days + 3) % 7


def easter_sundays(years: Ints) -> Ints:
    """Return the day of Western Easter in each of these years."""
    return np.array([(easter(year) - _EPOCH).days for year in np.clip(years, 1, 9999).tolist()], dtype=np.int64)


def _is_among(days: Ints, listed: Iterable[int]) -> Flags:
    """As ``np.isin``, which takes several times as long on the few rows of a forecast."""
    first = int(days.min())
    table = np.zeros(int(days.max()) - first + 1, dtype=bool)
    table[[day - first for day in listed if 0 <= day - first < len(table)]] = True
    return table[days - first]


def _year(day: int) -> int:
    return (_EPOCH + datetime.timedelta(int(day))).year


def _day_number(date: Date) -> int:
    timestamp = date.start_time if isinstance(date, pd.Period) else date
    try:
        if isinstance(timestamp, str):
            timestamp = datetime.datetime.fromisoformat(timestamp)
        if isinstance(timestamp, datetime.date | np.datetime64):
            return (pd.Timestamp(timestamp).date() - _EPOCH).days
    except (ValueError, TypeError):
        pass
    raise ValueError(f'holidays holds {date!r}, which is not a date. Pass dates, or text such as "2024-12-25".')


def _make_up_days(calendar: object) -> tuple[int, ...]:
    """Of a calendar from the holidays package. A sum of calendars leaves them with its parts."""
    parts = getattr(calendar, "holidays", None) or [calendar]
    return tuple(sorted({_day_number(day) for part in parts for day in getattr(part, "weekend_workdays", ())}))


def _first_name(name: str) -> str:
    """Of the holidays package's names for a day. A day off in lieu, "Christmas Day (observed)", is that holiday."""
    return name.partition(" (")[0].partition(";")[0]


@lru_cache(maxsize=1024)
def _public_year(code: str, year: int) -> tuple[dict[int, str], tuple[int, ...]]:
    package = import_extra("holidays", "holidays", "A country code for holidays")
    country, _, region = code.partition("-")
    try:
        with _LISTING:
            # A fixed language keeps the names, which link a holiday to earlier ones, the same on every machine.
            calendar = package.country_holidays(country, subdiv=region or None, years=year, language="en_US")
    except NotImplementedError as error:
        raise ValueError(
            f'holidays={code!r} is not a code that the holidays package knows. Use one such as "SG" or '
            '"AU-VIC", or pass a list of dates.'
        ) from error
    names = {(day - _EPOCH).days: _first_name(name) for day, name in calendar.items()}
    return names, _make_up_days(calendar)


@saved("calendar")
@dataclass(frozen=True)
class Calendar:
    code: str | None
    given: dict[int, str]
    # Weekend days that are worked, to make up for a holiday. With a code, None ignores them and () looks them up.
    make_up: tuple[int, ...] | None = None
    stop: int | None = None  # the day from which it has no holidays, for a forecast of what would be without them

    def __hash__(self) -> int:
        return hash((self.code, len(self.given)))

    @classmethod
    def for_series(cls, holidays: Holidays, history: History) -> Calendar | None:
        if holidays is None:
            return None
        if (step := history.axis.step_days()) is None:
            raise ValueError("holidays needs an index of dates. Give y one, or leave holidays out.")
        first, last = (history.window(row, row + 1).days()[0] for row in (0, len(history) - 1))
        return cls.of(holidays, range(_year(first), _year(last + step) + 1))

    @classmethod
    def of(cls, holidays: Holidays, years: range) -> Calendar:
        """``years`` are those of the series."""
        if isinstance(holidays, str):
            _public_year(holidays, years[-1])
            return cls(holidays, {}, ())
        if isinstance(holidays, Mapping) and getattr(holidays, "expand", False):
            # A country's or a market's calendar from the holidays package is empty until asked.
            holidays = copy.deepcopy(holidays)
            for year in range(years[0] - 1, years[-1] + _YEARS_AHEAD + 1):
                holidays.get(datetime.date(year, 1, 1))
        if isinstance(holidays, Mapping):
            # A user's own brackets may tell two holidays apart.
            is_packaged = any(kind.__module__.startswith("holidays.") for kind in type(holidays).__mro__)
            names = {date: _IN_LIEU.sub("", str(name)) for date, name in holidays.items()}
            given = {_day_number(date): _first_name(name) if is_packaged else name for date, name in names.items()}
            return cls(None, given, _make_up_days(holidays))
        if not isinstance(holidays, Iterable):
            raise TypeError(
                f"holidays must be a country code, dates, or a dict of dates to names, but is {holidays!r}."
            )
        # Unnamed holidays are told apart by their date, which links those that do not move.
        days = map(_day_number, holidays)
        return cls(None, {day: f"{_EPOCH + datetime.timedelta(day):%m-%d}" for day in days})

    def _years(self, first: int, last: int) -> list[tuple[dict[int, str], tuple[int, ...]]]:
        return [_public_year(self.code, year) for year in range(_year(first), _year(last) + 1)]

    def between(self, first: int, last: int) -> dict[int, str]:
        """Holidays' names by day, for at least these days."""
        found = self.given
        if self.code is not None:
            found = {day: name for names, _ in self._years(first, last) for day, name in names.items()}
        return found if self.stop is None else {day: name for day, name in found.items() if day < self.stop}

    def until(self, day: int) -> Calendar:
        return replace(self, stop=day)

    def is_holiday(self, days: Ints) -> Flags:
        return _is_among(days, self.between(days.min(), days.max()))

    def is_make_up(self, days: Ints) -> Flags:
        listed = list(self.make_up or ())
        if self.code is not None and self.make_up is not None:
            # A day late in December can make up for the next year's first holiday.
            listed = [day for _, worked in self._years(days.min(), days.max() + 14) for day in worked]
        listed = [day for day in listed if self.stop is None or day < self.stop]
        return _is_among(days, listed) if listed else np.zeros(len(days), dtype=bool)

    def acting_weekday(self, days: Ints) -> Ints:
        """The weekday that each day behaves as."""
        return np.where(self.is_make_up(days), _MIDWEEK, weekday(days))

    def special(self, first: int, last: int) -> dict[int, tuple[int, str]]:
        """For each holiday or neighbour of one: its distance from the holiday, and that one's name."""
        first, last = int(first), int(last)  # NumPy's numbers are slow to compare one by one
        names = {day: name for day, name in self.between(first - 1, last + 1).items() if first - 1 <= day <= last + 1}
        # Holidays are written last, so one that follows another stays a holiday.
        return {
            day + distance: (distance, name)
            for distance in (-1, 1, 0)
            for day, name in names.items()
            if first <= day + distance <= last
        }
