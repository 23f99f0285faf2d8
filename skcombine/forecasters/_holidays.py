"""Which days are holidays, and which lie next to one."""

from __future__ import annotations

import copy
import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.checks import import_extra

_EPOCH = datetime.date(1970, 1, 1)
_YEARS_AHEAD = 20


@lru_cache(maxsize=1024)
def _public_holidays(code: str, year: int) -> dict[int, str]:
    package = import_extra("holidays", "holidays", "A country code for holidays")
    country, _, region = code.partition("-")
    try:
        # A fixed language keeps the names, which link a holiday to earlier ones, the same on every machine.
        calendar = package.country_holidays(country, subdiv=region or None, years=year, language="en_US")
    except NotImplementedError as error:
        raise ValueError(
            f'holidays={code!r} is not a code that the holidays package knows. Use one such as "SG" or '
            '"AU-VIC", or pass a list of dates.'
        ) from error
    return {(day - _EPOCH).days: name.partition(" (")[0].partition(";")[0] for day, name in calendar.items()}


def _day_number(date: Any) -> int:
    stamp = date.start_time if isinstance(date, pd.Period) else date
    try:
        if isinstance(stamp, str):
            stamp = datetime.datetime.fromisoformat(stamp)
        if isinstance(stamp, datetime.date | np.datetime64):
            return (pd.Timestamp(stamp).date() - _EPOCH).days
    except (ValueError, TypeError):
        pass
    raise ValueError(f'holidays holds {date!r}, which is not a date. Pass dates, or text such as "2024-12-25".')


@dataclass(frozen=True)
class Holidays:
    code: str | None
    given: dict[int, str]

    @classmethod
    def of(cls, holidays: Any, years: range) -> Holidays:
        """``years`` are those of the series."""
        if isinstance(holidays, str):
            _public_holidays(holidays, years[-1])
            return cls(holidays, {})
        if getattr(holidays, "country", None) and getattr(holidays, "expand", False):
            # A calendar from the holidays package is empty until asked, so list its years.
            holidays = _listed(holidays, range(years[0] - 1, years[-1] + _YEARS_AHEAD + 1))
        if isinstance(holidays, Mapping):
            return cls(None, {_day_number(date): str(name) for date, name in holidays.items()})
        if not isinstance(holidays, Iterable):
            raise TypeError(
                f"holidays must be a country code, dates, or a dict of dates to names, but is {holidays!r}."
            )
        # Unnamed holidays are told apart by their date, which links those that do not move.
        days = map(_day_number, holidays)
        return cls(None, {day: f"{_EPOCH + datetime.timedelta(day):%m-%d}" for day in days})

    def between(self, first: int, last: int) -> dict[int, str]:
        """Names by day number, for at least these days."""
        if self.code is None:
            return self.given
        years = [(_EPOCH + datetime.timedelta(int(day))).year for day in (first, last)]
        found: dict[int, str] = {}
        for year in range(years[0], years[1] + 1):
            found |= _public_holidays(self.code, year)
        return found

    def special(self, first: int, last: int) -> dict[int, tuple[int, str]]:
        """For each holiday or neighbour of one: its distance from the holiday, and that one's name."""
        names = self.between(first - 1, last + 1)
        # Holidays are written last, so one that follows another stays a holiday.
        return {
            day + distance: (distance, name)
            for distance in (-1, 1, 0)
            for day, name in names.items()
            if first <= day + distance <= last
        }


def _listed(calendar: Any, years: range) -> dict[Any, str]:
    calendar = copy.deepcopy(calendar)
    for year in years:
        calendar.get(datetime.date(year, 1, 1))
    return dict(calendar.items())
