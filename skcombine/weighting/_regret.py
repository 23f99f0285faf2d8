"""The base class and the kernels that the regret-based rules share."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.checks import check_choice
from skcombine._core.runtime.jit import kernel
from skcombine.weighting._losses import ROUNDING
from skcombine.weighting._online import OnlineRule


class RegretRule(OnlineRule):
    """A rule that learns from regrets on the linearised loss, and so competes with the best fixed convex mixture."""

    def __init__(self, loss: str = "mse", shrinkage: float = 0.0) -> None:
        self.loss = loss
        self.shrinkage = shrinkage

    def _check_params(self) -> None:
        check_choice("loss", self.loss, ("mse", "mae"))
        super()._check_params()

    def _state_rows(self) -> int:
        # Each rule uses two rows for its own sums. In the extra column, row 0 holds the bound on the regrets, and row 1
        # is free for the rule to use.
        return 2


@kernel(inline="always")
def measure_regrets(
    forecasts: Floats, actual: float, weights: Floats, squared: bool, state: Floats, regrets: Floats
) -> float:
    """Fill in how much better each member would have done than the blend; 0 for one that sat out.

    Regrets are given as shares of the largest so far, which frees them of units and of overflow.
    Returns the factor that brings earlier regrets to the same scale, or -1 if the row teaches nothing.
    """
    weighted = total = plain = largest = 0.0
    present = 0
    for j in range(len(forecasts)):
        error = forecasts[j] - actual
        if not np.isnan(error):
            weighted, total = weighted + weights[j] * error, total + weights[j]
            plain, present, largest = plain + error, present + 1, max(largest, abs(error))
    if not present:
        return -1.0
    blend = weighted / total if total > 0 else plain / present
    noise = ROUNDING * max(largest, abs(actual))
    widest = 0.0
    for j in range(len(forecasts)):
        gap = blend - (forecasts[j] - actual)
        regrets[j] = gap if abs(gap) > noise else 0.0
        widest = max(widest, abs(regrets[j]))
    if abs(blend) <= noise or widest == 0:
        return -1.0
    # Under the squared loss a regret is a product of two errors, so the bound is stored as a square root.
    size = np.sqrt(abs(blend)) * np.sqrt(widest) if squared else widest
    old, bound = state[0, -1], max(state[0, -1], size)
    state[0, -1] = bound
    slope = blend / bound if squared else np.sign(blend)
    for j in range(len(forecasts)):
        regrets[j] = slope * (regrets[j] / bound)
    return (old / bound) ** 2 if squared else old / bound


@kernel(inline="always")
def normalise(weights: Floats) -> None:
    total = 0.0
    for j in range(len(weights)):
        total += weights[j]
    for j in range(len(weights)):
        weights[j] = 1 / len(weights) if total == 0 else weights[j] / total
