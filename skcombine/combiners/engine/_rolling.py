"""One member's way through the origins of a backtest."""

from __future__ import annotations

from itertools import pairwise
from typing import Literal

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.model.base import Model
from skcombine.combiners.engine._backtest_table import LEVELS, MemberForecasts, Spreads
from skcombine.combiners.engine._configuration import Configuration
from skcombine.combiners.engine._members import Member
from skcombine.combiners.engine._observations import PointInTimeView
from skcombine.combiners.engine._origins import Fold

# A quick member's quantiles cost far more than its forecasts, and with its parameters kept, their distances from those
# change slowly. So they are taken once for about this many origins.
_ORIGINS_A_QUANTILE = 30

Move = Literal["estimate", "replay", "advance"]


def is_estimated_once(config: Configuration, member: Member) -> bool:
    return config.backtest.one_pass or member.learner._as_member.one_pass


def rolled(
    config: Configuration,
    member: Member,
    folds: list[Fold],
    past: PointInTimeView,
    steps: Ints,
    trained: Model | None = None,
) -> tuple[Model, MemberForecasts]:
    """The last model, and the forecasts from every origin. A ``trained`` model stands in for the first estimate."""
    wanted = _quantile_origins(config, member, folds)
    forecasts: list[Floats] = []
    spreads: list[Spreads] = []
    for move, run in _runs(config, member, folds, past, wanted):
        if move == "estimate":
            start = run[0].start
        data = past.at(run[0].end).window(start, run[0].end)
        if move == "estimate":
            model = member.learn(data, steps) if trained is None else member.advance(trained, data)
            trained = None
        else:
            model = (member.replay if move == "replay" else member.advance)(model, data)
        if run[0].end in wanted:
            first, run = run[0], run[1:]
            future = past.covariates_for(first)
            point, quantiles = member.distribution(model, data, first.steps, future, LEVELS, config.may_sit_out)
            forecasts.append(point)
            if quantiles is not None:
                spreads.append(Spreads.at(first, point, quantiles, int(folds[0].steps[-1])))
        if run:
            model, made = _forecasts(config, member, model, run, past, start)
            forecasts += made
    return model, MemberForecasts(tuple(folds), np.concatenate(forecasts), Spreads.joined(spreads))


def _quantile_origins(config: Configuration, member: Member, folds: list[Fold]) -> set[int]:
    if not (config.distribution.is_calibrated and member.has_intervals):
        return set()
    if member.learner._as_member.is_costly or member.learns_across_series or not is_estimated_once(config, member):
        return {fold.end for fold in folds}
    count = max(round(len(folds) / _ORIGINS_A_QUANTILE), 1)
    return {fold.end for fold in folds[:: -(-len(folds) // count)]}


def _runs(
    config: Configuration, member: Member, folds: list[Fold], past: PointInTimeView, breaks: set[int]
) -> list[tuple[Move, list[Fold]]]:
    """Runs of origins that share their parameters and their view of the earlier rows, and how each is reached."""
    reach = np.inf if is_estimated_once(config, member) else config.backtest.refit_every
    runs: list[tuple[Move, list[Fold]]] = [("estimate", [folds[0]])]
    estimated = folds[0]
    for before, fold in pairwise(folds):
        if not 0 < fold.end - estimated.end < reach:
            runs.append(("estimate", [estimated := fold]))
        elif past.is_revised(before.end, fold.end):
            runs.append(("replay", [fold]))
        elif fold.end in breaks:
            runs.append(("advance", [fold]))
        else:
            runs[-1][1].append(fold)
    return runs


def _forecasts(
    config: Configuration, member: Member, model: Model, folds: list[Fold], past: PointInTimeView, start: int
) -> tuple[Model, list[Floats]]:
    """The model and its forecasts. It began at row ``start``, and stands at or before the first origin."""
    if len(folds) > 1:
        ends, steps = np.array([fold.end - start for fold in folds]), [fold.steps for fold in folds]
        rows, columns = np.arange(len(folds)).repeat(list(map(len, steps))), np.concatenate(steps) - 1
        data = past.at(folds[-1].end).window(start, folds[-1].end)
        horizon = int(columns.max()) + 1
        future = past.history.covariates_after(folds[-1].end, horizon + past.history.rows_to_finish_a_day())
        if (table := member.forecasts_from(model, data, ends, horizon, future)) is not None:
            return model, [table[rows, columns]]
    forecasts = []
    for fold in folds:
        data = past.at(fold.end).window(start, fold.end)
        model = member.advance(model, data)
        forecasts.append(member.forecast(model, data, fold.steps, past.covariates_for(fold), config.may_sit_out))
    return model, forecasts
