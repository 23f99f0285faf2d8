"""The cells of a block's backtests that have an actual, as rows: for the weights, the calibration and the reports."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.blocks import Windows
from skcombine._core.data.history import History
from skcombine._core.runtime.jit import kernel
from skcombine.combiners._backtest import Backtest
from skcombine.combiners.engine._backtests import LEVELS, NO_ORIGIN, Backtests
from skcombine.combiners.engine._error_model import error_quantiles, error_sizes
from skcombine.weighting._quantile_sample import QuantileSample

MOST_ROWS = 3000  # Weights are learned from this many latest rows. More would hardly change them.
_MOST_GROWTH = 4.0  # Quantile offsets from an earlier origin follow a change of the level up to this factor.


@dataclass(frozen=True)
class BacktestTable:
    """One series' rows, in the order in which their actuals became known."""

    ends: Ints
    steps: Ints
    forecasts: Floats  # The shape is (rows, members).
    actual: Floats

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def times(self) -> Ints:
        """The row of the series that each forecast is for."""
        return self.ends + self.steps - 1

    def take(self, rows: slice | Ints | Flags) -> BacktestTable:
        return BacktestTable(self.ends[rows], self.steps[rows], self.forecasts[rows], self.actual[rows])

    def count_overlap(self) -> int:
        """Return how many consecutive origins have horizons that overlap."""
        gaps = np.diff(np.unique(self.ends))
        return math.ceil(self.steps.max() / np.median(gaps)) if len(gaps) else 1

    def to_backtest(self, history: History, names: list[str], is_in_sample: bool) -> Backtest:
        origins = history.axis.timestamps(history.start + self.ends - 1)
        index = pd.MultiIndex.from_arrays([origins, self.steps], names=["origin", "step"])
        forecasts = pd.DataFrame(self.forecasts, index=index, columns=names, copy=True)
        return Backtest(
            forecasts, pd.Series(self.actual, index, name="actual", copy=True), is_in_sample, self.count_overlap()
        )

    def compute_error_offsets(self, column: int, steps: Ints, forecasts: Floats, levels: Floats) -> Floats:
        """Return (steps, levels) about these forecasts, from a member's errors, or NaN if it has made none."""
        made = self.forecasts[:, column]
        if not len(rows := np.flatnonzero(~np.isnan(self.actual + made))[-MOST_ROWS:]):
            return np.full((len(steps), len(levels)), np.nan)
        then, now = error_sizes(self.actual[rows], made[rows], forecasts)
        distinct, places = np.unique(steps, return_inverse=True)
        errors = (self.actual[rows] - made[rows]) / then
        return now[:, None] * error_quantiles(errors, self.ends[rows], self.steps[rows], distinct, levels)[places]


@dataclass(frozen=True)
class BacktestRows:
    """The tables of a block's series. Each array starts with the axes (series, rows), and is padded at the end."""

    is_row: Flags
    ends: Ints
    steps: Ints
    columns: Ints  # These are the places of the steps in ``Backtests.steps``.
    forecasts: Floats
    actual: Floats

    @property
    def times(self) -> Ints:
        return self.ends + self.steps - 1

    def get_table(self, place: int) -> BacktestTable:
        rows = slice(int(self.is_row[place].sum()))
        return BacktestTable(*(one[place, rows] for one in (self.ends, self.steps, self.forecasts, self.actual)))

    def select(self, is_kept: Flags) -> BacktestRows:
        counts = (is_kept := is_kept & self.is_row).sum(axis=1)
        rows = np.arange(len(counts))[:, None], np.argsort(~is_kept, axis=1, kind="stable")[:, : counts.max()]
        is_row = is_kept[rows]
        forecasts, actual = (
            np.where(is_row[:, :, None], self.forecasts[rows], np.nan),
            np.where(is_row, self.actual[rows], np.nan),
        )
        return BacktestRows(is_row, self.ends[rows], self.steps[rows], self.columns[rows], forecasts, actual)


class ScoredBacktests:
    """A block's backtests beside the series that they forecast. Each result is computed once, on demand."""

    def __init__(self, backtests: Backtests, histories: Sequence[History]) -> None:
        """The histories have NaN in place of their outliers, so that no member is scored on one."""
        self.backtests, self.series = backtests.expand(), Windows.stack(histories)

    @cached_property
    def rows(self) -> BacktestRows:
        return self.list_rows_from(np.zeros_like(self.series.lengths))

    def list_rows_from(self, first_times: Ints) -> BacktestRows:
        """Return the rows whose actuals are the series' rows from these on."""
        backtests, series = self.backtests, np.arange(len(first_times))[:, None]
        skipped = int((backtests.ends + backtests.steps[-1] <= first_times[:, None]).sum(axis=1).min())
        times = backtests.ends[:, skipped:, None] + (backtests.steps - 1)
        is_row = (times < self.series.lengths[:, None, None]) & (times >= first_times[:, None, None])
        is_row &= backtests.is_cell[:, skipped:]
        keys = np.where(is_row, times, NO_ORIGIN).reshape(len(series), -1)
        cells = np.argsort(keys, axis=1, kind="stable")[:, : is_row.sum(axis=(1, 2)).max()]
        origins, columns = np.divmod(cells, len(backtests.steps))
        is_row, origins = is_row[series, origins, columns], origins + skipped
        ends, steps = np.where(is_row, backtests.ends[series, origins], 0).astype(np.int64), backtests.steps[columns]
        forecasts, actual = (
            backtests.forecasts[series, origins, columns],
            self.series.values[series, (ends + steps - 1) * is_row],
        )
        forecasts[~is_row], actual[~is_row] = np.nan, np.nan
        return BacktestRows(is_row, ends, steps, columns, forecasts, actual)

    def select_usable_rows(self, most: int) -> BacktestRows:
        """Return each series' latest rows that have an actual and a forecast."""
        is_usable = ~np.isnan(self.rows.actual) & ~np.isnan(self.rows.forecasts).all(axis=2)
        if is_usable.shape[1] > most:
            is_usable &= np.cumsum(is_usable[:, ::-1], axis=1)[:, ::-1] <= most
        return self.rows if np.array_equal(is_usable, self.rows.is_row) else self.rows.select(is_usable)

    @cached_property
    def sample(self) -> QuantileSample:
        """What weights and calibration are learned from. Without quantiles, each forecast counts as a median."""
        rows = self.select_usable_rows(MOST_ROWS)
        if self.backtests.offsets is None:
            quantiles, levels = rows.forecasts[:, :, None], np.array([0.5])
        else:
            quantiles, levels = self.compute_quantiles(rows), LEVELS
        return QuantileSample(quantiles, levels, rows.actual, rows.times, rows.steps, rows.is_row)

    def compute_quantiles(self, rows: BacktestRows) -> Floats:
        """Return the members' quantiles as (series, rows, LEVELS, members).

        A member that has no quantiles of its own for a series gets those of its errors.
        """
        quantiles = np.repeat(rows.forecasts[:, :, None], len(LEVELS), axis=2)
        for column, offsets in enumerate(self.backtests.offsets or ()):
            if offsets.ends.size:
                _add_offsets(rows.ends, rows.columns, offsets.ends, offsets.values, quantiles, column)
            for place in np.flatnonzero(~(offsets.ends != NO_ORIGIN).any(axis=1)).tolist():
                table = rows.get_table(place)
                own = table.compute_error_offsets(column, table.steps, table.forecasts[:, column], LEVELS)
                quantiles[place, : len(table), :, column] += own
        return np.maximum(quantiles, self.floors[:, None, None, None], out=quantiles)

    @cached_property
    def floors(self) -> Floats:
        """Zero for each series that has never been negative, and minus infinity for the others."""
        return np.where((self.series.values < 0).any(axis=1), -np.inf, 0.0)


@kernel(cost=8, by_cell=True)
def _add_offsets(ends: Ints, columns: Ints, origins: Ints, offsets: Floats, quantiles: Floats, member: int) -> None:
    """Add to a member's forecasts the offsets of the latest origin that has any.

    They are multiplied by the root of the level's growth since, which is halfway from constant to proportional errors.
    """
    for s in range(len(ends)):
        for row in range(ends.shape[1] if origins[s, 0] != NO_ORIGIN else 0):
            now, origin = quantiles[s, row, 0, member], 0
            if np.isnan(now):
                continue
            while origin + 1 < origins.shape[1] and origins[s, origin + 1] <= ends[s, row]:
                origin += 1
            own = offsets[s, origin, columns[s, row]]
            growth = now / own[0] if own[0] > 0 and now > 0 else 1.0
            factor = np.sqrt(min(max(growth, 1 / _MOST_GROWTH), _MOST_GROWTH))
            for k in range(quantiles.shape[2]):
                # A quantile of intermittent demand that was zero stays zero when the mean moves.
                quantiles[s, row, k, member] += -now if own[0] > 0 and own[1 + k] == -own[0] else own[1 + k] * factor
