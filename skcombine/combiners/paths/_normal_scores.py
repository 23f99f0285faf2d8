"""A combination's backtest errors as normal scores: where each actual fell in its forecast distribution."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from skcombine._core.data.arrays import AppendOnlyArray, Floats, Ints, magnitude
from skcombine._core.data.history import History
from skcombine._core.model.distribution import as_counts
from skcombine.combiners.engine._backtest_table import LEVELS, BacktestTable
from skcombine.combiners.engine._calibration import trimmed_mean
from skcombine.combiners.engine._error_intervals import longer_backtest, longer_horizon
from skcombine.combiners.engine._forecasts import Ensemble
from skcombine.combiners.engine._member_quantiles import backtest_quantiles
from skcombine.weighting._base import among_present

_MOST_ROWS = 6000  # the latest; more would hardly change a few correlations
_EDGES = np.concatenate([[0], LEVELS, [1]])
_NEARLY_CERTAIN = 1 - 1e-6
_ROUNDING = 1e-9  # of the values' size: a smaller difference is none


@dataclass(frozen=True)
class NormalScores:
    """A value for each origin and step of the backtest that has an actual."""

    ends: Ints
    steps: Ints
    errors: Floats
    scores: Floats
    # From 0 to 1: how much a score tells. A zero where none was expected, as of sunshine at night, tells nothing.
    information: Floats

    @property
    def rows(self) -> Ints:
        return self.ends + self.steps - 1

    @classmethod
    def of(cls, model: Ensemble, history: History, horizon: int) -> NormalScores:
        """A backtest that is far shorter than the ``horizon`` says too little of it, so a longer one is made."""
        table, weights, y = model.table, model.weights, model.observed(history).raw.y
        if horizon > horizon_served(model, history):
            table, weights = longer_backtest(model, history)
        is_usable = ~np.isnan(y[table.rows]) & ~np.isnan(table.forecasts).all(axis=1)
        table = table.part(np.flatnonzero(is_usable)[-_MOST_ROWS:])
        if not len(table):
            return cls(table.ends, table.steps, *np.empty((3, 0)))
        actual, point = y[table.rows], model.bounded(weights.combine(table.forecasts, table.steps))
        if table.spreads is None:
            alone = replace(table, values=AppendOnlyArray(point[:, None]), spreads=(None,))
            quantiles = backtest_quantiles(alone, y)[:, 0]
        else:
            quantiles = _mixed(table, y, point, weights.convex_at(table.steps))
        low, high = _probability_bounds(actual, as_counts(model.bounded(quantiles), y), point, y)
        return cls(table.ends, table.steps, actual - point, *_truncated_normal(low, high))


def horizon_served(model: Ensemble, history: History) -> float:
    """The longest horizon for which its own backtest will do: any, if a new one could not reach twice as far."""
    reach = int(model.steps[-1])
    return 2 * reach - 1 if 2 * reach < longer_horizon(history) else np.inf


def _mixed(table: BacktestTable, y: Floats, point: Floats, weights: Floats) -> Floats:
    offsets = backtest_quantiles(table, y) - table.forecasts[:, :, None]
    return point[:, None] + trimmed_mean(np.nan_to_num(offsets), among_present(weights, table.forecasts))


def _probability_bounds(actual: Floats, quantiles: Floats, point: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The levels between which each actual lies."""
    differences, rounding = quantiles - actual[:, None], _ROUNDING * magnitude(actual)
    low, high = _EDGES[(differences < -rounding).sum(axis=1)], _EDGES[(differences <= rounding).sum(axis=1) + 1]
    if (y < 0).any() or not (y > 0).any():
        return low, high
    # A few quantiles only bracket the chance of no demand. The mean forecast over the usual size places it.
    zeros = (quantiles <= rounding).sum(axis=1)
    of_none = np.clip(1 - point / y[y > 0].mean(), _EDGES[zeros], _NEARLY_CERTAIN * _EDGES[zeros + 1])
    of_none = np.where(zeros > 0, of_none, 0.0)
    is_none = (actual == 0) & (zeros > 0)
    return np.where(is_none, 0.0, np.maximum(low, of_none)), np.where(is_none, of_none, high)


def _truncated_normal(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The mean of a standard normal between these levels, and one less its variance there."""
    bounds = np.clip(ndtri(np.array([low, high])), -40, 40)
    densities = np.exp(-(bounds**2) / 2) / np.sqrt(2 * np.pi) / (high - low)
    mean = densities[0] - densities[1]
    return mean, mean**2 + bounds[1] * densities[1] - bounds[0] * densities[0]
