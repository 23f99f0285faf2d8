"""Prediction intervals from the combination's own backtest errors, as offsets from its forecast."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import History
from skcombine.combiners.engine._backtest import run_backtest
from skcombine.combiners.engine._backtest_table import BacktestTable
from skcombine.combiners.engine._error_model import error_quantiles, error_sizes
from skcombine.combiners.engine._forecasts import Ensemble
from skcombine.combiners.engine._weights import CombinationWeights

_CALIBRATION_ORIGINS = 400


def backtest_offsets(model: Ensemble, history: History, steps: Ints, centre: Floats, levels: Floats) -> Floats:
    offsets = np.empty((len(steps), len(levels)))
    # Steps that fit did not backtest get a backtest of their own, unless the user chose the folds.
    # So do all steps after an in-sample fit, whose errors are too small.
    longer = longer_horizon(history)
    covered = (
        steps <= model.steps[-1] if model.config.backtest.splitter is None and longer > model.steps[-1] else steps > 0
    )
    covered &= not model.config.backtest.in_sample
    if covered.any():
        offsets[covered] = _calibrate(
            model, model.table, model.weights, history, steps[covered], centre[covered], levels
        )
    if not covered.all():
        table, weights = longer_backtest(model, history)
        offsets[~covered] = _calibrate(model, table, weights, history, steps[~covered], centre[~covered], levels)
    return offsets


def longer_horizon(history: History) -> int:
    """24 steps or a day, if the series is four times as long."""
    return max(min(len(history) // 4, max(24, round(1 / (history.axis.step_days() or 1)))), 1)


def longer_backtest(model: Ensemble, history: History) -> tuple[BacktestTable, CombinationWeights]:
    """A new one that reaches ``longer_horizon``, and the weights that it gives."""
    settings = model.config.backtest
    # Its panel members would have to be trained anew, so under cv="auto" it is made without them.
    members = tuple(one for one in model.config.members if not (settings.spares_costly and one.learns_across_series))
    settings = settings if settings.spares_costly else replace(settings, cv=None)
    config = replace(model.config, members=members or model.config.members, backtest=settings)
    steps = np.arange(1, longer_horizon(history) + 1)
    result = run_backtest(config, model.point_in_time(history), steps, final_fit=False)
    weights = CombinationWeights.of(
        replace(config.weighting, rule=model.weights.unfitted_rule), model.names, [one.name for one in result.members]
    )
    return result.table, weights.fitted(result.table, model.observed(history).raw.y)


def _calibrate(
    model: Ensemble,
    table: BacktestTable,
    weights: CombinationWeights,
    history: History,
    steps: Ints,
    centre: Floats,
    levels: Floats,
) -> Floats:
    history = model.observed(history).raw
    combined = weights.unseen(table, history.y, _CALIBRATION_ORIGINS)
    origins = np.unique(table.ends)[-_CALIBRATION_ORIGINS:]
    rows = np.flatnonzero(
        (table.ends >= origins[0]) & ~np.isnan(history.y[table.rows]) & ~np.isnan(table.forecasts).all(axis=1)
    )
    if not len(rows):
        raise ValueError("No recent forecast has an actual, so intervals cannot be calibrated. Update with actuals.")
    # Before there were weights to use, the members' median stands in for the combination.
    combined, early = combined[rows], np.isnan(combined[rows])
    combined[early] = np.nanmedian(table.forecasts[rows[early]], axis=1)
    actual, combined = history.y[table.rows[rows]], model.bounded(combined)
    then, now = error_sizes(actual, combined, centre)
    errors = (actual - combined) / then
    return now[:, None] * error_quantiles(
        errors, table.ends[rows], table.steps[rows], steps, levels, model.config.distribution.skewed, model.error_shape
    )
