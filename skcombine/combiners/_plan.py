"""A combiner's settings, and the backtest that they describe."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from skcombine._core.arrays import Floats, Ints
from skcombine._core.model import Model
from skcombine.combiners._folds import Fold, Schedule, from_splitter, rolling_origin
from skcombine.combiners._member import Member, MemberFailure, Observed
from skcombine.combiners._record import Record
from skcombine.weighting._online import OnlineRule

ONE_STEP = np.array([1])


@dataclass(frozen=True)
class Trial:
    """The outcome of a backtest, for the members that came through it."""

    members: tuple[Member, ...]
    models: tuple[Model | None, ...]  # fitted on the whole series
    record: Record
    schedule: Schedule
    failures: dict[str, str]


@dataclass(frozen=True)
class Plan:
    members: tuple[Member, ...]
    weighting: Any
    cv: Any = None
    per_step: bool = False
    on_error: str = "raise"
    refit_every: int = 1
    intervals: str = "backtest"
    screen: str | None = None
    screen_level: float = 0.05
    n_jobs: int | None = None
    non_negative: bool = False
    one_pass: bool = False  # estimate every member at the first origin only
    origins: int | None = None  # the most in a default backtest; None asks the members

    @property
    def in_sample(self) -> bool:
        return isinstance(self.cv, str)

    @property
    def may_sit_out(self) -> bool:
        return isinstance(self.weighting, OnlineRule)

    def failed(self, failures: dict[str, str], name: str, failure: MemberFailure) -> None:
        """Raise a member's failure, or note it if members may be dropped."""
        if self.on_error == "raise":
            raise failure
        failures[name] = str(failure).partition(" Mend or remove")[0]

    def run(self, data: Observed, fit_steps: Ints, final_fit: bool = True) -> Trial:
        """Backtest the members, and fit each on the whole series."""
        failures: dict[str, str] = {}
        schedule, members = self._schedule(data, fit_steps, failures)
        steps = np.union1d(schedule.steps, fit_steps)
        workers = effective_n_jobs(self.n_jobs)
        tasks: list[tuple[Member, list[Fold] | None]] = []
        for member in members:
            in_sequence = self._in_one_pass(member) or self.refit_every > 1
            size = max(-(-len(schedule.folds) // (1 if in_sequence else workers)), 1)
            tasks += [(member, schedule.folds[i : i + size]) for i in range(0, len(schedule.folds), size)]
            tasks += [(member, None)] * final_fit
        if workers == 1:
            outcomes = [self._task(member, folds, data, steps) for member, folds in tasks]
        else:
            outcomes = Parallel(self.n_jobs)(delayed(self._task)(member, folds, data, steps) for member, folds in tasks)

        models: dict[str, Model] = {}
        parts: dict[str, list[Floats]] = {member.name: [] for member in members}
        for (member, folds), outcome in zip(tasks, outcomes, strict=True):
            if isinstance(outcome, MemberFailure):
                if member.name not in failures:
                    self.failed(failures, member.name, outcome)
            elif folds is None:
                models[member.name] = outcome
            else:
                parts[member.name].append(outcome)
        columns = {}
        for member in members:
            try:
                if member.name not in failures:
                    columns[member.name] = self._column(member, models.get(member.name), parts[member.name], data)
            except MemberFailure as failure:
                self.failed(failures, member.name, failure)
        require_survivors(len(columns), failures)
        survivors = tuple(member for member in members if member.name in columns)
        record = self._record(np.column_stack(list(columns.values())), schedule, data)
        return Trial(survivors, tuple(models.get(member.name) for member in survivors), record, schedule, failures)

    def _in_one_pass(self, member: Member) -> bool:
        return self.one_pass or member.learner._backtest_in_one_pass

    def _schedule(self, data: Observed, fit_steps: Ints, failures: dict[str, str]) -> tuple[Schedule, list[Member]]:
        schedule = None
        if self.cv is not None:
            schedule = Schedule([], ONE_STEP, 1) if self.in_sample else from_splitter(self.cv, data.raw)
        steps = schedule.steps if schedule else fit_steps if len(fit_steps) else ONE_STEP
        members, needed = [], 1
        for member in self.members:
            try:
                points = member.min_points(data, np.union1d(steps, fit_steps))
                if schedule is None and points >= len(data):
                    with member.blamed(data):
                        raise ValueError(
                            f"it needs {points} points and the backtest one more, so the series needs at least "
                            f"{points + 1} points"
                        )
                members.append(member)
                needed = max(needed, points)
            except MemberFailure as failure:
                self.failed(failures, member.name, failure)
        require_survivors(len(members), failures)
        origins = self.origins or min(member.learner._backtest_origins for member in members)
        return schedule or rolling_origin(len(data), steps, needed, origins), members

    def _task(self, member: Member, folds: list[Fold] | None, data: Observed, steps: Ints) -> Any:
        try:
            if folds is None:
                model = member.learn(data, steps)
                if not (member.uses_X and data.raw.X):
                    # Found now, a broken member can still be left out of the weights.
                    member.forecast(model, data, steps, None, self.may_sit_out)
                return model
            # The fit on the whole series speaks for the member; one warning per origin would be a flood.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return self._roll(member, folds, data, steps)
        except MemberFailure as failure:
            if self.on_error == "raise":
                raise
            return failure

    def _roll(self, member: Member, folds: list[Fold], data: Observed, steps: Ints) -> Floats:
        forecasts, model, estimated = [], None, folds[0]
        for fold in folds:
            keeps_parameters = self._in_one_pass(member) or fold.end - estimated.end < self.refit_every
            if model is not None and keeps_parameters and fold.end > estimated.end:
                past = data.window(estimated.start, fold.end)
                model = member.advance(model, past)
            else:
                past, estimated = data.window(fold.start, fold.end), fold
                model = member.learn(past, steps)
            future = data.raw.drivers_after(fold.end, int(fold.steps[-1]))
            forecasts.append(member.forecast(model, past, fold.steps, future, self.may_sit_out))
        return np.concatenate(forecasts)

    def _column(self, member: Member, model: Any, parts: list[Floats], data: Observed) -> Floats:
        column = member.fitted(model, data) if self.in_sample else np.concatenate(parts)
        if np.isnan(column).all():
            with member.blamed(data):
                raise ValueError("every one of its backtest forecasts is NaN, which is not finite")
        return column

    def _record(self, forecasts: Floats, schedule: Schedule, data: Observed) -> Record:
        if not self.in_sample:
            ends = np.concatenate([np.full(len(fold.steps), fold.end) for fold in schedule.folds])
            return Record.of(ends, np.concatenate([fold.steps for fold in schedule.folds]), forecasts)
        # Members are compared from the point at which the last of them has started up.
        rows = np.arange(np.isnan(forecasts).argmin(axis=0).max(), len(data))
        return Record.of(rows, np.ones_like(rows), forecasts[rows])


def require_survivors(count: int, failures: dict[str, str]) -> None:
    if not count:
        raise ValueError("Every member failed, so there is nothing to combine. " + " ".join(failures.values()))
