"""One member's way through the origins of a backtest, for many series side by side."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.questions import POINTS, Prediction, Question
from skcombine.combiners.engine._backtests import LEVELS, MemberForecasts
from skcombine.combiners.engine._member_run import MemberRun
from skcombine.combiners.engine._observations import Observed
from skcombine.combiners.engine._origins import Schedule
from skcombine.combiners.engine._planning import PreparedSeries

# A quick member's quantiles cost far more than its forecasts, and with its parameters kept, their distances from the
# forecasts change slowly. So they are taken once for about this many origins.
_ORIGINS_A_QUANTILE = 30
# Ragged series start their backtests at different times. A panel member that is estimated once is trained at most
# about this often over the panel's span, and a series that starts between two trainings joins the earlier one.
_TRAININGS = 8
WITH_QUANTILES = Question(LEVELS, is_for_mixing=True)

Item = TypeVar("Item")


class Run(NamedTuple):
    """Consecutive origins that share their parameters and their view of the earlier rows."""

    move: Literal["estimate", "replay", "advance"]  # This is how the model gets to the first of them.
    start: int  # The model was estimated on the rows from this one on.
    first: int  # This is the place of the first origin in the schedule.
    stop: int
    wants_quantiles: bool  # Quantiles are taken at the first origin.


def order_turns(
    items: Mapping[Key, Sequence[Item]], find_time: Callable[[Key, Item], int] | None
) -> list[tuple[int, dict[Key, Item]]]:
    """Deal each series' items into turns, which are worked off in order.

    A local member's turns are every series' first item, then its second, and so on. A panel member's turns follow the
    panel's clock, so that no series is forecast by a model that has seen a later time in another series.
    """
    turns: dict[tuple[int, int], dict[Key, Item]] = {}
    for key, own in items.items():
        for place, item in enumerate(own):
            label = (place if find_time is None else find_time(key, item), 0)
            while key in turns.setdefault(label, {}):  # A splitter may give two folds that end together.
                label = (label[0], label[1] + 1)
            turns[label][key] = item
    return [(label[0], turns[label]) for label in sorted(turns)]


def roll_through_origins(
    run: MemberRun,
    series: Mapping[Key, PreparedSeries],
    schedules: Mapping[Key, Schedule],
    panel: Panel | None,
    trained_otherwise: Collection[Key] | None = None,
) -> dict[Key, MemberForecasts]:
    """Return the member's forecasts from each series' origins. ``panel`` is given for a panel member.

    If ``trained_otherwise`` is given, the run's models have been trained already and are only moved on. It names the
    series whose first origin sees some row otherwise than that training did.
    """
    member, rolling = run.member, _Rolling(run, series, schedules)
    runs = {key: _plan_runs(run, series[key], schedule) for key, schedule in schedules.items()}
    for key in runs if trained_otherwise is not None else ():
        runs[key] = (
            runs[key][0]._replace(move="replay" if key in (trained_otherwise or ()) else "advance"),
            *runs[key][1:],
        )

    def find_time(key: Key, own: Run) -> int:
        assert panel is not None
        return int(panel.clock(key, series[key].past.history)[schedules[key].end_list[own.first] - 1])

    trained_at, least_gap = -np.inf, 0.0
    if panel is not None and member.learner._as_member.one_pass and trained_otherwise is None:
        least_gap = np.ptp(panel.whole_clock) / _TRAININGS
    for time, turn in order_turns(runs, None if panel is None else find_time):
        turn = {key: own for key, own in turn.items() if key not in run.failures}
        data = {key: rolling.observe(key, own, own.first) for key, own in turn.items()}
        if due := {key: data[key] for key, own in turn.items() if own.move == "estimate"}:
            steps = {key: series[key].member_steps for key in due}
            if time - trained_at < least_gap:
                run.add(due, steps)
            else:
                run.estimate(due, steps)
                trained_at = time
        run.advance(data, {key for key, own in turn.items() if own.move == "replay"})
        rolling.forecast_turn(turn, data)
    return rolling.finish()


class _Rolling:
    """The forecasts that have been made so far."""

    def __init__(self, run: MemberRun, series: Mapping[Key, PreparedSeries], schedules: Mapping[Key, Schedule]) -> None:
        self._run, self._series, self._schedules = run, series, schedules
        self._may_sit_out = any(series[key].config.may_sit_out for key in list(schedules)[:1])
        self._forecasts = {
            key: MemberForecasts(one.ends, np.full(one.is_scored.shape, np.nan), {}) for key, one in schedules.items()
        }

    def observe(self, key: Key, own: Run, place: int) -> Observed:
        end = self._schedules[key].end_list[place]
        return self._series[key].past.at(end).window(own.start, end)

    def forecast_turn(self, turn: dict[Key, Run], data: dict[Key, Observed]) -> None:
        self._ask({key: own.first for key, own in turn.items() if own.wants_quantiles}, data, WITH_QUANTILES)
        rest = {key: range(own.first + own.wants_quantiles, own.stop) for key, own in turn.items()}
        rest = {key: places for key, places in rest.items() if places and key not in self._run.failures}
        done = self._ask_in_one_pass(turn, {key: places for key, places in rest.items() if len(places) > 1})
        for _, places in order_turns({key: own for key, own in rest.items() if key not in done}, None):
            data = {
                key: self.observe(key, turn[key], place)
                for key, place in places.items()
                if key not in self._run.failures
            }
            self._run.advance(data)
            self._ask(places, data, POINTS)

    def _ask(self, places: dict[Key, int], data: dict[Key, Observed], question: Question) -> None:
        requests = {}
        for key, place in places.items():
            if key not in self._run.failures:
                steps = self._schedules[key].get_steps(place)
                future = self._series[key].past.get_future(self._schedules[key].end_list[place], int(steps[-1]))
                requests[key] = self._run.make_request(data[key], steps, future)
        for key, prediction in self._run.predict(requests, question, self._may_sit_out).items():
            schedule, place, forecasts = self._schedules[key], places[key], self._forecasts[key]
            forecasts.values[place, schedule.is_scored[place]] = prediction.point
            if (
                question.levels is not None
                and (offsets := measure_offsets(prediction, requests[key].steps, schedule.steps)) is not None
            ):
                forecasts.quantile_offsets[schedule.end_list[place]] = offsets

    def _ask_in_one_pass(self, turn: dict[Key, Run], rest: dict[Key, range]) -> Collection[Key]:
        """Return the series whose models could forecast from all these origins in one call."""
        requests, ends = {}, {}
        for key, places in rest.items():
            schedule = self._schedules[key]
            future = self._series[key].past.get_future(
                schedule.end_list[places[-1]], len(steps := _list_steps_up_to(schedule, places))
            )
            requests[key] = self._run.make_request(self.observe(key, turn[key], places[-1]), steps, future)
            ends[key] = schedule.ends[places.start : places.stop] - turn[key].start
        tables = self._run.forecast_from_origins(requests, ends)
        for key, table in tables.items():
            steps, places = self._schedules[key].steps, rest[key]
            table = table if len(steps) == steps[-1] == table.shape[1] else table[:, steps[steps <= table.shape[1]] - 1]
            self._forecasts[key].values[places.start : places.stop, : table.shape[1]] = table
        return tables.keys()

    def finish(self) -> dict[Key, MemberForecasts]:
        for key, forecasts in self._forecasts.items():
            forecasts.values[~self._schedules[key].is_scored] = np.nan
        return {key: forecasts for key, forecasts in self._forecasts.items() if key not in self._run.failures}


def measure_offsets(prediction: Prediction, asked: Ints, steps: Ints) -> Floats | None:
    """Return a row of ``QuantileOffsets.values``, or None if a quantile is not finite.

    A step that was not asked takes the offsets of the step before it.
    """
    point, quantiles = prediction
    if not np.isfinite(quantiles).all() and not np.isfinite(quantiles[~np.isnan(point)]).all():
        return None
    values = np.concatenate([point[:, None], quantiles - point[:, None]], axis=1)
    return values if len(asked) == len(steps) else values[np.searchsorted(asked[1:], steps, side="right")]


@lru_cache(maxsize=1024)
def _list_steps_up_to(schedule: Schedule, places: range) -> Ints:
    """Return the steps from 1 to the furthest that is scored at these origins."""
    return np.arange(1, schedule.steps[schedule.is_scored[places.start : places.stop].any(axis=0)][-1] + 1)


def _plan_runs(run: MemberRun, series: PreparedSeries, schedule: Schedule) -> tuple[Run, ...]:
    member, policy = run.member, series.config.policy
    is_estimated_once, able = policy.estimates_once or member.learner._as_member.one_pass, member.learner._as_member
    quantile_stride = 0
    if series.config.distribution.is_calibrated and member.has_intervals:
        is_quick = is_estimated_once and not (able.is_costly or member.learns_across_series)
        quantile_stride = -(-len(schedule) // max(round(len(schedule) / _ORIGINS_A_QUANTILE), 1)) if is_quick else 1
    reach = np.inf if is_estimated_once else policy.refit_every
    return _split_into_runs(schedule, reach, quantile_stride, series.past.list_revisions(schedule))


@lru_cache(maxsize=1024)
def _split_into_runs(
    schedule: Schedule, reach: float, quantile_stride: int, revisions: tuple[int, ...]
) -> tuple[Run, ...]:
    """An estimate serves the origins that are less than ``reach`` rows after it. A stride of 0 takes no quantiles."""
    runs: list[Run] = []
    estimated_at = start = 0
    for place, end in enumerate(schedule.end_list):
        wants_quantiles = quantile_stride > 0 and place % quantile_stride == 0
        if not runs or not 0 < end - estimated_at < reach:
            estimated_at, start = end, int(schedule.starts[place])
            runs.append(Run("estimate", start, place, place + 1, wants_quantiles))
        elif place in revisions or wants_quantiles:
            runs.append(Run("replay" if place in revisions else "advance", start, place, place + 1, wants_quantiles))
        else:
            runs[-1] = runs[-1]._replace(stop=place + 1)
    return tuple(runs)
