"""One set of weights, and one shape of errors, for all the series of a panel."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Floats, magnitude
from skcombine._core.data.history import History
from skcombine.combiners.engine._backtest_table import BacktestTable
from skcombine.combiners.engine._error_model import SHAPE_LEVELS, standardised
from skcombine.combiners.engine._forecasts import Ensemble
from skcombine.combiners.engine._weights import Blend

_MOST_ROWS = 200_000


def pooled(series: dict[Any, tuple[Ensemble, History]]) -> dict[Any, Ensemble]:
    """Series that have lost different members are pooled with their like."""
    groups: dict[tuple[str, ...], dict[Any, tuple[Ensemble, History]]] = {}
    for key, pair in series.items():
        groups.setdefault(tuple(pair[0].names), {})[key] = pair
    models: dict[Any, Ensemble] = {}
    for group in groups.values():
        blend = _pooled_blend(list(group.values()))
        shape = _pooled_shape(blend, list(group.values()))
        models |= {key: replace(model, blend=blend, error_shape=shape) for key, (model, _) in group.items()}
    return models


def _actual(model: Ensemble, history: History) -> Floats:
    return model.observed(history).raw.y[model.record.rows]


def _pooled_blend(series: list[tuple[Ensemble, History]]) -> Blend:
    tables = []
    for model, history in series:
        table = np.column_stack([_actual(model, history), model.record.forecasts])
        table /= magnitude(table[:, 0])
        errors = np.abs(table[:, 1:] - table[:, :1])
        # Over the members' mean error, so that every series counts alike whatever its size.
        size = np.nansum(errors) / max(np.isfinite(errors).sum(), 1)
        if size > 1e-12:
            tables.append(np.column_stack([model.record.steps, table / size]))
    if not tables:
        return replace(series[0][0].blend, is_pooled=True)
    rows = np.concatenate(tables)
    rows = rows[np.lexsort(rows.T[:3].astype(np.float32))][:: len(rows) // _MOST_ROWS + 1]  # an order of their own
    steps, count = rows[:, 0].astype(np.int64), len(rows)
    record = BacktestTable.in_order(np.arange(count) + 1 - steps, steps, np.ascontiguousarray(rows[:, 2:]))
    blank = replace(series[0][0].blend, template=copy.copy(series[0][0].blend.template), rules={}, is_pooled=False)
    return replace(blank.fitted(record, rows[:, 1].copy()), is_pooled=True)


def _pooled_shape(blend: Blend, series: list[tuple[Ensemble, History]]) -> Floats | None:
    """Quantiles of the standardised errors, and then how many series they came from."""
    samples = []
    for model, history in series:
        record = model.record
        errors = _actual(model, history) - blend.combine(record.forecasts, record.steps)
        known = ~np.isnan(errors)
        if known.sum() > 2 and errors[known].any():
            samples.append(standardised(errors[known], record.ends[known], record.steps[known])[-200:])
    return np.append(np.quantile(np.concatenate(samples), SHAPE_LEVELS), len(samples)) if len(samples) > 1 else None
