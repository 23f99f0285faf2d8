"""Each member's quantiles in the backtest: its own where it has them, and otherwise those of its errors."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import kernel
from skcombine.combiners.engine._backtest_table import LEVELS, BacktestTable
from skcombine.combiners.engine._error_model import error_quantiles, error_sizes
from skcombine.weighting._quantile_sample import QuantileSample

_MOST_ROWS = 3000  # the latest; more would slow an update and hardly change the weights
_MOST_GROWTH = 4.0  # of the level, up or down, that a spread from an earlier origin follows


def backtest_quantiles(table: BacktestTable, y: Floats) -> Floats:
    """Shape (rows, members, LEVELS), of a table that keeps quantiles."""
    forecasts, ends, steps = table.forecasts, table.ends.copy(), table.steps.copy()
    quantiles = np.repeat(forecasts[:, :, None], len(LEVELS), axis=2)
    for column, spreads in enumerate(table.spreads or ()):
        if spreads is not None:
            _add_spreads(
                quantiles, column, np.require(spreads.values, float, ["C", "W"]), spreads.origins_for(ends), steps
            )
        elif (offsets := error_offsets(table, y, column, steps, forecasts[:, column], LEVELS)) is not None:
            quantiles[:, column] += offsets
    return quantiles if (y < 0).any() else np.maximum(quantiles, 0)


@kernel(cost=8)
def _add_spreads(quantiles: Floats, column: int, spreads: Floats, origins: Ints, steps: Ints) -> None:
    """To a member's forecasts, times the root of the level's growth: halfway from constant to proportional errors."""
    for row in range(len(quantiles)):
        origin, step = origins[row], min(steps[row], spreads.shape[1]) - 1
        then, now = spreads[origin, step, 0], quantiles[row, column, 0]
        growth = now / then if then > 0 and now > 0 else 1.0
        factor = np.sqrt(min(max(growth, 1 / _MOST_GROWTH), _MOST_GROWTH))
        for k in range(quantiles.shape[2]):
            offset = spreads[origin, step, 1 + k]
            # A quantile of intermittent demand that was zero stays so when the mean moves.
            quantiles[row, column, k] += -now if then > 0 and offset == -then else offset * factor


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
