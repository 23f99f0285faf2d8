"""ML-Poly."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.jit import kernel
from skcombine.weighting._losses import ROUNDING
from skcombine.weighting._regret import RegretRule, measure_regrets, normalise


class MLPolyWeights(RegretRule):
    """Polynomially weighted averages, with a learning rate for each member (Gaillard, Stoltz and van Erven).

    The rule's total loss exceeds that of the best fixed convex combination by at most a term of the order of the square
    root of the number of rows. There is no learning rate to tune, and the units of the data do not matter.

    Parameters
    ----------
    loss : {"mse", "mae"}, default="mse"
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones.

    Attributes
    ----------
    weights_ : ndarray of shape (members,)
        The weights for the next forecast.
    weight_path_ : ndarray of shape (rows, members)
        Row t holds the weights in force before y[t] was seen.

    References
    ----------
    Gaillard, Stoltz and van Erven (2014).

    Examples
    --------
    >>> from skcombine.weighting import MLPolyWeights
    >>> rule = MLPolyWeights().partial_fit([[10, 14]], [10])
    >>> rule.weight_path_.tolist(), rule.weights_.tolist()
    ([[0.5, 0.5]], [1.0, 0.0])
    """

    def _run(self, state: Floats, F: Floats, y: Floats, path: Floats) -> None:
        _run(state, F, y, path, self.loss == "mse")


@kernel()
def _run(state: Floats, F: Floats, y: Floats, path: Floats, squared: bool) -> None:
    """The rows of ``state`` are the summed regrets and their summed squares."""
    regrets = np.empty(F.shape[1])
    for t in range(len(y)):
        rescale = measure_regrets(F[t], y[t], path[t], squared, state, regrets)
        if rescale < 0:
            path[t + 1] = path[t]
            continue
        for j in range(len(regrets)):
            state[0, j] = rescale * state[0, j] + regrets[j]
            state[1, j] = rescale * rescale * state[1, j] + regrets[j] ** 2
            path[t + 1, j] = state[0, j] / (1 + state[1, j]) if state[0, j] > ROUNDING else 0.0
        normalise(path[t + 1])
