"""The backtest and the training of the panel members. They run in the calling process, for all the series at once.

Under most policies a panel member goes through the origins as a local member does. Under cv="auto" that would cost too
much, so it is held out: it is trained once on what was known before the last few horizons, is scored on those
horizons, and is then trained on everything. A zero-shot member needs no training, and ``_zero_shot.py`` scores it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import Key, sort_by_content
from skcombine._core.data.panel import Panel
from skcombine._core.model.learner import FitRequest
from skcombine._core.model.panel_model import PanelModel
from skcombine._core.runtime.warnings import quiet
from skcombine._core.runtime.workers import Workers
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._backtest import (
    MemberOutcome,
    Series,
    apply_level_shifts,
    backtest_member,
    roll_quietly,
)
from skcombine.combiners.engine._backtests import MemberForecasts
from skcombine.combiners.engine._member_run import MemberRun
from skcombine.combiners.engine._members import Member, MemberState
from skcombine.combiners.engine._observations import Observed
from skcombine.combiners.engine._origins import Schedule, select_held_out_origins
from skcombine.combiners.engine._planning import PreparedSeries
from skcombine.combiners.engine._zero_shot import backtest_zero_shot

_MOST_BUDGETED_SERIES = 300  # A pretrained member is scored on this many series. More would hardly move the weights.
_FEWEST_BUDGETED_SERIES = 10  # This many series are scored, whatever they cost.


@saved("held_out_training")
@dataclass(frozen=True)
class HeldOutTraining:
    """A panel member as it was trained for the backtest."""

    time: int  # On the panel's clock, this is the last time that it has seen.
    model: PanelModel


@dataclass(frozen=True)
class PanelMemberFit:
    state: MemberState
    outcome: MemberOutcome
    training: HeldOutTraining | None = None


def select_series_of(member: Member, series: Series) -> dict[Key, PreparedSeries]:
    return {key: one for key, one in series.items() if any(own.name == member.name for own in one.members)}


def fit_panel_member(
    member: Member, series: Series, panel: Panel, workers: Workers, scored_until: Mapping[Key, int] | None = None
) -> PanelMemberFit:
    """Backtest the member and train it, for the series that have it. It may learn from the other series too.

    For a pretrained member, ``scored_until`` counts each series' rows that an earlier backtest has dealt with.
    """
    if not (own := select_series_of(member, series)):
        return PanelMemberFit(MemberState(), MemberOutcome())
    if not next(iter(own.values())).config.policy.holds_out_panel_members:
        return PanelMemberFit(*backtest_member(member, own, panel, workers))
    steps = dict.fromkeys(own, _list_longest_horizon(own))
    run, is_zero_shot = MemberRun(member, (), panel, workers), member.learner._as_member.is_zero_shot
    schedules = {} if is_zero_shot else _choose_origins(member, own, scored_until or {})
    forecasts, training = dict[Key, MemberForecasts](), None
    if schedules:
        # The median series' first origin decides, so that one series that ended long ago cannot spoil the training.
        firsts = sorted(int(panel.clock(key)[schedule.end_list[0] - 1]) for key, schedule in schedules.items())
        time = firsts[(len(firsts) - 1) // 2]
        known = _observe_at_time(member, series, panel, time)
        siblings = panel.replace_histories({key: member.view(data) for key, data in known.items()})
        schedules = _keep_origins_after(member, schedules, known, steps)
        if schedules:
            with quiet():
                run.estimate({key: known[key] for key in schedules}, steps, FitRequest(siblings, {}, is_backtest=True))
            training = HeldOutTraining(time, run.models[-1].select([]))
            forecasts = _roll_held_out(run, own, schedules, panel)
    siblings = panel.replace_histories(
        panel.histories | {key: member.view(one.past.now) for key, one in series.items()}
    )
    if data := {key: one.past.now for key, one in own.items() if key not in run.failures}:
        run.estimate(data, steps, FitRequest(siblings, {}, earlier=training.model if training else None))
    apply_level_shifts(run, own)
    if is_zero_shot and (unscored := {key: one for key, one in own.items() if key not in (scored_until or ())}):
        forecasts = backtest_zero_shot(run, unscored)
    run.drop(run.failures)
    return PanelMemberFit(
        MemberState(run.gather_models()), MemberOutcome(forecasts, run.failures, run.warnings), training
    )


def add_to_panel_member(
    member: Member, state: MemberState, training: HeldOutTraining | None, series: Series, panel: Panel, workers: Workers
) -> PanelMemberFit:
    """Let new series join a trained member. A held-out one is backtested on them only if its ``training`` was kept."""
    if not (own := select_series_of(member, series)):
        return PanelMemberFit(state, MemberOutcome(), training)
    if not next(iter(own.values())).config.policy.holds_out_panel_members:
        added, outcome = backtest_member(member, own, panel, workers)
        return PanelMemberFit(MemberState((*state.models, *added.models), state.open_origins), outcome)
    steps, forecasts, failures = dict.fromkeys(own, _list_longest_horizon(own)), dict[Key, MemberForecasts](), {}
    if training is not None:
        run, known = (
            MemberRun(member, [training.model], panel, workers),
            _observe_at_time(member, own, panel, training.time),
        )
        if schedules := _keep_origins_after(member, _choose_origins(member, own, {}), known, steps, panel):
            with quiet():
                run.add({key: known[key] for key in schedules}, steps)
            forecasts, failures = _roll_held_out(run, own, schedules, panel), run.failures
    run = MemberRun(member, state.models, panel, workers)
    if data := {key: one.past.now for key, one in own.items() if key not in failures}:
        run.add(data, steps)
    apply_level_shifts(run, own)
    if member.learner._as_member.is_zero_shot:
        forecasts = backtest_zero_shot(run, own)
    return PanelMemberFit(
        MemberState(run.gather_models()), MemberOutcome(forecasts, failures | run.failures, run.warnings), training
    )


def _list_longest_horizon(series: Series) -> Ints:
    """One training serves all the series, so it must be for the longest horizon of any."""
    return np.arange(1, max(int(one.member_steps[-1]) for one in series.values()) + 1)


def _choose_origins(member: Member, series: Series, scored_until: Mapping[Key, int]) -> dict[Key, Schedule]:
    """Return the held-out origins of each series that has any."""
    able = member.learner._as_member
    schedules = {key: select_held_out_origins(one.schedule, able.origins) for key, one in series.items()}
    schedules |= {
        key: schedules[key].take(schedules[key].ends >= rows) for key, rows in scored_until.items() if key in schedules
    }
    if able.backtest_budget is not None:
        schedules = _keep_within_budget(member, able.backtest_budget, schedules, series)
    return {key: schedule for key, schedule in schedules.items() if len(schedule)}


def _keep_within_budget(
    member: Member, budget: int, schedules: dict[Key, Schedule], series: Series
) -> dict[Key, Schedule]:
    """Each series' latest origin comes before any series' second, and the series come in an order of their own."""
    order = sort_by_content({key: series[key].past.history for key in schedules})[:_MOST_BUDGETED_SERIES]
    costs, counts = (
        {key: member.learner._forecast_cost(series[key].past.history) for key in order},
        dict.fromkeys(schedules, 0),
    )
    for back in range(1, max(map(len, schedules.values())) + 1):
        due = [key for key in order if len(schedules[key]) >= back]
        # A later round is whole or is left out, so that the series share their batches as they do in a forecast.
        if back > 1 and sum(costs[key] for key in due) > budget:
            break
        for place, key in enumerate(due):
            if costs[key] <= budget or place < _FEWEST_BUDGETED_SERIES:
                counts[key], budget = back, budget - costs[key]
    return {key: own.take(slice(len(own) - counts[key], None)) for key, own in schedules.items()}


def _observe_at_time(member: Member, series: Series, panel: Panel, time: int) -> dict[Key, Observed]:
    """Return each series' rows up to a time, without the outliers that its last held-out origin by then had found."""
    known = {}
    for key, one in series.items():
        if count := int(np.searchsorted(panel.clock(key), time, side="right")):
            most = max((own.learner._as_member.origins for own in one.members if own.learns_across_series), default=0)
            ends = select_held_out_origins(one.schedule, most).end_list
            history = one.past.show_as_judged_at(max((end for end in ends if end <= count), default=0), count)
            is_imputed = not (member.takes_missing or np.isnan(history.y).all())
            known[key] = Observed(
                history, imputed(history, one.state.cleaning.season) if is_imputed else history.targets
            )
    return known


def _keep_origins_after(
    member: Member,
    schedules: dict[Key, Schedule],
    known: dict[Key, Observed],
    steps: Mapping[Key, Ints],
    panel: Panel | None = None,
) -> dict[Key, Schedule]:
    """Return the origins that the training has not seen beyond, of the series that are long enough for it."""
    siblings = [data.raw for data in known.values()] if panel is None else list(panel.histories.values())
    among, later = member.learner._min_points_among(siblings), {}
    for key, schedule in schedules.items():
        if (data := known.get(key)) is None or np.isnan(data.raw.y).all() or schedule.end_list[-1] < len(data):
            continue
        if len(data) >= (among or member.learner._min_points(member.view(data), steps[key])):
            later[key] = schedule if schedule.end_list[0] >= len(data) else schedule.take(schedule.ends >= len(data))
    return later


def _roll_held_out(
    run: MemberRun, series: Series, schedules: dict[Key, Schedule], panel: Panel
) -> dict[Key, MemberForecasts]:
    # A series that was trained on up to its first origin was seen exactly as that origin sees it.
    later = (key for key, schedule in schedules.items() if schedule.end_list[0] > run.seen[key])
    trained_otherwise = {
        key for key in later if (detection := series[key].state.cleaning.detection) is not None and len(detection.spans)
    }
    forecasts = roll_quietly(run, series, schedules, panel, trained_otherwise)
    for key in schedules:
        series[key].past.forget_views()
    return forecasts
