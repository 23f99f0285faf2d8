"""pooling="global": one set of weights, and one shape of errors, for all the series that have the same members."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import Floats, magnitude
from skcombine._core.data.blocks import group_by
from skcombine._core.data.history import History, Key
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._block import Block
from skcombine.combiners.engine._error_model import SHAPE_LEVELS, standardised
from skcombine.combiners.engine._scored import BacktestTable
from skcombine.combiners.engine._weights import Weights

_MOST_ROWS = 200_000  # The rule is fitted on this many rows of all the series.
_MOST_ERRORS_EACH = 200  # Each series gives the shape this many of its latest errors.


@saved("pooled_weights")
@dataclass(frozen=True)
class PooledWeights:
    weights: Weights  # They are those of one series.
    error_shape: Floats | None  # These are the quantiles of the standardised errors, and then the number of series.


PooledByMembers = dict[tuple[str, ...], PooledWeights]


def learn_pooled_weights(blocks: Sequence[Block], histories: Mapping[Key, History]) -> PooledByMembers:
    pooled = {}
    for names, alike in group_by(blocks, lambda block: tuple(block.names)).items():
        rows = [block.score(histories).rows for block in alike]
        tables = [own.get_table(place) for own in rows for place in range(len(own.ends))]
        weights = _fit_on_all(alike[0].fitted_weights.take(np.array([0])), tables)
        pooled[names] = PooledWeights(weights, _measure_error_shape(weights, tables))
    return pooled


def apply_pooled_weights(block: Block, pooled: PooledByMembers) -> Block:
    own = pooled[tuple(block.names)]
    return replace(
        block, weights=own.weights.take(np.zeros(len(block.keys), dtype=np.int64)), error_shape=own.error_shape
    )


def _fit_on_all(weights: Weights, tables: Sequence[BacktestTable]) -> Weights:
    parts = []
    for table in tables:
        values = np.column_stack([table.actual, table.forecasts]) / magnitude(table.actual)
        errors = np.abs(values[:, 1:] - values[:, :1])
        # Each series is divided by its members' mean error, so that it counts alike whatever its size.
        if (size := np.nansum(errors) / max(np.isfinite(errors).sum(), 1)) > 1e-12:
            parts.append(np.column_stack([table.steps, values / size]))
    if parts:
        rows = np.concatenate(parts)
        # The rows are sorted by their values, so that the order of the series does not matter.
        rows = rows[np.lexsort(rows.T[:3].astype(np.float32))][:: len(rows) // _MOST_ROWS + 1]
        steps = rows[:, 0].astype(np.int64)
        table = BacktestTable(
            np.arange(len(rows)) + 1 - steps, steps, np.ascontiguousarray(rows[:, 2:]), rows[:, 1].copy()
        )
        weights = weights.fit_table(table)
    return replace(weights, is_pooled=True)


def _measure_error_shape(weights: Weights, tables: Sequence[BacktestTable]) -> Floats | None:
    samples = []
    for table in tables:
        errors = table.actual - weights.combine(table.forecasts[None], table.steps)[0]
        known = ~np.isnan(errors)
        if known.sum() > 2 and errors[known].any():
            samples.append(standardised(errors[known], table.ends[known], table.steps[known])[-_MOST_ERRORS_EACH:])
    return np.append(np.quantile(np.concatenate(samples), SHAPE_LEVELS), len(samples)) if len(samples) > 1 else None
