"""A fitted combination of a whole panel, and the forecasts that it makes. It is a ``PanelModel``, so combiners nest."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.blocks import group_by
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.base import NO_ROWS, Model
from skcombine._core.model.panel_model import PanelModel
from skcombine._core.model.questions import Prediction, Question, Request, Requests, Update
from skcombine._core.runtime.warnings import attribute_to_member
from skcombine._core.runtime.workers import Workers
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._asking import Answers, SeriesRequest, ask_member, tabulate_members
from skcombine.combiners.engine._backtest import MemberOutcome
from skcombine.combiners.engine._block import Block, merge_blocks
from skcombine.combiners.engine._configuration import PanelSetup
from skcombine.combiners.engine._distribution import add_median, predict_block
from skcombine.combiners.engine._member_run import MemberRun
from skcombine.combiners.engine._members import Member, MemberState
from skcombine.combiners.engine._panel_members import HeldOutTraining
from skcombine.combiners.engine._planning import PreparedSeries, show_panel
from skcombine.combiners.engine._pooling import PooledByMembers
from skcombine.combiners.engine._series import SeriesState
from skcombine.combiners.engine._updating import Move, plan_move, update_block, update_held_out_member, update_member
from skcombine.combiners.engine._weighing import PanelPriors
from skcombine.exceptions import MemberFailureWarning, ModelFitWarning, SkcombineWarning


@saved("fitted_combination")
@dataclass(frozen=True)
class FittedCombination(PanelModel):
    """The blocks hold what belongs to each series. The other fields hold, once, what was learned across the series."""

    setup: PanelSetup
    blocks: tuple[Block, ...]
    panel_states: dict[str, MemberState] = field(default_factory=dict)  # These are the panel members' models, by name.
    priors: PanelPriors | None = None
    pooled: PooledByMembers = field(default_factory=dict)
    # These are kept only after a fit on a sample, so that the series that are added later get a backtest too.
    trainings: dict[str, HeldOutTraining] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_places"}

    @cached_property
    def _places(self) -> dict[Key, tuple[Block, int]]:
        return {key: (block, place) for block in self.blocks for place, key in enumerate(block.keys)}

    @property
    def keys(self) -> Collection[Key]:
        return self._places.keys()

    def locate(self, key: Key) -> tuple[Block, int]:
        return self._places[key]

    def get_state(self, key: Key) -> SeriesState:
        block, place = self._places[key]
        return block.series[place]

    def get_member_state(self, block: Block, member: Member) -> MemberState:
        return (
            self.panel_states.get(member.name, MemberState())
            if member.learns_across_series
            else block.states[member.name]
        )

    def select_blocks(self, keys: Collection[Key]) -> list[Block]:
        """Return the parts of the blocks that hold these series."""
        groups = group_by((self._places[key] for key in keys), lambda pair: id(pair[0])).values()
        return [pairs[0][0].take(np.sort([place for _, place in pairs])) for pairs in groups]

    def select(self, keys: Collection[Key]) -> FittedCombination:
        states = {name: state.select(keys) for name, state in self.panel_states.items()}
        return replace(self, blocks=tuple(self.select_blocks(keys)), panel_states=states)

    def join(self, others: Sequence[PanelModel]) -> PanelModel:
        blocks = [block for other in others if isinstance(other, FittedCombination) for block in other.blocks]
        return replace(self, blocks=merge_blocks([*self.blocks, *blocks]))

    def show_panel(self, panel: Panel) -> Panel | None:
        """Return the panel as the panel members see it, or None if there are none."""
        if not self.setup.members:
            return None
        return show_panel(
            panel,
            {key: state.cleaning for block in self.blocks for key, state in zip(block.keys, block.series, strict=True)},
        )

    # Updates

    def advance(self, update: Update, workers: Workers) -> FittedCombination:
        return self.walk_through(update, False, workers)

    def walk_through(self, update: Update, estimate: bool, workers: Workers) -> FittedCombination:
        """Move the members and extend the backtests. Fixed weights, priors and held-out trainings stay as they are."""
        histories, tasks = update.panel.histories, {}
        for key in update.seen:
            tasks[key] = (*self._places[key], histories[key], key in update.revised, estimate)
        moves = workers.run_each(plan_move, tasks)
        states, outcomes = self._move_panel_members(moves, update.panel, workers)
        are_out: dict[Key, set[str]] = {}
        for name, state in states.items():
            for key in (key for key in moves if name in self._places[key][0].names and state.find_model(key) is None):
                are_out.setdefault(key, set()).add(name)
        # A held-out member's few origins must survive, unless a refit is about to backtest that member anew.
        held_out = self.setup.members if self.setup.holds_out else ()
        abilities = {one.name: one.learner._as_member for one in held_out if not one.learner._as_member.is_zero_shot}
        protected = {name for name, able in abilities.items() if not estimate or able.is_pretrained}
        moving = self.select_blocks(moves)
        arguments = (
            (
                block,
                {key: moves[key] for key in block.keys},
                {name: outcome.select(block.keys) for name, outcome in outcomes.items()},
                {key: are_out[key] for key in block.keys if key in are_out},
                protected,
            )
            for block in moving
        )
        moved = workers.map_blocks(
            update_block, arguments, [len(block.keys) for block in moving], only_if_slow=not estimate
        )
        resting = self.select_blocks([key for key in self.keys if key not in moves])
        blocks = [restore_shared_parts(after, before) for after, before in zip(moved, moving, strict=True)]
        return replace(self, blocks=merge_blocks([*resting, *blocks]), panel_states=states)

    def _move_panel_members(
        self, moves: dict[Key, Move], panel: Panel, workers: Workers
    ) -> tuple[dict[str, MemberState], dict[str, MemberOutcome]]:
        states, outcomes, shown = dict(self.panel_states), {}, self.show_panel(panel)
        for member in (member for member in self.setup.members if member.name in states):
            own = {key: move for key, move in moves.items() if member.name in self._places[key][0].names}
            update = update_held_out_member if self.setup.holds_out else update_member
            states[member.name], outcomes[member.name] = update(member, states[member.name], own, shown, workers)
        return states, outcomes

    # Forecasts

    def predict(self, requests: Requests, question: Question, panel: Panel, workers: Workers) -> dict[Key, Prediction]:
        shown, levels, predictions = self.show_panel(panel), question.levels, dict[Key, Prediction]()
        own = {key: SeriesRequest.make(self.get_state(key), request) for key, request in requests.items()}
        answers, blocks = (
            self._ask_panel_members(own, add_median(levels), shown, workers),
            self._split_by_steps(requests),
        )
        tasks = ((block, {key: own[key] for key in block.keys}, levels, answers, shown) for block in blocks)
        if shown is None:
            results = workers.map_blocks(predict_block, tasks, [len(block.keys) for block in blocks], only_if_slow=True)
        else:  # The panel members' answers and the panel would cost more to send than the rest of the work does.
            results = (predict_block(*arguments, workers) for arguments in tasks)
        for found in results:
            predictions |= found
        return predictions

    def predict_members(self, requests: Requests, panel: Panel, workers: Workers) -> Iterator[tuple[Key, Floats]]:
        """Yield each series' forecasts as (steps, members), with NaN for a member that sits out."""
        own = {key: SeriesRequest.make(self.get_state(key), request) for key, request in requests.items()}
        answers = self._ask_panel_members(own, None, self.show_panel(panel), workers)
        for block in self._split_by_steps(requests):
            tables = tabulate_members(
                block, own, None, answers, np.ones((len(block.keys), len(block.members)), dtype=bool), workers
            )
            yield from (
                (key, tables.points[place]) for place, key in enumerate(block.keys) if not tables.has_failed[place]
            )

    def _ask_panel_members(
        self, requests: Mapping[Key, SeriesRequest], levels: Floats | None, panel: Panel | None, workers: Workers
    ) -> dict[str, Answers]:
        """Ask each panel member for all its series at once, whatever their weights, so that it answers as if alone."""
        answers = {}
        for member in self.setup.members:
            names = {id(block) for block in self.blocks if member.name in block.names}
            if own := {key: request for key, request in requests.items() if id(self._places[key][0]) in names}:
                config, state = (
                    self._places[next(iter(own))][0].config,
                    self.panel_states.get(member.name, MemberState()),
                )
                answers[member.name] = ask_member(member, state, config, own, levels, panel, workers)
        return answers

    def _split_by_steps(self, requests: Requests) -> list[Block]:
        groups = group_by(requests, lambda key: requests[key].steps.tobytes())
        return [block for keys in groups.values() for block in self.select_blocks(keys)]

    # One series

    def get_model(self, key: Key) -> Model:
        return _OneSeries(self, key)

    def predict_members_in_sample(self, key: Key, history: History) -> Floats:
        """Return (rows, members). Under cv="auto" a member that has no in-sample predictions sits out."""
        block, place = self._places[key]
        data = block.series[place].cleaning.observe(history)
        table = np.full((len(data), len(block.members)), np.nan)
        for column, member in enumerate(block.members):
            if member.has_fitted or not self.setup.holds_out:
                run = MemberRun(member, self.get_member_state(block, member).models)
                table[:, column] = run.predict_in_sample({key: data}).get(key, np.nan)
                if run.failures:
                    raise run.failures[key]
        return table

    def _iterate_member_models(self, key: Key) -> Iterator[tuple[Member, PanelModel]]:
        block = self._places[key][0]
        for member in block.members:
            if (model := self.get_member_state(block, member).find_model(key)) is not None:
                yield member, model

    def list_warnings(self, key: Key) -> list[SkcombineWarning]:
        state = self.get_state(key)
        warnings = [] if state.cleaning.active is None else state.cleaning.active.readings.warnings()
        for note in state.notes:
            warnings.append(
                ModelFitWarning(note) if isinstance(note, str) else MemberFailureWarning(note[0], member=note[1])
            )
        for member, model in self._iterate_member_models(key):
            warnings += [attribute_to_member(member.name, warning) for warning in model.list_warnings(key)]
        return warnings

    def list_set_aside(self, key: Key) -> Ints:
        cleaning = self.get_state(key).cleaning
        rows = NO_ROWS if cleaning.detection is None else cleaning.detection.aside
        if of_members := [
            own for _, model in self._iterate_member_models(key) if len(own := model.list_set_aside(key))
        ]:
            rows = np.unique(np.concatenate([rows, *of_members]))
        return rows if cleaning.active is None else rows + cleaning.active.begin


def restore_shared_parts(block: Block, like: Block | PreparedSeries) -> Block:
    """Give a block that a worker has sent back the caller's own configuration and members, in place of their copies."""
    if block.config is like.config:
        return block
    members = {member.name: member for member in like.members}
    return replace(block, config=like.config, members=tuple(members[name] for name in block.names))


@dataclass(frozen=True)
class _OneSeries(Model):
    """One series of a combination, as far as in-sample predictions need it."""

    combination: FittedCombination
    key: Key

    def fitted(self, history: History) -> Floats:
        block, place = self.combination.locate(self.key)
        table, weights = (
            self.combination.predict_members_in_sample(self.key, history),
            block.fitted_weights.take(np.array([place])),
        )
        combined = self.apply_bounds(weights.combine(table[None], np.ones(len(table), dtype=np.int64))[0], history)
        active = block.series[place].cleaning.active
        return combined if active is None else active.expand_in_sample(history, combined)

    def apply_bounds(self, values: Floats, history: History) -> Floats:
        return np.maximum(values, 0) if self.combination.get_state(self.key).non_negative else values

    def apply_limits(self, quantiles: Floats, history: History, steps: Ints) -> Floats:
        if (active := self.combination.get_state(self.key).cleaning.active) is None:
            return quantiles
        bounds = active.compute_bounds(Request(history, steps, None))
        return bounds._replace(share=1.0).apply(quantiles)  # The predictions have been multiplied by the share.
