"""The frequency of dates that may have holes."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Ints
from skcombine._core.data.axis import Frequency
from skcombine._core.data.retail import RetailCalendar
from skcombine._core.runtime.warnings import quiet

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# This share of the timestamps decides their kind, so that an odd one is reported and does not change the grid.
_MOST = 0.8


def frequency(timestamps: pd.DatetimeIndex) -> Frequency:
    """Return the frequency of ascending, distinct timestamps, or None if they do not show one."""
    if len(timestamps) < 2:
        return None
    if len(timestamps) > 2 and (exact := _infer(timestamps)) is not None and exact not in ("30D", "31D", "365D", "92D"):
        # pandas calls any dates that share a weekday and a week of the month "WOM", even if a month has two of them.
        months = timestamps.year * 12 + timestamps.month if str(exact).startswith("WOM") else None
        if months is None or (np.diff(months) == 1).all():
            return exact
    days = timestamps.tz_localize(None).normalize().unique()
    if len(days) < _MOST * len(timestamps):
        return pd.Timedelta(_step(np.diff(timestamps.asi8)), unit=timestamps.unit)
    numbers = days.to_numpy().astype("datetime64[D]").astype(np.int64)
    steps = np.diff(numbers)
    step = _step(steps)
    if step >= 26:
        return _monthly(days) or RetailCalendar.of(numbers) or _by_vote(days)
    if step >= 13 and (half_months := _half_monthly(days)):
        return half_months
    if step % 7 == 0:
        return f"{step // 7}W-{_WEEKDAYS[np.bincount(days.day_of_week).argmax()].upper()}"
    counts = np.bincount(days.day_of_week, minlength=7)
    worked = counts > 0
    if step < 7 and steps.sum() >= 14 and not worked.all() and counts[worked].min() >= max(counts.max() / 2, 2):
        mask = " ".join(name for name, present in zip(_WEEKDAYS, worked, strict=True) if present)
        return "B" if mask == " ".join(_WEEKDAYS[:5]) else pd.offsets.CustomBusinessDay(weekmask=mask)
    if step == 1 and not worked[5:].any() and (steps >= 3).any():
        return "B"
    return f"{step}D" if not (steps % step).any() else _by_vote(days) or f"{step}D"


def _infer(timestamps: pd.DatetimeIndex) -> Frequency:
    # pandas 3 announces that it will return an offset in place of text. Either will do.
    with quiet():
        return pd.infer_freq(timestamps)


def _step(differences: Ints) -> int:
    """Return the shortest difference that is not rare."""
    values, counts = np.unique(differences, return_counts=True)
    return int(values[np.argmax(counts >= min(max(0.15 * counts.max(), 2), counts.max()))])


def _monthly(days: pd.DatetimeIndex) -> Frequency:
    months = max(_step(np.diff(days.year * 12 + days.month)), 1)
    first, offsets = int(days.month[0]), pd.offsets
    for share, (month, quarter, year) in (
        (np.mean(days.day == 1), (offsets.MonthBegin, offsets.QuarterBegin, offsets.YearBegin)),
        (np.mean(days.is_month_end), (offsets.MonthEnd, offsets.QuarterEnd, offsets.YearEnd)),
    ):
        if share >= _MOST:
            if months % 12 == 0:
                return year(months // 12, month=first)
            return quarter(startingMonth=first) if months == 3 else month(months)
    return pd.DateOffset(months=months) if np.mean(days.day == days.day[0]) >= _MOST and days.day[0] <= 28 else None


def _half_monthly(days: pd.DatetimeIndex) -> Frequency:
    """Return a frequency for dates on the first or the last of each month, and on one day in its middle."""
    for is_edge, name in ((days.day == 1, "SMS"), (days.is_month_end, "SME")):
        middles = days.day[~is_edge]
        if (
            len(days) > 3
            and is_edge.any()
            and len(middles)
            and 14 <= (middle := np.bincount(middles).argmax()) <= 16
            and np.mean(is_edge | (days.day == middle)) >= _MOST
        ):
            return f"{name}-{middle}"
    return None


def _by_vote(days: pd.DatetimeIndex) -> Frequency:
    """Return the frequency that pandas infers most often from runs of five dates, such as business month ends."""
    votes = Counter(_infer(days[start : start + 5]) for start in range(min(len(days) - 4, 200)))
    votes.pop(None, None)
    return votes.most_common(1)[0][0] if votes else None
