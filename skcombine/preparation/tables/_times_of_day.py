"""Read times as spreadsheets keep them: as fractions of a day, with the rounding errors of formulas."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from skcombine._core.data.axis import timestamp_text
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import TableWarning

_DAY = 86_400  # A day has this many seconds.
_TIME_NAME = re.compile(r"(?i)^(time|hour)([ _](of[ _]day|ending|beginning))?$|^(start|end)[ _]time$")
# A spreadsheet counts days from 1900 or from 1904, so its readers give a time of 24:00 or later as a date soon after
# then. A formula that keeps adding an hour takes that date on by a day for every 24 rows.
_LAST_YEAR_OF_TIMES = 1920
_LONGEST_DAY = pd.Timedelta(hours=25)  # The day on which the clocks go back is this long.
_MOST_STEP_ERROR = pd.Timedelta(seconds=0.5)  # A smaller error does not show in a cell that displays seconds.


def spell_times(cells: pd.Series) -> pd.Series:
    """Write the cells that hold a time of day as text such as "07:30:00" or "24:00:00", and keep the other cells."""
    if cells.dtype != object or pd.api.types.infer_dtype(cells) == "string":
        return cells
    if not any(isinstance(cell, dt.time | dt.timedelta) for cell in cells):
        return cells
    seconds = [_count_seconds(cell) for cell in cells]
    # A formula that runs on from day to day is displayed without its whole days.
    runs_on = max(count or 0 for count in seconds) > _LONGEST_DAY.total_seconds()
    spelt = [
        cell if count is None else _spell(count % _DAY if runs_on and not isinstance(cell, dt.timedelta) else count)
        for cell, count in zip(cells, seconds, strict=True)
    ]
    return pd.Series(spelt, cells.index, dtype=object)


def _count_seconds(cell: object) -> int | None:
    """Return the whole seconds from midnight to a time cell, or None for a cell of another kind."""
    if isinstance(cell, dt.time):
        return round(3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6)
    if isinstance(cell, dt.timedelta) and cell >= dt.timedelta(0):
        return round(cell.total_seconds())
    if isinstance(cell, dt.datetime) and cell.tzinfo is None and 1900 <= cell.year <= _LAST_YEAR_OF_TIMES:
        day_zero = dt.datetime(1904, 1, 1) if cell.year >= 1904 else dt.datetime(1899, 12, 31)
        return round((cell - day_zero).total_seconds())
    return None


def _spell(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def spell_time_column(column: pd.Series, name: Hashable, is_chosen: bool = False) -> pd.Series:
    """Write a column of durations or of fractions of a day as text, if it gives the time of day.

    ``is_chosen`` says that the column is known to be the time, whatever its name.
    """
    is_named = is_chosen or bool(_TIME_NAME.match(str(name).strip()))
    if column.dtype.kind == "m" and column.min() >= pd.Timedelta(0) and column.max() <= _LONGEST_DAY:
        # Other durations, such as the lengths of calls, seldom reach from the morning into the afternoon.
        if is_named or column.max() >= pd.Timedelta(hours=12):
            return spell_times(column.astype(object))
    elif is_named and column.dtype.kind in "fO":
        is_numeric = pd.api.types.infer_dtype(column) in ("floating", "mixed-integer-float")
        seconds = (column.astype(float) * _DAY).round() if is_numeric else pd.Series([], dtype=float)
        known = seconds.dropna()
        if known.between(0, _DAY).all() and (known % 60 == 0).all() and (known % _DAY).any():
            return seconds.map(lambda count: _spell(int(count)), na_action="ignore").astype(object)
    return column


def remove_drift(clock: pd.Index) -> pd.Index:
    """Round timestamps that are whole minutes apart but for the errors that a spreadsheet's formulas accumulate.

    Each step between timestamps is rounded, and not each timestamp, because the errors can add up to many seconds.
    """
    if not isinstance(clock, pd.DatetimeIndex) or clock.tz is not None or not clock.microsecond.any():
        return clock
    codes, distinct = pd.factorize(clock, sort=True)
    steps = distinct[1:] - distinct[:-1]
    whole_steps = steps.round("min")
    if not whole_steps.asi8.any() or abs(steps - whole_steps).max() >= _MOST_STEP_ERROR:
        return clock
    elapsed = pd.TimedeltaIndex(np.cumsum(whole_steps.insert(0, pd.Timedelta(0)).to_numpy()))
    rounded = distinct[0].round("s") + elapsed
    errors = abs(rounded - distinct)
    if errors.max() >= _MOST_STEP_ERROR:
        notify(
            TableWarning(
                "The timestamps drift by a fraction of a second in each step, as a spreadsheet's formulas make them "
                f"do. They are put whole minutes apart, so {distinct[errors.argmax()]} is read as "
                f"{timestamp_text(rounded[errors.argmax()])}."
            )
        )
    return rounded[codes]


def add_times(days: pd.DatetimeIndex, times: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """Add the times of day to their dates. A time of 00:00 that always follows its date's other times means 24:00."""
    clock, is_midnight = days + times, times == pd.Timedelta(0)
    if not is_midnight.any() or is_midnight.all():
        return clock
    # The series of a long table may repeat each timestamp, so only the first row of each run is compared.
    rows = np.flatnonzero(np.append(True, clock[1:] != clock[:-1]))
    midnights = np.flatnonzero(is_midnight[rows])
    if midnights[0] < 2:
        return clock
    midnight, last, last_but_one = (rows[midnights - back] for back in range(3))
    ends_day = (days[last_but_one] == days[midnight]) & (days[last] == days[midnight])
    if not (ends_day & (times[last_but_one] < times[last]) & (times[last] == times.max())).all():
        return clock
    notify(
        TableWarning(
            "The time 00:00 comes after the other times of each date, so it is read as 24:00, the end of that date. "
            'If the times mark the ends of their periods, pass stamps="end".'
        )
    )
    return clock + pd.to_timedelta(is_midnight.astype(int), unit="D")
