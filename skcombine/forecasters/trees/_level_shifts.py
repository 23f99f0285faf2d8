"""Trees know only what they have seen happen, so after a level shift they are shown the past at the new level."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season

_LEAST_SHIFT = 1.3  # as a factor; the trees follow a smaller one by themselves
_CYCLES = 3  # before the shift, that give the old level


def at_new_level(history: History, first: int, season: Season) -> History:
    """With the rows before ``first`` scaled to the level of those since, if that differs and has lasted."""
    y, rows = history.y, np.arange(first, len(history))
    if first < 1 or (season.short < season.period and len(rows) < season.short):
        return history  # some hours of load say little of a new level
    cycle = season.rows if first >= season.rows else 1
    earlier = rows[:, None] - cycle * ((rows[:, None] - first) // cycle + 1 + np.arange(min(_CYCLES, first // cycle)))
    is_known = ~np.isnan(y[rows, None] + y[earlier])
    now, before = (np.where(is_known, values, 0).sum(axis=1) for values in (y[rows, None], y[earlier]))
    if not is_known.any() or min(now.sum(), before.sum()) <= 0:
        return history
    ratio = now.sum() / before.sum()
    # The later half must show it too, or it was a passing one.
    lately = now[len(rows) // 2 :].sum() / (before[len(rows) // 2 :].sum() or np.nan)
    if not (min(ratio, lately) > _LEAST_SHIFT or (lately > 0 and max(ratio, lately) < 1 / _LEAST_SHIFT)):
        return history
    return history.showing(AppendOnlyArray(np.append(y[:first] * ratio, y[first:])))
