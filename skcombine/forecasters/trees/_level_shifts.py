"""The rescaling of a history after a level shift.

Trees can forecast only what they have seen happen, so after a level shift they are shown the past at the new level.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season

_LEAST_SHIFT = 1.3  # A shift must exceed this factor, because the trees follow a smaller shift by themselves.
_CYCLES = 3  # The old level is measured on this many cycles before the shift.


def at_new_level(history: History, first: int, season: Season) -> History:
    """Return the history with the rows before ``first`` scaled to the level of the later rows.

    The history is returned unchanged unless the level differs by more than _LEAST_SHIFT and the shift has lasted.
    """
    y, rows = history.y, np.arange(first, len(history))
    if first < 1 or (season.short < season.period and len(rows) < season.short):
        return history  # Less than a day of load says little about a new level.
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
    return history.showing(AppendOnlyArray(np.append(y[:first] * ratio, y[first:])))
