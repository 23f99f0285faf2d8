"""The other series of a panel, as they were known at one series' origin."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import Covariates, History, Key
from skcombine._core.runtime.workers import IN_PROCESS, Workers

Result = TypeVar("Result")
Moment = tuple[int | None, int]  # where a training window starts, unless with the series, and where it ends

_YEARS = range(1700, 2201)  # an integer index that lies within these is taken to hold calendar years


class Panel:
    """Series that may learn from each other, during one call.

    They share a clock. It is the date where there are dates or calendar years, and otherwise counts back from each
    series' end.
    """

    def __init__(
        self,
        histories: Mapping[Key, History],
        futures: Mapping[Key, Covariates | None] | None = None,
        workers: Workers = IN_PROCESS,
        earlier: Panel | None = None,
        is_backtest: bool = False,
    ) -> None:
        self.histories: dict[Key, History] = dict(histories)
        self.futures: dict[Key, Covariates | None] = dict(futures or {})
        self.workers = workers
        self.earlier = earlier  # the same series as a backtest trained on them
        self.is_backtest = is_backtest  # whether what is trained on it serves a backtest only
        self._results: dict[Hashable, object] = {}

    def history(self, key: Key) -> History:
        """One series' history, through which its models reach the others."""
        return replace(self.histories[key], panel=self, key=key)

    def clock_only(self, key: Key) -> History:
        """One series' history with the panel's clock but none of the other series, so that it can go to a worker."""
        alone = Panel({key: self.histories[key]})
        alone._results = {"clock": self.whole_clock(), "years": self._holds_years()}
        return alone.history(key)

    def shared(self, name: Hashable, compute: Callable[[], Result]) -> Result:
        """Work that the first series to ask does for all. If it fails, it fails for all without another try."""
        if name not in self._results:
            try:
                self._results[name] = compute()
            except Exception as error:
                self._results[name] = error
        if isinstance(result := self._results[name], Exception):
            raise result
        return cast(Result, result)

    def found(self, name: Hashable) -> object:
        """The result of such work, or None if it has not been done."""
        return self._results.get(name)

    def _holds_years(self) -> bool:
        return self.shared("years", lambda: all(map(holds_years, self.histories.values())))

    def clock(self, key: Key) -> Ints:
        history = self.histories[key]
        span = (history.start, history.start + len(history))
        if history.axis.kind != "integer":
            return self.shared((history.axis, span), lambda: history.axis.instants(*span))
        return history.index().to_numpy() if self._holds_years() else np.arange(1 - len(history), 1)

    def whole_clock(self) -> Ints:
        """Every moment at which some series has a row."""
        return self.shared("clock", lambda: np.unique(np.concatenate([self.clock(key) for key in self.histories])))

    def rows_of(self, window: History) -> slice:
        """Where a window of one of the histories lies in that history."""
        first = window.start - self.histories[window.key].start
        return slice(first, first + len(window))

    def moment(self, window: History) -> Moment:
        rows = self.rows_of(window)
        clock = self.clock(window.key)[rows]
        return (int(clock[0]) if rows.start else None), int(clock[-1])

    def known_at(self, moment: Moment) -> dict[Key, History]:
        """Each series' rows within the moment, for those that have any."""
        windows = {}
        for key, history in self.histories.items():
            clock = self.clock(key)
            start = 0 if moment[0] is None else int(np.searchsorted(clock, moment[0]))
            if start < (stop := int(np.searchsorted(clock, moment[1], side="right"))):
                windows[key] = replace(history.window(start, stop), panel=self, key=key)
        return windows


def holds_years(history: History) -> bool:
    if history.axis.kind != "integer":
        return False
    first = history.axis.first + history.start
    return first in _YEARS and first + len(history) - 1 in _YEARS


def panel_of(history: History) -> Panel:
    """The panel that a history came with. A lone series is a panel of one."""
    return Panel({history.key: history}) if history.panel is None else history.panel
