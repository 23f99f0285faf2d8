"""The first stage of a fit: each series is cleaned, and is given its configuration, its members and its origins."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.learner import FitRequest
from skcombine._core.runtime.workers import Workers
from skcombine.combiners.engine._configuration import Configuration, PanelSetup
from skcombine.combiners.engine._members import Member, MemberFailure
from skcombine.combiners.engine._observations import Cleaning, PointInTimeView
from skcombine.combiners.engine._origins import Schedule
from skcombine.combiners.engine._series import Choices, SeriesState, describe_no_survivors


@dataclass(frozen=True)
class Plan:
    """What a combiner has decided for one series."""

    config: Configuration
    cleaning: Cleaning
    non_negative: bool
    choices: Choices | None = None
    long_range_share: float = 1.0  # Only a longer backtest of an earlier release's model has another value.


class Planner(Protocol):
    """A combiner, as the engine sees it. ``AutoCombiner`` differs from ``Combiner`` only in these decisions."""

    def _choose_panel_setup(self, histories: list[History]) -> PanelSetup: ...

    def _plan_series(self, request: FitRequest, setup: PanelSetup, workers: Workers) -> dict[Key, Plan]: ...

    def _find_restart(self, state: SeriesState, history: History, origins: list[int]) -> int | None:
        """Return the last of these counts of rows at which a series has become another kind, if there is one."""


@dataclass(frozen=True)
class PreparedSeries:
    """All that a member's backtest needs to know of one series."""

    config: Configuration
    state: SeriesState
    past: PointInTimeView
    schedule: Schedule
    members: tuple[Member, ...]

    @property
    def member_steps(self) -> Ints:
        return unite_steps(self.schedule.steps, self.state.fit_steps)


def unite_steps(backtest_steps: Ints, fit_steps: Ints) -> Ints:
    """Return the horizon that a member is fitted for."""
    return _unite_steps(backtest_steps.tobytes(), fit_steps.tobytes())


@lru_cache(maxsize=64)
def _unite_steps(first: bytes, second: bytes) -> Ints:
    return np.union1d(np.frombuffer(first, dtype=np.int64), np.frombuffer(second, dtype=np.int64))


def prepare_series(
    planner: Planner, request: FitRequest, setup: PanelSetup, workers: Workers
) -> dict[Key, PreparedSeries]:
    plans = planner._plan_series(request, setup, workers)
    histories = request.panel.histories
    panel = show_panel(request.panel, {key: plan.cleaning for key, plan in plans.items()}) if setup.members else None
    tasks = {key: (key, plan, histories[key], request.steps[key], setup, panel) for key, plan in plans.items()}
    return workers.run_each(schedule_series, tasks)


def show_panel(panel: Panel, cleanings: Mapping[Key, Cleaning]) -> Panel:
    """Return the panel with each series within its active period, as the panel members see their siblings."""
    shown = {
        key: one.show(panel.histories[key]) for key, one in cleanings.items() if one.active and key in panel.histories
    }
    return panel.replace_histories(panel.histories | shown) if shown else panel


def schedule_series(
    key: Key, plan: Plan, history: History, fit_steps: Ints, setup: PanelSetup, panel: Panel | None
) -> PreparedSeries:
    """Choose the origins, and leave out the members for which the series is too short."""
    config, past = plan.config, plan.cleaning.look_back(history)
    policy, count = config.policy, len(past.now)
    state = SeriesState(
        plan.cleaning, fit_steps, count, count, plan.non_negative, plan.long_range_share, choices=plan.choices
    )
    if not config.members:  # The series is too short for a backtest, so only panel members can forecast it.
        steps = policy.choose_steps(np.iinfo(np.int32).max, fit_steps)
        schedule = Schedule.make_expanding(np.empty(0, dtype=np.int64), steps, count)
        members: list[Member] = []
    else:
        fixed = policy.make_fixed_schedule(past.now.raw)
        steps = policy.choose_steps(count, fit_steps) if fixed is None else fixed.steps
        members, needed, reasons = _check_lengths(config, past, unite_steps(steps, fit_steps), fixed is None)
        schedule = policy.make_schedule(past.now.raw, steps, needed, members, panel, key) if fixed is None else fixed
        state = state.record_failures(reasons, "It was dropped") if reasons else state
    if note := policy.describe_short_reach(schedule, fit_steps):
        state = replace(state, notes=(*state.notes, note))
    if not config.may_sit_out:  # A time-varying rule keeps its weights at every row, and so needs every origin.
        state = replace(state, retention=policy.make_retention(schedule, count, members))
    return PreparedSeries(config, state, past, schedule, add_panel_members(members, config, setup.members, state))


def add_panel_members(
    members: Sequence[Member], config: Configuration, others: Sequence[Member], state: SeriesState
) -> tuple[Member, ...]:
    """Return the members, followed by the panel members that suit the series and that it does not have yet."""
    known = {*(member.name for member in members), *config.unsuited, *state.dropped}
    return (*members, *(member for member in others if member.name not in known))


def _check_lengths(
    config: Configuration, past: PointInTimeView, steps: Ints, needs_spare_row: bool
) -> tuple[list[Member], int, dict[str, str]]:
    """Return the members that the series is long enough for, the rows that they need, and why the others failed."""
    members, needed, reasons = [], 1, {}
    for member in config.members:
        try:
            # A held-out panel member has origins of its own, and learns from longer series too.
            if not (config.policy.holds_out_panel_members and member.learns_across_series):
                points = member.count_min_points(past.now, steps)
                if needs_spare_row and points >= len(past.now):
                    why = f"it needs {points} points and the backtest one more, "
                    why += f"so the series needs at least {points + 1} points"
                    raise member.blame(past.now.raw, ValueError(why))
                needed = max(needed, points)
            members.append(member)
        except MemberFailure as failure:
            if config.on_error == "raise":
                raise
            reasons[member.name] = failure.what
    if not members:
        raise describe_no_survivors(reasons)
    return members, needed, reasons
