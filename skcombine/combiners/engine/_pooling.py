"""What the series of a panel learn together: a prior for each, or one set of weights and one shape of errors."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from skcombine._core.data.arrays import Floats, magnitude
from skcombine._core.data.history import History, Key
from skcombine.combiners.engine._backtest_table import BacktestTable
from skcombine.combiners.engine._calibration import Calibration
from skcombine.combiners.engine._combination import Combination
from skcombine.combiners.engine._error_model import SHAPE_LEVELS, standardised
from skcombine.combiners.engine._forecasts import PanelPrior, PanelPriors
from skcombine.combiners.engine._member_quantiles import quantile_sample
from skcombine.combiners.engine._weights import CombinationWeights
from skcombine.weighting._quantile_loss import QuantileLossWeights, panel_log_odds
from skcombine.weighting._quantile_sample import QuantileSample

_MOST_ROWS = 200_000


def panel_priors(series: Iterable[tuple[Combination, History]], with_weights: bool) -> PanelPriors | None:
    """For each group of series that have the same families of members. None if there is nothing to pool."""
    groups: dict[tuple[str, ...], list[tuple[CombinationWeights, QuantileSample, BacktestTable, Floats]]] = {}
    is_calibrated = False
    for model, history in series:
        is_calibrated, y = model.config.distribution.is_calibrated, model.observed(history).raw.y
        weights = CombinationWeights.of(model.config.weighting, model.listed or model.names, model.names)
        if not (is_calibrated or isinstance(weights.template, QuantileLossWeights)):
            return None
        if len((sample := quantile_sample(model.table, y)).actual):
            groups.setdefault(weights.families(), []).append((weights, sample, model.table, y))
    priors = {}
    for families, group in groups.items():
        rules = [(one.template, one.near(sample)) for one, sample, *_ in group]
        samples = [(rule, sample) for rule, sample in rules if isinstance(rule, QuantileLossWeights)]
        log_odds = panel_log_odds(samples) if with_weights and samples else {}
        calibration = None
        if is_calibrated:
            calibration = Calibration.of_panel(
                [(sample, _panel_weights(one, log_odds, table, y, sample)) for one, sample, table, y in group]
            )
        priors[families] = PanelPrior(log_odds, calibration)
    return priors


def _panel_weights(
    weights: CombinationWeights, log_odds: dict[str, float], table: BacktestTable, y: Floats, sample: QuantileSample
) -> Floats:
    """Shape (rows, members): a series' weights before its own backtest has had its say, if the rule has any such."""
    if isinstance(weights.template, QuantileLossWeights):
        return replace(weights, log_odds=log_odds).fitted(table, y, sample.part(slice(0))).convex_at(sample.steps)
    return weights.fitted(table, y).convex_at(sample.steps)


def pooled(series: dict[Key, tuple[Combination, History]]) -> dict[Key, Combination]:
    """Series that have lost different members are pooled with their like."""
    groups: dict[tuple[str, ...], dict[Key, tuple[Combination, History]]] = {}
    for key, pair in series.items():
        groups.setdefault(tuple(pair[0].names), {})[key] = pair
    models: dict[Key, Combination] = {}
    for group in groups.values():
        weights = _pooled_weights(list(group.values()))
        shape = _pooled_shape(weights, list(group.values()))
        models |= {key: replace(model, weights=weights, error_shape=shape) for key, (model, _) in group.items()}
    return models


def _actual(model: Combination, history: History) -> Floats:
    return model.observed(history).raw.y[model.table.rows]


def _pooled_weights(series: list[tuple[Combination, History]]) -> CombinationWeights:
    tables = []
    for model, history in series:
        table = np.column_stack([_actual(model, history), model.table.forecasts])
        table /= magnitude(table[:, 0])
        errors = np.abs(table[:, 1:] - table[:, :1])
        # Over the members' mean error, so that every series counts alike whatever its size.
        size = np.nansum(errors) / max(np.isfinite(errors).sum(), 1)
        if size > 1e-12:
            tables.append(np.column_stack([model.table.steps, table / size]))
    if not tables:
        return replace(series[0][0].weights, is_pooled=True)
    rows = np.concatenate(tables)
    rows = rows[np.lexsort(rows.T[:3].astype(np.float32))][:: len(rows) // _MOST_ROWS + 1]  # an order of their own
    steps, count = rows[:, 0].astype(np.int64), len(rows)
    backtest = BacktestTable.in_order(np.arange(count) + 1 - steps, steps, np.ascontiguousarray(rows[:, 2:]))
    blank = replace(series[0][0].weights, template=copy.copy(series[0][0].weights.template), rules={}, is_pooled=False)
    return replace(blank.fitted(backtest, rows[:, 1].copy()), is_pooled=True)


def _pooled_shape(weights: CombinationWeights, series: list[tuple[Combination, History]]) -> Floats | None:
    """Quantiles of the standardised errors, and then how many series they came from."""
    samples = []
    for model, history in series:
        table = model.table
        errors = _actual(model, history) - weights.combine(table.forecasts, table.steps)
        known = ~np.isnan(errors)
        if known.sum() > 2 and errors[known].any():
            samples.append(standardised(errors[known], table.ends[known], table.steps[known])[-200:])
    return np.append(np.quantile(np.concatenate(samples), SHAPE_LEVELS), len(samples)) if len(samples) > 1 else None
