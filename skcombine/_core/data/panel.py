"""The series that may learn from each other, and the clock that they share."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import Covariates, History, Key

Result = TypeVar("Result")
# A moment is the span of a window on the clock: its first time, or None if it starts with its series, and its last.
Moment = tuple[int | None, int]

_YEARS = range(1700, 2201)  # An integer index that lies within these is taken to hold calendar years.


class Panel:
    """The histories of sibling series during one call, and their covariates for the rows after their ends.

    The clock is the date where there are dates or calendar years. Otherwise it counts back from each series' end.
    """

    def __init__(
        self,
        histories: Mapping[Key, History],
        futures: Mapping[Key, Covariates | None] | None = None,
        teachers: Collection[Key] | None = None,
    ) -> None:
        """``teachers`` are the series that a forecast of another series may read. By default those are all."""
        self.histories, self._futures = dict(histories), dict(futures or {})
        self.teachers = self.histories.keys() if teachers is None else teachers
        self._whole = self.histories  # These histories define the clock, also in a panel that shows parts of them.
        self._remembered: dict[Hashable, object] = {}
        self._clocks: dict[Hashable, Ints] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return Panel, (self.histories, self._futures, list(self.teachers))

    @cached_property
    def futures(self) -> dict[Key, Covariates | None]:
        """Each series' future X, without any columns that a combiner has taken out of that series' history."""
        futures = {}
        for key, future in self._futures.items():
            X = self.histories[key].X if key in self.histories else None
            futures[key] = future and X and future.drop_columns(set(future.columns) - set(X.columns))
        return futures

    def replace_histories(self, histories: Mapping[Key, History]) -> Panel:
        """Return a panel on the same clock that holds these windows or cleaned copies of the series."""
        teaches_all = len(self.teachers) == len(self.histories)
        panel = Panel(
            histories, self._futures, None if teaches_all else [key for key in self.teachers if key in histories]
        )
        panel._whole, panel._clocks = self._whole, self._clocks
        vars(panel)["_holds_years"] = self._holds_years
        return panel

    def remember(self, name: Hashable, compute: Callable[[], Result]) -> Result:
        """Return a result that follows from the histories alone, and compute it only once."""
        if name not in self._remembered:
            self._remembered[name] = compute()
        return cast(Result, self._remembered[name])

    @cached_property
    def _holds_years(self) -> bool:
        return all(map(holds_years, self._whole.values()))

    def clock(self, key: Key, window: History | None = None) -> Ints:
        """Return the time of each row of a series, or of a window of that series."""
        window = self.histories[key] if window is None else window
        axis, span = window.axis, (window.start, window.start + len(window))
        if axis.kind == "integer":
            whole = self._whole[key]
            return np.arange(*span) + (axis.first if self._holds_years else 1 - whole.start - len(whole))
        if (axis, span) not in self._clocks:
            self._clocks[axis, span] = axis.instants(*span)
        return self._clocks[axis, span]

    @cached_property
    def whole_clock(self) -> Ints:
        """Every time at which some series has a row."""
        return np.unique(np.concatenate([self.clock(key) for key in self.histories]))

    def find_rows(self, key: Key, window: History) -> slice:
        """Return where a window of a series lies in that series' history."""
        first = window.start - self.histories[key].start
        return slice(first, first + len(window))

    def find_moment(self, key: Key, window: History) -> Moment:
        rows = self.find_rows(key, window)
        clock = self.clock(key)[rows]
        return (int(clock[0]) if rows.start else None), int(clock[-1])

    def cut_to_moment(self, moment: Moment) -> dict[Key, History]:
        """Return each series' rows within the moment, for the series that have any."""
        windows = {}
        for key, history in self.histories.items():
            clock = self.clock(key)
            start = 0 if moment[0] is None else int(np.searchsorted(clock, moment[0]))
            if start < (stop := int(np.searchsorted(clock, moment[1], side="right"))):
                windows[key] = history.window(start, stop)
        return windows


def holds_years(history: History) -> bool:
    if history.axis.kind != "integer":
        return False
    first = history.axis.first + history.start
    return first in _YEARS and first + len(history) - 1 in _YEARS
