"""Bernstein online aggregation."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.jit import kernel
from skcombine.weighting._regret import RegretRule, measure_regrets, normalise


class BOAWeights(RegretRule):
    """Bernstein online aggregation, with a self-tuned learning rate for each member (Wintenberger).

    The rule is exponential weighting with a second-order correction. It has the same kind of regret bound as
    ``MLPolyWeights``, and its weights change more smoothly.

    Parameters
    ----------
    loss : {"mse", "mae"}, default="mse"
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones.

    Attributes
    ----------
    weights_, weight_path_ : ndarray
        As in ``MLPolyWeights``.

    References
    ----------
    Wintenberger (2017).

    Examples
    --------
    >>> from skcombine.weighting import BOAWeights
    >>> rule = BOAWeights().fit([[10, 14]] * 200, [10] * 200)
    >>> bool(rule.weights_[0] > 0.95)
    True
    """

    def _run(self, state: Floats, F: Floats, y: Floats, path: Floats) -> None:
        _run(state, F, y, path, self.loss == "mse")


@kernel()
def _run(state: Floats, F: Floats, y: Floats, path: Floats, squared: bool) -> None:
    """The rows of ``state`` are the summed corrected regrets and the summed squared regrets."""
    regrets, rates = np.empty(F.shape[1]), np.empty(F.shape[1])
    entropy = np.log(F.shape[1])
    for t in range(len(y)):
        rescale = measure_regrets(F[t], y[t], path[t], squared, state, regrets)
        if rescale < 0:
            path[t + 1] = path[t]
            continue
        highest = -np.inf
        for j in range(len(regrets)):
            state[1, j] = rescale * rescale * state[1, j] + regrets[j] ** 2
            rates[j] = min(0.5, np.sqrt(entropy / state[1, j]))
            state[0, j] = rescale * state[0, j] + regrets[j] - rates[j] * regrets[j] ** 2
            highest = max(highest, rates[j] * state[0, j])
        for j in range(len(regrets)):
            # The floor keeps weights clear of denormal numbers, which are very slow.
            path[t + 1, j] = rates[j] * np.exp(max(rates[j] * state[0, j] - highest, -200.0))
        normalise(path[t + 1])
