"""The backtest of a block: each member's forecasts from the origins, and its fit on the whole series."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from skcombine._core.data.history import Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.learner import FitRequest
from skcombine._core.model.questions import POINTS
from skcombine._core.runtime.threads import beside_other_workers, one_blas_thread
from skcombine._core.runtime.warnings import quiet
from skcombine._core.runtime.workers import Workers
from skcombine.combiners.engine._backtests import Backtests, MemberForecasts
from skcombine.combiners.engine._block import Block
from skcombine.combiners.engine._member_run import MemberRun
from skcombine.combiners.engine._members import Member, MemberFailure, MemberState
from skcombine.combiners.engine._origins import Schedule
from skcombine.combiners.engine._planning import PreparedSeries
from skcombine.combiners.engine._rolling import roll_through_origins
from skcombine.exceptions import SkcombineWarning

Series = Mapping[Key, PreparedSeries]


@dataclass(frozen=True)
class MemberOutcome:
    """What came of one member on some series, apart from its models. It is small, so it can go to a worker."""

    forecasts: dict[Key, MemberForecasts] = field(default_factory=dict)
    failures: dict[Key, MemberFailure] = field(default_factory=dict)
    warnings: dict[Key, list[SkcombineWarning]] = field(default_factory=dict)

    def select(self, keys: Collection[Key]) -> MemberOutcome:
        forecasts = {key: self.forecasts[key] for key in keys if key in self.forecasts}
        failures = {key: self.failures[key] for key in keys if key in self.failures}
        return MemberOutcome(forecasts, failures, {key: self.warnings[key] for key in keys if key in self.warnings})


Outcomes = Mapping[str, MemberOutcome]  # They are filed under the members' names.


def backtest_block(
    series: Series, of_panel_members: Outcomes, workers: Workers, with_final_fit: bool = True
) -> list[Block]:
    """Backtest and fit the local members of like series. The block is split if some series lose a member."""
    some = next(iter(series.values()))
    local = [member for member in some.members if not member.learns_across_series]
    jobs = (
        effective_n_jobs(some.config.policy.n_jobs) if len(series) == 1 and not some.config.policy.is_in_sample else 1
    )
    with one_blas_thread:
        if jobs > 1:
            results = _backtest_in_processes(local, series, jobs, with_final_fit)
        else:
            results = {member.name: backtest_member(member, series, None, None, with_final_fit) for member in local}
    outcomes = {**of_panel_members, **{name: outcome for name, (_, outcome) in results.items()}}
    for one in series.values():
        one.past.forget_views()
    backtests = Backtests.allocate([one.schedule for one in series.values()], some.config.distribution.is_calibrated)
    block = Block(
        config=some.config,
        members=some.members,
        listed=tuple(dict.fromkeys(member.name for member in (*some.config.members, *some.members))),
        stride=some.schedule.stride,
        states={name: state for name, (state, _) in results.items()},
        keys=tuple(series),
        series=tuple(one.state for one in series.values()),
        backtests=backtests.select_members([None] * len(some.members)),
    )
    blocks = record_outcomes(block, outcomes, workers)
    return [_skip_start_up(block) for block in blocks] if some.config.policy.is_in_sample else blocks


def record_outcomes(block: Block, outcomes: Outcomes, workers: Workers) -> list[Block]:
    """Write the members' forecasts into the backtests, pass on their warnings, and drop the members that failed."""
    own = {column: outcomes[name] for column, name in enumerate(block.names) if name in outcomes}
    forecasts = {column: [outcome.forecasts.get(key) for key in block.keys] for column, outcome in own.items()}
    failures: dict[Key, dict[str, MemberFailure]] = {}
    for column, outcome in own.items():
        for key, failure in outcome.failures.items():
            failures.setdefault(key, {})[block.names[column]] = failure
        for key, warnings in outcome.warnings.items():
            workers.warn(key, warnings)
    return replace(block, backtests=block.backtests.expand().write(forecasts)).drop_failed_members(failures, workers)


def backtest_member(
    member: Member, series: Series, panel: Panel | None, workers: Workers | None, with_final_fit: bool = True
) -> tuple[MemberState, MemberOutcome]:
    """Take a member through each series' origins, and then fit it on the whole series."""
    policy, run = next(iter(series.values())).config.policy, MemberRun(member, (), panel, workers)
    forecasts = {}
    if not policy.is_in_sample:
        schedules = {key: policy.select_origins(member, one.schedule) for key, one in series.items()}
        forecasts = roll_quietly(run, series, schedules, panel)
    if with_final_fit:
        _fit_on_whole_series(run, {key: one for key, one in series.items() if key not in run.failures}, panel)
    if policy.is_in_sample:
        fitted = run.predict_in_sample({key: one.past.now for key, one in series.items()})
        forecasts = {key: MemberForecasts(series[key].schedule.ends, own[:, None], {}) for key, own in fitted.items()}
    run.drop(run.failures if with_final_fit else series)
    return MemberState(run.gather_models()), MemberOutcome(forecasts, run.failures, run.warnings)


def roll_quietly(
    run: MemberRun,
    series: Series,
    schedules: Mapping[Key, Schedule],
    panel: Panel | None,
    trained_otherwise: Collection[Key] | None = None,
) -> dict[Key, MemberForecasts]:
    """Roll without warnings. The fit on the whole series gives them once, which is enough."""
    with quiet():
        forecasts = roll_through_origins(run, series, schedules, panel, trained_otherwise)
    run.warnings.clear()
    for key, own in forecasts.items():
        if series[key].config.may_sit_out and np.isnan(own.values).all():
            run.fail(key, series[key].past.now.raw, "every one of its backtest forecasts is NaN, which is not finite")
    return forecasts


def _fit_on_whole_series(run: MemberRun, series: Series, panel: Panel | None) -> None:
    member, data = run.member, {key: one.past.now for key, one in series.items()}
    if data:
        steps = {key: one.member_steps for key, one in series.items()}
        run.estimate(data, steps, None if panel is None else FitRequest(panel, {}))
        # A member that is found broken now can still be left out of the weights. A costly one is not tried.
        if not (member.learns_across_series and member.learner._as_member.one_pass):
            tried = (key for key, own in data.items() if not (member.uses_X and own.raw.X))
            requests = {key: run.make_request(data[key], steps[key], None) for key in tried}
            run.predict(requests, POINTS, next(iter(series.values())).config.may_sit_out)
    apply_level_shifts(run, series)


def apply_level_shifts(run: MemberRun, series: Series) -> None:
    """Tell the fitted member of the lasting changes of level that the outlier detection has found."""
    detections = {key: one.state.cleaning.detection for key, one in series.items()}
    shifts = {key: spans for key, detection in detections.items() if detection and (spans := detection.level_shifts())}
    run.apply_level_shifts({key: series[key].past.now for key in shifts}, shifts)


def _skip_start_up(block: Block) -> Block:
    """Compare in-sample predictions only from the row at which the last member has started up."""
    backtests = block.backtests
    firsts = np.isnan(backtests.forecasts[:, :, 0]).argmin(axis=1).max(axis=1)
    is_late = np.arange(backtests.ends.shape[1]) >= firsts[:, None]
    return replace(block, backtests=backtests.change_origins(is_late, [[]] * len(firsts)))


def _backtest_in_processes(
    members: Sequence[Member], series: Series, jobs: int, with_final_fit: bool
) -> dict[str, tuple[MemberState, MemberOutcome]]:
    """Share one series' members among processes, and also a member's origins if it is estimated at each."""
    ((key, one),) = series.items()
    policy, tasks = one.config.policy, list[tuple[Member, Schedule | None]]()
    for member in members:
        schedule = policy.select_origins(member, one.schedule)
        is_sequential = policy.estimates_once or member.learner._as_member.one_pass or policy.refit_every > 1
        size = -(-len(schedule) // (1 if is_sequential else jobs))
        tasks += [(member, schedule.take(slice(start, start + size))) for start in range(0, len(schedule), size)]
        tasks += [(member, None)] * with_final_fit
    alone = {key: replace(one, config=replace(one.config, members=()), members=())}
    parts = Parallel(jobs)(delayed(_run_part)(member, alone, schedule) for member, schedule in tasks)
    results = {}
    for member in members:
        own = [part for (owner, _), part in zip(tasks, parts, strict=True) if owner is member]
        state, final = own[-1]
        failures: dict[Key, MemberFailure] = next((outcome.failures for _, outcome in own if outcome.failures), {})
        pieces = [outcome.forecasts[key] for _, outcome in own if outcome.forecasts and not failures]
        offsets = {end: row for piece in pieces for end, row in piece.quantile_offsets.items()}
        joined = [np.concatenate([piece[part] for piece in pieces]) for part in (0, 1)] if pieces else None
        if joined and np.isnan(joined[1]).all():
            why = "every one of its backtest forecasts is NaN, which is not finite"
            failures = {key: member.blame(one.past.now.raw, ValueError(why))}
        forecasts = {key: MemberForecasts(joined[0], joined[1], offsets)} if joined else {}
        results[member.name] = state, MemberOutcome(forecasts, failures, final.warnings)
    return results


def _run_part(member: Member, series: Series, schedule: Schedule | None) -> tuple[MemberState, MemberOutcome]:
    """Run in another process: roll through some origins, or without any, fit on the whole series."""
    run = MemberRun(member)
    with beside_other_workers(), one_blas_thread:
        if schedule is None:
            _fit_on_whole_series(run, series, None)
            return MemberState(run.gather_models()), MemberOutcome({}, run.failures, run.warnings)
        with quiet():
            forecasts = roll_through_origins(run, series, dict.fromkeys(series, schedule), None)
    return MemberState(), MemberOutcome(forecasts, run.failures)
