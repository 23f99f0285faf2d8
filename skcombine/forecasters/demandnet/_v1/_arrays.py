"""Array operations that skip NaN. They work along the last axis unless they take an ``axis``."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats


def fill_nan(values: Floats, fallback: Floats | float = 0.0) -> Floats:
    return np.where(np.isnan(values), fallback, values)


def divide(numerator: Floats | float, denominator: Floats) -> Floats:
    """Divide, and return NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def average(values: Floats, axis: int = -1, weights: Floats | None = None, keepdims: bool = False) -> Floats:
    """Return the weighted mean of the values that are not NaN, or NaN if there are none."""
    is_known = ~np.isnan(values)
    known = np.where(is_known, values, 0.0)
    if weights is None:
        return divide(known.sum(axis, keepdims=keepdims), is_known.sum(axis, keepdims=keepdims))
    return divide((known * weights).sum(axis, keepdims=keepdims), (is_known * weights).sum(axis, keepdims=keepdims))


def accumulate(values: Floats) -> Floats:
    """Return the sums of the first 0, 1, 2, ... values."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums


def average_around(values: Floats, width: int) -> Floats:
    """Return the centred moving average over about ``width`` entries. The window is cut short at both ends."""
    is_known, positions = ~np.isnan(values), np.arange(values.shape[-1])
    low, high = np.maximum(positions - width // 2, 0), np.minimum(positions + width // 2 + 1, len(positions))
    sums, counts = accumulate(np.where(is_known, values, 0.0)), accumulate(is_known)
    return divide(sums[..., high] - sums[..., low], counts[..., high] - counts[..., low])


def fold_into_cycles(values: Floats, period: int, filler: float = np.nan) -> Floats:
    """Reshape the last axis to (cycles, period). The start is padded, so that the last cycle is complete."""
    padding = np.full((*values.shape[:-1], -values.shape[-1] % period), filler, dtype=values.dtype)
    return np.concatenate([padding, values], axis=-1).reshape(*values.shape[:-1], -1, period)


def smooth_by_phase(values: Floats, period: int, decay: float) -> Floats:
    """Return, for each row, the exponentially weighted mean of that row and the rows whole periods before it."""
    table = np.moveaxis(fold_into_cycles(values, period), -2, 0)
    is_known = ~np.isnan(table)
    sums = np.ascontiguousarray(np.stack([np.where(is_known, table, 0.0), is_known], axis=1))
    for cycle in range(1, len(sums)):
        sums[cycle] += decay * sums[cycle - 1]
    means = np.moveaxis(divide(sums[:, 0], sums[:, 1]), 0, -2)
    return means.reshape(*values.shape[:-1], -1)[..., -values.shape[-1] :]


def shift(values: Floats, lag: int) -> Floats:
    """Return the values ``lag`` rows earlier, or later if it is negative. The nearest value fills the ends."""
    return values[..., np.clip(np.arange(values.shape[-1]) - lag, 0, values.shape[-1] - 1)]
