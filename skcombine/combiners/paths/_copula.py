"""The Gaussian copula of one series. Its draws can be made without those of the other series."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine.combiners.paths._step_correlation import StepCorrelation

_OWN, _COMMON = 0, 1  # These numbers keep the streams of a series' own shocks and of the common shocks apart.


@dataclass(frozen=True)
class Copula:
    between_steps: StepCorrelation
    period: int
    loadings: Floats  # These are the series' loadings on the panel's common factors.
    lag: int  # The series ends this many rows before the panel does.
    seed: int  # All the series of a panel have the same seed.
    name: int  # This hash of the series' name seeds its own shocks.

    def draw(self, steps: Ints, n_paths: int) -> Floats:
        """Return standard normal draws as (steps, paths). Those of the first steps do not depend on how many follow."""
        shocks = np.random.default_rng([self.seed, _OWN, self.name]).standard_normal((len(steps), n_paths), np.float32)
        if len(self.loadings):
            loadings = self.loadings.astype(np.float32)
            shocks *= np.sqrt(1 - loadings @ loadings)
            for row, step in zip(shocks, (steps - self.lag).tolist(), strict=True):
                row += loadings @ _draw_factors(self.seed, step, len(loadings), n_paths)
        return self.between_steps.correlate(shocks, steps, self.period)


@lru_cache(maxsize=512)
def _draw_factors(seed: int, step: int, count: int, n_paths: int) -> Floats:
    """Return the common factors' shocks at one step from the panel's cutoff. The step may be negative."""
    return np.random.default_rng([seed, _COMMON, step % 2**32]).standard_normal((count, n_paths), np.float32)
