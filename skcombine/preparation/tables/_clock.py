"""Convert the times that a local clock showed into the instants at which the periods began."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.axis import Zone, timestamp_text
from skcombine._core.data.frequency import frequency
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import TableWarning

_PERIODS_A_DAY = np.array([2, 3, 4, 6, 8, 12, 24, 48, 96, 144, 288, 1440])


def _localize_both_ways(clock: pd.DatetimeIndex, zone: Zone) -> list[pd.DatetimeIndex]:
    """Return the earlier and the later instant that each clock time can mean, or NaT if the clocks skipped it."""
    return [clock.tz_localize(zone, ambiguous=np.full(len(clock), first), nonexistent="NaT") for first in (True, False)]


def _count_misfits(clock: pd.DatetimeIndex, zone: Zone, series: Ints) -> int:
    """Count the rows whose time the clocks skipped, or whose time repeats although the clocks did not go back."""
    early, late = _localize_both_ways(clock, zone)
    repeated = pd.DataFrame({"series": series, "clock": clock}).duplicated().to_numpy()
    return int(early.isna().sum() + (repeated & (early == late)).sum())


def localize_clock(clock: pd.DatetimeIndex, zone: Zone, series: Ints, values: Floats) -> pd.DatetimeIndex:
    """Attach a time zone to local clock times, with NaT for those that the clocks skipped.

    When the clocks go back, a series has two rows with the same time. If its rows run forwards through the table, the
    first of the two is the earlier instant. If they run backwards, the second is.
    """
    early, late = _localize_both_ways(clock, zone)
    if early.hasnans:
        notify(
            TableWarning(
                f"{early.isna().sum()} rows have a time that the clocks of {zone} skipped, the first being "
                f"{timestamp_text(clock[early.isna()][0])}. They are left out. If the table keeps winter time all "
                'year, pass a fixed zone such as tz="Etc/GMT+5" for five hours behind UTC.'
            )
        )
    is_late, twofold = np.zeros(len(clock), dtype=bool), np.flatnonzero(early.notna() & (early != late))
    for one in np.unique(series[twofold]):
        own = np.flatnonzero(series == one)
        rising = np.mean(np.diff(clock.asi8[own]) >= 0) if len(own) > 1 else 1.0
        falling = np.mean(np.diff(clock.asi8[own]) <= 0) if len(own) > 1 else 0.0
        rows = twofold[series[twofold] == one]
        rows = rows[::-1] if falling > rising else rows
        table = pd.DataFrame({"clock": clock[rows], "value": values[rows]})
        # Rows with the first row's value are duplicates of it, and any other row is the later instant. If all the
        # rows of a repeated time have the same value, the second of them is the later instant.
        first_value = table.groupby("clock")["value"].transform("first")
        is_alike = table.groupby("clock")["value"].transform("nunique") <= 1
        is_late[rows] = np.where(is_alike, table.duplicated("clock"), table["value"] != first_value)
        if max(rising, falling) < 0.9 and is_late[rows].any():
            _order_by_trend(is_late, rows, own, clock, values)
    return early.where(~is_late, late)


def _order_by_trend(is_late: Flags, rows: Ints, own: Ints, clock: pd.DatetimeIndex, values: Floats) -> None:
    """Order the two rows of each repeated time in a shuffled table, by setting ``is_late`` in place.

    Only the values can tell which row came first. If the series falls over the two hours on either side, the lower
    value is taken for the later one, and otherwise the higher value is.
    """
    for time in clock[rows].unique():
        pair, apart = rows[clock[rows] == time], (clock[own] - time) / pd.Timedelta(hours=1)
        usable = ~np.isin(own, rows) & ~np.isnan(values[own])
        before, after = (values[own[usable & (side * apart > 0) & (side * apart <= 2)]] for side in (-1, 1))
        if len(before) and len(after) and np.ptp(values[pair]) > 0:
            is_late[pair] = values[pair] == (values[pair].max() if after.mean() > before.mean() else values[pair].min())
    notify(
        TableWarning(
            f"The rows are in no order, so the two readings of {timestamp_text(clock[rows].min())}, when the clocks "
            "went back, were ordered to follow the trend around them."
        )
    )


def convert_ends_to_starts(timestamps: pd.Index, zone: Zone, series: Ints, values: Floats) -> pd.Index:
    """Convert timestamps that mark the ends of their periods into the starts of those periods."""
    if not isinstance(timestamps, pd.DatetimeIndex):
        raise ValueError('stamps="end" needs dates, but the time column holds periods or steps. Leave it out.')
    freq = frequency(timestamps.unique().sort_values())
    if freq is None:
        raise ValueError('stamps="end" needs the length of a period, and these timestamps show none. Give more rows.')
    step = pd.tseries.frequencies.to_offset(freq)
    if step.rule_code.startswith(("ME", "QE", "YE")):
        return timestamps  # The last day of a month, a quarter or a year already lies within its period.
    if timestamps.tz is not None or zone is None:
        return timestamps - step
    # Some grid operators label each hour by its start plus one hour, and others by the instant at which it ended. The
    # two labels differ only when the clocks change, so the convention that leaves fewer impossible times is chosen.
    if _count_misfits(timestamps - step, zone, series) <= _count_misfits(timestamps, zone, series):
        return localize_clock(timestamps - step, zone, series, values)
    return localize_clock(timestamps, zone, series, values) - step


def read_period_numbers(
    days: pd.DatetimeIndex, numbers: Ints, zone: Zone, name: Hashable
) -> tuple[pd.DatetimeIndex, bool]:
    """Return the timestamps of numbered periods of the day, and whether they are certain to be starts.

    Periods that are numbered from 1 give starts. Numbers from 0 may be the hours of the clock, which can mark ends.
    """
    first = int(numbers.min() > 0)
    last = pd.Series(numbers).groupby(days.asi8).transform("max").to_numpy() + 1 - first
    per_day = _PERIODS_A_DAY[np.abs(np.log(_PERIODS_A_DAY / np.median(last))).argmin()]
    if per_day < 24 and "hour" in str(name).lower():
        per_day = 24
    elapsed = pd.to_timedelta((numbers - first) * (86_400 // per_day), unit="s")
    if zone is None:
        if (last > per_day).any():
            raise ValueError(
                f"{timestamp_text(days[last > per_day][0])} has {last.max()} periods, where most days have {per_day}, "
                'so the clocks changed. Pass the time zone, as in tz="Europe/London".'
            )
        return days + elapsed, bool(first)
    midnights = [
        (days + pd.Timedelta(days=later)).tz_localize(zone, np.ones(len(days), bool), "shift_forward")
        for later in (0, 1)
    ]
    lengths = np.round((midnights[1] - midnights[0]) / pd.Timedelta(days=1) * per_day).to_numpy()
    # If a day of 23 or 25 hours still ends with the usual number, the numbers follow the clock. Otherwise they count
    # the periods that have elapsed since midnight.
    if ((lengths != per_day) & (last == per_day)).any():
        return days + elapsed, bool(first)
    return midnights[0] + elapsed, bool(first)
