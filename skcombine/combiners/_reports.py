"""A fitted combiner's attributes as pandas objects. They are read straight from the blocks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Key
from skcombine._sktime.fitted_panel import FittedPanel
from skcombine._sktime.layout import Layout
from skcombine.combiners._backtest import Backtest
from skcombine.combiners.engine._block import Block
from skcombine.combiners.engine._combination import FittedCombination
from skcombine.combiners.engine._weights import RuleWeights


class Part(NamedTuple):
    """One series' rows of a report."""

    values: Floats  # The shape is (rows, columns).
    columns: Sequence[str]


def list_combinations(fitted: FittedPanel) -> list[FittedCombination]:
    return [model for model in fitted.models.values() if isinstance(model, FittedCombination)]


def iterate_blocks(fitted: FittedPanel) -> Iterator[Block]:
    return (block for combination in list_combinations(fitted) for block in combination.blocks)


def stack_parts(
    fitted: FittedPanel, parts: Mapping[Key, Part], inner: pd.Index | None, absent: float = np.nan
) -> pd.DataFrame:
    """Return the parts in the order of the series. ``inner`` labels all their rows, in that order."""
    keys = [key for key in fitted.histories if key in parts]
    places = {
        name: place for place, name in enumerate(dict.fromkeys(name for key in keys for name in parts[key].columns))
    }
    counts = [len(parts[key].values) for key in keys]
    table, start = np.full((sum(counts), len(places)), absent), 0
    for key, count in zip(keys, counts, strict=True):
        table[start : (start := start + count), [places[name] for name in parts[key].columns]] = parts[key].values
    return pd.DataFrame(table, fitted.layout.index_rows(keys, counts, inner), list(places))


def join_timestamps(fitted: FittedPanel, positions: Mapping[Key, Ints]) -> pd.Index:
    """Return the timestamps at these positions of each series' axis, in the order of the series."""
    known: dict[object, pd.Index] = {}
    parts = []
    for key in (key for key in fitted.histories if key in positions):
        axis = fitted.histories[key].axis
        if (signature := (axis, positions[key].tobytes())) not in known:
            known[signature] = axis.timestamps(positions[key])
        parts.append(known[signature])
    return parts[0].append(parts[1:])


def _join_steps(fitted: FittedPanel, steps: Mapping[Key, Ints]) -> pd.Index:
    return pd.Index(np.concatenate([steps[key] for key in fitted.histories]), name="step")


def tabulate_weights(fitted: FittedPanel) -> pd.DataFrame:
    parts = {
        key: Part(weights[None], block.names)
        for block in iterate_blocks(fitted)
        for key, weights in zip(block.keys, block.fitted_weights.mean, strict=True)
    }
    return stack_parts(fitted, parts, None if fitted.layout.is_many else pd.RangeIndex(1), 0.0).rename_axis(
        columns="member"
    )


def tabulate_step_weights(fitted: FittedPanel) -> pd.DataFrame:
    parts, steps = {}, {}
    for block in iterate_blocks(fitted):
        for key, weights in zip(block.keys, block.fitted_weights.at(block.backtests.steps), strict=True):
            parts[key], steps[key] = Part(weights, block.names), block.backtests.steps
    return stack_parts(fitted, parts, _join_steps(fitted, steps))


def tabulate_weight_paths(fitted: FittedPanel) -> pd.DataFrame:
    parts, positions, steps, has_several_steps = {}, {}, {}, False
    for block in iterate_blocks(fitted):
        if not (isinstance(weights := block.fitted_weights, RuleWeights) and weights.is_online):
            raise AttributeError("weight_path_ needs a time-varying rule, such as FuzzyWeights or MLPolyWeights.")
        scored, has_several_steps = block.score(fitted.histories), has_several_steps or len(block.backtests.steps) > 1
        for place, key in enumerate(block.keys):
            table = scored.rows.get_table(place)
            parts[key], steps[key] = Part(weights.get_path(place, table.steps), block.names), table.steps
            positions[key] = scored.series.histories[place].start + table.times
    index = join_timestamps(fitted, positions)
    return stack_parts(
        fitted, parts, pd.MultiIndex.from_arrays([index, _join_steps(fitted, steps)]) if has_several_steps else index
    )


def tabulate_backtests(fitted: FittedPanel) -> Backtest:
    parts, actual, origins, steps, overlap, is_in_sample = {}, {}, {}, {}, 1, False
    for block in iterate_blocks(fitted):
        scored, is_in_sample = block.score(fitted.histories), is_in_sample or block.config.policy.is_in_sample
        for place, key in enumerate(block.keys):
            table = scored.rows.get_table(place)
            parts[key], actual[key], steps[key] = Part(table.forecasts, block.names), table.actual, table.steps
            origins[key], overlap = (
                scored.series.histories[place].start + table.ends - 1,
                max(overlap, table.count_overlap()),
            )
    inner = pd.MultiIndex.from_arrays(
        [join_timestamps(fitted, origins), _join_steps(fitted, steps)], names=["origin", "step"]
    )
    forecasts = stack_parts(fitted, parts, inner)
    values = np.concatenate([actual[key] for key in fitted.histories])
    return Backtest(forecasts, pd.Series(values, forecasts.index, name="actual"), is_in_sample, overlap)


def index_by_member(layout: Layout, names: Mapping[Key, Sequence[str]]) -> pd.Index:
    inner = pd.Index([name for own in names.values() for name in own], name="member")
    return layout.index_rows(list(names), [len(own) for own in names.values()], inner)


def tabulate_dropped(fitted: FittedPanel) -> pd.Series:
    by_key = {
        key: state.dropped
        for block in iterate_blocks(fitted)
        for key, state in zip(block.keys, block.series, strict=True)
    }
    dropped = {key: by_key[key] for key in fitted.histories}
    index = index_by_member(fitted.layout, {key: list(own) for key, own in dropped.items()})
    return pd.Series([why for own in dropped.values() for why in own.values()], index, dtype=object, name="reason")
