"""Which days are holidays, which lie next to one, and which are worked. Days are counted from 1970."""

from __future__ import annotations

import copy
import datetime
import re
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from dateutil.easter import easter

from skcombine._core.data.arrays import Flags, Ints
from skcombine._core.data.history import History
from skcombine._core.runtime.checks import import_extra
from skcombine._core.storage.saving import saved

Date: TypeAlias = str | datetime.date | np.datetime64 | pd.Period
# Holidays are a country's code, a list of such codes and of dates, dates with their names, or a table like Prophet's.
Holidays: TypeAlias = str | Iterable[Date] | Mapping[Date, str] | pd.DataFrame | None

_EPOCH = datetime.date(1970, 1, 1)
_IN_LIEU = re.compile(r"(?i) \((observed|estimated|in lieu|substitute)[^)]*\)")
_COUNTRY_CODE = re.compile(r"[A-Z]{2,3}(-.+)?")
_YEARS_AHEAD = 20
_LONGEST_WINDOW = 366  # A window of more days would reach past the holiday's next occurrence.
_MIDWEEK = 2  # Wednesday is a working day wherever the weekend falls.
_USUAL_WEEKEND = (5, 6)
_LISTING = threading.Lock()  # The holidays package imports its countries lazily, which is not safe in threads.


def weekday(days: Ints) -> Ints:
    """Return each day's weekday, with 0 for Monday."""
    return (days + 3) % 7


def easter_sundays(years: Ints) -> Ints:
    """Return the day of Western Easter in each of these years."""
    distinct, places = np.unique(np.clip(years, 1, 9999), return_inverse=True)
    return np.array([(easter(year) - _EPOCH).days for year in distinct.tolist()], dtype=np.int64)[places]


def _is_among(days: Ints, listed: Iterable[int]) -> Flags:
    """Do the work of ``np.isin``, which takes several times as long on the few rows of a forecast."""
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
    raise ValueError(
        f'holidays holds {date!r}, which is not a date. Pass dates, text such as "2024-12-25", or codes such as "US".'
    )


def _make_up_days(calendar: object) -> tuple[int, ...]:
    """Return the worked weekend days of a calendar from the holidays package. A sum keeps them in its parts."""
    parts = getattr(calendar, "holidays", None) or [calendar]
    return tuple(sorted({_day_number(day) for part in parts for day in getattr(part, "weekend_workdays", ())}))


def _list_weekend_days(calendar: object, year: int) -> list[int]:
    """Return a year's weekend days. Older releases of the holidays package give only one weekend for the whole year."""
    usual = getattr(calendar, "weekend", _USUAL_WEEKEND)
    is_weekend = getattr(calendar, "is_weekend", lambda date: date.weekday() in usual)
    days = range((datetime.date(year, 1, 1) - _EPOCH).days, (datetime.date(year, 12, 31) - _EPOCH).days + 1)
    return [day for day in days if is_weekend(_EPOCH + datetime.timedelta(day))]


def _first_name(name: str) -> str:
    """Return the first of the holidays package's names for a day, without a suffix such as "(observed)"."""
    return name.partition(" (")[0].partition(";")[0]


def _read_table(table: pd.DataFrame) -> dict[int, str]:
    """Return the names by day of a table like Prophet's. As in Prophet, each day of a window has a name of its own."""
    if not {"holiday", "ds"} <= set(table.columns):
        raise ValueError(
            f'A table of holidays needs the columns "holiday" and "ds", but has {list(table.columns)}. It may also '
            'have "lower_window" and "upper_window".'
        )
    if table["holiday"].isna().any():
        raise ValueError('The table of holidays has a blank in its column "holiday". Name each holiday.')
    windows = []
    for column, sign in (("lower_window", -1), ("upper_window", 1)):
        given = table[column] if column in table else pd.Series(0, table.index)
        days = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
        days = np.where(given.isna(), 0, days)
        if (is_bad := ~np.isin(sign * days, np.arange(_LONGEST_WINDOW + 1))).any():
            raise ValueError(
                f"The table of holidays has {given[is_bad].tolist()[0]!r} in its column {column!r}. Give whole numbers "
                f"of days from 0 to {sign * _LONGEST_WINDOW}."
            )
        windows.append(days.astype(int).tolist())
    entries = [
        (abs(offset), f"{name} {offset:+d}" if offset else str(name), day + offset)
        for name, day, first, last in zip(table["holiday"], map(_day_number, table["ds"]), *windows, strict=True)
        for offset in range(first, last + 1)
    ]
    # Where windows overlap, the nearest holiday is written last, and so names the day.
    return {day: name for _, name, day in sorted(entries, reverse=True)}


class _PublicYear(NamedTuple):
    names: dict[int, str]
    make_up_days: tuple[int, ...]
    weekend_days: list[int]


@lru_cache(maxsize=1024)
def _public_year(code: str, year: int) -> _PublicYear:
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
    return _PublicYear(names, _make_up_days(calendar), _list_weekend_days(calendar, year))


@saved("calendar")
@dataclass(frozen=True)
class Calendar:
    code: str | None
    given: dict[int, str]
    # Weekend days that are worked, to make up for a holiday. With a code, None ignores them and () looks them up.
    make_up: tuple[int, ...] | None = None
    stop: int | None = None  # The calendar has no holidays from this day on, which shows what they add to a forecast.
    other_codes: tuple[str, ...] = ()  # These countries add their holidays, but not their weekends or make-up days.
    weekend: tuple[int, ...] | None = _USUAL_WEEKEND  # These weekdays are off. None looks them up under the code.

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
        """Read the argument ``holidays`` for a series that spans these years."""
        if isinstance(holidays, str):
            _public_year(holidays, years[-1])
            return cls(holidays, {}, (), weekend=None)
        if isinstance(holidays, pd.DataFrame):
            return cls(None, _read_table(holidays))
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
            last_weekend = _list_weekend_days(holidays, years[-1])[-4:] if is_packaged else []
            weekend = tuple(np.unique(weekday(np.array(last_weekend))).tolist()) or _USUAL_WEEKEND
            return cls(None, given, _make_up_days(holidays), weekend=weekend)
        if not isinstance(holidays, Iterable):
            raise TypeError(
                "holidays must be a country code, a list of codes or dates, a dict of dates to names, or a table, "
                f"but is {holidays!r}."
            )
        items = list(holidays)
        codes = list(dict.fromkeys(item for item in items if isinstance(item, str) and _COUNTRY_CODE.fullmatch(item)))
        # Unnamed holidays are told apart by their date, which links those that do not move.
        days = [_day_number(item) for item in items if not (isinstance(item, str) and item in codes)]
        given = {day: f"{_EPOCH + datetime.timedelta(day):%m-%d}" for day in days}
        for code in codes:
            _public_year(code, years[-1])
        return cls(codes[0], given, (), other_codes=tuple(codes[1:]), weekend=None) if codes else cls(None, given)

    def _list_years(self, first: int, last: int, other_code: str | None = None) -> list[_PublicYear]:
        return [_public_year(other_code or self.code, year) for year in range(_year(first), _year(last) + 1)]

    def between(self, first: int, last: int) -> dict[int, str]:
        """Return the holidays' names by day, for at least these days. The first country that has a day names it."""
        found = self.given
        if self.code is not None:
            found = dict(found)
            for code in (*self.other_codes[::-1], None):
                # Two countries may use one name for different days, as Canada and the US do for Thanksgiving.
                suffix = f" ({code})" if code else ""
                for year in self._list_years(first, last, code):
                    found |= {day: name + suffix for day, name in year.names.items()}
        return found if self.stop is None else {day: name for day, name in found.items() if day < self.stop}

    def until(self, day: int) -> Calendar:
        return replace(self, stop=day)

    def is_holiday(self, days: Ints) -> Flags:
        return _is_among(days, self.between(days.min(), days.max()))

    def is_make_up(self, days: Ints) -> Flags:
        listed = list(self.make_up or ())
        if self.code is not None and self.make_up is not None:
            # A day late in December can make up for the next year's first holiday.
            listed = [day for year in self._list_years(days.min(), days.max() + 14) for day in year.make_up_days]
        listed = [day for day in listed if self.stop is None or day < self.stop]
        return _is_among(days, listed) if listed else np.zeros(len(days), dtype=bool)

    def is_weekend(self, days: Ints) -> Flags:
        """Flag the days of the country's weekend, except those that are worked to make up for a holiday."""
        if self.weekend is None:
            listed = [day for year in self._list_years(days.min(), days.max()) for day in year.weekend_days]
            return _is_among(days, listed) & ~self.is_make_up(days)
        return _is_among(weekday(days), self.weekend) & ~self.is_make_up(days)

    def acting_weekday(self, days: Ints) -> Ints:
        """Return the weekday that each day behaves as."""
        return np.where(self.is_make_up(days), _MIDWEEK, weekday(days))

    def special(self, first: int, last: int) -> dict[int, tuple[int, str]]:
        """Return, for each holiday and each day next to one, its distance from the holiday and the holiday's name."""
        first, last = int(first), int(last)  # NumPy's numbers are slow to compare one by one.
        names = {day: name for day, name in self.between(first - 1, last + 1).items() if first - 1 <= day <= last + 1}
        # Holidays are written last, so one that follows another stays a holiday.
        return {
            day + distance: (distance, name)
            for distance in (-1, 1, 0)
            for day, name in names.items()
            if first <= day + distance <= last
        }
