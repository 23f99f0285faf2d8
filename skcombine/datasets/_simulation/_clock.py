"""Where each simulated row lies in the day, the week and the year, and which days are holidays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.axis import DAY
from skcombine._core.data.calendar import easter_sundays, weekday
from skcombine._core.data.seasons import YEAR

_LUNAR_MONTH = 29.53  # days


@dataclass(frozen=True)
class Clock:
    """The rows' times. Effects of the calendar are made day by day, and ``to_rows`` then maps them to the rows."""

    step_days: float
    local: Floats  # The local time of each row, in days since 1970.
    solar: Floats  # The same without clock changes.
    days: Ints  # Every day that the rows cover.
    edges: Ints  # For each row, the position in ``days`` of its first day. The last entry ends the last row.

    @classmethod
    def from_timestamps(cls, timestamps: pd.DatetimeIndex) -> Clock:
        """The last timestamp is not a row. It only marks the end of the row before it."""
        local = timestamps.tz_localize(None).as_unit("us").asi8 / DAY
        universal = timestamps.as_unit("us").asi8 / DAY
        whole_days = np.floor(local + 1e-9).astype(np.int64)
        step_days = float(universal[-1] - universal[0]) / (len(local) - 1)
        days = np.arange(whole_days.min(), whole_days.max() + 1)
        solar = universal + (local - universal).min()
        return cls(step_days, local[:-1], solar[:-1], days, whole_days - days[0])

    @property
    def is_sub_daily(self) -> bool:
        return self.step_days < 0.6

    @property
    def shows_days(self) -> bool:
        """Whether a row is a day or less, so that weekdays can be told apart."""
        return self.step_days < 1.9

    @property
    def day(self) -> float:
        """The rows in a day, or 1 if a row is longer. It is the unit of most half-lives."""
        return max(1 / self.step_days, 1.0)

    @property
    def year(self) -> float:
        """The rows in a year."""
        return YEAR / self.step_days

    @property
    def weekdays(self) -> Ints:
        return weekday(self.days)

    @property
    def days_of_year(self) -> Ints:
        dates = self.days.astype("datetime64[D]")
        return np.minimum((dates - dates.astype("datetime64[Y]")).astype(np.int64), 364)

    @property
    def days_of_month(self) -> Ints:
        dates = self.days.astype("datetime64[D]")
        return (dates - dates.astype("datetime64[M]")).astype(np.int64)

    def to_rows(self, daily: Floats) -> Floats:
        """Map values by day, on the last axis, to the rows. A row of several days gets their mean."""
        if self.shows_days:
            return daily[..., self.edges[:-1]]
        return np.add.reduceat(daily[..., : self.edges[-1]] * 1.0, self.edges[:-1], axis=-1) / np.diff(self.edges)


def draw_holidays(rng: np.random.Generator, days: Ints) -> dict[int, str]:
    """Draw the holidays of an imaginary country, as names by day.

    Some fall on a fixed date, some on a weekday of a month, some follow Easter, and some follow the moon and last
    several days.
    """
    first, last = days[[0, -1]].astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64)
    years = np.arange(first - 1, last + 2)
    new_years = years.astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
    next_years = (years + 1).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
    dates = {"new year": new_years}
    if rng.random() < 0.8:
        dates["christmas"] = next_years - 7
        if rng.random() < 0.5:
            dates["boxing day"] = next_years - 6
    for number in range(rng.integers(1, 6)):
        dates[f"anniversary {number}"] = next_years - rng.integers(20, 300)
    if rng.random() < 0.4:  # A holiday on a weekend is made up for on the Monday.
        dates = {name: np.append(own, (own + 7 - weekday(own))[weekday(own) > 4]) for name, own in dates.items()}
    for number in range(rng.integers(0, 7)):
        earliest = new_years + rng.integers(10, 335)
        dates[f"bank holiday {number}"] = earliest + (rng.choice([0, 0, 0, 3, 4]) - weekday(earliest)) % 7
    if rng.random() < 0.6:
        for offset in (-2, 1, 39, 50)[: rng.integers(1, 5)]:
            dates[f"easter {offset:+}"] = easter_sundays(years + 1970) + offset
    for number in range(rng.integers(1, 4) if rng.random() < 0.25 else 0):
        earliest = new_years + rng.integers(15, 300)
        start = earliest + ((rng.uniform(0, _LUNAR_MONTH) - earliest) % _LUNAR_MONTH).astype(np.int64)
        dates[f"festival {number}"] = (start[:, None] + np.arange(rng.integers(1, 8))).ravel()
    return {day: name for name, own in dates.items() for day in own.tolist()}
