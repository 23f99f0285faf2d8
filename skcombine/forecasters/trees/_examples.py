"""The training examples of a forest: a bounded sample of the panel's (origin, step) pairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.history import History
from skcombine.forecasters.trees._inputs import Inputs

# The constants below were tuned on origins before the benchmarks' test windows. On those origins, the loss is flat
# within a factor of two of each value.
_MOST_PAIRS = 60_000  # This limit bounds the cost of training on any panel.
_PAIRS_A_ROW = 4  # More pairs for each row would only show the trees the same actuals again.
_RECENCY = 12.0  # A row this many windows old is half as likely to be drawn as the newest row.
_SAME_TIME = 0.7  # For sub-daily data, this share of the origins is moved to the cutoff's time of day.
_WILDEST = 30.0  # An actual is clipped at this many scales from the usual value.


@dataclass(frozen=True)
class Examples:
    """The training examples, in random order."""

    table: Floats
    steps: Ints
    actual: Floats  # This is (actual - usual value) / scale.
    is_zero: Flags
    usual: Floats
    scales: Floats
    units: Floats  # Each example has the unit of its series' grid.

    @classmethod
    def drawn(
        cls, inputs: Inputs, histories: Sequence[History], horizon: int, rng: np.random.Generator, share: float = 1.0
    ) -> Examples | None:
        """Draw the examples, about ``share * _MOST_PAIRS`` at most.

        Return None if no example can be drawn, as when no series has a value after a non-zero value.
        """
        sizes = np.array([np.count_nonzero(~np.isnan(history.y)) - 1 for history in histories])
        # The sizes are capped so that a long series cannot crowd out the other series.
        sizes = sizes.clip(0, 4 * _RECENCY * inputs.window)
        quotas = sizes * min(share * _MOST_PAIRS / max(sizes.sum(), 1), _PAIRS_A_ROW, horizon)
        parts = []
        for history, quota in zip(histories, (quotas + rng.random(len(quotas))).astype(int), strict=True):
            if quota:
                grid = inputs.laid_out(history, 0, None)
                counts, steps = _pairs(inputs, history.y, quota, horizon, rng)
                table, levels, scales = grid.table(counts, steps, horizon)
                actual = grid.y[grid.places[counts - 1 + steps]]
                kept = (scales > 0) & ~np.isnan(actual)
                scaled = np.clip((actual - levels)[kept] / scales[kept], -_WILDEST, _WILDEST)
                units = np.full(len(scaled), grid.unit)
                parts.append((table[kept], steps[kept], scaled, actual[kept] == 0, levels[kept], scales[kept], units))
        if not (count := sum(len(part[1]) for part in parts)):
            return None
        order = rng.permutation(count)
        return cls(*(np.concatenate(part)[order] for part in zip(*parts, strict=True)))

    def restored(self, inputs: Inputs, scaled: Floats) -> Floats:
        return self.units * inputs.restored(self.usual + self.scales * scaled)


def _pairs(inputs: Inputs, y: Floats, count: int, horizon: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Draw ``count`` pairs, and return each pair's number of known rows and its step.

    Every step leads to a row that has a value, and recent rows are more likely to be drawn.
    """
    rows = np.flatnonzero(~np.isnan(y))
    first = rows[0] + max(min(inputs.window // 4, len(rows) // 4), 1)  # Origins with hardly any past are left out.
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
