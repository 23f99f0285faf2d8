"""Backtest policies: one class for each kind of ``cv``. A policy decides who forecasts from which origins."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from skcombine._core.data.arrays import Flags, Ints
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.data.seasons import usual_horizon
from skcombine._core.model.capabilities import FEW_ORIGINS
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._members import Member
from skcombine.combiners.engine._origins import (
    ONE_STEP,
    Schedule,
    Splitter,
    list_held_out_ends,
    make_rolling_schedule,
    make_splitter_schedule,
    thin_origins,
)

_LONGEST_SHARE = 3  # Under cv="auto" the horizon is at most the series over this, which leaves rows to learn from.


@saved("retention")
@dataclass(frozen=True)
class Retention:
    """Which origins a backtest keeps in updates, so that it stays about as large as it was after the fit."""

    fitted_at: int  # This counts the rows of the fit.
    spacing: int
    window: int

    def flag_kept(self, ends: Ints, count: int, horizon: int, is_protected: Flags) -> Flags:
        """Keep every origin of the last horizon. Earlier in the window, keep those at the fit's spacing."""
        is_on_grid = (ends < self.fitted_at) | ((ends - self.fitted_at) % self.spacing == 0) | is_protected
        return (ends >= count - horizon) | (is_on_grid & (ends >= count - self.window))


@dataclass(frozen=True)
class BacktestPolicy:
    """In this base, every member is estimated at every origin, and every origin is kept for good."""

    refit_every: int = 1
    n_jobs: int | None = None

    is_in_sample = False
    chooses_origins = True  # The user has not chosen them, so another backtest may be made for a longer horizon.
    holds_out_panel_members = False  # They are trained once, scored on the last horizons, and not scored in updates.
    estimates_once = False  # Each member is estimated at the first origin only.

    def choose_steps(self, count: int, fit_steps: Ints) -> Ints:
        return fit_steps if len(fit_steps) else ONE_STEP

    def make_fixed_schedule(self, history: History) -> Schedule | None:
        """Return the origins if they do not depend on the members."""
        return None

    def make_schedule(
        self, history: History, steps: Ints, needed: int, members: Sequence[Member], panel: Panel | None, key: Key
    ) -> Schedule:
        """Return origins with at least ``needed`` rows before them. ``panel`` is given if a member reads it."""
        raise NotImplementedError

    def select_origins(self, member: Member, schedule: Schedule) -> Schedule:
        """Return the origins of a local member."""
        return schedule

    def make_retention(self, schedule: Schedule, count: int, members: Sequence[Member]) -> Retention | None:
        return None

    def describe_short_reach(self, schedule: Schedule, fit_steps: Ints) -> str | None:
        """Return a note if the user must be told that the backtest does not reach the end of the horizon."""
        return None

    def make_longer(self) -> BacktestPolicy:
        """Return the policy of an extra backtest that reaches further than this one."""
        return RollingOrigins(self.refit_every, self.n_jobs)


@saved("rolling_origins")
@dataclass(frozen=True)
class RollingOrigins(BacktestPolicy):
    """This is cv=None. The members all have the origins that the slowest of them allows."""

    # Only an AutoCombiner of format 1 or 2 has other values here. Its intervals for far steps depend on them.
    most_origins: int | None = None
    earliest: int = 0
    estimates_once: bool = False

    def make_longer(self) -> BacktestPolicy:
        return self

    def make_schedule(
        self, history: History, steps: Ints, needed: int, members: Sequence[Member], panel: Panel | None, key: Key
    ) -> Schedule:
        """A series that learns with others takes the panel's origins where it can, so each costs one shared fit."""
        needed = max(needed, self.earliest) if self.earliest + steps[-1] + 2 <= len(history) else needed
        origins = self.most_origins or min(member.learner._as_member.origins for member in members)
        count = _count_scored_rows(history, needed)
        own = make_rolling_schedule(count, steps, needed, origins)
        if panel is None:
            return own
        clock = panel.clock(key, history)[:count]
        whole = panel.whole_clock[panel.whole_clock <= clock[-1]]
        ends = (
            np.flatnonzero(
                np.isin(clock, whole[make_rolling_schedule(len(whole), own.steps, needed, origins).ends - 1])
            )
            + 1
        )
        shared = Schedule.make_expanding(
            ends[(ends >= needed) & (ends + own.steps[0] <= count)], own.steps, count, own.stride
        )
        return shared if len(shared) and shared.is_scored[0].sum() >= own.is_scored[0].sum() else own

    def describe_short_reach(self, schedule: Schedule, fit_steps: Ints) -> str | None:
        reach = schedule.get_steps(0).max(initial=0)
        if fit_steps.max(initial=0) <= reach:
            return None
        return (
            f"The backtest reaches {reach} of the {fit_steps[-1]} steps of fh. To cover them all, the series needs at "
            f"least {schedule.ends[0] + fit_steps[-1]} points."
        )


@saved("splitter_origins")
@dataclass(frozen=True)
class SplitterOrigins(BacktestPolicy):
    splitter: Splitter | None = None

    chooses_origins = False

    def make_fixed_schedule(self, history: History) -> Schedule:
        assert self.splitter is not None
        return make_splitter_schedule(self.splitter, history)


@saved("in_sample_origins")
@dataclass(frozen=True)
class InSample(BacktestPolicy):
    """This is cv="insample". The fitted values stand for one-step forecasts."""

    is_in_sample = True

    def make_fixed_schedule(self, history: History) -> Schedule:
        return Schedule.make_expanding(np.arange(len(history)), ONE_STEP, len(history))


@saved("auto_origins")
@dataclass(frozen=True)
class AutoOrigins(BacktestPolicy):
    """This is cv="auto", which spends on each member's backtest only what its forecasts are worth."""

    # The first origin has this many rows before it, if the series can spare them. Estimated on fewer than two seasons,
    # the members would not be the ones that make the forecast.
    earliest: int = 0
    default_horizon: int = 1  # This is the horizon if fit is given none.

    holds_out_panel_members = estimates_once = True

    @classmethod
    def for_period(cls, period: int, refit_every: int = 1, n_jobs: int | None = None) -> AutoOrigins:
        return cls(refit_every, n_jobs, 2 * period, usual_horizon(period))

    def choose_steps(self, count: int, fit_steps: Ints) -> Ints:
        horizon = int(fit_steps[-1]) if len(fit_steps) else self.default_horizon
        return np.arange(1, max(min(horizon, count // _LONGEST_SHARE), 1) + 1)

    def make_schedule(
        self, history: History, steps: Ints, needed: int, members: Sequence[Member], panel: Panel | None, key: Key
    ) -> Schedule:
        if self.earliest + steps[-1] + 2 <= len(history):
            needed = max(needed, self.earliest)
        count = _count_scored_rows(history, needed)
        return _add_held_out_origins(
            make_rolling_schedule(count, steps, needed, _count_origins(members)), count, needed
        )

    def select_origins(self, member: Member, schedule: Schedule) -> Schedule:
        able = member.learner._as_member
        return thin_origins(schedule, able.origins) if able.is_costly else schedule

    def make_retention(self, schedule: Schedule, count: int, members: Sequence[Member]) -> Retention:
        window = _count_origins(members) * max(schedule.spacing, schedule.stride)
        spacing = schedule.spacing if schedule.stride == 1 else 1
        return Retention(count, spacing, max(window, count - int(schedule.ends.min(initial=count))))

    def make_longer(self) -> BacktestPolicy:
        return self


def _count_origins(members: Sequence[Member]) -> int:
    return max((member.learner._as_member.auto_origins for member in members), default=FEW_ORIGINS)


def _count_scored_rows(history: History, needed: int) -> int:
    """Return the rows up to the last value, since an origin in a gap at the end would have nothing to be scored on."""
    gap = int(np.isnan(history.y[::-1]).argmin()) if np.isnan(history.y[-1]) else 0
    return max(len(history) - gap, min(needed + 1, len(history)))


@lru_cache(maxsize=256)
def _add_held_out_origins(schedule: Schedule, count: int, needed: int) -> Schedule:
    held_out = [end for end in list_held_out_ends(count, int(schedule.steps[-1]), FEW_ORIGINS) if end >= needed]
    ends = np.union1d(schedule.ends, np.array(held_out, dtype=np.int64))
    return replace(
        Schedule.make_expanding(ends, schedule.steps, count), stride=schedule.stride, spacing=schedule.spacing
    )
