"""Values for missing rows, for models that need every one.

A gap is filled with a forecast from the rows before it: their season, on a smoothed level with half their trend.
Interpolating would let a later value leak across an origin.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Floats, Ints
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._core.runtime.jit import kernel

_CYCLES, _FEWEST_ROWS = 6, 40  # An imputation reads this many earlier cycles, and at least this many rows.
_BEYOND = 0.5  # An imputed value may lie this share of those readings' range outside that range.


def imputed(
    history: History, season: Season, before: AppendOnlyArray | None = None, unchanged: int = 0
) -> AppendOnlyArray:
    """Return the values without NaN. ``before`` is an earlier result, whose first ``unchanged`` rows still hold."""
    y = history.y
    kept = (
        AppendOnlyArray(y[:0])
        if before is None
        else before
        if unchanged == len(before)
        else AppendOnlyArray(before.values[:unchanged])
    )
    if not np.isnan(y[unchanged:]).any():
        return kept.extended(y[unchanged:]) if unchanged else history.targets
    if y.ndim == 2:
        columns = [history.showing(AppendOnlyArray(np.ascontiguousarray(column))) for column in y.T]
        return AppendOnlyArray(np.column_stack([imputed(column, season).values for column in columns]))
    span, first = max(_CYCLES * season.rows, _FEWEST_ROWS), unchanged
    while first and np.isnan(y[first - 1]):
        first -= 1  # A gap that continues in an update is still forecast from its start.
    low = max(first - span, 0)
    values = np.concatenate([kept.values[low:first], y[first:]])
    if np.isnan(values[0]):
        if np.isnan(values).all():
            raise ValueError(f"y is NaN in every row up to {history.label(len(y) - 1)}. Give it some values.")
        lead = int(np.isnan(values).argmin())
        # Leading gaps have no earlier row, and no origin lies among them, so the first value fills them.
        values[:lead] = values[lead]
    slots = season.counter(history, low, len(y)) % season.period
    _fill(values, np.isnan(y[low:]), slots, season.period, season.rows, season.short, span)
    return kept.extended(values[unchanged - low :]) if unchanged else AppendOnlyArray(values)


@kernel(cost=100)
def _fill(values: Floats, unknown: Floats, slots: Ints, period: int, rows: int, short: int, span: int) -> None:
    """Fill the NaN of ``values`` in place. ``unknown`` also marks the rows that were filled earlier."""
    x, effects, counts = np.empty(span), np.empty(period), np.empty(period)
    for gap in range(1, len(values)):
        if not np.isnan(values[gap]):
            continue
        low = max(gap - span, 0)
        n, lowest, highest = gap - low, np.inf, -np.inf
        for i in range(n):
            lowest, highest = min(lowest, values[low + i]), max(highest, values[low + i])
        logs = lowest > 0.02 * highest
        for i in range(n):
            x[i] = np.log(values[low + i]) if logs else values[low + i]
        size, cycle = (period, rows) if n >= rows else (short, short) if n >= short else (1, 1)
        repeats, slope = n // cycle, 0.0
        if repeats > 1:
            for i in range(cycle):
                slope += (x[n - 1 - i] - x[n - 1 - i - (repeats - 1) * cycle]) / (cycle * cycle * (repeats - 1))
        slope = slope if repeats > 2 or cycle > 1 else 0.0

        # A slot's seasonal effect is its mean deviation from each cycle's trend line. Later cycles weigh more.
        effects[:], counts[:] = 0.0, 0.0
        squares = total = latest = 0.0
        for k in range(repeats):
            begin, mean = n - (k + 1) * cycle, 0.0
            for i in range(cycle):
                mean += x[begin + i] / cycle
            latest = mean if k == 0 else latest
            for i in range(cycle):
                slot, weight = slots[low + begin + i] % size, 0.8**k * (0.01 if unknown[low + begin + i] else 1.0)
                departure = x[begin + i] - mean - slope * (i - (cycle - 1) / 2)
                effects[slot] += weight * departure
                counts[slot] += weight
                squares, total = squares + weight * departure**2, total + weight
        explained = 0.0
        for slot in range(size):
            if counts[slot] > 0:
                effects[slot] /= counts[slot]
                explained += counts[slot] * effects[slot] ** 2
        # The effects are shrunk by the share of their variance that noise alone would give.
        trust = (
            max(1 - (squares - explained) / ((repeats - 1) * explained), 0.0) if repeats > 1 and explained > 0 else 1.0
        )
        for i in range(n):
            x[i] -= trust * effects[slots[low + i] % size]

        level, least = x[n - 1], np.inf
        for alpha in (1.0, 0.6, 0.3, 0.1):
            smoothed, loss = x[0], 0.0
            for i in range(1, n):
                smoothed += slope / 2
                if not unknown[low + i]:
                    loss += abs(x[i] - smoothed)
                    smoothed += alpha * (x[i] - smoothed)
            if loss < least * (1 - 1e-9):
                level, least = smoothed, loss
        # The values are bounded by the real readings, or a long gap would extrapolate its own imputed trend.
        bottom, top = np.inf, -np.inf
        for i in range(n):
            if not unknown[low + i]:
                bottom, top = min(bottom, values[low + i]), max(top, values[low + i])
        bottom, top = (
            (lowest, highest) if bottom > top else (bottom - _BEYOND * (top - bottom), top + _BEYOND * (top - bottom))
        )
        row = gap
        while row < len(values) and np.isnan(values[row]):
            if short < period:
                level += (latest - level) / short  # Load returns to its week's level within about a day.
            else:
                level += slope / 2 * 0.98 ** (row - gap)
            value = level + trust * effects[slots[row] % size]
            values[row] = np.exp(value) if logs else max(value, min(lowest, 0.0) if lowest >= 0 else -np.inf)
            values[row] = min(max(values[row], bottom), top)
            row += 1
