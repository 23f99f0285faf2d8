"""A ridge regression and a quantile forest on its residuals: training them, and forecasting any one series."""

from __future__ import annotations

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import Model
from skcombine._core.model.distribution import as_counts, is_intermittent
from skcombine._core.storage.saving import saved
from skcombine.forecasters.features._future_covariates import expected_rows
from skcombine.forecasters.trees._inputs import Grid, Inputs
from skcombine.forecasters.trees._maths_forest import Forest, Trees

K = lambda name, value: type(value)(os.environ.get(name, value))
# These were chosen on origins before the benchmarks' test windows. The counts bound the cost on any panel.
MOST_PAIRS = K("PAIRS", 80_000)  # of an origin and a step
_PAIRS_A_ROW = K("DUP", 4)  # more would show the trees the same actuals again
_TREE_SHARE = K("TS", 0.25)  # of the pairs, on which one tree is grown
_LEAF, _INPUT_SHARE = K("LEAF", 8), K("SHARE", 0.25)
_RIDGE = K("RIDGE", 30.0)  # in rows: the penalty on a coefficient of an input of unit size
_RECENCY = K("REC", 12.0)  # windows back, at which an origin is half as likely to be drawn
_SAME_TIME = 0.7  # the share of origins within a day that fall at the cutoff's time of day
_WILDEST = 30.0  # scales from the level, beyond which an actual teaches no more
_STEP_GROUPS = np.array(
    eval(K("SG", "[1,2,4,7,11,15,19,24]"))
)  # the last step of each but the last group; each has its own regression
_CHUNK = 4096


@dataclass(frozen=True)
class Examples:
    """In random order."""

    table: Floats
    steps: Ints
    actual: Floats  # less the level, over the scale
    is_zero: Floats

    @classmethod
    def drawn(
        cls, inputs: Inputs, histories: Sequence[History], horizon: int, rng: np.random.Generator
    ) -> Examples | None:
        """None if no series has a value after one that is not zero."""
        sizes = np.array(
            [min(np.count_nonzero(~np.isnan(history.y)) - 1, 4 * _RECENCY * inputs.window) for history in histories]
        ).clip(0)
        quotas = sizes * min(MOST_PAIRS / max(sizes.sum(), 1), _PAIRS_A_ROW, horizon)
        parts = []
        for history, quota in zip(histories, (quotas + rng.random(len(quotas))).astype(int), strict=True):
            if quota:
                grid = inputs.laid_out(history, 0, None)
                counts, steps = _pairs(inputs, history.y, quota, horizon, rng)
                table, levels, scales = grid.table(counts, steps, horizon)
                actual = grid.y[grid.places[counts - 1 + steps]]
                kept = (scales > 0) & ~np.isnan(actual)
                scaled = np.clip((actual - levels)[kept] / scales[kept], -_WILDEST, _WILDEST)
                parts.append((table[kept], steps[kept], scaled, actual[kept] == 0))
        if not (count := sum(len(part[1]) for part in parts)):
            return None
        order = rng.permutation(count)
        return cls(*(np.concatenate(part)[order] for part in zip(*parts, strict=True)))


def _pairs(inputs: Inputs, y: Floats, count: int, horizon: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Counts of known rows, and steps to a row that has a value. Recent rows are likelier."""
    rows = np.flatnonzero(~np.isnan(y))
    first = rows[0] + max(min(inputs.window // 4, len(rows) // 4), 1)  # origins with hardly any past are left out
    rows = rows[rows >= first]
    chances = np.cumsum(1 / (1 + (len(y) - rows) / (_RECENCY * inputs.window)))
    targets = rows[
        np.searchsorted(chances, (np.arange(count) + rng.random()) / count * chances[-1]).clip(max=len(rows) - 1)
    ]
    room = np.minimum(targets - first + 1, horizon)
    steps = 1 + (rng.random(count) * room).astype(np.int64)
    if (day := inputs.season.short) < inputs.season.period:
        aligned = steps + (targets + 1 - steps - len(y)) % day
        aligned = np.where(aligned > room, aligned - day, aligned)
        steps = np.where((aligned >= 1) & (rng.random(count) < _SAME_TIME), aligned, steps)
    return targets + 1 - steps, steps


def _regressions(examples: Examples) -> Floats:
    """Shape (groups of steps, inputs + 1). Each is shrunk towards the regression on all the steps."""
    design = np.column_stack([examples.table, np.ones(len(examples.table), np.float32)]).astype(float)
    groups, penalty = np.searchsorted(_STEP_GROUPS, examples.steps), np.eye(design.shape[1])
    weights, common = np.ones(len(design)), np.zeros(design.shape[1])
    for _ in range(2):  # the second time, large errors count as if the loss were absolute
        weights = 1 / np.maximum(np.abs(examples.actual - design @ common), 0.5)
        weighted = design * weights[:, None]
        moments = [
            (weighted[own].T @ design[own], weighted[own].T @ examples.actual[own])
            for own in (groups == group for group in range(len(_STEP_GROUPS) + 1))
        ]
        common = np.linalg.solve(sum(gram for gram, _ in moments) + _RIDGE * penalty, sum(side for _, side in moments))
    pull = K("PULL", 10.0) * _RIDGE
    return np.array([common + np.linalg.solve(gram + pull * penalty, side - gram @ common) for gram, side in moments])


def _with_regression(table: Floats, steps: Ints, coefficients: Floats) -> Floats:
    """The inputs, and last the regression's forecast."""
    own = coefficients[np.searchsorted(_STEP_GROUPS, steps)]
    return np.column_stack([table, (np.einsum("ri,ri->r", table, own[:, :-1]) + own[:, -1]).astype(np.float32)])


@saved("trees")
@dataclass(frozen=True)
class TreeModel(Model):
    """It has no state: each forecast reads the newest rows."""

    inputs: Inputs
    horizon: int
    coefficients: Floats | None = None
    forest: Forest | None = None  # None if there was nothing to learn from, so that the level is the forecast

    def trained(self, histories: Sequence[History], trees: int, rng: np.random.Generator, at_once: bool) -> TreeModel:
        """With this many more trees. Those that it has keep their splits, and learn their leaves anew."""
        if (examples := Examples.drawn(self.inputs, histories, self.horizon, rng)) is None:
            return self
        coefficients = _regressions(examples).astype(np.float32)
        table = _with_regression(examples.table, examples.steps, coefficients)
        residuals = (examples.actual - table[:, -1]).astype(np.float32).astype(float)
        size = max(round(_TREE_SHARE * len(table)), min(len(table), K("MINS", 3000)))
        target = np.arcsinh(residuals * K("AS", 1.0))
        if K("MO", 0.7):
            target = np.column_stack([target, K("MO", 0.7) * np.abs(target)])

        def grown(seed: int) -> Trees:
            rows = np.random.default_rng(seed).choice(len(table), size, replace=False)
            return Trees.grown(table[rows], target[rows], _LEAF, _INPUT_SHARE, seed)

        with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            new = list((pool.map if at_once else map)(grown, rng.integers(2**31, size=trees).tolist()))
        forest = Forest.filled(
            Trees.joined([self.forest.trees, *new] if self.forest else new), table, residuals, examples.is_zero
        )
        return TreeModel(self.inputs, self.horizon, coefficients, forest)

    @property
    def is_stateless(self) -> bool:
        return True

    def _at(self, grid: Grid, counts: Ints, steps: Ints, levels: Floats) -> Floats:
        """Shape (pairs, levels + 1): the quantiles, and then the mean."""
        table, centres, scales = grid.table(counts, steps, self.horizon)
        if self.forest is None or self.coefficients is None:
            return grid.unit * np.repeat(centres[:, None], len(levels) + 1, axis=1)
        table, order = _with_regression(table, np.minimum(steps, self.horizon), self.coefficients), np.argsort(levels)
        # Beyond the steps that it has learned, errors grow at half the rate of a random walk's.
        widths = scales * np.maximum(steps / self.horizon, 1) ** 0.25
        found = self.forest.distribution(table, centres + scales * table[:, -1], widths, levels[order])
        return grid.unit * found[:, np.append(np.argsort(order), -1)]

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        ahead, last = expected_rows(history, future, steps), len(history) - int(np.isnan(history.y[::-1]).argmin())
        recent = history.window(max(last - self.inputs.reach, 0), len(history))
        if np.nanmin(recent.y) == np.nanmax(recent.y) and last >= self.inputs.window:
            return np.full(len(steps), recent.y[last - len(history) - 1]), np.full(
                (len(steps), len(levels)), np.nanmax(recent.y)
            )
        grid = self.inputs.laid_out(recent, int(steps[-1]), ahead)
        found = self._at(grid, np.full(len(steps), len(recent)), steps, np.append(levels, 0.5))
        return found[:, -1 if is_intermittent(history.y) else -2], found[:, :-2]

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, np.empty(0))[0]

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return as_counts(self.forecast_and_quantiles(history, steps, future, levels)[1], history.y)

    def fitted(self, history: History) -> Floats:
        grid, column = self.inputs.laid_out(history, 0, None), -1 if is_intermittent(history.y) else 0
        parts = [
            self._at(grid, counts, np.ones_like(counts), np.array([0.5]))[:, column]
            for start in range(1, len(history), _CHUNK)
            for counts in [np.arange(start, min(start + _CHUNK, len(history)))]
        ]
        return np.concatenate([[np.nan], *parts])
