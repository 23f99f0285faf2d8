"""The backtest: each member's forecasts from each origin, and its fit on the whole series."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.model.base import Model
from skcombine._core.runtime.threads import beside_other_workers
from skcombine._core.runtime.warnings import quiet
from skcombine.combiners.engine._backtest_table import BacktestTable
from skcombine.combiners.engine._configuration import Plan, require_survivors
from skcombine.combiners.engine._members import Member, MemberFailure
from skcombine.combiners.engine._observations import Observed, PointInTimeView
from skcombine.combiners.engine._origins import Fold, Schedule, default_schedule, from_splitter

ONE_STEP = np.array([1])
_MOST = 0.9  # of a series: a share from which the rest would hardly change an estimate


@dataclass(frozen=True)
class Trial:
    """The outcome of a backtest, for the members that came through it."""

    members: tuple[Member, ...]
    models: tuple[Model | None, ...]  # fitted on the whole series
    record: BacktestTable
    schedule: Schedule
    failures: dict[str, str]


def run_backtest(plan: Plan, past: PointInTimeView, fit_steps: Ints, final_fit: bool = True) -> Trial:
    """Backtest the members, and fit each on the whole series."""
    data = past.now
    failures: dict[str, str] = {}
    schedule, members = _schedule(plan, data, fit_steps, failures)
    steps = np.union1d(schedule.steps, fit_steps)
    past.prepare([fold.end for fold in schedule.folds])
    # Workers could not share the fits of a member that learns across series.
    workers = 1 if data.raw.panel and len(data.raw.panel.histories) > 1 else effective_n_jobs(plan.n_jobs)
    settled = plan.settling if final_fit and schedule.folds and schedule.folds[0].end >= _MOST * len(data) else ()
    tasks: list[tuple[Member, list[Fold] | None]] = []
    for member in members:
        in_sequence = _in_one_pass(plan, member) or plan.refit_every > 1
        size = max(-(-len(schedule.folds) // (1 if in_sequence else workers)), 1)
        tasks += [(member, schedule.folds[i : i + size]) for i in range(0, len(schedule.folds), size)]
        tasks += [(member, None)] * (final_fit and member.name not in settled)
    if workers == 1:
        outcomes = [_task(plan, member, folds, past, steps) for member, folds in tasks]
    else:
        outcomes = Parallel(plan.n_jobs)(
            delayed(_worker_task)(plan, member, folds, past, steps) for member, folds in tasks
        )

    models: dict[str, Model] = {}
    parts: dict[str, list[Floats]] = {member.name: [] for member in members}
    for (member, folds), outcome in zip(tasks, outcomes, strict=True):
        if isinstance(outcome, MemberFailure):
            if member.name not in failures:
                plan.failed(failures, member.name, outcome)
        elif folds is None:
            models[member.name] = outcome
        else:
            parts[member.name].append(outcome[0])
            if member.name in settled:
                models[member.name] = outcome[1]
    columns = {}
    for member in members:
        try:
            if member.name not in failures:
                if member.name in settled:
                    move = member.replay if past.is_revised(schedule.folds[-1].end, len(data)) else member.advance
                    models[member.name] = move(models[member.name], data)
                columns[member.name] = _column(plan, member, models.get(member.name), parts[member.name], data)
        except MemberFailure as failure:
            plan.failed(failures, member.name, failure)
    require_survivors(len(columns), failures)
    survivors = tuple(member for member in members if member.name in columns)
    record = _record(plan, np.column_stack(list(columns.values())), schedule, data)
    return Trial(survivors, tuple(models.get(member.name) for member in survivors), record, schedule, failures)


def _in_one_pass(plan: Plan, member: Member) -> bool:
    return plan.one_pass or member.learner._needs.one_pass


def _schedule(plan: Plan, data: Observed, fit_steps: Ints, failures: dict[str, str]) -> tuple[Schedule, list[Member]]:
    schedule = None
    if plan.cv is not None:
        schedule = Schedule([], ONE_STEP, 1) if plan.in_sample else from_splitter(plan.cv, data.raw)
    steps = schedule.steps if schedule else fit_steps if len(fit_steps) else ONE_STEP
    members, needed, all_steps = [], 1, np.union1d(steps, fit_steps)
    for member in plan.members:
        try:
            points = member.min_points(data, all_steps)
            if schedule is None and points >= len(data):
                with member.blamed(data):
                    raise ValueError(
                        f"it needs {points} points and the backtest one more, so the series needs at least "
                        f"{points + 1} points"
                    )
            members.append(member)
            needed = max(needed, points)
        except MemberFailure as failure:
            plan.failed(failures, member.name, failure)
    require_survivors(len(members), failures)
    if plan.earliest + steps[-1] + 2 <= len(data):
        needed = max(needed, plan.earliest)
    # Origins in a gap at the end would have nothing to be scored on.
    known = max(len(data) - int(np.isnan(data.raw.y[::-1]).argmin()), min(needed + 1, len(data)))
    origins = plan.origins or min(member.learner._needs.origins for member in members)
    return schedule or default_schedule(data.raw.head(known), steps, needed, origins), members


def _worker_task(*arguments: Any) -> Any:
    with beside_other_workers():
        return _task(*arguments)


def _task(plan: Plan, member: Member, folds: list[Fold] | None, past: PointInTimeView, steps: Ints) -> Any:
    data = past.now
    try:
        if folds is None:
            model = member.learn(data, steps)
            if not (member.uses_X and data.raw.X):
                # Found now, a broken member can still be left out of the weights.
                member.forecast(model, data, steps, None, plan.may_sit_out)
            return model
        # The fit on the whole series speaks for the member; one warning per origin would be a flood.
        with quiet():
            return _roll(plan, member, folds, past, steps)
    except MemberFailure as failure:
        if plan.on_error == "raise":
            raise
        return failure


def _roll(
    plan: Plan, member: Member, folds: list[Fold], past: PointInTimeView, steps: Ints
) -> tuple[Floats, Model | None]:
    """The forecasts from every origin; and the last model, if it is one that may serve for the whole series."""
    reach = np.inf if _in_one_pass(plan, member) else plan.refit_every
    # Each stretch of origins shares its parameters and its view of the earlier rows.
    stretches, estimated = [(True, [folds[0]])], folds[0]
    for before, fold in pairwise(folds):
        if not 0 < fold.end - estimated.end < reach:
            stretches.append((True, [estimated := fold]))
        elif past.is_revised(before.end, fold.end):
            stretches.append((False, [fold]))
        else:
            stretches[-1][1].append(fold)
    forecasts: list[Floats] = []
    for is_estimated, stretch in stretches:
        if is_estimated:
            start = stretch[0].start
            model = member.learn(past.at(stretch[0].end).window(start, stretch[0].end), steps)
        else:
            model = member.replay(model, past.at(stretch[0].end).window(start, stretch[0].end))
        model, made = _forecasts(plan, member, model, stretch, past, start)
        forecasts += made
    return np.concatenate(forecasts), model if member.name in plan.settling else None


def _forecasts(
    plan: Plan, member: Member, model: Model, folds: list[Fold], past: PointInTimeView, start: int
) -> tuple[Model, list[Floats]]:
    """The moved model and its forecasts. It comes standing at the first origin, and began at row ``start``."""
    if len(folds) > 1:
        ends, steps = np.array([fold.end - start for fold in folds]), [fold.steps for fold in folds]
        rows, columns = np.arange(len(folds)).repeat(list(map(len, steps))), np.concatenate(steps) - 1
        data = past.at(folds[-1].end).window(start, folds[-1].end)
        if (table := member.forecasts_from(model, data, ends, int(columns.max()) + 1)) is not None:
            return model, [table[rows, columns]]
    forecasts = []
    for fold in folds:
        data = past.at(fold.end).window(start, fold.end)
        model = model if fold is folds[0] else member.advance(model, data)
        future = past.history.covariates_after(fold.end, int(fold.steps[-1]) + past.history.rows_to_finish_a_day())
        forecasts.append(member.forecast(model, data, fold.steps, future, plan.may_sit_out))
    return model, forecasts


def _column(plan: Plan, member: Member, model: Any, parts: list[Floats], data: Observed) -> Floats:
    column = member.fitted(model, data) if plan.in_sample else np.concatenate(parts)
    if np.isnan(column).all():
        with member.blamed(data):
            raise ValueError("every one of its backtest forecasts is NaN, which is not finite")
    return column


def _record(plan: Plan, forecasts: Floats, schedule: Schedule, data: Observed) -> BacktestTable:
    if not plan.in_sample:
        ends = np.repeat([fold.end for fold in schedule.folds], [len(fold.steps) for fold in schedule.folds])
        return BacktestTable.of(ends, np.concatenate([fold.steps for fold in schedule.folds]), forecasts)
    # Members are compared from the point at which the last of them has started up.
    rows = np.arange(np.isnan(forecasts).argmin(axis=0).max(), len(data))
    return BacktestTable.of(rows, np.ones_like(rows), forecasts[rows])
