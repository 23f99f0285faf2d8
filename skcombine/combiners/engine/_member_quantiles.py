"""Each member's quantiles in the backtest: its own where it has them, and otherwise those of its errors."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine.combiners.engine._backtest_table import LEVELS, BacktestTable, Spreads
from skcombine.combiners.engine._error_model import error_quantiles, error_sizes
from skcombine.weighting._quantile_sample import QuantileSample

_MOST_ROWS = 3000  # the latest; more would slow an update and hardly change the weights
_MOST_GROWTH = 4.0  # of the level, up or down, that a spread from an earlier origin follows


def backtest_quantiles(table: BacktestTable, y: Floats) -> Floats:
    """Shape (rows, members, LEVELS), of a table that keeps quantiles."""
    forecasts = table.forecasts
    quantiles = np.repeat(forecasts[:, :, None], len(LEVELS), axis=2)
    for column, spreads in enumerate(table.spreads or ()):
        if spreads is not None:
            quantiles[:, column] += _own_offsets(spreads, table, forecasts[:, column])
        elif (offsets := error_offsets(table, y, column, table.steps, forecasts[:, column], LEVELS)) is not None:
            quantiles[:, column] += offsets
    return quantiles if (y < 0).any() else np.maximum(quantiles, 0)


def _own_offsets(spreads: Spreads, table: BacktestTable, forecasts: Floats) -> Floats:
    """The square root of the level's growth is halfway between constant and proportional errors."""
    then = spreads.latest(table.ends, table.steps)
    growth = np.divide(forecasts, then[:, 0], out=np.ones(len(then)), where=(then[:, 0] > 0) & (forecasts > 0))
    offsets = then[:, 1:] * np.sqrt(np.clip(growth, 1 / _MOST_GROWTH, _MOST_GROWTH))[:, None]
    # A quantile of intermittent demand that was zero stays so when the mean moves.
    return np.where((then[:, :1] > 0) & (then[:, 1:] == -then[:, :1]), -forecasts[:, None], offsets)


def error_offsets(
    table: BacktestTable, y: Floats, column: int, steps: Ints, forecasts: Floats, levels: Floats
) -> Floats | None:
    """Shape (steps, levels), about these forecasts, from a member's backtest errors. None if it has made none."""
    actual, made = y[table.rows], table.forecasts[:, column]
    rows = np.flatnonzero(~np.isnan(actual + made))[-_MOST_ROWS:]
    if not len(rows):
        return None
    then, now = error_sizes(actual[rows], made[rows], forecasts)
    distinct, places = np.unique(steps, return_inverse=True)
    errors = (actual[rows] - made[rows]) / then
    return now[:, None] * error_quantiles(errors, table.ends[rows], table.steps[rows], distinct, levels)[places]


def quantile_sample(table: BacktestTable, y: Floats) -> QuantileSample:
    """The rows that have an actual and a forecast. Without quantiles, each forecast counts as a median."""
    is_usable = ~np.isnan(y[table.rows]) & ~np.isnan(table.forecasts).all(axis=1)
    table = table.part(np.flatnonzero(is_usable)[-_MOST_ROWS:])
    if table.spreads is None:
        quantiles, levels = table.forecasts[:, :, None], np.array([0.5])
    else:
        quantiles, levels = backtest_quantiles(table, y), LEVELS
    return QuantileSample(quantiles, levels, y[table.rows], table.rows, table.steps)
