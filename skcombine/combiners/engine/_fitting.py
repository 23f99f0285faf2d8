"""The engine's entry points that estimate: ``fit``, ``add_series``, ``refit`` and ``change_rule``.

``FittedCombination`` has the two that do not: ``advance`` and ``drop_series``.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from skcombine._core.data.arrays import Ints
from skcombine._core.data.blocks import Windows, group_by, split_into_blocks
from skcombine._core.data.history import Key, sort_by_content
from skcombine._core.model.learner import FitRequest
from skcombine._core.model.questions import Update
from skcombine._core.runtime.workers import Workers
from skcombine.combiners.engine._backtest import Outcomes, Series, backtest_block, record_outcomes
from skcombine.combiners.engine._block import Block, merge_blocks
from skcombine.combiners.engine._combination import FittedCombination, restore_shared_parts
from skcombine.combiners.engine._configuration import PanelSetup
from skcombine.combiners.engine._members import Member, MemberState
from skcombine.combiners.engine._panel_members import add_to_panel_member, fit_panel_member
from skcombine.combiners.engine._planning import Planner, PreparedSeries, add_panel_members, prepare_series, show_panel
from skcombine.combiners.engine._pooling import apply_pooled_weights, learn_pooled_weights
from skcombine.combiners.engine._updating import list_new_origins
from skcombine.combiners.engine._weighing import Histories, PanelPriors, learn_priors, weigh_block
from skcombine.weighting._base import Regressor

_MOST_POOLED = 1500  # The priors are learned from this many series. More would hardly move them.
_FEWEST_COMPACT = 50  # From this many series on, a backtest of cv="auto" is stored in 32 bits. It is most of the model.
_FEWEST_TASKS = 8  # A small panel is cut into at least this many tasks, if there are workers to share them.


def fit(planner: Planner, request: FitRequest, workers: Workers) -> FittedCombination:
    """Fit every series of the request."""
    histories = request.panel.histories
    setup = _choose_setup(planner, histories)
    series = prepare_series(planner, request, setup, workers)

    panel = show_panel(request.panel, {key: one.state.cleaning for key, one in series.items()})
    fits = {member.name: fit_panel_member(member, series, panel, workers) for member in setup.members}
    outcomes = {name: one.outcome for name, one in fits.items()}

    # The priors need the backtests of a sample. Every other block can then be finished in one task.
    sample = _choose_sample(setup, {key: histories[key] for key in series})
    blocks = merge_blocks(_map_like_series(backtest_block, {key: series.pop(key) for key in sample}, outcomes, workers))
    priors = learn_priors(blocks, histories, setup.pooling == "partial") if sample else None
    shared = _Shared(priors, setup.is_compact)
    weighed = [own for block in blocks for own in _finish_block(block, histories, shared, workers)]
    del blocks
    weighed += _fit_blocks(series, outcomes, histories, shared, workers)

    trainings = {name: one.training for name, one in fits.items() if one.training and request.is_sample}
    states = {name: one.state for name, one in fits.items()}
    return _pool(FittedCombination(setup, merge_blocks(weighed), states, priors, {}, trainings), histories)


def add_series(
    planner: Planner, combination: FittedCombination, request: FitRequest, workers: Workers
) -> FittedCombination:
    """Fit new series with the panel members and the priors as they are."""
    histories, setup = request.panel.histories, combination.setup
    now, known = planner._choose_panel_setup(list(histories.values())), {member.name for member in setup.members}
    late = tuple(member for member in now.members if member.name in now.on_demand and member.name not in known)
    setup = replace(setup, members=(*setup.members, *late))
    series = prepare_series(planner, request, setup, workers)

    panel = show_panel(
        combination.show_panel(request.panel) or request.panel, {key: one.state.cleaning for key, one in series.items()}
    )
    states, outcomes = dict(combination.panel_states), {}
    for member in setup.members:
        state, training = states.get(member.name, MemberState()), combination.trainings.get(member.name)
        added = add_to_panel_member(member, state, training, series, panel, workers)
        states[member.name], outcomes[member.name] = added.state, added.outcome

    blocks = _fit_blocks(series, outcomes, histories, _Shared(combination.priors, setup.is_compact), workers)
    combination = replace(
        combination, setup=setup, blocks=merge_blocks([*combination.blocks, *blocks]), panel_states=states
    )
    return _pool(combination, histories, keeps_known=True)


def refit(
    planner: Planner, combination: FittedCombination, update: Update, steps: Mapping[Key, Ints], workers: Workers
) -> FittedCombination:
    """Take in new rows and new series, and estimate the members, the priors and the weights anew."""
    histories = update.panel.histories
    # An estimator from forecasters_ holds one series, but its panel members and priors were learned on the whole
    # panel. Estimating them again from that one series would lose them, so they are kept.
    keeps_shared_parts = len(combination.keys) == len(steps) == 1 and combination.priors is not None

    restarts = _find_restarts(planner, combination, update, workers)
    are_all_new = all(restarts.get(key) == len(histories[key]) for key in combination.keys)
    if not keeps_shared_parts and (are_all_new or _has_other_panel_members(planner, combination, histories)):
        resting = {key: combination.get_state(key).fit_steps for key in combination.keys}
        return fit(planner, FitRequest(update.panel, resting | dict(steps)), workers)
    combination, update = _restart_series(planner, combination, update, restarts, steps, workers)
    combination = combination.walk_through(update, True, workers)
    if new := {key: own for key, own in steps.items() if key not in combination.keys and key not in workers.failures}:
        combination = add_series(planner, combination, FitRequest(update.panel, new), workers)
    if any(key in workers.failures for key in update.seen):
        return combination  # The caller makes the update again without the series that failed.

    due: Collection[Key] = steps.keys()
    if not keeps_shared_parts:
        setup = _choose_setup(planner, histories)
        if setup.holds_out:
            combination = _retrain_held_out_members(combination, setup, update, workers)
        combination = _relearn_priors(
            replace(combination, setup=replace(combination.setup, pooling=setup.pooling, is_compact=setup.is_compact)),
            histories,
        )
        if setup.pooling != "local" or (setup.holds_out and combination.setup.members):
            due = combination.keys
    return _pool(_weigh_series(combination, due, histories, workers), histories)


def change_rule(
    combination: FittedCombination, rule: Regressor, histories: Histories, workers: Workers
) -> FittedCombination:
    """Weigh the same members and the same backtests by another rule."""
    configs = {id(block.config): block.config.replace_rule(rule) for block in combination.blocks}
    blocks = [replace(block, config=configs[id(block.config)], listed=(), weights=None) for block in combination.blocks]
    if blocks[0].config.may_sit_out:  # A time-varying rule keeps its weights at every row, and so needs every origin.
        blocks = [
            replace(block, series=tuple(replace(one, retention=None) for one in block.series)) for block in blocks
        ]
    combination = _relearn_priors(replace(combination, blocks=tuple(blocks), pooled={}), histories)
    return _pool(_weigh_series(combination, combination.keys, histories, workers), histories)


class _Shared(NamedTuple):
    """What a block needs from the rest of the panel in order to be weighed."""

    priors: PanelPriors | None
    is_compact: bool


def _choose_setup(planner: Planner, histories: Histories) -> PanelSetup:
    setup = planner._choose_panel_setup(list(histories.values()))
    return replace(setup, is_compact=setup.holds_out and len(histories) >= _FEWEST_COMPACT)


def _has_other_panel_members(planner: Planner, combination: FittedCombination, histories: Histories) -> bool:
    """Tell whether a name stands for another kind of member than it would today, as in a model of an earlier release."""
    kinds = {member.name: type(member.learner) for member in _choose_setup(planner, histories).members}
    return any(kinds.get(one.name, type(one.learner)) is not type(one.learner) for one in combination.setup.members)


def _choose_sample(setup: PanelSetup, histories: Histories) -> list[Key]:
    """Return the series that the priors are learned from. Their order depends only on their contents."""
    return sort_by_content(histories)[:_MOST_POOLED] if setup.pooling != "local" and len(histories) > 1 else []


def _map_like_series(
    function: Callable[..., list[Block]],
    series: dict[Key, PreparedSeries],
    outcomes: Outcomes,
    workers: Workers,
    get_more: Callable[[list[Key]], tuple[object, ...]] = lambda keys: (),
) -> list[Block]:
    """Cut the series into blocks, and run the function on each. ``series`` is emptied, to free its memory."""

    def label(key: Key) -> tuple[object, ...]:
        one = series[key]
        return (
            one.config.signature,
            one.schedule.steps.tobytes(),
            one.schedule.stride,
            *(member.name for member in one.members),
        )

    def count_rows(key: Key) -> int:
        return max(len(series[key].past.now), series[key].schedule.is_scored.size)

    most = -(-len(series) // _FEWEST_TASKS) if workers.is_parallel else len(series)
    # The series are sorted by length, so that little is padded.
    groups = (sorted(keys, key=count_rows) for keys in group_by(series, label).values())
    parts = [
        keys[start : start + most]
        for alike in groups
        for keys in split_into_blocks(alike, count_rows)
        for start in range(0, len(keys), most)
    ]
    templates = [series[keys[0]] for keys in parts]
    tasks = (
        (
            {key: series.pop(key) for key in keys},
            {name: one.select(keys) for name, one in outcomes.items()},
            *get_more(keys),
        )
        for keys in parts
    )
    results = zip(workers.map_blocks(function, tasks, list(map(len, parts))), templates, strict=True)
    return [restore_shared_parts(block, like) for blocks, like in results for block in blocks]


def _fit_blocks(
    series: dict[Key, PreparedSeries], outcomes: Outcomes, histories: Histories, shared: _Shared, workers: Workers
) -> list[Block]:
    return _map_like_series(
        _fit_block, series, outcomes, workers, lambda keys: ({key: histories[key] for key in keys}, shared)
    )


def _fit_block(
    series: Series, outcomes: Outcomes, histories: Histories, shared: _Shared, workers: Workers
) -> list[Block]:
    return [
        own
        for block in backtest_block(series, outcomes, workers)
        for own in _finish_block(block, histories, shared, workers)
    ]


def _finish_block(block: Block, histories: Histories, shared: _Shared, workers: Workers) -> list[Block]:
    blocks = [own for own in weigh_block(block, histories, shared.priors, workers) if own.keys]
    if not shared.is_compact:
        return blocks
    return [
        replace(own, backtests=own.backtests.compact(Windows.stack([histories[key] for key in own.keys])))
        for own in blocks
    ]


def _weigh_series(
    combination: FittedCombination, keys: Collection[Key], histories: Histories, workers: Workers
) -> FittedCombination:
    due = combination.select_blocks([key for key in combination.keys if key in keys])
    resting = combination.select_blocks([key for key in combination.keys if key not in keys])
    shared = _Shared(combination.priors, combination.setup.is_compact)
    tasks = ((block, {key: histories[key] for key in block.keys}, shared) for block in due)
    results = workers.map_blocks(_finish_block, tasks, [len(block.keys) for block in due], only_if_slow=True)
    weighed = [restore_shared_parts(block, like) for blocks, like in zip(results, due, strict=True) for block in blocks]
    return replace(combination, blocks=merge_blocks([*resting, *weighed]))


def _relearn_priors(combination: FittedCombination, histories: Histories) -> FittedCombination:
    sample = _choose_sample(combination.setup, {key: histories[key] for key in combination.keys})
    with_weights = combination.setup.pooling == "partial"
    return replace(
        combination, priors=learn_priors(combination.select_blocks(sample), histories, with_weights) if sample else None
    )


def _pool(combination: FittedCombination, histories: Histories, keeps_known: bool = False) -> FittedCombination:
    """Under pooling="global", give all the series with the same members the same weights."""
    if combination.setup.pooling != "global" or (len(combination.keys) < 2 and not keeps_known):
        return combination
    known = combination.pooled if keeps_known else {}
    pooled = known | learn_pooled_weights(
        [block for block in combination.blocks if tuple(block.names) not in known], histories
    )
    return replace(
        combination,
        blocks=merge_blocks(apply_pooled_weights(block, pooled) for block in combination.blocks),
        pooled=pooled,
    )


def _find_restarts(
    planner: Planner, combination: FittedCombination, update: Update, workers: Workers
) -> dict[Key, int]:
    """Return, for each series that has become another kind, the count of rows at the last origin where it did."""
    histories, tasks = update.panel.histories, {}
    for key in update.seen:
        block, state = combination.locate(key)[0], combination.get_state(key)
        begin = 0 if state.cleaning.active is None else state.cleaning.active.begin
        tasks[key] = (
            state,
            histories[key],
            [begin + end for end in list_new_origins(state, block.stride, len(histories[key]) - begin)],
        )
    return {key: count for key, count in workers.run_each(planner._find_restart, tasks).items() if count}


def _restart_series(
    planner: Planner,
    combination: FittedCombination,
    update: Update,
    restarts: dict[Key, int],
    steps: Mapping[Key, Ints],
    workers: Workers,
) -> tuple[FittedCombination, Update]:
    """Fit these series afresh on their first rows, and return what is left of the update."""
    histories = update.panel.histories
    if not restarts:
        return combination, update
    panel = update.panel.replace_histories(
        histories | {key: histories[key].head(count) for key, count in restarts.items()}
    )
    combination = add_series(
        planner, combination.drop_series(restarts), FitRequest(panel, {key: steps[key] for key in restarts}), workers
    )
    seen = {key: restarts.get(key, count) for key, count in update.seen.items() if key in combination.keys}
    return combination, Update(update.panel, seen, {key for key in update.revised if key not in restarts})


def _retrain_held_out_members(
    combination: FittedCombination, setup: PanelSetup, update: Update, workers: Workers
) -> FittedCombination:
    """Backtest and train the panel members anew. A pretrained member learns nothing, so its old forecasts stand."""
    named = {member.name for member in setup.members}
    setup = replace(
        setup, members=(*setup.members, *(one for one in combination.setup.members if one.name not in named))
    )
    if not setup.members:
        return combination
    blocks = [_reset_panel_members(block, setup.members) for block in combination.blocks]
    series = {
        key: PreparedSeries(
            block.config, state, past, block.backtests.get_schedule(place, len(past.now)), block.members
        )
        for block in blocks
        for place, (key, state) in enumerate(zip(block.keys, block.series, strict=True))
        for past in [state.cleaning.look_back(update.panel.histories[key])]
    }
    panel, states, outcomes = show_panel(update.panel, {key: one.state.cleaning for key, one in series.items()}), {}, {}
    for member in setup.members:
        is_pretrained = member.learner._as_member.is_pretrained
        fitted = fit_panel_member(
            member, series, panel, workers, _count_scored_rows(member, blocks, update) if is_pretrained else None
        )
        states[member.name], outcomes[member.name] = fitted.state, fitted.outcome
    recorded = []
    for block in blocks:
        own = record_outcomes(block, {name: outcome.select(block.keys) for name, outcome in outcomes.items()}, workers)
        recorded += [_store_like(part, block) for part in own]
    return replace(combination, setup=setup, blocks=tuple(recorded), panel_states=states)


def _reset_panel_members(block: Block, members: Sequence[Member]) -> Block:
    """Give every panel member another chance, and clear the forecasts of those that will be trained anew."""
    if not block.config.policy.holds_out_panel_members:
        return block  # An earlier format's AutoCombiner has fitted these series, and they have had no new rows since.
    names = {member.name for member in members}
    series = tuple(
        replace(one, dropped={name: why for name, why in one.dropped.items() if name not in names})
        if one.dropped
        else one
        for one in block.series
    )
    block = replace(block, series=series).change_members(
        add_panel_members(block.members, block.config, members, replace(series[0], dropped={}))
    )
    is_cleared = [
        member.learns_across_series and not member.learner._as_member.is_pretrained for member in block.members
    ]
    return replace(
        block,
        backtests=block.backtests.select_members(
            [None if cleared else column for column, cleared in enumerate(is_cleared)]
        ),
    )


def _store_like(block: Block, before: Block) -> Block:
    """Return the block with its backtests in 32 bits again, so that a large panel is never held in 64."""
    if not before.backtests.is_compact:
        return block
    places = [before.keys.index(key) for key in block.keys] if len(block.keys) < len(before.keys) else slice(None)
    return replace(
        block, backtests=block.backtests.compact_like(before.backtests.centres[places], before.backtests.units[places])
    )


def _count_scored_rows(member: Member, blocks: Iterable[Block], update: Update) -> dict[Key, int]:
    """Return the first origin for scoring a pretrained member. Its horizon is new, and overlaps no other."""
    firsts = {}
    for block in (block for block in blocks if member.name in block.names and block.weights is not None):
        backtests, horizon = block.backtests, int(block.backtests.steps[-1])
        has_forecasts = backtests.flag_origins_of([name == member.name for name in block.names])
        for place, (key, state) in enumerate(zip(block.keys, block.series, strict=True)):
            new_rows = len(update.panel.histories[key]) - update.seen.get(key, len(update.panel.histories[key]))
            covered = int(backtests.ends[place, has_forecasts[place]].max(initial=-horizon)) + horizon
            firsts[key] = max(covered, len(state.cleaning.imputed) - new_rows - horizon + 1)
    return firsts
