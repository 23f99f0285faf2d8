"""What is ordinary for a series, read from its first few cycles: the settings and starting state of the scan."""

from __future__ import annotations

import math

import numpy as np

from skcombine._core.data.arrays import Floats, Ints, counting_unit
from skcombine._core.data.seasons import YEAR, Season
from skcombine.preparation.outliers import _scan as scan
from skcombine.preparation.outliers._measures import (
    change_size,
    median,
    season_of,
    tallies,
    usual_by_slot,
    without_gross,
)

_DEVIATIONS = 7.5  # mean absolute surprises that make a suspect: six standard deviations
_TAIL = 2.6  # or this many times the surprise that a tenth of readings exceed, if that is more
_CHANGE = (1 / 3, 1 / 4)  # the least rise and fall, as shares of the expected value
_CHANGE_UNSEEN = (3.0, 0.6)  # the same, while a season could still explain them
_CHANGE_UNSEASONAL = (0.8, 0.45)
_GROSS = 0.42  # of the usual limit
_IDLE_SIZE, _IDLE_SHARE = 0.02, 0.2  # of a high reading; and of the rows, that must be so small
_SPARSE_RISE = 30.0  # for intermittent demand, in which any ordinary order is a surprise


def _idle_level(y: Floats) -> float:
    """Up to which a reading is as good as zero, in plant that often stands by, such as a solar farm at night."""
    sizes = np.abs(y[~np.isnan(y)])
    level = _IDLE_SIZE * float(np.quantile(sizes, 0.9))
    return level if np.mean(sizes <= level) >= _IDLE_SHARE else 0.0


def calibrate(y: Floats, counter: Ints, first: int, season: Season, step: float | None) -> tuple[Floats, ...]:
    """Settings, state, table and owners, from the rows ``y``, which start at row ``first`` with a value."""
    idle = _idle_level(y) if season.short < season.period else 0.0
    y = np.where(np.abs(y) <= idle, 0.0, y)
    known = y[~np.isnan(y)]
    period, rows = (season.period, season.rows) if len(y) >= 2 * season.rows else (season.short, season.short)
    period, rows = (period, rows) if len(y) >= 2 * rows else (1, 1)
    slots, cycle = counter % period, np.maximum((counter - counter[0]) // period, 0)
    cells, cycles = cycle * period + slots, int(cycle.max()) + 1
    grid = np.full(period * cycles, np.nan)
    grid[cells] = y

    active = np.sort(np.abs(known[known != 0]))
    typical, usual = float(active[len(active) // 2]), usual_by_slot(grid, cycles)[slots]
    (open_rows, zeros, switches, repeats, runs), lowest = tallies(y, usual), float(np.fmin.reduce(usual))
    is_sparse = zeros > 0.2 * open_rows or open_rows < 0.25 * len(y)
    is_sparse = is_sparse and len(active) < 8 * (switches + 1)  # a long outage is not sparseness
    noise = change_size(y - usual, 1)[0]
    knee = max(2 * noise, 0.02 * typical) if lowest > 0.05 * typical else typical
    if lowest < 0:
        knee, typical = 20 * typical, 4 * typical  # net load: zero is nothing special, so ratios mean nothing
    negatives = known[known < 0].tolist()
    never_negative = len(set(negatives)) <= 2 and len(negatives) < 0.25 * len(known)
    # Gross faults are left out here, or a few would pass for the series' own noise.
    z = np.arcsinh(without_gross(y, usual, typical, never_negative, is_sparse) / knee)
    # A trend that lasts belongs to months and years. Load and daily sales only wander.
    is_coarse = (step or 7) >= 7 and season.short == season.period
    drift = median(z[rows:] - z[:-rows]) / rows if is_coarse else 0.0
    drift = 0.0 if math.isnan(drift) else drift
    flat = z - drift * np.arange(len(y))

    p = np.zeros(scan.IDLE + 1)
    p[scan.KNEE], p[scan.TYPICAL], p[scan.ALPHA], p[scan.DRIFT], p[scan.LIMIT] = knee, typical, 1.0, drift, np.inf
    p[scan.FLOOR], p[scan.PROOF], p[scan.PACE] = 1e-3, np.inf, min(1.5 / rows, 1.0)
    table, owners, adjusted = np.zeros((1, scan.CYCLES)), np.full((1, scan.CYCLES), -1), flat
    if period > 1:
        seasonal, whose, without_season, peak = season_of(flat, cells, period, cycles, first)
        plain, rest = change_size(flat, 1), change_size(without_season, 1)
        # A season of one peak hardly moves the typical change, but shows in the largest.
        has_peak = peak > 3 * rest[1]
        if rest[0] < plain[0] or has_peak or season.short < season.period:
            table, owners, adjusted = seasonal, whose, without_season

    if open_rows < len(y):
        adjusted = np.where((y == 0) & (usual == 0), np.nan, adjusted)  # closed hours have no noise to measure
    (near, tail), far = change_size(adjusted, 1), change_size(adjusted, 4)[0]
    # For a wandering level seen through noise, changes over four rows have (4 q + 2) / (q + 2) the variance.
    ratio = min(max((far / near) ** 2, 1.05), 3.9) if near else 1.05
    level_variance = 2 * (ratio - 1) / (4 - ratio)
    alpha = max((math.sqrt(level_variance * level_variance + 4 * level_variance) - level_variance) / 2, 0.25)
    scale = max(near / math.sqrt(1 + (1 - alpha) ** 2), 1e-3)
    p[scan.ALPHA], p[scan.FLOOR], p[scan.MEMORY] = alpha, scale / 2, 1 / max(rows, 24)
    p[scan.LIMIT] = max(_DEVIATIONS, _TAIL * tail / near if near else 0) * (1 + 4 / len(known))
    p[scan.RISE], p[scan.FALL] = _CHANGE if period == season.period else _CHANGE_UNSEEN
    # In a noisy series, less proof will do against a reading of twice or half the expected. Not so in one that
    # wanders, as load does, or without a season to say what to expect: there a jump is likelier to be real.
    p[scan.GROSS] = _GROSS if period == season.short == season.period > 1 and alpha < 0.8 else 1.0
    if season.period == 1:
        p[scan.RISE], p[scan.FALL] = _CHANGE_UNSEASONAL
    if is_sparse:
        # Among few orders, a sentinel or two would pass for a typical one.
        orders = np.sort(known[known > 0]) if never_negative else active
        p[scan.RISE], p[scan.FALL] = _SPARSE_RISE, np.inf
        p[scan.TYPICAL] = 4 * orders[int(0.75 * (len(orders) - 1))] if len(orders) else typical

    per_day = 1 / step if step else season.short if season.short < season.period else float(season.period == 7)
    patience = round(7 * per_day) if per_day > 0.5 else 3
    p[scan.CONFIRM], p[scan.PATIENCE] = 3 + (per_day > 1), patience
    p[scan.LONGEST] = (4 if per_day > 0.5 else 3) * patience
    # Runs of repeats are counted once each, so that a meter that stuck early does not make sticking ordinary.
    is_rare = runs < 0.1 * len(active) and repeats < 0.4 * len(active)
    if is_rare and not is_sparse and len(active) >= 12:
        rarity = min(np.log(len(active) / (runs + 1)), 5.0)
        p[scan.RARITY], p[scan.PROOF] = rarity, 12.5 + np.log(max(per_day, 1))
    p[scan.NEVER_NEGATIVE] = never_negative
    # Small counts, and demand that often comes near zero, may well reach it.
    low = active[len(active) // 10]
    p[scan.NEVER_ZERO] = switches <= 4 and len(active) >= 12 and low > max(typical / 10, 4.5 * counting_unit(active))
    if per_day > 0.1 or season.period == 52:
        p[scan.YEAR], p[scan.LEEWAY] = (YEAR * per_day, max(7 * per_day, 1)) if per_day > 0.1 else (52, 1)
    p[scan.MONTH], p[scan.IDLE] = YEAR / 12 * per_day * (0.5 < per_day <= 1), idle

    state = np.zeros(scan.STATE_SIZE)
    opening = adjusted[~np.isnan(adjusted)][:5]
    level = median(opening) if len(opening) else 0.0  # nothing but zeros and faults so far
    state[scan.SLOW], state[scan.SCALE], state[scan.ACCEPTED] = level - drift, scale, first - 3
    state[scan.STEP_LIMIT], state[scan.PREVIOUS] = -1, np.nan
    return p, state, table, owners
