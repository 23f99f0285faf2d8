"""Correlated normal draws for one series, which can be made apart from those of the others."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine.combiners.paths._step_correlation import StepCorrelation

_OWN, _COMMON = 0, 1  # streams of random numbers


@dataclass(frozen=True)
class Copula:
    between_steps: StepCorrelation
    period: int
    loadings: Floats  # on the panel's common factors
    lag: int  # rows by which the series ends before the panel does
    seed: int  # the panel's
    name: int  # the series' own seed

    def draws(self, steps: Ints, n_paths: int) -> Floats:
        """Standard normal, as (steps, paths). Those of the first steps do not depend on how many follow."""
        shocks = np.random.default_rng([self.seed, _OWN, self.name]).standard_normal((len(steps), n_paths), np.float32)
        if len(self.loadings):
            loadings = self.loadings.astype(np.float32)
            shocks *= np.sqrt(1 - loadings @ loadings)
            for row, step in zip(shocks, (steps - self.lag).tolist(), strict=True):
                row += loadings @ _factors(self.seed, step, len(loadings), n_paths)
        return self.between_steps.correlate(shocks, steps, self.period)


@lru_cache(maxsize=512)
def _factors(seed: int, step: int, count: int, n_paths: int) -> Floats:
    """The common factors' shocks at one step from the panel's cutoff, which may be negative."""
    return np.random.default_rng([seed, _COMMON, step % 2**32]).standard_normal((count, n_paths), np.float32)
