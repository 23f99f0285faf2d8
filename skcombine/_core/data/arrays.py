"""Array types, and an array that grows at constant cost."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]
Cells = NDArray[Any]  # These are numbers, or objects if some of them are labels.


class AppendOnlyArray:
    """An immutable array whose ``extended`` costs the new rows only.

    An array and its extensions share one buffer with spare room. An older one never sees the rows added after it,
    so keeping a reference is enough to undo an update.
    """

    __slots__ = ("_buffer", "_filled", "values")

    def __init__(self, values: Cells) -> None:
        self.values = self._buffer = values
        self._filled = [len(values)]

    def __len__(self) -> int:
        return len(self.values)

    def __reduce__(self) -> tuple[object, ...]:
        return _restored, (self.values,)

    def extended(self, rows: Cells) -> AppendOnlyArray:
        size, total = len(self), len(self) + len(rows)
        if total == size:
            return self
        buffer, filled = self._buffer, self._filled
        if filled[0] != size or total > len(buffer):
            buffer = np.empty((total + total // 2 + 8, *buffer.shape[1:]), dtype=buffer.dtype)
            buffer[:size] = self.values
            filled = [size]
        filled[0] = total
        buffer[size:total] = rows
        longer = AppendOnlyArray(buffer[:total])
        longer._buffer, longer._filled = buffer, filled
        return longer


def _restored(values: Cells) -> AppendOnlyArray:
    # A read-only array (joblib maps large ones) would make numba compile every kernel again.
    return AppendOnlyArray(np.require(values, requirements=["C", "W", "E"]))


def magnitude(values: Floats) -> float:
    """Return the largest finite absolute value, or 1 if there is none. It is a safe divisor."""
    sizes = np.abs(values)
    largest = float(sizes.max(initial=0.0))
    return (largest if largest < np.inf else float(sizes.max(where=np.isfinite(sizes), initial=0.0))) or 1.0


def root_mean_square(values: Floats) -> float:
    """Return the root mean square of the finite values, without overflow. It is 0 if there are none."""
    finite = values[np.isfinite(values)]
    unit = magnitude(finite)
    return unit * math.sqrt(((finite / unit) ** 2).sum() / finite.size) if finite.size else 0.0


def counting_unit(values: Floats) -> float:
    """Return the size of one item if the positive values are small whole multiples of it, and otherwise 0."""
    sizes = np.unique(values[values > 0])
    if not len(sizes):
        return 0.0
    unit = float((sizes[1:] - sizes[:-1]).min(initial=sizes[0]))
    counts = sizes / unit
    return unit if counts[-1] < 1e4 and np.abs(counts - counts.round()).max() < 1e-6 else 0.0


def zero_for_nan(values: Floats) -> Floats:
    """Replace NaN by zero, and keep infinities. On small arrays this is quicker than ``np.nan_to_num``."""
    return np.where(np.isnan(values), 0, values)
