"""The table of ``monitor``: each series' errors since the fit, beside those of its backtest.

Updates carry the backtest on, so both sets of errors are read from it, and monitoring adds nothing to an update or to a
saved model. With e the forecast less the actual, and s the backtest's root mean square error at the same step, the
tracking signal is

    sum(clip(e / s, -3, 3)) / sqrt(sum(step)),

over the last forecast of each recent row. It is about standard normal while the forecasts are unbiased. The divisor
counts steps because the errors at step h of one origin share up to h shocks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Floats, Ints, magnitude
from skcombine._core.data.history import History, Key
from skcombine._sktime.fitted_panel import FittedPanel
from skcombine.combiners._reports import iterate_blocks
from skcombine.combiners.engine._backtests import LEVELS
from skcombine.combiners.engine._block import Block
from skcombine.combiners.engine._distribution import combine_quantiles
from skcombine.combiners.engine._error_model import error_quantiles
from skcombine.combiners.engine._scored import BacktestTable, ScoredBacktests

_LARGEST_ERROR = 3.0  # An error counts as at most this many standard errors, so one bad reading raises no alarm.
_SIGNAL_LIMIT = 3.0  # Shewhart's usual limit, which an unbiased forecast passes about once in 370 checks.
_FEWEST_BACKTEST_ROWS = 5  # With errors on fewer rows than this, a series has no standard to be held to.
# A series also drifts if its median error is this multiple of the backtest's mean error, on at least this many rows.
_ERROR_LIMIT, _FEWEST_RECENT_ROWS = 2.5, 4
_BOUNDS = LEVELS[[0, -1]]  # These are the levels of the 80% interval.


class _Measures(NamedTuple):
    rows_scored: int = 0
    mae: float = np.nan
    bias: float = np.nan
    coverage: float = np.nan
    backtest_mae: float = np.nan
    backtest_bias: float = np.nan
    backtest_coverage: float = np.nan
    mae_ratio: float = np.nan
    tracking_signal: float = np.nan
    status: str = "new"


def monitor_series(fitted: FittedPanel) -> pd.DataFrame:
    measures: dict[Key, _Measures] = {}
    for block in iterate_blocks(fitted):
        measures.update(zip(block.keys, _measure_block(block, fitted), strict=True))
    keys = [*fitted.histories, *(key for key in fitted.failures if key not in fitted.histories)]
    index = fitted.layout.index_rows(keys, [1] * len(keys), None if fitted.layout.is_many else pd.RangeIndex(1))
    table = pd.DataFrame([measures.get(key, _Measures()) for key in keys], index)

    known, cutoff = fitted.waiting | fitted.histories, fitted.find_cutoff()[0]
    labels: dict[tuple[object, int], object] = {}  # Most series end together, and pandas makes a timestamp slowly.
    lasts = [_find_last_observation(known[key], labels) if key in known else (None, np.nan) for key in keys]
    table.insert(0, "last_observed", [time for time, _ in lasts])
    table.insert(1, "last_value", [value for _, value in lasts])
    is_stale = [key in fitted.histories and time < cutoff for key, (time, _) in zip(keys, lasts, strict=True)]
    # A series that has too few rows so far is listed among the failures, but is only waiting for more.
    has_failed = [key in fitted.failures and not fitted.is_waiting(key) for key in keys]
    status = np.select([has_failed, is_stale], ["failed", "stale"], table.pop("status").to_numpy(str))
    table.insert(0, "status", status)
    return table


def _find_last_observation(history: History, labels: dict[tuple[object, int], object]) -> tuple[object, float]:
    row = len(history) - 1 - int(np.isnan(history.y[::-1]).argmin())
    if (place := (history.axis, history.start + row)) not in labels:
        labels[place] = history.axis.index(place[1], place[1] + 1)[0]
    return labels[place], float(history.y[row])


def _measure_block(block: Block, fitted: FittedPanel) -> list[_Measures]:
    histories, scored = fitted.histories, block.score(fitted.histories)
    if not block.backtests.ends.size or not scored.rows.is_row.any():
        return [_Measures()] * len(block.keys)
    centres = np.maximum(block.fitted_weights.combine(scored.rows.forecasts, scored.rows.steps), block.floors[:, None])
    bounds, measures = _compute_calibrated_bounds(block, scored, centres), []
    for place, (key, state) in enumerate(zip(block.keys, block.series, strict=True)):
        table, shown = scored.rows.get_table(place), state.cleaning.show(histories[key]).y
        at_fit = fitted.rows_at_fit.get(key, len(histories[key]))
        first = at_fit - (hidden := len(histories[key]) - len(shown))
        if hidden and first <= 0:  # The series has stopped or restarted since the fit, so its old backtest is gone.
            measures.append(_Measures(status="drifting"))
            continue
        if state.retention is not None:  # Old origins are dropped, so the older half of those left is the standard.
            first = max(first, len(shown) - state.retention.window // 2)
        # A recent reading counts even if it was set aside as an outlier, since a real change starts in that way.
        is_recent = table.ends >= first
        actual = np.where(is_recent, shown[table.times], np.where(table.times < first, table.actual, np.nan))
        forecasts = centres[place, : len(table)]
        is_known = ~np.isnan(actual + forecasts)
        own = BacktestTable(table.ends, table.steps, forecasts[:, None], actual).take(is_known)
        own_bounds = None if bounds is None else bounds[place, : len(table)][is_known]
        measures.append(_measure_series(own, is_recent[is_known], own_bounds, 1e-9 * (magnitude(shown) or 1.0)))
    return measures


def _compute_calibrated_bounds(block: Block, scored: ScoredBacktests, centres: Floats) -> Floats | None:
    """Return the 80% intervals as (series, rows, 2), or None if the combination's intervals are not calibrated."""
    if block.backtests.offsets is None:
        return None
    rows = scored.rows
    offsets, weights = scored.compute_quantiles(rows) - rows.forecasts[:, :, None], block.fitted_weights.at(rows.steps)
    return combine_quantiles(block, centres, offsets, weights, LEVELS, scored.series.histories, rows.steps)[
        ..., [0, -1]
    ]


def _measure_series(table: BacktestTable, is_recent: Flags, bounds: Floats | None, rounding: float) -> _Measures:
    """``table`` has the combination as its only column. An error below ``rounding`` counts as none."""
    errors, old = table.forecasts[:, 0] - table.actual, ~is_recent
    if len(np.unique(table.times[old])) < _FEWEST_BACKTEST_ROWS:
        return _Measures()
    if bounds is None:
        steps, places = np.unique(table.steps, return_inverse=True)
        bounds = (
            table.forecasts + error_quantiles(-errors[old], table.ends[old], table.steps[old], steps, _BOUNDS)[places]
        )
    is_covered = (bounds[:, 0] - rounding <= table.actual) & (table.actual <= bounds[:, 1] + rounding)

    def average(rows: Flags) -> tuple[float, float, float]:
        return float(np.abs(errors[rows]).mean()), float(errors[rows].mean()), float(is_covered[rows].mean())

    if not is_recent.any():
        return _Measures(0, np.nan, np.nan, np.nan, *average(old), status="ok")

    recent = np.flatnonzero(is_recent)
    recent = recent[np.lexsort((table.steps[recent], table.times[recent]))]
    lasts = recent[np.unique(table.times[recent], return_index=True)[1]]  # These are each row's shortest step.
    usual = np.maximum(_average_by_step(np.abs(errors[old]), table.steps[old], table.steps), rounding)
    spread = np.maximum(np.sqrt(_average_by_step(errors[old] ** 2, table.steps[old], table.steps)), rounding)
    scores = np.clip(errors[lasts] / spread[lasts], -_LARGEST_ERROR, _LARGEST_ERROR)
    signal = float(scores.sum() / np.sqrt(table.steps[lasts].sum()))
    has_grown = len(lasts) >= _FEWEST_RECENT_ROWS and np.median(np.abs(errors[recent]) / usual[recent]) > _ERROR_LIMIT
    return _Measures(
        len(lasts),
        *average(is_recent),
        *average(old),
        float(np.maximum(np.abs(errors[recent]), rounding).sum() / usual[recent].sum()),
        signal,
        "drifting" if abs(signal) > _SIGNAL_LIMIT or has_grown else "ok",
    )


def _average_by_step(values: Floats, steps: Ints, wanted: Ints) -> Floats:
    """Return the mean at each wanted step, shrunk towards the mean of all steps as if by a few more values."""
    size = int(max(steps.max(), wanted.max())) + 1
    totals, counts = np.bincount(steps, values, size), np.bincount(steps, minlength=size)
    return np.asarray((totals + _FEWEST_BACKTEST_ROWS * values.mean()) / (counts + _FEWEST_BACKTEST_ROWS))[wanted]
