"""Array operations that work along the last axis by default. The averages skip NaN."""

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
    if weights is None and values.size and is_known.all():
        return values.mean(axis, keepdims=keepdims)
    known = np.where(is_known, values, 0.0)
    if weights is None:
        return divide(known.sum(axis, keepdims=keepdims), is_known.sum(axis, keepdims=keepdims))
    return divide((known * weights).sum(axis, keepdims=keepdims), (is_known * weights).sum(axis, keepdims=keepdims))


def accumulate(values: Floats, n_zeros: int = 0) -> Floats:
    """Return the sums of the first 0, 1, 2, ... values, as if ``n_zeros`` zeros stood before them."""
    sums = np.zeros((*values.shape[:-1], 1 + n_zeros + values.shape[-1]))
    np.cumsum(np.asarray(values, dtype=float), axis=-1, out=sums[..., 1 + n_zeros :])
    return sums


def average_around(values: Floats, width: int) -> Floats:
    """Return the centred moving average over about ``width`` entries. The window is cut short at both ends."""
    is_known, positions = ~np.isnan(values), np.arange(values.shape[-1])
    low, high = np.maximum(positions - width // 2, 0), np.minimum(positions + width // 2 + 1, len(positions))
    sums, counts = accumulate(np.where(is_known, values, 0.0)), accumulate(is_known)
    return divide(sums.take(high, -1) - sums.take(low, -1), counts.take(high, -1) - counts.take(low, -1))


def fold_into_cycles(values: Floats, period: int, filler: float = np.nan) -> Floats:
    """Reshape the last axis to (cycles, period). The start is padded, so that the last cycle is complete."""
    padding = np.full((*values.shape[:-1], -values.shape[-1] % period), filler, dtype=values.dtype)
    return np.concatenate([padding, values], axis=-1).reshape(*values.shape[:-1], -1, period)


def smooth_by_phase(values: Floats, period: int, decay: float, first: int = 0) -> Floats:
    """For each row from ``first`` on, return the exponential mean of it and of the rows whole periods before it."""
    table, n_wanted = fold_into_cycles(values, period), values.shape[-1] - first
    is_known, n_skipped = ~np.isnan(table), table.shape[-2] - -(-n_wanted // period)
    parts = np.where(is_known, table, 0.0), is_known
    sums = np.ascontiguousarray(np.moveaxis(np.array([part[..., n_skipped:, :] for part in parts]), -2, 0))
    sums[0] += [decay ** np.arange(n_skipped, 0, -1) @ part[..., :n_skipped, :] for part in parts]
    for cycle in range(1, len(sums)):
        sums[cycle] += decay * sums[cycle - 1]
    means = np.moveaxis(divide(sums[:, 0], sums[:, 1]), 0, -2)
    return means.reshape(*values.shape[:-1], -1)[..., -n_wanted:]


def shift(values: Floats, lag: int) -> Floats:
    """Return the values ``lag`` rows earlier, or later if it is negative. The nearest value fills the ends."""
    return values.take(np.arange(values.shape[-1]) - lag, axis=-1, mode="clip")
