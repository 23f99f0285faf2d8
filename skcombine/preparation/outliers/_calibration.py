"""What is ordinary for a series, read from its first few cycles: the settings and the starting state of the scan."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.seasons import YEAR
from skcombine._core.runtime.jit import kernel
from skcombine.preparation.outliers._measures import (
    change_size,
    count_patterns,
    find_counting_unit,
    median,
    season_of,
    sort_known,
    usual_by_slot,
    without_gross,
)
from skcombine.preparation.outliers._scan import (
    ACCEPTED,
    ALPHA,
    CONFIRM,
    CYCLES,
    DRIFT,
    FALL,
    FLOOR,
    GROSS,
    IDLE,
    KNEE,
    LEEWAY,
    LIMIT,
    LONGEST,
    MEMORY,
    MONTH,
    NEVER_NEGATIVE,
    NEVER_ZERO,
    PACE,
    PATIENCE,
    PREVIOUS,
    PROOF,
    RARITY,
    RISE,
    SCALE,
    SLOW,
    STEP_LIMIT,
    TYPICAL,
    YEAR_ROWS,
)

_DEVIATIONS = 7.5  # A reading is suspect beyond this many mean absolute surprises, which is six standard deviations.
_TAIL = 2.6  # The limit is at least this many times the surprise that a tenth of the readings exceed.
# A suspect reading must also rise or fall by these shares of the expected value. The second pair holds while a season
# that has not been seen twice could explain the change, and the third for a series without a season.
_CHANGE, _CHANGE_UNSEEN, _CHANGE_UNSEASONAL = (1 / 3, 1 / 4), (3.0, 0.6), (0.8, 0.45)
_GROSS = 0.42  # This share of the usual limit is proof enough against a reading of twice or half the expected value.
# A reading counts as zero below this share of a high reading, if this share of the rows are so small.
_IDLE_SIZE, _IDLE_SHARE = 0.02, 0.2
_SPARSE_RISE = 30.0  # This is the least rise in intermittent demand, where any ordinary order is a surprise.


@kernel()
def calibrate(
    y: Floats, counter: Ints, first: int, season: Ints, step: float, p: Floats, s: Floats, table: Floats, owners: Ints
) -> int:
    """Write the settings ``p``, the state ``s`` and the slots' departures. Return the number of slots in use.

    ``y`` holds the rows from number ``first`` on, and starts with a value. ``season`` is the period, the rows and the
    short period of a ``Season``. ``step`` is the days in a row, or 0 if the rows have no dates.
    """
    full, short = season[0], season[2]
    p[IDLE] = _find_idle_level(y) if short < full else 0.0
    y = zero_idle_rows(y, p[IDLE])
    period, rows = (full, season[1]) if len(y) >= 2 * season[1] else (short, short)
    period, rows = (period, rows) if len(y) >= 2 * rows else (1, 1)
    cells, usual, sizes = np.empty(len(y), dtype=np.int64), np.empty(len(y)), np.empty(len(y))
    cycles = 1
    for row in range(len(y)):
        cycle = max((counter[row] - counter[0]) // period, 0)
        cells[row], cycles = cycle * period + counter[row] % period, max(cycles, cycle + 1)
        sizes[row] = abs(y[row]) if y[row] != 0 else np.nan
    grid = np.full(period * cycles, np.nan)
    for row in range(len(y)):
        grid[cells[row]] = y[row]
    by_slot, departures, lowest = usual_by_slot(grid, cycles), np.empty(len(y)), np.inf
    for row in range(len(y)):
        usual[row] = by_slot[cells[row] % period]
        departures[row], lowest = y[row] - usual[row], usual[row] if usual[row] < lowest else lowest

    known, active = sort_known(y), sort_known(sizes)
    open_rows, zeros, switches, repeats, runs = count_patterns(y, usual)
    # A long outage is not sparseness.
    is_sparse = (zeros > 0.2 * open_rows or open_rows < 0.25 * len(y)) and len(active) < 8 * (switches + 1)
    typical = active[len(active) // 2]
    knee = max(2 * change_size(departures, 1)[0], 0.02 * typical) if lowest > 0.05 * typical else typical
    if lowest < 0:
        knee, typical = 20 * typical, 4 * typical  # In net load zero is nothing special, so ratios mean nothing.
    negatives = distinct_negatives = non_positives = 0
    for place in range(len(known)):
        non_positives += 1 if known[place] <= 0 else 0
        negatives += 1 if known[place] < 0 else 0
        distinct_negatives += 1 if known[place] < 0 and (place == 0 or known[place] != known[place - 1]) else 0
    never_negative = distinct_negatives <= 2 and negatives < 0.25 * len(known)
    p[KNEE], p[TYPICAL], p[NEVER_NEGATIVE], p[PACE] = knee, typical, never_negative, min(1.5 / rows, 1.0)

    # Gross faults are left out here, or a few would pass for the series' own noise.
    flat = without_gross(y, usual, typical, never_negative, is_sparse)
    # A trend that lasts belongs to months and years. Load and daily sales only wander.
    p[DRIFT] = _transform_and_detrend(flat, knee, rows if (step == 0 or step >= 7) and short == full else 0)
    adjusted, slots = flat, 1
    if period > 1:
        seasonal, whose, without_season, peak = season_of(flat, cells, period, cycles, first)
        plain, rest = change_size(flat, 1), change_size(without_season, 1)
        # A season of one peak hardly moves the typical change, but shows in the largest.
        if rest[0] < plain[0] or peak > 3 * rest[1] or short < full:
            adjusted, slots = without_season, period
            for slot in range(period):
                for cycle in range(CYCLES):
                    table[slot, cycle], owners[slot, cycle] = seasonal[slot, cycle], whose[slot, cycle]
    for row in range(len(y)):
        if y[row] == 0 and usual[row] == 0:
            adjusted[row] = np.nan  # Closed hours have no noise to measure.
    _measure_noise(adjusted, len(known), p, s)
    s[ACCEPTED], s[STEP_LIMIT], s[PREVIOUS], p[MEMORY] = first - 3, -1, np.nan, 1 / max(rows, 24)

    p[RISE], p[FALL] = _CHANGE_UNSEASONAL if full == 1 else _CHANGE if period == full else _CHANGE_UNSEEN
    # In a series that wanders, as load does, or that has no season to say what to expect, a jump is likelier real.
    p[GROSS] = _GROSS if period == short == full > 1 and p[ALPHA] < 0.8 else 1.0
    if is_sparse:
        # Among few orders, a sentinel or two would pass for a typical one.
        orders = known[non_positives:] if never_negative else active
        p[RISE], p[FALL] = _SPARSE_RISE, np.inf
        p[TYPICAL] = 4 * orders[int(0.75 * (len(orders) - 1))] if len(orders) else typical
    per_day = 1 / step if step else float(short) if short < full else 1.0 if full == 7 else 0.0
    _set_durations(per_day, full, p)
    # Runs of repeats are counted once each, so that a meter that stuck early does not make sticking ordinary.
    p[PROOF] = np.inf
    if runs < 0.1 * len(active) and repeats < 0.4 * len(active) and not is_sparse and len(active) >= 12:
        p[RARITY], p[PROOF] = min(np.log(len(active) / (runs + 1)), 5.0), 12.5 + np.log(max(per_day, 1.0))
    # Small counts, and demand that often comes near zero, may well reach it.
    is_far_from_zero = active[len(active) // 10] > max(typical / 10, 4.5 * find_counting_unit(active))
    p[NEVER_ZERO] = switches <= 4 and len(active) >= 12 and is_far_from_zero
    return slots


@kernel()
def zero_idle_rows(y: Floats, level: float) -> Floats:
    zeroed = np.empty(len(y))
    for row in range(len(y)):
        zeroed[row] = 0.0 if abs(y[row]) <= level else y[row]
    return zeroed


@kernel()
def _find_idle_level(y: Floats) -> float:
    """Return the size up to which a reading counts as zero, in plant that often stands by, such as a solar farm."""
    sizes = np.empty(len(y))
    for row in range(len(y)):
        sizes[row] = abs(y[row])
    sizes = sort_known(sizes)
    place = 0.9 * (len(sizes) - 1)
    below, above = sizes[int(place)], sizes[min(int(place) + 1, len(sizes) - 1)]
    level, count = _IDLE_SIZE * (below + (place - int(place)) * (above - below)), 0
    for size in sizes:
        count += 1 if size <= level else 0
    return level if count / len(sizes) >= _IDLE_SHARE else 0.0


@kernel()
def _transform_and_detrend(y: Floats, knee: float, lag: int) -> float:
    """Replace y by asinh(y / knee) less its drift, and return the drift: the median change over ``lag``, per row."""
    for row in range(len(y)):
        y[row] = np.arcsinh(y[row] / knee)
    changes = np.empty(len(y) - lag if lag else 0)
    for row in range(len(changes)):
        changes[row] = y[row + lag] - y[row]
    drift = median(changes) / max(lag, 1)
    drift = 0.0 if np.isnan(drift) else drift
    for row in range(len(y)):
        y[row] -= drift * row
    return drift


@kernel()
def _measure_noise(adjusted: Floats, count: int, p: Floats, s: Floats) -> None:
    """Set the smoothing constant, the scale of a surprise, the limit in such scales, and the starting level."""
    (near, tail), far = change_size(adjusted, 1), change_size(adjusted, 4)[0]
    # For a wandering level seen through noise, changes over four rows have (4 q + 2) / (q + 2) times the variance of
    # changes over one, where q is the level's variance over the noise's.
    ratio = min(max((far / near) * (far / near), 1.05), 3.9) if near else 1.05
    q = 2 * (ratio - 1) / (4 - ratio)
    p[ALPHA] = alpha = max((np.sqrt(q * q + 4 * q) - q) / 2, 0.25)
    s[SCALE] = max(near / np.sqrt(1 + (1 - alpha) * (1 - alpha)), 1e-3)
    p[FLOOR], p[LIMIT] = s[SCALE] / 2, max(_DEVIATIONS, _TAIL * tail / near if near else 0.0) * (1 + 4 / count)
    opening, found = np.empty(5), 0
    for value in adjusted:
        if found < len(opening) and not np.isnan(value):
            opening[found] = value
            found += 1
    s[SLOW] = (median(opening[:found]) if found else 0.0) - p[DRIFT]


@kernel()
def _set_durations(per_day: float, period: int, p: Floats) -> None:
    """Set how many rows confirm a level shift, how long an outage may last, and the rows in a month and a year."""
    patience = np.rint(7 * per_day) if per_day > 0.5 else 3.0
    p[CONFIRM], p[PATIENCE], p[LONGEST] = 3 + (per_day > 1), patience, (4 if per_day > 0.5 else 3) * patience
    if per_day > 0.1:
        p[YEAR_ROWS], p[LEEWAY] = YEAR * per_day, max(7 * per_day, 1.0)
    elif period == 52:
        p[YEAR_ROWS], p[LEEWAY] = 52, 1
    p[MONTH] = YEAR / 12 * per_day if 0.5 < per_day <= 1 else 0.0
