"""Robust measures of a series' first cycles."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import kernel
from skcombine.preparation.outliers._scan import CYCLES


@kernel()
def sort_known(values: Floats) -> Floats:
    """Return the values in order, without NaN. Shell's sort compiles in a fraction of the time of np.sort."""
    ordered, count = np.empty(len(values)), 0
    for value in values:
        if not np.isnan(value):
            ordered[count] = value
            count += 1
    gap = count
    while gap > 1:
        gap = gap // 3 + 1
        for place in range(gap, count):
            value = ordered[place]
            while place >= gap and ordered[place - gap] > value:
                ordered[place] = ordered[place - gap]
                place -= gap
            ordered[place] = value
    return ordered[:count]


@kernel()
def median(values: Floats) -> float:
    """Return the median of the values that are not NaN, or NaN if there are none."""
    ordered = sort_known(values)
    count = len(ordered)
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else np.nan


@kernel()
def change_size(values: Floats, lag: int) -> tuple[float, float]:
    """Return the winsorised mean and the upper decile of the absolute changes. A fault or two moves neither."""
    changes = np.empty(max(len(values) - lag, 0))
    for row in range(len(changes)):
        changes[row] = abs(values[row + lag] - values[row])
    sizes = sort_known(changes)
    count = len(sizes)
    if count == 0:
        return 0.0, 0.0
    decile, total = sizes[max(min(int(0.9 * count), count - 3), count // 2)], 0.0
    for size in sizes:
        total += min(size, 1.5 * decile)
    return total / count, decile


@kernel()
def _medians_by_slot(grid: Floats, less: Floats) -> Floats:
    """Return each slot's median over the cycles, after subtracting each cycle's level in ``less``.

    The grid holds the values cycle by cycle.
    """
    period = len(grid) // len(less)
    medians, column = np.empty(period), np.empty(len(less))
    for slot in range(period):
        for cycle in range(len(less)):
            column[cycle] = grid[cycle * period + slot] - less[cycle]
        medians[slot] = median(column)
    return medians


@kernel()
def _medians_by_cycle(grid: Floats, less: Floats) -> Floats:
    """Return each cycle's median over the slots, after subtracting each slot's value in ``less``."""
    period = len(less)
    medians, row = np.empty(len(grid) // period), np.empty(period)
    for cycle in range(len(medians)):
        for slot in range(period):
            row[slot] = grid[cycle * period + slot] - less[slot]
        medians[cycle] = median(row)
    return medians


@kernel()
def usual_by_slot(grid: Floats, cycles: int) -> Floats:
    return _medians_by_slot(grid, np.zeros(cycles))


@kernel()
def season_of(flat: Floats, cells: Ints, period: int, cycles: int, first: int) -> tuple[Floats, Ints, Floats, float]:
    """Estimate the season by a median polish of the detrended rows, whose places in the grid are ``cells``.

    The results are each slot's deviations from the level in the first cycles, the rows that those come from, the rows
    adjusted by the other cycles' deviations in their slot, and the largest seasonal effect.
    """
    grid, rows = np.full(period * cycles, np.nan), np.full(period * cycles, -1)
    for row in range(len(flat)):
        grid[cells[row]], rows[cells[row]] = flat[row], first + row
    shape = _medians_by_slot(grid, _medians_by_cycle(grid, np.zeros(period)))
    levels = _medians_by_cycle(grid, shape)
    table, owners, peak = np.zeros((period, CYCLES)), np.full((period, CYCLES), -1), 0.0
    for slot in range(period):
        if abs(shape[slot]) > peak:
            peak = abs(shape[slot])
        for cycle in range(min(cycles, CYCLES)):
            table[slot, cycle] = grid[cycle * period + slot] - levels[cycle]
            if not np.isnan(table[slot, cycle]):
                owners[slot, cycle] = rows[cycle * period + slot]
    adjusted, others = np.empty(len(flat)), np.empty(CYCLES)
    for row in range(len(flat)):
        slot = cells[row] % period
        for cycle in range(CYCLES):
            owner = owners[slot, cycle]
            others[cycle] = table[slot, cycle] if owner >= 0 and owner != first + row else np.nan
        expected = median(others)
        adjusted[row] = flat[row] if np.isnan(expected) else flat[row] - expected
    return table, owners, adjusted, peak


@kernel()
def count_patterns(y: Floats, usual: Floats) -> tuple[int, int, int, int, int]:
    """Count the rows that are usually not zero, their zeros, the switches to or from zero, repeats and their runs."""
    open_rows = zeros = switches = repeats = runs = 0
    was_repeat = True
    for row in range(len(y)):
        if usual[row] != 0:
            open_rows += 1
            zeros += 1 if y[row] == 0 else 0
        if row > 0:
            is_repeat = y[row] == y[row - 1] and y[row] != 0
            switches += 1 if (y[row] == 0) != (y[row - 1] == 0) else 0
            repeats += 1 if is_repeat else 0
            runs += 1 if is_repeat and not was_repeat else 0
            was_repeat = is_repeat
    return open_rows, zeros, switches, repeats, runs


@kernel()
def without_gross(y: Floats, usual: Floats, typical: float, never_negative: bool, is_sparse: bool) -> Floats:
    """Return the series with NaN for readings that are out of all proportion, unless they are too many for faults."""
    kept, count, runs, was_gross = np.empty(len(y)), 0, 0, False
    for row in range(len(y)):
        has_vanished = not is_sparse and usual[row] > typical / 5 and y[row] < typical / 30
        is_gross = abs(y[row]) > 30 * typical or (never_negative and (y[row] < 0 or has_vanished))
        kept[row] = np.nan if is_gross else y[row]
        count += 1 if is_gross else 0
        runs += 1 if is_gross and not was_gross else 0
        was_gross = is_gross
    return kept if count / len(y) < 0.2 and runs <= 3 + len(y) / 50 else y.copy()


@kernel()
def find_counting_unit(sizes: Floats) -> float:
    """Return ``counting_unit`` of positive sizes that are in ascending order."""
    unit = sizes[0]
    for place in range(1, len(sizes)):
        if sizes[place] > sizes[place - 1]:
            unit = min(unit, sizes[place] - sizes[place - 1])
    for size in sizes:
        if size / unit >= 1e4 or abs(size / unit - np.rint(size / unit)) >= 1e-6:
            return 0.0
    return unit
