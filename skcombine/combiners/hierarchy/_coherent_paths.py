"""Sample paths that add up, made a step at a time so that a large hierarchy's fit in memory.

The bottom series are drawn from their copula. Each total then takes its own forecast distribution in the order of the
sums of its parts (Ben Taieb, Taylor and Hyndman, 2017), and each draw is reconciled. Draws of the totals that were
independent of their parts would average out in that, and leave every prediction interval too narrow.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine.combiners.hierarchy._reconciliation import Reconciler
from skcombine.combiners.overrides._moving import move_distribution
from skcombine.combiners.paths._copula import Copula
from skcombine.combiners.paths._limits import MOST_CELLS, MOST_VALUES_HELD, check_path_size
from skcombine.combiners.paths._margins import Margins

_TIE_BREAK = 1e-6  # This share of a series' spread is too small to change any order but that of equal sums.


@dataclass(frozen=True)
class Moves:
    """What overrides do to the bottom series' point forecasts. The first two arrays are (series, steps)."""

    old: Floats
    new: Floats
    levels: Floats  # These are the results of ``measure_level``.


@dataclass(frozen=True)
class CoherentPaths:
    """The paths of one hierarchy in one scenario."""

    reconciler: Reconciler
    margins: Sequence[Margins]  # The totals' margins come first, and then those of the bottom series.
    copulas: Sequence[Copula]  # Only the bottom series have copulas.
    steps: Sequence[Ints]  # Each bottom series counts its steps from its own last row.
    gap_weights: Floats | None  # The shape is (totals, steps). It is None for a model of an earlier release.
    limits: Floats  # The floors and the caps of the bottom series are (series, steps, 2).
    moves: Moves | None
    seed: int

    def iterate_steps(self, n_paths: int, n_scenarios: int) -> Iterator[Floats]:
        """Yield the paths at each step as (nodes, paths). This many scenarios share the memory."""
        horizon, count = len(self.steps[0]), len(self.copulas)
        # The draws of later steps are made only when those of the earlier steps have been used.
        size = max(MOST_VALUES_HELD // np.float32().itemsize // (count * n_paths * n_scenarios), 1)
        for start in range(0, horizon, size):
            stop = min(start + size, horizon)
            draws = np.empty((stop - start, count, n_paths), np.float32)
            for place, (copula, steps) in enumerate(zip(self.copulas, self.steps, strict=True)):
                draws[:, place] = copula.draw(steps[:stop], n_paths)[start:]
            for step in range(start, stop):
                yield self._sample_step(step, draws[step - start])
            del draws

    def _sample_step(self, step: int, draws: Floats) -> Floats:
        summing, rng = self.reconciler.summing, np.random.default_rng([self.seed, step])
        count = summing.shape[0]
        totals, bottom = (Margins.gather_step(part, step) for part in (self.margins[:count], self.margins[count:]))
        values = np.empty((len(self.margins), draws.shape[1]))
        bottom.sample(draws, out=values[count:])
        # Sums of counts often tie, and the paths' numbers must not decide their order.
        ranking = summing @ values[count:] + (summing * (_TIE_BREAK * bottom.scales)) @ draws
        totals.sample_in_order(ranking, rng.random(count), out=values[:count])
        is_closed, width = np.append(totals.is_zero, bottom.is_zero), max(MOST_CELLS // len(values), 1)
        gap_weights = 1.0 if self.gap_weights is None else self.gap_weights[:, step, None]
        for first in range(0, values.shape[1], width):
            block = values[:, first : first + width]
            parts = self.reconciler.reconcile(block, is_closed, gap_weights)
            block[:] = self.reconciler.add_totals(self._finish(parts, bottom, step, rng))
        return values

    def _finish(self, parts: Floats, bottom: Margins, step: int, rng: np.random.Generator) -> Floats:
        """Keep reconciled draws within the ends of their distributions, apply the overrides, and round the counts."""
        if self.gap_weights is not None:
            np.clip(parts, bottom.ends[:, :1], bottom.ends[:, 1:], out=parts)
        if self.moves is not None:
            old, new = self.moves.old[:, step], self.moves.new[:, step]
            rows = old != new
            parts[rows] = move_distribution(parts[rows], old[rows], new[rows], self.moves.levels[rows])
        # Counts are rounded up or down at random, so that small adjustments to many slow items still add up.
        units = bottom.units[is_counted := bottom.units > 0, None]
        items = parts[is_counted] / units
        parts[is_counted] = units * np.floor(items + rng.random(items.shape))
        return np.clip(parts, self.limits[:, step, :1], self.limits[:, step, 1:], out=parts)


def interleave_scenarios(scenarios: Sequence[CoherentPaths], n_paths: int) -> Iterator[Floats]:
    """Yield the paths at each step as (nodes, paths). Path j follows scenario j modulo the number of scenarios."""
    first, count = scenarios[0], len(scenarios)
    check_path_size(len(first.steps[0]), n_paths, len(first.margins))
    if count == 1:
        yield from first.iterate_steps(n_paths, 1)
        return
    streams = [one.iterate_steps(len(range(place, n_paths, count)), count) for place, one in enumerate(scenarios)]
    for _ in first.steps[0]:
        values = np.empty((len(first.margins), n_paths))
        for place, stream in enumerate(streams):
            values[:, place::count] = next(stream)
        yield values
