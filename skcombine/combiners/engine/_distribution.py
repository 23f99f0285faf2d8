"""Where a combination's intervals come from. Both sources give offsets from the forecast, as (steps, levels)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine.combiners.engine._backtest import run_backtest
from skcombine.combiners.engine._backtest_table import BacktestTable
from skcombine.combiners.engine._configuration import require_survivors
from skcombine.combiners.engine._error_model import error_quantiles, error_sizes, ordered
from skcombine.combiners.engine._forecasts import Ensemble
from skcombine.combiners.engine._weights import Blend
from skcombine.weighting._base import normalised

_CALIBRATION_ORIGINS = 400


def combined_quantiles(
    model: Ensemble, history: History, steps: Ints, future: Covariates | None, levels: Floats
) -> Floats:
    centre, estimates = model.forecast(history, steps, future), []
    if model.plan.intervals == "own":
        # The members' quantiles as they are, since a mass at zero does not move with the mean.
        return model.bounded(member_offsets(model, history, steps, future, levels, from_zero=True))
    if model.plan.intervals != "members":
        estimates.append(backtest_offsets(model, history, steps, centre, levels))
    if model.plan.intervals != "backtest":
        estimates.append(member_offsets(model, history, steps, future, levels))
    return model.bounded(centre[:, None] + ordered(np.mean(estimates, axis=0), levels))


def member_offsets(
    model: Ensemble, history: History, steps: Ints, future: Covariates | None, levels: Floats, from_zero: bool = False
) -> Floats:
    data, members = model.observed(history), model.plan.members
    able = {j: fitted for j, fitted in enumerate(model.models) if fitted and members[j].has_intervals}
    require_survivors(len(able), model.dropped)
    offsets = np.array(
        [members[j].offsets(fitted, data, steps, future, levels, from_zero) for j, fitted in able.items()]
    )
    if len(offsets) >= 5:
        # A member on logs can have an absurd tail, which would swamp a plain average.
        offsets = np.clip(offsets, *np.sort(offsets, axis=0)[[1, -2]])
    weights = [normalised(np.maximum(row[list(able)], 0)) for row in model.blend.weights_at(steps)]
    return np.einsum("sm,msl->sl", weights, offsets)


def backtest_offsets(model: Ensemble, history: History, steps: Ints, centre: Floats, levels: Floats) -> Floats:
    offsets = np.empty((len(steps), len(levels)))
    # Steps that fit did not backtest get a backtest of their own, unless the user chose the folds.
    # So do all steps after an in-sample fit, whose errors are too small.
    longer = min(len(history) // 4, max(24, round(1 / (history.axis.step_days() or 1))))
    covered = steps <= model.steps[-1] if model.plan.cv is None and longer > model.steps[-1] else steps > 0
    covered &= not model.plan.in_sample
    if covered.any():
        offsets[covered] = _calibrate(
            model, model.record, model.blend, history, steps[covered], centre[covered], levels
        )
    if not covered.all():
        plan = replace(model.plan, cv=None)
        trial = run_backtest(plan, model.point_in_time(history), np.arange(1, max(longer, 1) + 1), final_fit=False)
        template = getattr(model.blend.template, "regressor", model.blend.template)
        blend = Blend.of(plan, model.names, [member.name for member in trial.members], template)
        blend = blend.fitted(trial.record, model.observed(history).raw.y)
        offsets[~covered] = _calibrate(model, trial.record, blend, history, steps[~covered], centre[~covered], levels)
    return offsets


def _calibrate(
    model: Ensemble, record: BacktestTable, blend: Blend, history: History, steps: Ints, centre: Floats, levels: Floats
) -> Floats:
    history = model.observed(history).raw
    combined = blend.unseen(record, history.y, _CALIBRATION_ORIGINS)
    origins = np.unique(record.ends)[-_CALIBRATION_ORIGINS:]
    rows = np.flatnonzero(
        (record.ends >= origins[0]) & ~np.isnan(history.y[record.rows]) & ~np.isnan(record.forecasts).all(axis=1)
    )
    if not len(rows):
        raise ValueError("No recent forecast has an actual, so intervals cannot be calibrated. Update with actuals.")
    # Before there were weights to use, the members' median stands in for the combination.
    combined, early = combined[rows], np.isnan(combined[rows])
    combined[early] = np.nanmedian(record.forecasts[rows[early]], axis=1)
    actual, combined = history.y[record.rows[rows]], model.bounded(combined)
    then, now = error_sizes(actual, combined, centre)
    errors = (actual - combined) / then
    return now[:, None] * error_quantiles(
        errors, record.ends[rows], record.steps[rows], steps, levels, model.plan.skewed, model.error_shape
    )
