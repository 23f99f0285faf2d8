"""A combination's quantiles."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.distribution import as_counts, plausible_margins
from skcombine._core.runtime.warnings import notify
from skcombine.combiners.engine._calibration import trimmed_mean
from skcombine.combiners.engine._configuration import require_survivors
from skcombine.combiners.engine._error_intervals import backtest_offsets
from skcombine.combiners.engine._error_model import ordered
from skcombine.combiners.engine._forecasts import Ensemble
from skcombine.combiners.engine._member_quantiles import error_offsets
from skcombine.combiners.engine._members import MemberFailure
from skcombine.exceptions import MemberFailureWarning
from skcombine.weighting._base import among_present, normalised

_FEWEST_FOR_A_RANGE = 12  # values, before their range says what a series can be
_FEWEST_TO_CLIP = 5  # members, among whom the highest and the lowest quantile can be told from the rest


def combined_distribution(
    model: Ensemble, history: History, steps: Ints, future: Covariates | None, levels: Floats
) -> tuple[Floats, Floats]:
    """The forecast, and the quantiles as (steps, levels)."""
    intervals = model.config.distribution.intervals
    if intervals == "calibrated":
        return _calibrated(model, history, steps, future, levels)
    centre, estimates = model.forecast(history, steps, future), []
    if intervals == "own":  # only models of format 2 have it, for intermittent demand
        return centre, model.bounded(_member_offsets(model, history, steps, future, levels, from_zero=True))
    if intervals != "members":
        estimates.append(backtest_offsets(model, history, steps, centre, levels))
    if intervals != "backtest":
        estimates.append(_member_offsets(model, history, steps, future, levels))
    return centre, model.bounded(centre[:, None] + ordered(np.mean(estimates, axis=0), levels))


def _calibrated(
    model: Ensemble, history: History, steps: Ints, future: Covariates | None, levels: Floats
) -> tuple[Floats, Floats]:
    """The members' quantiles under the weights, with their spread corrected by the backtest."""
    with_median = np.append(levels, 0.5)
    points, offsets = member_distributions(model, history, steps, future, with_median, model.weights.members_in_use())
    centre, has_offsets = model.weights.combine(points, steps), offsets[:, :, 0]
    if np.isnan(has_offsets).all(axis=1).any():
        raise ValueError(
            "No member has quantiles of its own or an error in the backtest, so there are no prediction intervals. "
            "Update with actuals, or add a member that has quantiles."
        )
    shares = among_present(model.weights.convex_at(steps), has_offsets)
    mixed = centre[:, None] + trimmed_mean(np.nan_to_num(offsets), shares)
    quantiles, median = mixed[:, :-1], mixed[:, -1]
    if model.calibration is not None:
        quantiles = model.calibration.applied(quantiles, median, levels)
    quantiles, y = median[:, None] + ordered(quantiles - median[:, None], levels), model.observed(history).raw.y
    return model.bounded(centre), as_counts(model.bounded(_within_reason(quantiles, centre, y, steps, levels)), y)


def _within_reason(quantiles: Floats, centre: Floats, y: Floats, steps: Ints, levels: Floats) -> Floats:
    known = y[~np.isnan(y)]
    if len(known) < _FEWEST_FOR_A_RANGE:
        return quantiles
    lowest, highest = np.minimum(centre, known.min()), np.maximum(centre, known.max())
    margins = plausible_margins(highest - lowest, steps, len(known), levels)
    return np.clip(quantiles, lowest[:, None] - margins, highest[:, None] + margins) if np.ptp(known) else quantiles


def member_distributions(
    model: Ensemble, history: History, steps: Ints, future: Covariates | None, levels: Floats, asked: Flags
) -> tuple[Floats, Floats]:
    """The forecasts as (steps, members), and the quantiles' offsets from those as (steps, members, levels)."""
    data, config = model.observed(history), model.config
    failures: dict[str, str] = {}
    points = np.full((len(steps), len(model.models)), np.nan)
    offsets = np.full((*points.shape, len(levels)), np.nan)
    for column, (member, fitted) in enumerate(zip(config.members, model.only(asked), strict=True)):
        if fitted is None:
            continue
        try:
            if member.has_intervals:
                point, quantiles = member.distribution(fitted, data, steps, future, levels, config.may_sit_out)
            else:
                point, quantiles = member.forecast(fitted, data, steps, future, config.may_sit_out), None
        except MemberFailure as failure:
            config.failed(failures, member.name, failure)
            continue
        if quantiles is None:
            if member.has_intervals:
                notify(
                    MemberFailureWarning(
                        f"Member {member.name!r} has quantiles that are not finite, so its backtest errors give them.",
                        member=member.name,
                    )
                )
            errors = error_offsets(model.table, data.raw.y, column, steps, point, levels)
            quantiles = point[:, None] + (np.nan if errors is None else errors)
        points[:, column] = model.bounded(point)
        offsets[:, column] = model.bounded(quantiles) - points[:, column, None]
    if not asked.all() and np.isnan(points).all(axis=1).any():
        return member_distributions(model, history, steps, future, levels, np.ones_like(asked))
    model.report_failures(points, history, steps, failures)
    return points, offsets


def _member_offsets(
    model: Ensemble, history: History, steps: Ints, future: Covariates | None, levels: Floats, from_zero: bool = False
) -> Floats:
    """How far the members' quantiles lie from their forecasts, or from zero, under the combination's weights."""
    data, members = model.observed(history), model.config.members
    able = {j: fitted for j, fitted in enumerate(model.models) if fitted and members[j].has_intervals}
    require_survivors(len(able), model.dropped)
    offsets = np.array(
        [members[j].offsets(fitted, data, steps, future, levels, from_zero) for j, fitted in able.items()]
    )
    if len(offsets) >= _FEWEST_TO_CLIP:
        # A member on logs can have an absurd tail, which would swamp a plain average.
        offsets = np.clip(offsets, *np.sort(offsets, axis=0)[[1, -2]])
    weights = [normalised(np.maximum(row[list(able)], 0)) for row in model.weights.at(steps)]
    return np.einsum("sm,msl->sl", weights, offsets)
