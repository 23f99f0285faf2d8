"""The training and the forecasts of a ridge regression with a quantile regression forest on its residuals."""

from __future__ import annotations

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import Model
from skcombine._core.model.distribution import as_counts, is_intermittent
from skcombine._core.storage.saving import saved
from skcombine.forecasters.features._future_covariates import expected_rows
from skcombine.forecasters.trees._examples import Examples
from skcombine.forecasters.trees._inputs import Grid, Inputs
from skcombine.forecasters.trees._maths_forest import Forest, Trees
from skcombine.forecasters.trees._regression import regressions, with_regression
from skcombine.preparation.outliers._level_shifts import at_new_level

# The constants below were tuned on origins before the benchmarks' test windows. On those origins, the loss is flat
# within a factor of two of each value.
# Each tree is grown on this share of the pairs, but on at least _FEWEST_PAIRS if there are that many.
_TREE_SHARE, _FEWEST_PAIRS = 0.2, 3000
_LEAF, _INPUT_SHARE = 8, 0.25
# The splits are chosen on d = asinh(_DAMPING * residual), so a residual beyond 1 / _DAMPING counts by its logarithm.
_DAMPING = 0.5
# The splits' second target is _SPREAD_WEIGHT * abs(d), so that they also separate calm rows from noisy rows.
_SPREAD_WEIGHT = 0.7
_SHIFT_WINDOWS = 2  # After this many windows, the inputs have caught up with a level shift.
_MOST_THREADS = 4
_CHUNK = 4096  # This many in-sample predictions are made at once.


@saved("trees")
@dataclass(frozen=True)
class TreeModel(Model):
    """The trained regression and forest. There is no running state, because each forecast reads the newest rows."""

    inputs: Inputs
    horizon: int
    coefficients: Floats | None = None
    # The forest is None if there were no training examples. The forecast is then the usual value.
    forest: Forest | None = None
    shift: int | None = None  # This is the first row of the series' latest level shift.

    def trained(self, histories: Sequence[History], trees: int, rng: np.random.Generator, at_once: bool) -> TreeModel:
        """Return the model with ``trees`` more trees. Existing trees keep their splits, but get new leaf values."""
        if (examples := Examples.drawn(self.inputs, histories, self.horizon, rng)) is None:
            return self
        coefficients = regressions(examples).astype(np.float32)
        table = with_regression(examples.table, examples.steps, coefficients)
        residuals = (examples.actual - table[:, -1]).astype(np.float32).astype(float)
        size = max(round(_TREE_SHARE * len(table)), min(len(table), _FEWEST_PAIRS))
        damped = np.arcsinh(_DAMPING * residuals)
        by_input, targets = table.T.copy(), np.array([damped, _SPREAD_WEIGHT * np.abs(damped)], np.float32)

        def grown(seed: int) -> Trees:
            own = np.random.default_rng(seed)
            rows = np.sort(own.choice(len(table), size, replace=False))
            return Trees.grown(by_input.take(rows, axis=1), targets.take(rows, axis=1), _LEAF, _INPUT_SHARE, own)

        with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
            new = list((pool.map if at_once else map)(grown, rng.integers(2**31, size=trees).tolist()))
        forest = Forest.filled(
            Trees.joined([self.forest.trees, *new] if self.forest else new), table, residuals, examples.is_zero
        )
        return TreeModel(self.inputs, self.horizon, coefficients, forest)

    def with_level_shifts(self, changes: list[tuple[int, int]]) -> TreeModel:
        shift = changes[-1][0] if changes else None
        return self if shift == self.shift else replace(self, shift=shift)

    def without_holidays(self, first_day: int) -> TreeModel:
        if (calendar := self.inputs.calendar) is None:
            return self
        return replace(self, inputs=replace(self.inputs, calendar=calendar.until(first_day)))

    def _at(self, grid: Grid, counts: Ints, steps: Ints, levels: Floats) -> Floats:
        """Return the quantiles and then the mean, as (pairs, levels + 1)."""
        table, centres, scales = grid.table(counts, steps, self.horizon)
        if self.forest is None or self.coefficients is None:
            return grid.unit * self.inputs.restored(np.repeat(centres[:, None], len(levels) + 1, axis=1))
        table, order = with_regression(table, np.minimum(steps, self.horizon), self.coefficients), np.argsort(levels)
        # Beyond the trained horizon, the spread grows as step ** 0.25, where a random walk's grows as step ** 0.5.
        widths = scales * np.maximum(steps / self.horizon, 1) ** 0.25
        found = self.forest.distribution(table, centres + scales * table[:, -1], widths, levels[order])
        return grid.unit * self.inputs.restored(found[:, np.append(np.argsort(order), -1)])

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        ahead, last = (
            expected_rows(history, future, steps, self.inputs.lead),
            len(history) - int(np.isnan(history.y[::-1]).argmin()),
        )
        recent = history.window(max(last - self.inputs.reach, 0), len(history))
        # A series that has long been constant is forecast as that constant, which is better evidence than the panel.
        if (value := history.y[last - 1]) == np.nanmin(recent.y) == np.nanmax(recent.y) and last >= self.inputs.window:
            return np.full(len(steps), value), np.full((len(steps), len(levels)), value)
        if self.shift is not None and 0 < len(history) - self.shift <= _SHIFT_WINDOWS * self.inputs.window:
            season = self.inputs.season
            # Less than a day of load says too little about a new level.
            if season.short == season.period or len(history) - self.shift >= season.short:
                recent = at_new_level(recent, self.shift - len(history) + len(recent), season)
        grid = self.inputs.laid_out(recent, int(steps[-1]) + self.inputs.lead, ahead)
        found = self._at(grid, np.full(len(steps), len(recent)), steps, np.append(levels, 0.5))
        return found[:, -1 if is_intermittent(history.y) else -2], found[:, :-2]

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, np.empty(0))[0]

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return as_counts(self.forecast_and_quantiles(history, steps, future, levels)[1], history.y)

    def fitted(self, history: History) -> Floats:
        grid, column = self.inputs.laid_out(history, 0, None), -1 if is_intermittent(history.y) else 0
        parts = [np.array([np.nan])]
        for start in range(1, len(history), _CHUNK):
            counts = np.arange(start, min(start + _CHUNK, len(history)))
            parts.append(self._at(grid, counts, np.ones_like(counts), np.array([0.5]))[:, column])
        return np.concatenate(parts)
