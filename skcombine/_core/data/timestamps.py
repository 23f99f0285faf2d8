"""Where one series' timestamps fall: on a grid of their own, or on their panel's."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Ints
from skcombine._core.data.axis import TimeAxis
from skcombine._core.data.cleaning import place, time_index

_FEW_TIMESTAMPS = 12  # Fewer timestamps than this cannot tell a coarse frequency from a fine one with gaps.
# A series that has fewer than one in this many of its panel's rows has another frequency, as days do among hours.
_MOST_SKIPPED = 20

Placed = tuple[TimeAxis, Ints]


@dataclass(frozen=True)
class PanelGrid:
    """The grid that all the series of a panel lie on. Its parts are computed only if a series needs them."""

    axis: Callable[[], TimeAxis | None]
    # This tells whether any series has consecutive rows on the grid. None has if their weeks end on different days.
    is_used: Callable[[], bool]
    holds_all: bool  # The grid was read from all the timestamps, so none of them can lie far outside it.

    @classmethod
    def of_rows(cls, times: pd.Index, codes: Ints, series: Ints) -> PanelGrid:
        @cache
        def placed() -> Placed | None:
            with suppress(ValueError):
                return place(times.take(np.unique(codes[codes >= 0])), "The panel")
            return None

        @cache
        def is_used() -> bool:
            if (found := placed()) is None or codes.min() < 0:
                return False
            positions = found[1][np.unique(codes, return_inverse=True)[1]]
            return bool((np.diff(np.sort(series * (positions.max() + 2) + positions)) == 1).any())

        return cls(lambda: found[0] if (found := placed()) else None, is_used, holds_all=True)


class Timestamps:
    def __init__(self, index: pd.Index, what: str, panel: PanelGrid | None = None) -> None:
        self.index, self.what, self._panel = index, what, panel
        self._known: dict[Any, Any] = {}

    def placed(self, axis: TimeAxis | None) -> Placed:
        """Return the axis, which is the timestamps' own unless one is given, and their positions on it."""
        if axis not in self._known:
            self._known[axis] = self._own_place() if axis is None else place(self.index, self.what, axis)
        return self._known[axis]

    def joining(self, axis: TimeAxis) -> Timestamps:
        """Return these timestamps as those of a series that joins a fitted panel on this axis."""
        panel = PanelGrid(lambda: axis, lambda: True, holds_all=False)
        return self._known.setdefault(("joining", axis), Timestamps(self.index, self.what, panel))

    def _own_place(self) -> Placed:
        """Choose between the series' grid and its panel's. Monday to Friday, for one, fit days and working days."""
        if self._panel is None:
            return place(self.index, self.what)
        own = None
        with suppress(ValueError):
            own = place(self.index, self.what)
        if own is not None and len(self.index) >= _FEW_TIMESTAMPS:
            return own if self._is_unbroken(own) else self._finer(own)
        on_panel = self._on_panel()
        if on_panel is not None and self._is_unbroken(on_panel):
            return on_panel
        if own is not None and self._is_unbroken(own) and len(self.index) > 3:
            return own
        return on_panel or place(self.index, self.what)

    def _is_unbroken(self, placed: Placed) -> bool:
        return bool(np.ptp(placed[1]) + 1 == len(self.index))

    def _on_panel(self) -> Placed | None:
        if self._panel is not None and (axis := self._panel.axis()) is not None:
            with suppress(ValueError):
                return place(self.index, self.what, freq=axis.freq or 1, may_be_sparse=self._panel.holds_all)
        return None

    def _finer(self, own: Placed) -> Placed:
        """Move to the panel's grid if the series skips its rows evenly, as a sparse series may do by chance."""
        axis = self._panel.axis() if self._panel else None
        if self._panel is None or axis is None or axis.freq == own[0].freq or not self._panel.is_used():
            return own
        if (on_panel := self._on_panel()) is None or not np.ptp(own[1]):
            return own
        ratio = np.ptp(on_panel[1]) // np.ptp(own[1])
        return on_panel if 1 < ratio <= _MOST_SKIPPED and np.array_equal(on_panel[1], ratio * own[1]) else own

    def on_finest_axis(self) -> Placed:
        """Do as ``placed`` does, but move even a series without gaps to its panel's grid if that is finer."""
        return self._finer(self.placed(None))

    def rows_at(self, axis: TimeAxis, start: int, stop: int) -> tuple[Ints, Ints]:
        """Return the rows that fall at these positions, and each one's place among the positions."""
        if (axis, start, stop) not in self._known:
            rows = places = np.empty(0, dtype=np.int64)
            if len(self.index):
                positions, missed = axis.nearest(time_index(self.index, self.what), self.what)
                rows = np.flatnonzero(~missed & (positions >= start) & (positions < stop))
                places = positions[rows] - start
            self._known[axis, start, stop] = rows, places
        return self._known[axis, start, stop]
