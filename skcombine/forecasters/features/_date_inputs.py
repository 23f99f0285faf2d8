"""What the date of each row says, for models that learn what it means."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.axis import DAY, TimeAxis
from skcombine._core.data.calendar import Calendar, weekday
from skcombine._core.data.seasons import YEAR

_NEAR_DAYS = 7  # beyond which the distance from a holiday is not told
_MONTH_END = 4  # days within which a month's last working day falls
_MARGIN = 40  # days that are listed on each side of a span


def covered_days(axis: TimeAxis, start: int, stop: int, ends_week: bool = False) -> tuple[Ints, Ints]:
    """Each row's first day, and the day after its last. A date such as a month's end marks the end of its period.

    pandas' weekly dates are used for both ends of a week, so ``ends_week`` must say which.
    """
    if (step := axis.step_days() or 0) <= 3:
        days = axis.local_clock(start, stop) // DAY
        return days, days + 1
    days = axis.local_clock(start, stop + 1) // DAY
    if axis.kind != "period" and step < 15 and ends_week:
        days = days - round(step) + 1
    elif axis.kind != "period" and step > 27 and (days_of_month(days)[1] < _MONTH_END).all():
        months = days.astype("datetime64[D]").astype("datetime64[M]") + 1 - round(step * 12 / YEAR)
        days = months.astype("datetime64[D]").astype(np.int64)
    return days[:-1], days[1:]


def days_of_month(days: Ints) -> tuple[Ints, Ints]:
    """The day of the month, from 1; and the days that are left after it."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    first, following = (one.astype("datetime64[D]").astype(np.int64) for one in (months, months + 1))
    return days - first + 1, following - days - 1


def paydays(days: Ints, is_working: Flags) -> Flags:
    """Of consecutive days: the month's first and last working day, and the last ones by the 15th and the 25th."""
    working = np.flatnonzero(is_working)
    dates, left = days_of_month(days[working])
    gaps = np.diff(days[working], append=days[-1] + 1)
    marks = [dates <= np.roll(gaps, 1), gaps > left, *((dates <= due) & (dates + gaps > due) for due in (15, 25))]
    table = np.zeros((len(days), len(marks)), dtype=bool)
    table[working] = np.column_stack(marks)
    return table


@lru_cache(maxsize=64)
def _plain_days(first: int, stop: int) -> Floats:
    """Two columns for the day of the month, and two for the time of year.

    Only load is given the latter: in a panel's days or weeks, they let a model learn one year's events by heart.
    """
    days = np.arange(first, stop)
    dates, left = days_of_month(days)
    turns = 2 * np.pi * days / YEAR
    return np.column_stack([dates / 15, np.minimum(left, 5) / 5, np.cos(turns), np.sin(turns)])


def date_inputs(
    axis: TimeAxis, start: int, stop: int, calendar: Calendar | None, names: tuple[str, ...]
) -> tuple[Floats, int]:
    """Shape (rows, inputs), and how many first inputs tell of events. ``names`` are the holidays to tell apart."""
    if (step := axis.step_days()) is None or step > 300:
        return np.empty((stop - start, 0)), 0
    firsts, stops = covered_days(axis, start, stop)
    # Whole blocks, so that the series of a panel and the origins of a backtest share them.
    low, high = (int(firsts.min()) - _MARGIN) // 512 * 512, (int(stops.max()) + _MARGIN) // 512 * 512 + 512
    days, plain = np.arange(low, high), _plain_days(low, high)[firsts - low]
    kinds = np.zeros(len(days), dtype=np.int64)
    if calendar is not None:
        places = {name: place + 2 for place, name in enumerate(names)}
        for day, name in calendar.between(low, high).items():
            if low <= day < high:
                kinds[day - low] = places.get(name, 1)
    is_off, weekdays = kinds > 0, weekday(days) if calendar is None else calendar.acting_weekday(days)
    is_working = ~is_off & (weekdays < 5)
    if step > 3:
        counted = [is_off, *(kinds == place + 2 for place in range(len(names)))] * (calendar is not None)
        counted += [is_working, weekdays == 4, weekdays == 5, weekdays == 6] if step > 15 else []
        totals = np.cumsum(np.column_stack([*counted, np.zeros(len(days))])[:, :-1], axis=0)
        # A weekly date may mark either end of its week, so both weeks are counted.
        spans = [(firsts, stops), *[(2 * firsts - stops + 1, firsts + 1)] * (step < 15)]
        events = np.hstack([totals[until - low - 1] - totals[since - low - 1] for since, until in spans])
        return np.hstack([events, plain[:, : 1 if step < 15 else 0]]), events.shape[1]
    columns: list[Floats] = [is_off & (weekdays < 5), np.roll(is_off, -1), np.roll(is_off, 1)] * (calendar is not None)
    count = len(columns)
    if calendar is not None:
        holidays = np.concatenate([[-_NEAR_DAYS], np.flatnonzero(is_off), [len(days) + _NEAR_DAYS]])
        places_now = np.arange(len(days))
        following = np.searchsorted(holidays, places_now)
        distances = (holidays[following] - places_now, places_now - holidays[following - 1])
        columns += [kinds / (len(names) + 1), *(np.minimum(one, _NEAR_DAYS) / _NEAR_DAYS for one in distances)]
    columns += [weekdays / 3, weekdays == 0, weekdays == 5, weekdays == 6, is_working]
    table = np.column_stack([*columns, *paydays(days, is_working).T[: 4 * (step >= 1)]])[firsts - low]
    if step >= 1:
        return np.hstack([table, plain[:, :2]]), count
    hours = axis.local_clock(start, stop) % DAY / DAY
    return np.column_stack(
        [table, plain[:, 2:], 2 * hours, np.cos(2 * np.pi * hours), np.sin(2 * np.pi * hours)]
    ), count
