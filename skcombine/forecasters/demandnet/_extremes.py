"""Readings that are too large for the network to cope with, such as a sentinel or a slipped decimal point.

The simulator's bad readings are at most ten times too large. A larger one would distort the scale, the regression and
the siblings, and so give absurd forecasts for a long time.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Flags, Floats

_RATIO = 8.0  # An extreme reading is this many times as large as any ordinary one, which is near the simulator's limit.
_MOST_EXTREMES = 3  # A size that recurs more often is a feature of the demand, such as a yearly event or a new level.
_FEWEST_SALES = 16  # Fewer nonzero values do not show how large an order can be.


def find_extremes(values: Floats) -> Flags:
    """Flag up to three readings in each row of (series, rows) that dwarf all the others in absolute value."""
    sizes = np.abs(values)
    sizes[np.isnan(sizes)] = 0
    if values.shape[1] < _FEWEST_SALES:
        return np.zeros(values.shape, dtype=bool)
    largest = np.sort(np.partition(sizes, -_MOST_EXTREMES - 1, axis=1)[:, -_MOST_EXTREMES - 1 :], axis=1)
    # The limit is the smallest of these sizes that the next one exceeds by the ratio.
    limits = np.where(largest[:, 1:] / _RATIO > largest[:, :-1], largest[:, :-1], np.inf).min(axis=1)
    return (sizes > limits[:, None]) & (np.count_nonzero(sizes, axis=1) >= _FEWEST_SALES)[:, None]
