"""Carrying the members and the backtests on through new rows.

An update walks through the new rows origin by origin, so that one batch gives what single rows would. At each origin a
member forecasts the whole horizon, and those forecasts are scored as their actuals arrive. Only a member that reads X
must wait for that X, so only its models are kept from earlier origins.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.questions import POINTS, Request
from skcombine._core.runtime.threads import one_blas_thread
from skcombine._core.runtime.workers import Workers
from skcombine.combiners.engine._backtest import MemberOutcome, Outcomes
from skcombine.combiners.engine._backtests import NO_ORIGIN, Backtests, MemberForecasts
from skcombine.combiners.engine._block import Block
from skcombine.combiners.engine._member_run import MemberRun
from skcombine.combiners.engine._members import Member, MemberFailure, MemberState, OpenOrigin
from skcombine.combiners.engine._observations import PointInTimeView
from skcombine.combiners.engine._planning import unite_steps
from skcombine.combiners.engine._rolling import WITH_QUANTILES, measure_offsets, order_turns
from skcombine.combiners.engine._scored import ScoredBacktests
from skcombine.combiners.engine._series import SeriesState, describe_no_survivors, sort_out_failures
from skcombine.combiners.engine._weighing import check_actuals, has_loss
from skcombine.combiners.engine._weights import Rules, RuleWeights, Weights
from skcombine.combiners.engine._zero_shot import Origins, score_origins
from skcombine.preparation.outliers._detection import first_difference

_RENEWAL = 10  # The members' quantile offsets are taken again after this many origins, since updates may estimate anew.


class Leg(NamedTuple):
    """The way from one count of rows to the next origin, or to the last row if that comes first."""

    start: int
    end: int
    opens_origin: bool  # The start is an origin, so the members forecast before they move.
    estimate_at: int | None  # The members are estimated anew on this many rows.


@dataclass(frozen=True)
class Move:
    """One series' way through an update. Its row counts refer to the series within its active period."""

    state: SeriesState  # This is the state after the update.
    past: PointInTimeView
    seen: int
    is_revised: bool  # The members must replay the rows that they have seen.
    legs: tuple[Leg, ...]
    steps: Ints  # These are the steps of the backtest.
    renewals: dict[str, int]  # For each member that has quantile offsets, they are due again from this origin on.
    renewal_gap: int
    may_sit_out: bool
    open_ends: Ints  # These are the origins of earlier updates whose horizons have not passed yet.
    n_offsets: int  # No member keeps the quantile offsets of more origins than this.

    @property
    def count(self) -> int:
        return len(self.past.now)

    def skip_origins(self) -> Move:
        """Return the move of a member that is neither scored nor estimated in an update."""
        return replace(self, legs=(Leg(self.seen, self.count, False, None),) if self.legs else ())


def list_new_origins(state: SeriesState, stride: int, count: int) -> list[int]:
    return list(range(state.last_origin + stride, count + 1, stride))


def plan_move(block: Block, place: int, history: History, is_revised: bool, estimate: bool) -> Move:
    config, state, steps = block.config, block.series[place], block.backtests.steps
    before, cleaning = state.cleaning, state.cleaning.advance(history, is_revised)
    past, seen, estimated_at, every = (
        cleaning.look_back(history),
        len(before.imputed),
        state.estimated_at,
        config.policy.refit_every,
    )
    if before.detection is not None and not is_revised:  # An earlier release may have judged the old rows otherwise.
        is_revised = first_difference(before.detection.aside, past.list_aside(seen), seen) < seen
    count = len(past.now)
    origins, legs, start = list_new_origins(state, block.stride, count), [], seen
    for end in sorted({*origins, count} - {seen}):
        is_due = estimate and end - estimated_at >= every
        estimated_at = max(end - (end - estimated_at) % every, start + 1) if is_due else estimated_at
        legs.append(Leg(start, end, start == state.last_origin or start > seen, estimated_at if is_due else None))
        start = end
    non_negative = state.non_negative
    if config.distribution.non_negative is None and legs:
        non_negative = not (past.now.raw.y < 0).any()
    state = replace(
        state,
        cleaning=cleaning,
        last_origin=max([state.last_origin, *origins]),
        estimated_at=estimated_at,
        non_negative=non_negative,
    )
    gap, renewals = max(int(steps[-1]), _RENEWAL * block.stride), {}
    for name, offsets in zip(block.names, block.backtests.offsets or (), strict=False):
        if ends := [end for end in offsets.ends[place].tolist() if end != NO_ORIGIN]:
            renewals[name] = ends[-1] + gap
    ends_so_far = block.backtests.ends[place].astype(np.int64)
    open_ends = ends_so_far[block.backtests.is_cell[place, :, -1] & (ends_so_far + steps[-1] > seen)]
    n_offsets = max((offsets.ends.shape[1] for offsets in block.backtests.offsets or ()), default=0)
    return Move(
        state, past, seen, is_revised, tuple(legs), steps, renewals, gap, config.may_sit_out, open_ends, n_offsets
    )


def update_member(
    member: Member,
    state: MemberState,
    moves: Mapping[Key, Move],
    panel: Panel | None = None,
    workers: Workers | None = None,
) -> tuple[MemberState, MemberOutcome]:
    """Move one member through its series' legs. ``panel`` is given for a panel member."""
    run, scoring = MemberRun(member, state.models, panel, workers), _Scoring(member, moves)
    run.seen = {key: move.seen for key, move in moves.items()}
    revised = {key for key, move in moves.items() if move.is_revised}
    run.advance({key: moves[key].past.at(moves[key].seen) for key in revised}, revised)
    still_open = [_score_open_origin(origin, run, scoring, revised, panel) for origin in state.open_origins]

    def find_time(key: Key, leg: Leg) -> int:
        assert panel is not None
        return int(panel.clock(key, moves[key].past.history)[(leg.estimate_at or leg.end) - 1])

    for _, turn in order_turns({key: move.legs for key, move in moves.items()}, None if panel is None else find_time):
        waiting = scoring.forecast(run, {key: leg.start for key, leg in turn.items() if leg.opens_origin})
        for model in run.models:
            if ends := {key: end for key, end in waiting.items() if key in model.keys}:
                still_open.append(OpenOrigin(ends, model.select(ends)))
        _walk_legs(run, turn, moves)
    outcome = MemberOutcome(scoring.finish(), run.failures, run.warnings)
    return MemberState(run.gather_models(), tuple(filter(None, still_open))), outcome


def update_held_out_member(
    member: Member, state: MemberState, moves: Mapping[Key, Move], panel: Panel | None, workers: Workers
) -> tuple[MemberState, MemberOutcome]:
    """Move a panel member of cv="auto" to the last row. It is scored on the way only if it is zero-shot."""
    state, outcome = update_member(
        member, state, {key: one.skip_origins() for key, one in moves.items()}, panel, workers
    )
    if not member.learner._as_member.is_zero_shot:
        return state, outcome
    run, origins = MemberRun(member, state.models, panel, workers), {}
    awaits_X = {key for key, move in moves.items() if member.uses_X and move.past.history.X is not None}
    for key, move in moves.items():
        horizon, retention = int(move.steps[-1]), move.state.retention
        ends = np.array([leg.start for leg in move.legs if leg.opens_origin], dtype=np.int64)
        ends = np.append(move.open_ends, ends) if key in awaits_X and move.legs else ends
        if retention is not None:
            # An origin that the backtest drops is skipped, unless its quantile offsets are among the latest.
            is_latest = np.arange(len(ends))[::-1] < move.n_offsets + horizon
            ends = ends[is_latest | retention.flag_kept(ends, move.count, horizon, np.zeros(len(ends), dtype=bool))]
        if len(ends):
            # A model that never drops an origin has not recorded its fit, so each of its origins has its own estimate.
            base, spacing = (1, 1) if retention is None else (retention.fitted_at, horizon)
            origins[key] = Origins(move.past, ends, move.steps, min(base, int(ends[0])), spacing)
    forecasts = score_origins(run, origins)
    for key in awaits_X & forecasts.keys():
        (ends, values, offsets), move = forecasts[key], moves[key]
        values[ends[:, None] + move.steps > move.count] = np.nan
        complete = {end: row for end, row in offsets.items() if end + move.steps[-1] <= move.count}
        forecasts[key] = MemberForecasts(ends, values, complete)
    return state, MemberOutcome(forecasts, outcome.failures | run.failures, outcome.warnings)


def _walk_legs(run: MemberRun, turn: dict[Key, Leg], moves: Mapping[Key, Move]) -> None:
    data = {key: moves[key].past.at(leg.end) for key, leg in turn.items()}
    revised = {key for key, leg in turn.items() if moves[key].past.is_revised(leg.start, leg.end)}
    if due := {key: leg.estimate_at for key, leg in turn.items() if leg.estimate_at is not None}:
        if run.member.learner._as_member.has_own_backtest:  # Without this, it would estimate at every row on the way.
            run.advance(
                {key: data[key].window(0, end - 1) for key, end in due.items() if end - 1 > run.seen[key]}, revised
            )
        steps = {key: unite_steps(moves[key].steps, moves[key].state.fit_steps) for key in due}
        run.estimate_again({key: data[key].window(0, end) for key, end in due.items()}, steps, revised)
    run.advance(data, revised - due.keys())
    shifts = {
        key: moves[key].past.list_level_shifts(leg.end)
        for key, leg in turn.items()
        if moves[key].state.cleaning.detection
    }
    run.apply_level_shifts(data, shifts)


def _score_open_origin(
    origin: OpenOrigin, run: MemberRun, scoring: _Scoring, revised: set[Key], panel: Panel | None
) -> OpenOrigin | None:
    """Forecast the steps whose X has now arrived, and return what remains open."""
    ends = {key: end for key, end in origin.ends.items() if key in scoring.moves}
    then = MemberRun(run.member, [origin.model], panel)
    then.seen, then.failures = dict(ends), run.failures
    then.advance({key: scoring.moves[key].past.at(end) for key, end in ends.items() if key in revised}, revised)
    waiting = scoring.forecast(then, ends)
    kept = [key for key in then.models[0].keys if key in waiting or key not in ends]
    return OpenOrigin(origin.ends, then.models[0]).select(set(kept))


class _Scoring:
    """One member's forecasts from the origins of an update."""

    def __init__(self, member: Member, moves: Mapping[Key, Move]) -> None:
        self._member, self.moves = member, moves
        self._made: dict[Key, list[tuple[int, Floats]]] = {}
        self._offsets: dict[Key, dict[int, Floats]] = {}
        self._renewals = {key: move.renewals.get(member.name, NO_ORIGIN) for key, move in moves.items()}

    def forecast(self, run: MemberRun, ends: Mapping[Key, int]) -> dict[Key, int]:
        """Forecast from these origins as far as X allows. Return the origins that must wait for more X."""
        plain, renewing, waiting, columns = dict[Key, Request](), dict[Key, Request](), {}, dict[Key, Flags]()
        for key, end in ends.items():
            move = self.moves[key]
            columns[key], needs_X = (
                end + move.steps > move.seen,
                self._member.uses_X and move.past.history.X is not None,
            )
            if needs_X and end + move.steps[-1] > move.count:
                waiting[key], columns[key] = end, columns[key] & (end + move.steps <= move.count)
            if columns[key].any():
                is_renewed = key not in waiting and end >= self._renewals[key]
                steps = move.steps if is_renewed else move.steps[columns[key]]
                future = move.past.history.covariates_after(end, int(steps[-1]))
                (renewing if is_renewed else plain)[key] = run.make_request(move.past.at(end), steps, future)
        said, run.warnings = run.warnings, {}  # The update has already said what its X lacks.
        may_sit_out = any(move.may_sit_out for move in list(self.moves.values())[:1])
        predictions = run.predict(plain, POINTS, may_sit_out) | run.predict(renewing, WITH_QUANTILES, may_sit_out)
        run.warnings = said
        for key, prediction in predictions.items():
            move, values = self.moves[key], np.full(len(columns[key]), np.nan)
            values[columns[key]] = prediction.point[columns[key]] if key in renewing else prediction.point
            self._made.setdefault(key, []).append((ends[key], values))
            if key in renewing and (offsets := measure_offsets(prediction, move.steps, move.steps)) is not None:
                self._offsets.setdefault(key, {})[ends[key]] = offsets
                self._renewals[key] = ends[key] + move.renewal_gap
        return waiting

    def finish(self) -> dict[Key, MemberForecasts]:
        return {
            key: MemberForecasts(
                np.array([end for end, _ in made]), np.array([row for _, row in made]), self._offsets.get(key, {})
            )
            for key, made in self._made.items()
        }


def update_block(
    block: Block,
    moves: Mapping[Key, Move],
    of_panel_members: Outcomes,
    are_out: Mapping[Key, set[str]],
    protected: set[str],
    workers: Workers,
) -> Block:
    """Move the local members, extend the backtests, and let a time-varying rule learn. Fixed weights stay as they are.

    ``are_out`` names each series' panel members that have no model. The origins at which a member in ``protected`` has
    forecasts are kept as long as any origin is.
    """
    outcomes, states = dict(of_panel_members), {}
    with one_blas_thread:
        for member in (member for member in block.members if not member.learns_across_series):
            states[member.name], outcomes[member.name] = update_member(member, block.states[member.name], moves)
        series = []
        for key in block.keys:
            out = {name for name, state in states.items() if state.find_model(key) is None} | are_out.get(key, set())
            series.append(_record_failures(block, key, moves[key], outcomes, out, workers))
        backtests = _extend_backtests(block, moves, outcomes, protected)
        block = replace(block, states=states, series=tuple(series), backtests=backtests)
        return replace(block, weights=_learn_from_new_rows(block, moves, workers))


def _record_failures(
    block: Block, key: Key, move: Move, outcomes: Outcomes, out: set[str], workers: Workers
) -> SeriesState:
    state, failures = move.state, dict[str, MemberFailure]()
    for name in (name for name in block.names if name in outcomes):
        workers.warn(key, outcomes[name].warnings.get(key, ()))
        failures |= {name: outcomes[name].failures[key]} if key in outcomes[name].failures else {}
    if not (failures or state.dropped) or (reasons := sort_out_failures(block.config, key, failures, workers)) is None:
        return state
    state = state.record_failures(reasons, "It sits out until it works again")
    if len(out) == len(block.members):
        workers.fail(key, describe_no_survivors(state.dropped))
    # A member that has failed and has since been estimated anew works again.
    unmended = set() if any(leg.estimate_at for leg in move.legs[-1:]) else reasons.keys()
    dropped = {
        name: why for name, why in state.dropped.items() if name in out or name in unmended or name not in block.names
    }
    return replace(state, dropped=dropped)


def _extend_backtests(block: Block, moves: Mapping[Key, Move], outcomes: Outcomes, protected: set[str]) -> Backtests:
    stored = block.backtests
    backtests, horizon = stored.expand(), int(stored.steps[-1])
    is_protected = backtests.flag_origins_of([name in protected for name in block.names])
    is_kept, added = np.ones(backtests.ends.shape, dtype=bool), []
    for place, key in enumerate(block.keys):
        move = moves[key]
        added.append([leg.start for leg in move.legs if leg.opens_origin])
        if (retention := move.state.retention) is not None:
            is_kept[place] = retention.flag_kept(backtests.ends[place], move.count, horizon, is_protected[place])
            new = np.array(added[-1], dtype=np.int64)
            added[-1] = new[retention.flag_kept(new, move.count, horizon, np.zeros(len(new), dtype=bool))].tolist()
    own = {column: outcomes[name].forecasts for column, name in enumerate(block.names) if name in outcomes}
    forecasts = {column: [by_series.get(key) for key in block.keys] for column, by_series in own.items()}
    keeps_size = [state.retention is not None for state in block.series]
    backtests = backtests.change_origins(is_kept, added).write(forecasts, keeps_size)
    return backtests.compact_like(stored.centres, stored.units) if stored.is_compact else backtests


def _learn_from_new_rows(block: Block, moves: Mapping[Key, Move], workers: Workers) -> Weights:
    weights = block.fitted_weights
    if not (weights.is_online or has_loss(block)):
        return weights
    own = [moves[key] for key in block.keys]
    rows = ScoredBacktests(block.backtests, [move.past.now.raw for move in own]).list_rows_from(
        np.array([move.seen for move in own])
    )
    if has_loss(block):
        workers.run_each(
            check_actuals, {key: (block, rows, place, own[place].past.history) for place, key in enumerate(block.keys)}
        )
    if not weights.is_online:
        return weights
    assert isinstance(weights, RuleWeights)

    def learn(place: int) -> Rules:
        table, past = rows.get_table(place), own[place].past
        if past.cleaning.detection is not None:  # The rule learns from each actual as it was judged on its arrival.
            table = replace(table, actual=np.array([past.at(time + 1).raw.y[time] for time in table.times.tolist()]))
        return weights.continue_rules(weights.rules[place], table) if len(table) else weights.rules[place]

    learned = workers.run_each(learn, {key: (place,) for place, key in enumerate(block.keys)})
    return replace(
        weights, rules=tuple(learned.get(key, rules) for key, rules in zip(block.keys, weights.rules, strict=True))
    )
