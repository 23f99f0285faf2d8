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
from skcombine.combiners.paths._copula import Copula
from skcombine.combiners.paths._limits import check_path_size
from skcombine.combiners.paths._margins import Margins

_MOST_DRAWS = 60_000_000  # that are held at once, of 4 bytes each; beyond that they are made again for later steps
_MOST_CELLS = 4_000_000  # that are reconciled at once
_TIE_BREAK = 1e-6  # of a series' spread


@dataclass(frozen=True)
class CoherentPaths:
    reconciler: Reconciler
    margins: Sequence[Margins]  # of the totals and then the bottom series
    copulas: Sequence[Copula]  # of the bottom series
    steps: Sequence[Ints]  # of those, each from its own last row
    seed: int

    def by_step(self, n_paths: int) -> Iterator[Floats]:
        """Shape (nodes, paths) each."""
        horizon, count = len(self.steps[0]), len(self.copulas)
        check_path_size(horizon, n_paths, len(self.margins))
        size = max(_MOST_DRAWS // (count * n_paths), 1)
        for start in range(0, horizon, size):
            stop = min(start + size, horizon)
            draws = np.empty((stop - start, count, n_paths), np.float32)
            for place, (copula, steps) in enumerate(zip(self.copulas, self.steps, strict=True)):
                draws[:, place] = copula.draws(steps[:stop], n_paths)[start:]
            for step in range(start, stop):
                yield self._at(step, draws[step - start])
            del draws

    def _at(self, step: int, draws: Floats) -> Floats:
        summing, rng = self.reconciler.summing, np.random.default_rng([self.seed, step])
        count = summing.shape[0]
        totals, bottom = Margins.across(self.margins[:count], step), Margins.across(self.margins[count:], step)
        values = np.empty((len(self.margins), draws.shape[1]))
        bottom.paths(draws, out=values[count:])
        # Sums of counts often tie, and the paths' numbers must not decide their order.
        ranking = summing @ values[count:] + (summing * (_TIE_BREAK * bottom.scales)) @ draws
        totals.in_order_of(ranking, rng.random(count), out=values[:count])
        is_closed, is_counted = np.append(totals.is_zero, bottom.is_zero), bottom.units > 0
        units, width = bottom.units[is_counted, None], max(_MOST_CELLS // len(values), 1)
        for first in range(0, values.shape[1], width):
            block = values[:, first : first + width]
            parts = self.reconciler.bottom(block, is_closed)
            # Up or down at random, so that small adjustments to many slow items still add up.
            items = parts[is_counted] / units
            parts[is_counted] = units * np.floor(items + rng.random(items.shape))
            block[:] = self.reconciler.all_nodes(parts)
        return values
