"""Seasonal cycles as entries of one table. A row's entry comes from the calendar, or from counting rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.axis import DAY, TimeAxis
from skcombine._core.data.calendar import Calendar, weekday
from skcombine._core.data.history import History
from skcombine._core.runtime.checks import is_integer
from skcombine._core.storage.saving import saved

Cycle = str | int

MAX_ENTRIES = 1_000_000
MAX_CYCLES = 12
_BLOCK = 1024  # Slots are computed and cached in blocks of this many rows.
# A longer span is not cached, because it would push the other members' blocks out of the cache.
_MOST_SHARED_ROWS = 32 * _BLOCK
_DAYS = {"day": 1, "week": 7, "month": 30.4375, "year": 364}
# Each pair gives the repeats of a cycle that the history must hold: if the user asks for the cycle, and for the cycle
# to be chosen by default.
_REPEATS = {"day": (2, 2), "week": (2, 2), "month": (2, 6), "year": (1.5, 2)}


def check_cycles(cycles: Any) -> tuple[Cycle, ...]:
    listed = (cycles,) if isinstance(cycles, str) or is_integer(cycles) else tuple(cycles)
    for cycle in listed:
        if not ((isinstance(cycle, str) and cycle in _DAYS) or (is_integer(cycle) and int(cycle) > 1)):
            raise ValueError(f"A cycle is one of {list(_DAYS)} or a whole number of rows above 1, but got {cycle!r}.")
    if len(set(listed)) < len(listed) or len(listed) > MAX_CYCLES:
        raise ValueError(f"cycles takes up to {MAX_CYCLES} different cycles, but is {list(listed)}. Remove some.")
    return tuple(cycle if isinstance(cycle, str) else int(cycle) for cycle in listed)


@saved("cycles")
@dataclass(frozen=True)
class Cycles:
    names: tuple[Cycle, ...]
    step_days: float | None
    per_day: int  # This is the number of distinct times of day.

    @classmethod
    def of(cls, history: History, asked: Sequence[Cycle] | None) -> Cycles:
        """Return the cycles that were asked for or, if ``asked`` is None, all the cycles that the series supports."""
        step = history.axis.step_days()
        per_day = (
            1 if step is None or step >= 1 else 24 if history.axis.kind == "calendar" else math.ceil(1 / step - 1e-9)
        )
        every = cls(tuple(_DAYS), step, per_day)
        names: tuple[Cycle, ...]
        if asked is None:
            visible = [name for name in _DAYS if every._is_visible(name)]
            names = tuple(name for name in visible if len(history) >= every.rows_needed(name, by_default=True))
        else:
            names = check_cycles(asked)
            for name in names:
                if isinstance(name, str) and not every._is_visible(name):
                    cause = "an integer index has no calendar" if step is None else f"rows are {step:.3g} days apart"
                    raise ValueError(
                        f"The {name!r} cycle cannot be seen: {cause}. Drop it, or give its length in rows."
                    )
        cycles = cls(names, step, per_day)
        if sum(cycles.sizes) > MAX_ENTRIES:
            raise ValueError(
                f"The cycles {list(names)} need {sum(cycles.sizes)} table entries, past the limit of {MAX_ENTRIES}. "
                "Leave out the longest, or resample to a coarser frequency."
            )
        return cycles

    def _is_visible(self, name: str) -> bool:
        return self.step_days is not None and self.step_days <= _DAYS[name] * 0.51

    def period(self, name: Cycle) -> int:
        """Return the cycle's usual length in rows."""
        return name if isinstance(name, int) else max(round(_DAYS[name] / (self.step_days or 1)), 1)

    def rows_needed(self, name: Cycle, by_default: bool = False) -> int:
        return math.ceil((2 if isinstance(name, int) else _REPEATS[name][by_default]) * self.period(name))

    @property
    def shortest(self) -> int:
        return min(map(self.period, self.names), default=1)

    @property
    def quick(self) -> list[int]:
        """The positions of the cycles that are initialised from their first few repeats.

        In weekly or finer data the slow calendar cycles are left out: the month starts flat, and the year starts from a
        smooth fit.
        """
        weekly = self.step_days is not None and self.step_days <= 7
        return [c for c, name in enumerate(self.names) if not (weekly and name in ("month", "year"))]

    @property
    def _days_per_entry(self) -> int:
        return max(int(self.step_days or 1), 1)

    @property
    def sizes(self) -> list[int]:
        days = {"day": 1, "week": 7, "month": 30 // self._days_per_entry + 1}
        days["year"] = 12 if self._days_per_entry >= 28 else 363 // self._days_per_entry + 1
        return [name if isinstance(name, int) else days[name] * self.per_day for name in self.names]

    def entries(self, name: Cycle) -> slice:
        c = self.names.index(name)
        return slice(sum(self.sizes[:c]), sum(self.sizes[: c + 1]))

    def clock(self, axis: TimeAxis, start: int, stop: int) -> tuple[Ints, Ints]:
        """Return each position's local day, counted from 1970, and the index of its time of day."""
        days, rest = np.divmod(axis.local_clock(start, stop), DAY)
        return days, rest // -(-DAY // self.per_day)

    def slots(self, axis: TimeAxis, start: int, stop: int, calendar: Calendar | None) -> Ints:
        """Return the table entry that each position reads for each cycle, as (rows, cycles)."""
        if not 0 < stop - start <= _MOST_SHARED_ROWS or (self.step_days or 0) > 1 or axis.kind == "integer":
            return self._slots(axis, start, stop, calendar)
        # Computing the dates takes longer than the recursion, so whole blocks are cached and shared by the members and
        # series that ask for the same positions.
        blocks = range(start // _BLOCK, (stop - 1) // _BLOCK + 1)
        with suppress(OverflowError, ValueError):  # A block may reach beyond the dates that pandas can hold.
            parts = [_kept_slots(self, axis, block * _BLOCK, (block + 1) * _BLOCK, calendar) for block in blocks]
            return np.concatenate(parts)[start - blocks[0] * _BLOCK :][: stop - start]
        return self._slots(axis, start, stop, calendar)

    def _slots(self, axis: TimeAxis, start: int, stop: int, calendar: Calendar | None) -> Ints:
        slots = np.empty((stop - start, len(self.names)), dtype=np.int32)
        if stop > start and any(isinstance(name, str) for name in self.names):
            days, times = self.clock(axis, start, stop)
            first = days.min()
            span = np.arange(first, days.max() + 1)
        for c, name in enumerate(self.names if stop > start else ()):
            if isinstance(name, int):
                slots[:, c] = np.arange(start, stop) % name
            else:
                slots[:, c] = self._day_entries(name, span, calendar)[days - first] * self.per_day + times
            slots[:, c] += self.entries(name).start
        return slots

    def _day_entries(self, name: str, days: Ints, calendar: Calendar | None) -> Ints:
        if name == "day":
            return np.zeros_like(days)
        if name == "week":
            return calendar.acting_weekday(days) if calendar else weekday(days)
        months = days.astype("datetime64[D]").astype("datetime64[M]")
        if name == "month":
            # Days are counted back from the month's last day, because the monthly effect lies at the month's end.
            return ((months + 1).astype("datetime64[D]").astype(np.int64) - 1 - days) // self._days_per_entry
        if self._days_per_entry >= 28:
            return months.astype(np.int64) % 12
        # ISO weeks keep weekdays aligned and never drift. The rare 53rd week shares the 52nd's entries.
        thursdays = (days - weekday(days) + 3).astype("datetime64[D]")
        weeks = (thursdays - thursdays.astype("datetime64[Y]")).astype(np.int64) // 7
        return (7 * np.minimum(weeks, 51) + weekday(days)) // self._days_per_entry

    def year_phases(self) -> Floats:
        """Return the position in the year, from 0 to 1, of each entry of the yearly cycle."""
        size = self.sizes[self.names.index("year")]
        return (np.arange(size) + 0.5) / size


_kept_slots = lru_cache(maxsize=128)(Cycles._slots)
