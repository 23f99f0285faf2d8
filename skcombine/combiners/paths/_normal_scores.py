"""A combination's backtest errors as normal scores: where each actual fell in its forecast distribution."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from skcombine._core.data.arrays import Floats, Ints, magnitude
from skcombine._core.model.distribution import as_counts
from skcombine.combiners.engine._backtests import LEVELS
from skcombine.combiners.engine._block import Block
from skcombine.combiners.engine._calibration import mix_quantile_offsets
from skcombine.combiners.engine._scored import ScoredBacktests

_MOST_ROWS = 6000  # This many of the latest rows are used. More would hardly change a few correlations.
_EDGES = np.concatenate([[0], LEVELS, [1]])
_NEARLY_CERTAIN = 1 - 1e-6  # The chance of no demand stays below one, so that a sale still has a finite score.
_ROUNDING = 1e-9  # A difference below this share of the values' size is a rounding error.


@dataclass(frozen=True)
class NormalScores:
    """A value for each origin and step of the backtest that has an actual."""

    ends: Ints
    steps: Ints
    errors: Floats
    scores: Floats
    # This says how much a score tells, from 0 to 1. A zero that was certain, such as sunshine at night, tells nothing.
    information: Floats

    @property
    def rows(self) -> Ints:
        return self.ends + self.steps - 1


def compute_normal_scores(block: Block, scored: ScoredBacktests) -> list[NormalScores]:
    """Return each series' scores. The quantiles are not calibrated, since only the scores' correlations are used."""
    rows, weights, floors = scored.select_usable_rows(_MOST_ROWS), block.fitted_weights, block.floors
    points, found = np.maximum(weights.combine(rows.forecasts, rows.steps), floors[:, None]), []
    if block.backtests.offsets is not None:
        offsets = scored.compute_quantiles(rows) - rows.forecasts[:, :, None]
        mixed = points[:, :, None] + mix_quantile_offsets(offsets, np.maximum(weights.at(rows.steps), 0))
    for place, history in enumerate(scored.series.histories):
        table = rows.get_table(place)
        point = points[place, : len(table)]
        if not len(table):
            found.append(NormalScores(table.ends, table.steps, *np.empty((3, 0))))
            continue
        if block.backtests.offsets is None:
            own = replace(table, forecasts=point[:, None]).compute_error_offsets(0, table.steps, point, LEVELS)
            quantiles = np.maximum(point[:, None] + own, scored.floors[place])
        else:
            quantiles = mixed[place, : len(table)]
        bounds = _bracket_levels(
            table.actual, as_counts(np.maximum(quantiles, floors[place]), history.y), point, history.y
        )
        found.append(NormalScores(table.ends, table.steps, table.actual - point, *_summarize_truncated_normal(*bounds)))
    return found


def _bracket_levels(actual: Floats, quantiles: Floats, point: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return the two levels of the forecast distribution between which each actual lies."""
    differences, rounding = quantiles - actual[:, None], _ROUNDING * magnitude(actual)
    low, high = _EDGES[(differences < -rounding).sum(axis=1)], _EDGES[(differences <= rounding).sum(axis=1) + 1]
    if (y < 0).any() or not (y > 0).any():
        return low, high
    # A few quantiles only bracket the chance of no demand. It is placed at 1 - forecast / mean size of a sale.
    zeros = (quantiles <= rounding).sum(axis=1)
    of_none = np.clip(1 - point / y[y > 0].mean(), _EDGES[zeros], _NEARLY_CERTAIN * _EDGES[zeros + 1])
    of_none = np.where(zeros > 0, of_none, 0.0)
    is_none = (actual == 0) & (zeros > 0)
    return np.where(is_none, 0.0, np.maximum(low, of_none)), np.where(is_none, of_none, high)


def _summarize_truncated_normal(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return the mean of a standard normal between these levels, and one minus its variance there."""
    bounds = ndtri(np.array([low, high]))
    densities = np.exp(-(bounds**2) / 2) / np.sqrt(2 * np.pi) / (high - low)
    mean, bounds = densities[0] - densities[1], np.where(np.isinf(bounds), 0.0, bounds)
    return mean, mean**2 + bounds[1] * densities[1] - bounds[0] * densities[0]
