"""A block: like series, with their local members' models, their backtests, their weights and their calibration."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.blocks import MOST_SERIES_A_BLOCK, SHARED, SeriesArrays, group_by
from skcombine._core.data.history import History, Key
from skcombine._core.runtime.workers import Workers
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._backtests import Backtests
from skcombine.combiners.engine._configuration import Configuration
from skcombine.combiners.engine._members import Member, MemberFailure, MemberState
from skcombine.combiners.engine._scored import ScoredBacktests
from skcombine.combiners.engine._series import SeriesState, describe_no_survivors, sort_out_failures
from skcombine.combiners.engine._weights import Weights

_MOST_CELLS = 200_000  # Blocks are merged only while their backtests have no more origins and steps than this.

Failures = Mapping[Key, Mapping[str, MemberFailure]]  # For each series, these are the members that failed on it.


@saved("block")
@dataclass(frozen=True)
class Block(SeriesArrays):
    """The series have the same configuration, members and steps. They may differ in their lengths and their origins.

    Given the panel members' forecasts and the priors, a block needs no other block, so any worker can be given one.
    """

    config: Configuration = field(metadata=SHARED)
    members: tuple[Member, ...] = field(metadata=SHARED)  # These are in use. Each has a column in the arrays.
    # These are the members that were given, since a rule may name them by position. It is empty after a change of rule.
    listed: tuple[str, ...] = field(metadata=SHARED)
    stride: int = field(metadata=SHARED)  # Updates open an origin once in this many rows.
    # These are the local members' models, by name. ``take`` and ``join`` cut and join them too.
    states: dict[str, MemberState] = field(metadata=SHARED)
    keys: tuple[Key, ...]
    series: tuple[SeriesState, ...]
    backtests: Backtests
    weights: Weights | None = None  # It is None from a change of the members until the block is weighed.
    interval_scales: Floats | None = None  # The shape is (series, 2): below and above the median.
    error_shape: Floats | None = field(default=None, metadata=SHARED)  # See ``error_quantiles``.

    @property
    def names(self) -> list[str]:
        return [member.name for member in self.members]

    @property
    def fitted_weights(self) -> Weights:
        assert self.weights is not None
        return self.weights

    @property
    def floors(self) -> Floats:
        """The value at which each series' forecasts stop: zero, or minus infinity."""
        return np.array([0.0 if state.non_negative else -np.inf for state in self.series])

    def take(self, places: Ints) -> Block:
        if len(places) == len(self.keys) and (places == np.arange(len(places))).all():
            return self
        block = super().take(places)
        return replace(block, states={name: state.select(block.keys) for name, state in self.states.items()})

    def select(self, keys: Collection[Key]) -> Block:
        """Return the block of those of its series that are among these. It may be empty."""
        return self.take(np.array([place for place, key in enumerate(self.keys) if key in keys], dtype=np.int64))

    def join(self, others: Sequence[Block]) -> Block:
        if not others:
            return self
        states = {name: state.join([other.states[name] for other in others]) for name, state in self.states.items()}
        return replace(super().join(others), states=states)

    def score(self, histories: Mapping[Key, History]) -> ScoredBacktests:
        pairs = zip(self.keys, self.series, strict=True)
        return ScoredBacktests(self.backtests, [state.cleaning.observe(histories[key]).raw for key, state in pairs])

    def change_members(self, members: Sequence[Member]) -> Block:
        """Return the block with these members. One that is new to it has no forecasts yet."""
        names = [member.name for member in members]
        if names == self.names:
            return self
        columns = [self.names.index(name) if name in self.names else None for name in names]
        return replace(
            self,
            members=tuple(members),
            listed=self.listed and tuple(dict.fromkeys([*self.listed, *names])),
            states={name: state for name, state in self.states.items() if name in names},
            backtests=self.backtests.select_members(columns),
            weights=None,
        )

    def drop_failed_members(self, failures: Failures, workers: Workers) -> list[Block]:
        """Take each series' failed members from it for good, or fail the series if members may not be dropped."""
        reasons = {
            key: sort_out_failures(self.config, key, failures[key], workers) for key in self.keys if failures.get(key)
        }
        if not reasons:
            return [self]
        series = tuple(
            state.record_failures(reasons.get(key) or {}, "It was dropped")
            for key, state in zip(self.keys, self.series, strict=True)
        )
        block = replace(self, series=series).select({key for key in self.keys if reasons.get(key, {}) is not None})
        return block.split_by_members({key: own or {} for key, own in reasons.items()}, workers)

    def split_by_members(self, left_out: Mapping[Key, Collection[str]], workers: Workers) -> list[Block]:
        """Return a block for each set of members that some series keep. A series that keeps none fails."""
        blocks = []
        for names, places in group_by(
            range(len(self.keys)), lambda place: frozenset(left_out.get(self.keys[place], ()))
        ).items():
            members = [member for member in self.members if member.name not in names]
            if members or not names:
                blocks.append(self.take(np.array(places)).change_members(members))
            for place in places if names and not members else ():
                workers.fail(self.keys[place], describe_no_survivors(self.series[place].dropped))
        return blocks

    def _label_alike(self) -> tuple[object, ...]:
        weights, backtests = self.weights, self.backtests
        of_weights = (
            None
            if weights is None
            else (type(weights), weights.is_pooled, repr(weights.log_odds), weights.label_layout())
        )
        shape = None if self.error_shape is None else self.error_shape.tobytes()
        arrays = (
            backtests.steps.tobytes(),
            backtests.is_compact,
            backtests.offsets is None,
            self.interval_scales is None,
        )
        return self.config.signature, tuple(self.names), self.listed, self.stride, arrays, of_weights, shape


def merge_blocks(blocks: Iterable[Block]) -> tuple[Block, ...]:
    """Join the small blocks that splitting leaves, such as after an update of only some series."""
    merged = []
    for alike in group_by((block for block in blocks if block.keys), Block._label_alike).values():
        run: list[Block] = []
        for block in sorted(alike, key=lambda block: len(block.keys)):
            count = sum(len(one.keys) for one in (*run, block))
            cells = count * max(one.backtests.is_cell[0].size for one in (*run, block))
            if run and (count > MOST_SERIES_A_BLOCK or cells > _MOST_CELLS):
                merged.append(run[0].join(run[1:]))
                run = []
            run.append(block)
        merged.append(run[0].join(run[1:]))
    return tuple(merged)
