"""The other series of a panel, as they were known at one series' origin."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import Covariates, History

Result = TypeVar("Result")
Moment = tuple[int | None, int]  # where a training window starts, unless with the series, and where it ends


class Panel:
    """Series that may learn from each other, during one call.

    They share a clock. It is the date where there are dates, and otherwise counts back from each series' end.
    """

    def __init__(self, histories: dict[Any, History], futures: dict[Any, Covariates | None] | None = None) -> None:
        self.histories, self.futures = histories, futures or {}
        self._results: dict[Hashable, Any] = {}

    def with_panel(self, key: Any) -> History:
        """One series' history, through which its models reach the others."""
        return replace(self.histories[key], panel=self, key=key)

    def shared(self, name: Hashable, compute: Callable[[], Result]) -> Result:
        """Work that the first series to ask does for all."""
        if name not in self._results:
            self._results[name] = compute()
        return self._results[name]

    def clock(self, key: Any) -> Ints:
        history = self.histories[key]
        if history.axis.kind == "integer":
            return np.arange(1 - len(history), 1)
        span = (history.start, history.start + len(history))
        return self.shared((history.axis, span), lambda: history.axis.instants(*span))

    def whole_clock(self) -> Ints:
        """Every moment at which some series has a row."""
        return self.shared("clock", lambda: np.unique(np.concatenate([self.clock(key) for key in self.histories])))

    def rows_of(self, window: History) -> slice:
        """Where a window of a seated history lies in that history."""
        first = window.start - self.histories[window.key].start
        return slice(first, first + len(window))

    def moment(self, window: History) -> Moment:
        rows = self.rows_of(window)
        clock = self.clock(window.key)[rows]
        return (int(clock[0]) if rows.start else None), int(clock[-1])

    def known_at(self, moment: Moment) -> dict[Any, History]:
        """Each series' rows within the moment, for those that have any."""
        windows = {}
        for key, history in self.histories.items():
            clock = self.clock(key)
            start = 0 if moment[0] is None else int(np.searchsorted(clock, moment[0]))
            if start < (stop := int(np.searchsorted(clock, moment[1], side="right"))):
                windows[key] = replace(history.window(start, stop), panel=self, key=key)
        return windows
