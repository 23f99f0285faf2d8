"""What is ordinary for a series, read from its first few cycles: the settings and starting state of the scan."""

from __future__ import annotations

import numpy as np

from skcombine._core.arrays import Floats, Ints, counting_unit
from skcombine._core.seasons import YEAR, Season
from skcombine.preparation import _scan as scan

_DEVIATIONS = 7.5  # mean absolute surprises that make a suspect: six standard deviations
_TAIL = 2.6  # or this many times the surprise that a tenth of readings exceed, if that is more
_CHANGE = (1 / 3, 1 / 4)  # the least rise and fall, as shares of the expected value
_CHANGE_UNSEEN = (3.0, 0.6)  # the same, while a season could still explain them
_CHANGE_UNSEASONAL = (0.8, 0.45)
_GROSS = 0.42  # of the usual limit
_SPARSE_RISE = 30.0  # for intermittent demand, in which any ordinary order is a surprise


def _median(values: Floats) -> Floats:
    """Along the last axis, without NaN; NaN where nothing is known. np.nanmedian takes ten times as long."""
    ordered, known = np.sort(values, axis=-1), (~np.isnan(values)).sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([np.maximum(known - 1, 0) // 2, known // 2], axis=-1), -1)
    return (middle[..., 0] + middle[..., 1]) / 2


def _size(changes: Floats) -> tuple[float, float]:
    """The mean and the upper decile of absolute changes, which a fault or two cannot move."""
    sizes = np.sort(np.abs(changes[~np.isnan(changes)]))
    if not len(sizes):
        return 0.0, 0.0
    decile = sizes[max(min(int(0.9 * len(sizes)), len(sizes) - 3), len(sizes) // 2)]
    return float(np.minimum(sizes, 1.5 * decile).mean()), float(decile)


def calibrate(y: Floats, counter: Ints, first: int, season: Season, step: float | None) -> tuple[Floats, ...]:
    """Settings, state, table and owners, from the rows ``y``, which start at row ``first`` with a value."""
    known = y[~np.isnan(y)]
    period, rows = (season.period, season.rows) if len(y) >= 2 * season.rows else (season.short, season.short)
    period, rows = (period, rows) if len(y) >= 2 * rows else (1, 1)
    cycles, slots = np.divmod(counter - counter[0], period)
    slots, cycles = (slots + counter[0]) % period, np.maximum(cycles, 0)

    def laid_out(values: Floats, absent: float = np.nan) -> Floats:
        grid = np.full((period, cycles.max() + 1), absent)
        grid[slots, cycles] = values
        return grid

    active = np.sort(np.abs(known[known != 0]))
    typical, usual = float(active[len(active) // 2]), _median(laid_out(y))[slots]
    is_sparse = (y[usual != 0] == 0).sum() > 0.2 * (usual != 0).sum() or (usual == 0).mean() > 0.75
    switches = int(((y[1:] == 0) != (y[:-1] == 0)).sum())
    is_sparse = is_sparse and len(active) < 8 * (switches + 1)  # a long outage is not sparseness
    noise = _size(np.diff(y - usual))[0]
    knee = max(2 * noise, 0.02 * typical) if np.nanmin(usual) > 0.05 * typical else typical
    if np.nanmin(usual) < 0:
        knee, typical = 20 * typical, 4 * typical  # net load: zero is nothing special, so ratios mean nothing
    never_negative = len(np.unique(known[known < 0])) <= 2 and (known < 0).mean() < 0.25
    # Gross faults are left out here, or a few would pass for the series' own noise.
    is_gross = (np.abs(y) > 30 * typical) | (never_negative & (y < 0))
    is_gross |= (usual > typical / 5) & (y < typical / 30) & never_negative & (not is_sparse)
    is_gross &= is_gross.mean() < 0.2 and (np.diff(is_gross, prepend=False) & is_gross).sum() <= 3 + len(y) / 50
    z, time = np.arcsinh(np.where(is_gross, np.nan, y) / knee), np.arange(len(y))
    # A trend that lasts belongs to months and years. Load and daily sales only wander.
    is_coarse = (step or 7) >= 7 and season.short == season.period
    drift = float(np.nan_to_num(_median(z[rows:] - z[:-rows]))) / rows * is_coarse
    flat = z - drift * time

    p = np.zeros(scan.LONGEST + 1)
    p[[scan.KNEE, scan.TYPICAL, scan.ALPHA, scan.DRIFT, scan.LIMIT]] = knee, typical, 1.0, drift, np.inf
    p[[scan.FLOOR, scan.PROOF, scan.PACE]] = 1e-3, np.inf, min(1.5 / rows, 1.0)
    table, owners, adjusted = np.zeros((1, scan.CYCLES)), np.full((1, scan.CYCLES), -1), flat
    if period > 1:
        grid = laid_out(flat)
        shape = _median(grid - _median(grid.T))
        levels = _median((grid - shape[:, None]).T)
        departures = (grid - np.where(np.isnan(levels), _median(levels), levels))[:, : scan.CYCLES]
        seasonal, whose = np.zeros((period, scan.CYCLES)), np.full((period, scan.CYCLES), -1)
        seasonal[:, : departures.shape[1]] = departures
        whose[:, : departures.shape[1]] = np.where(
            np.isnan(departures), -1, laid_out(first + time, -1)[:, : scan.CYCLES]
        )
        others = np.where((whose >= 0)[slots] & (whose[slots] != (first + time)[:, None]), seasonal[slots], np.nan)
        without_season = flat - np.nan_to_num(_median(others))
        plain, rest = _size(np.diff(flat)), _size(np.diff(without_season))
        # A season of one peak hardly moves the typical change, but shows in the largest.
        has_peak = np.nanmax(np.abs(shape)) > 3 * rest[1]
        if rest[0] < plain[0] or has_peak or season.short < season.period:
            table, owners, adjusted = seasonal, whose, without_season

    adjusted = np.where((y == 0) & (usual == 0), np.nan, adjusted)  # closed hours have no noise to measure
    (near, tail), far = _size(np.diff(adjusted)), _size(adjusted[4:] - adjusted[:-4])[0]
    # For a wandering level seen through noise, changes over four rows have (4 q + 2) / (q + 2) the variance.
    ratio = min(max((far / near) ** 2, 1.05), 3.9) if near else 1.05
    wander = 2 * (ratio - 1) / (4 - ratio)
    alpha = max((np.sqrt(wander * wander + 4 * wander) - wander) / 2, 0.25)
    scale = max(near / np.sqrt(1 + (1 - alpha) ** 2), 1e-3)
    p[[scan.ALPHA, scan.FLOOR, scan.MEMORY]] = alpha, scale / 2, 1 / max(rows, 24)
    p[scan.LIMIT] = max(_DEVIATIONS, _TAIL * tail / near if near else 0) * (1 + 4 / len(known))
    p[[scan.RISE, scan.FALL]] = _CHANGE if period == season.period else _CHANGE_UNSEEN
    # In a noisy series, less proof will do against a reading of twice or half the expected. Not so in one that
    # wanders, as load does, or without a season to say what to expect: there a jump is likelier to be real.
    p[scan.GROSS] = _GROSS if period == season.short == season.period > 1 and alpha < 0.8 else 1.0
    if season.period == 1:
        p[[scan.RISE, scan.FALL]] = _CHANGE_UNSEASONAL
    if is_sparse:
        p[[scan.RISE, scan.FALL, scan.TYPICAL]] = _SPARSE_RISE, np.inf, 4 * active[int(0.75 * (len(active) - 1))]

    per_day = 1 / step if step else season.short if season.short < season.period else float(season.period == 7)
    patience = round(7 * per_day) if per_day > 0.5 else 3
    p[[scan.CONFIRM, scan.PATIENCE, scan.LONGEST]] = 3 + (per_day > 1), patience, (4 if per_day > 0.5 else 3) * patience
    repeated = (y[1:] == y[:-1]) & (y[1:] != 0)
    # Runs of repeats are counted once each, so that a meter that stuck early does not make sticking ordinary.
    runs = int((repeated[1:] > repeated[:-1]).sum())
    if runs < 0.1 * len(active) and repeated.sum() < 0.4 * len(active) and not is_sparse and len(active) >= 12:
        rarity = min(np.log(len(active) / (runs + 1)), 5.0)
        p[[scan.RARITY, scan.PROOF]] = rarity, 12.5 + np.log(max(per_day, 1))
    p[scan.NEVER_NEGATIVE] = never_negative
    # Small counts, and demand that often comes near zero, may well reach it.
    low = active[len(active) // 10]
    p[scan.NEVER_ZERO] = switches <= 4 and len(active) >= 12 and low > max(typical / 10, 4.5 * counting_unit(active))
    if per_day > 0.1 or season.period == 52:
        p[[scan.YEAR, scan.LEEWAY]] = (YEAR * per_day, max(7 * per_day, 1)) if per_day > 0.1 else (52, 1)

    state = np.zeros(scan.STATE_SIZE)
    opening = adjusted[~np.isnan(adjusted)][:5]
    state[[scan.SLOW, scan.SCALE, scan.ACCEPTED]] = _median(opening) - drift, scale, first - 3
    state[[scan.STEP_LIMIT, scan.PREVIOUS]] = -1, np.nan
    return p, state, table, owners
