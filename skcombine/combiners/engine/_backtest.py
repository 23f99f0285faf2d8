"""The backtest of one series: each member's forecasts from each origin, and its fit on the whole series."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.model.base import Model
from skcombine._core.runtime.threads import beside_other_workers
from skcombine._core.runtime.warnings import quiet
from skcombine.combiners.engine._backtest_table import BacktestTable, MemberForecasts
from skcombine.combiners.engine._configuration import Configuration, require_survivors
from skcombine.combiners.engine._members import Member, MemberFailure
from skcombine.combiners.engine._observations import Observed, PointInTimeView
from skcombine.combiners.engine._origins import Fold, Schedule, schedule_for, thinned
from skcombine.combiners.engine._rolling import is_estimated_once, rolled

_MOST = 0.9  # of a series: a share from which the rest would hardly change an estimate

Outcome = tuple[Model, MemberForecasts | None] | MemberFailure


@dataclass(frozen=True)
class BacktestResult:
    """For the members that came through."""

    members: tuple[Member, ...]
    models: tuple[Model | None, ...]  # fitted on the whole series
    table: BacktestTable
    schedule: Schedule
    failures: dict[str, str]


def run_backtest(
    config: Configuration, past: PointInTimeView, fit_steps: Ints, final_fit: bool = True, defer_panel: bool = False
) -> BacktestResult:
    """Backtest the members, and fit each on the whole series.

    With ``defer_panel``, members that learn across series get an empty column, for the panel's stage to fill.
    """
    data, settings = past.now, config.backtest
    failures: dict[str, str] = {}
    schedule, members = schedule_for(config, data, fit_steps, failures)
    folds, steps = schedule.folds, np.union1d(schedule.steps, fit_steps)
    past.prepare([fold.end for fold in folds])
    here = [member for member in members if not (defer_panel and member.learns_across_series)]
    not_refitted = settings.not_refitted if final_fit and folds and folds[0].end >= _MOST * len(data) else ()
    refitted = [member for member in here if final_fit and member.name not in not_refitted]

    models: dict[str, Model] = {}
    parts: dict[str, list[MemberForecasts]] = {member.name: [] for member in members}
    for member, outcome in _outcomes(config, here, refitted, schedule, past, steps):
        if isinstance(outcome, MemberFailure):
            if member.name not in failures:
                config.failed(failures, member.name, outcome)
            continue
        if outcome[1] is not None:
            parts[member.name].append(outcome[1])
        if outcome[1] is None or member.name in not_refitted:
            models[member.name] = outcome[0]

    in_sample: dict[str, Floats] = {}
    for member in (member for member in here if member.name not in failures):
        try:
            if member.name in not_refitted:
                move = member.replay if past.is_revised(folds[-1].end, len(data)) else member.advance
                models[member.name] = move(models[member.name], data)
            if settings.in_sample:
                in_sample[member.name] = member.fitted(models[member.name], data)
            else:
                require_forecasts(member, parts[member.name], data)
        except MemberFailure as failure:
            config.failed(failures, member.name, failure)
    survivors = tuple(member for member in members if member.name not in failures)
    require_survivors(len(survivors), failures)
    if settings.in_sample:
        table = BacktestTable.of_fitted_values(np.column_stack(list(in_sample.values())))
    else:
        columns = [MemberForecasts.joined(parts[member.name]) for member in survivors]
        table = BacktestTable.of_folds(folds, columns, config.distribution.is_calibrated)
    return BacktestResult(survivors, tuple(models.get(member.name) for member in survivors), table, schedule, failures)


def _outcomes(
    config: Configuration,
    members: list[Member],
    refitted: list[Member],
    schedule: Schedule,
    past: PointInTimeView,
    steps: Ints,
) -> list[tuple[Member, Outcome]]:
    """Of each member on its origins, perhaps in parts, and then on the whole series."""
    settings, panel = config.backtest, past.now.raw.panel
    # Workers could not share the fits of a member that learns across series.
    workers = 1 if panel and len(panel.histories) > 1 else effective_n_jobs(settings.n_jobs)
    tasks: list[tuple[Member, list[Fold] | None]] = []
    for member in members:
        folds, able = schedule.folds, member.learner._as_member
        if settings.spares_costly and able.is_costly:
            folds = thinned(folds, able.origins)
        # The origins at which quantiles are taken must not depend on how the work is cut up.
        in_sequence = is_estimated_once(config, member) or settings.refit_every > 1
        size = max(-(-len(folds) // (1 if in_sequence else workers)), 1)
        tasks += [(member, folds[i : i + size]) for i in range(0, len(folds), size)]
        tasks += [(member, None)] * any(member is one for one in refitted)
    if workers == 1:
        outcomes = [_task(config, member, folds, past, steps) for member, folds in tasks]
    else:
        alone = replace(config, members=())
        outcomes = Parallel(settings.n_jobs)(
            delayed(_worker_task)(alone, member, folds, past, steps) for member, folds in tasks
        )
    return [(member, outcome) for (member, _), outcome in zip(tasks, outcomes, strict=True)]


def _worker_task(
    config: Configuration, member: Member, folds: list[Fold] | None, past: PointInTimeView, steps: Ints
) -> Outcome:
    with beside_other_workers():
        return _task(config, member, folds, past, steps)


def _task(
    config: Configuration, member: Member, folds: list[Fold] | None, past: PointInTimeView, steps: Ints
) -> Outcome:
    try:
        if folds is None:
            return final_model(config, member, past.now, steps), None
        # The fit on the whole series speaks for the member; one warning per origin would be a flood.
        with quiet():
            return rolled(config, member, folds, past, steps)
    except MemberFailure as failure:
        if config.on_error == "raise":
            raise
        return failure


def final_model(config: Configuration, member: Member, data: Observed, steps: Ints) -> Model:
    model = member.learn(data, steps)
    is_costly_alone = model.is_batched or (config.backtest.spares_costly and member.learns_across_series)
    if not (member.uses_X and data.raw.X) and not is_costly_alone:
        # Found now, a broken member can still be left out of the weights.
        member.forecast(model, data, steps, None, config.may_sit_out)
    return model


def require_forecasts(member: Member, parts: list[MemberForecasts], data: Observed) -> None:
    if all(np.isnan(part.values).all() for part in parts):
        with member.blamed(data):
            raise ValueError("every one of its backtest forecasts is NaN, which is not finite")
