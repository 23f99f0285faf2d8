"""The rescaling of a history after a level shift.

A forest can forecast only what it has seen happen, and DemandNet expects a sudden change to fade. Once the outlier
detection has confirmed a level shift, they are therefore shown the past at the new level.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season

_LEAST_SHIFT = 1.3  # A shift must exceed this factor, because the models follow a smaller shift by themselves.
_CYCLES = 3  # The old level is measured on this many cycles before the shift.


def at_new_level(history: History, first: int, season: Season, is_cautious: bool = False) -> History:
    """Return the history with the rows before ``first`` scaled to the level of the later rows.

    The history is returned unchanged unless the level differs by more than _LEAST_SHIFT and the shift has lasted.
    Part of a day cannot tell whether a shift adds to the load or multiplies it. With ``is_cautious``, each row
    therefore gets the smaller of those two changes.
    """
    y, rows = history.y, np.arange(first, len(history))
    if first < 1:
        return history
    cycle = season.rows if first >= season.rows else 1
    earlier = rows[:, None] - cycle * ((rows[:, None] - first) // cycle + 1 + np.arange(min(_CYCLES, first // cycle)))
    is_known = ~np.isnan(y[rows, None] + y[earlier])
    now, before = (np.where(is_known, values, 0).sum(axis=1) for values in (y[rows, None], y[earlier]))
    if not is_known.any() or min(now.sum(), before.sum()) <= 0:
        return history
    ratio = now.sum() / before.sum()
    # The later half of the new rows must show the shift too. Otherwise the shift was temporary.
    lately = now[len(rows) // 2 :].sum() / (before[len(rows) // 2 :].sum() or np.nan)
    if not (min(ratio, lately) > _LEAST_SHIFT or (lately > 0 and max(ratio, lately) < 1 / _LEAST_SHIFT)):
        return history
    moved = y[:first] * ratio
    if is_cautious:
        largest = abs(now.sum() - before.sum()) / is_known.sum()
        moved = moved.clip(y[:first] - largest, y[:first] + largest)
    return history.showing(AppendOnlyArray(np.append(moved, y[first:])))
