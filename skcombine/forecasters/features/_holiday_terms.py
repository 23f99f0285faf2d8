"""The columns of a regression on holidays."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.axis import DAY, TimeAxis
from skcombine._core.data.calendar import Calendar
from skcombine.forecasters.features._date_inputs import covered_days

_LEAD_DAYS = 7
_MOST_KEPT_ROWS = 2000


def holiday_terms(
    calendar: Calendar, names: tuple[str, ...], axis: TimeAxis, start: int, stop: int, ends_week: bool | None
) -> tuple[Floats, ...]:
    """Return tables that count each row's holidays: on working days, at weekends or next to a holiday, and by name.

    For weeks and months, a fourth table counts by name the holidays of the following week, since people buy ahead.
    ``ends_week`` has the same meaning as in ``Terms``.
    """
    # Short spans are cached, because the series of a panel ask for the same spans.
    return (_kept_terms if stop - start <= _MOST_KEPT_ROWS else _terms)(calendar, names, axis, start, stop, ends_week)


def _covered(axis: TimeAxis, start: int, stop: int, ends_week: bool | None) -> tuple[Ints, Ints]:
    if ends_week is not None:
        return covered_days(axis, start, stop, ends_week)
    days = axis.local_clock(start, stop + 1) // DAY
    return days[:-1], np.maximum(days[1:], days[:-1] + 1) if (axis.step_days() or 0) > 3 else days[:-1] + 1


def _terms(
    calendar: Calendar, names: tuple[str, ...], axis: TimeAxis, start: int, stop: int, ends_week: bool | None
) -> tuple[Floats, ...]:
    firsts, stops = _covered(axis, start, stop, ends_week)
    days = np.arange(firsts.min() - 1, stops[-1] + _LEAD_DAYS + 2)
    found = calendar.between(days[0], days[-1])
    named = np.array([found.get(day, "") for day in days.tolist()], dtype=object)
    is_off, is_weekend = named != "", calendar.is_weekend(days)
    before, after = np.roll(is_off, -1) & ~is_off, np.roll(is_off, 1) & ~is_off
    tables = [
        np.column_stack([is_off & ~is_weekend]),
        np.column_stack([is_off & is_weekend, before, after, calendar.is_make_up(days)]),
        named[:, None] == np.array(names, dtype=object),
    ]
    if ends_week is not None and (axis.step_days() or 0) > 3:
        tables.append(np.mean([np.roll(tables[-1], -lead, axis=0) for lead in range(1, _LEAD_DAYS + 1)], axis=0))
    totals = [np.vstack([np.zeros(table.shape[1]), table.cumsum(axis=0)]) for table in tables]
    return tuple(total[stops - days[0]] - total[firsts - days[0]] for total in totals)


_kept_terms = lru_cache(maxsize=128)(_terms)
