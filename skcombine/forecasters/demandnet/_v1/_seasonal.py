"""Seasonal patterns, shrunk towards zero as far as the history leaves them uncertain."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine.forecasters.demandnet._v1._arrays import average, average_around, divide, fill_nan, fold_into_cycles
from skcombine.forecasters.demandnet._v1._timeline import Cycle

_HALF_LIVES_KEPT = 4  # Older cycles would have less than a sixteenth of the newest one's weight.
_SHRINKAGE = 1.5  # k is above 1 because seasons drift, which the differences between past cycles understate.


def estimate_seasons(values: Floats, cycles: list[Cycle], n_rows: int) -> Floats:
    """Return the sum of the seasons for all ``n_rows`` of the grid. Each is fitted to what the ones before it leave.

    ``values`` has the shape (..., rows with observations).
    """
    shape, values = (*values.shape[:-1], n_rows), values.reshape(-1, values.shape[-1])
    total = np.zeros((len(values), n_rows))
    for cycle in cycles:
        slots = np.floor(cycle.positions[: values.shape[1]]).astype(np.int64)
        if slots[-1] - slots[0] < cycle.period:
            continue
        start = int(np.searchsorted(slots, slots[-1] + 1 - round(_HALF_LIVES_KEPT * cycle.half_life) * cycle.period))
        by_slot = _average_by_slot(values[:, start:] - total[:, start : values.shape[1]], slots[start:])
        pattern = _estimate_pattern(by_slot, cycle)
        # The pattern ends at the last observed slot. A slot's value stands at its centre, and is interpolated.
        places = cycle.positions - 0.5 - (slots[start:].max() + 1)
        left = np.floor(places).astype(np.int64)
        total += pattern.take(left % cycle.period, axis=1)
        if (places != left).any():
            total += (np.roll(pattern, -1, axis=1) - pattern).take(left % cycle.period, axis=1) * (places - left)
    return total.reshape(shape)


def _average_by_slot(values: Floats, slots: Floats) -> Floats:
    slots = slots - slots.min()
    count = int(slots.max()) + 1
    if count == len(slots) and (np.diff(slots) == 1).all():
        return values
    cells, is_known = (np.arange(len(values))[:, None] * count + slots).ravel(), ~np.isnan(values)
    sums, counts = (np.bincount(cells, part.ravel(), len(values) * count) for part in (fill_nan(values), is_known))
    return divide(sums, counts).reshape(-1, count)


def _estimate_pattern(values: Floats, cycle: Cycle) -> Floats:
    """Return one cycle of the pattern, with shape (series, period), from consecutive slots.

    The pattern is the weighted mean, slot by slot, of the departures from a moving average. A Wiener filter then
    multiplies each of its Fourier coefficients c by max(0, 1 - k Var(c) / |c|^2). Var(c) is estimated from the
    differences between the cycles.
    """
    period = cycle.period
    table = fold_into_cycles(values, period)
    slope = fill_nan(average((table[:, 1:] - table[:, :-1]).reshape(len(table), -1), keepdims=True)) / period
    table = table - (slope * np.arange(table[0].size)).reshape(table.shape)
    deseasonalized = (table - average(table, axis=1, keepdims=True)).reshape(len(table), -1)
    departures = table - average_around(deseasonalized, period).reshape(table.shape)
    is_known = ~np.isnan(departures)
    weights = is_known * 0.5 ** (np.arange(table.shape[1])[::-1, None] / cycle.half_life)
    weights = fill_nan(divide(weights, weights.sum(axis=1, keepdims=True)))
    means = np.where(is_known.any(axis=1), (weights * fill_nan(departures)).sum(axis=1), np.nan)
    coefficients = np.fft.rfft(fill_nan(means - average(means, keepdims=True)))
    power = np.abs(coefficients) ** 2

    residuals = weights * fill_nan(departures - means[:, None])
    variance = (np.abs(np.fft.rfft(residuals)) ** 2).sum(axis=1)
    cycles_seen = fill_nan(average(divide(1.0, (weights**2).sum(axis=1)), keepdims=True), 1.0)
    # One cycle shows nothing of the variance, so half of the power is then taken to be noise.
    spare_cycles = np.clip(cycles_seen - 1, 0, 1)
    variance = variance * cycles_seen / np.maximum(cycles_seen - 1, 1) + (1 - spare_cycles) * power / 2
    width = max(period // 16, 2)
    variance = average_around(variance[:, 1:], width)
    power = 0.4 * power[:, 1:] + 0.6 * average_around(power[:, 1:], width)
    coefficients[:, 1:] *= fill_nan(1 - _SHRINKAGE * divide(variance, power)).clip(0)
    first_known = is_known.reshape(len(table), -1).argmax(axis=1)
    has_a_cycle = table[0].size - first_known > period
    return np.fft.irfft(coefficients, period) * has_a_cycle[:, None]
