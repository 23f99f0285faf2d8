"""Fixed share."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.checks import check_number
from skcombine._core.runtime.jit import kernel
from skcombine.weighting._regret import RegretRule, measure_regrets, normalise


class FixedShareWeights(RegretRule):
    """Exponential weights that keep a small share for every member (Herbster and Warmuth).

    The rule competes with the best *sequence* of convex combinations, so it suits members that take turns at being
    best. The learning rate is tuned automatically from the variance of the regrets.

    Parameters
    ----------
    share : float in (0, 1], optional
        The weight that is spread evenly after each row: about the chance per row that the best member
        changes. None uses 1 / (t + 1) at row t.
    loss : {"mse", "mae"}, default="mse"
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones.

    Attributes
    ----------
    weights_, weight_path_ : ndarray
        As in ``MLPolyWeights``.

    References
    ----------
    Herbster and Warmuth (1998).

    Examples
    --------
    >>> from skcombine.weighting import FixedShareWeights
    >>> rule = FixedShareWeights().fit([[10, 14]] * 100 + [[14, 10]] * 20, [10] * 120)
    >>> bool(rule.weights_[1] > 0.9)
    True
    """

    def __init__(self, share: float | None = None, loss: str = "mse", shrinkage: float = 0.0) -> None:
        self.share = share
        super().__init__(loss=loss, shrinkage=shrinkage)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("share", self.share, 0, 1, ends="(]", optional=True)

    def _run(self, state: Floats, F: Floats, y: Floats, path: Floats) -> None:
        _run(state, F, y, path, self.loss == "mse", float(self.share or 0.0))


@kernel()
def _run(state: Floats, F: Floats, y: Floats, path: Floats, squared: bool, fixed_share: float) -> None:
    """``state[0, 0]`` sums the regrets' variances, ``state[1, 0]`` is the last rate, ``state[1, -1]`` counts."""
    members = F.shape[1]
    regrets = np.empty(members)
    for t in range(len(y)):
        rescale = measure_regrets(F[t], y[t], path[t], squared, state, regrets)
        if rescale < 0:
            path[t + 1] = path[t]
            continue
        state[1, -1] += 1
        share = fixed_share or 1 / (state[1, -1] + 1)
        state[0, 0] *= rescale * rescale
        for j in range(members):
            state[0, 0] += path[t, j] * regrets[j] ** 2
        rate = np.sqrt(np.log(members / share) / (1 + state[0, 0]))
        # When the learning rate falls, the old weights are raised to the power new rate / old rate (Cesa-Bianchi,
        # Gaillard, Lugosi and Stoltz).
        temper = min(rate * rescale / state[1, 0], 1.0) if state[1, 0] else 1.0
        state[1, 0] = rate
        for j in range(members):
            path[t + 1, j] = np.exp(temper * np.log(path[t, j]) + rate * regrets[j])
        normalise(path[t + 1])
        for j in range(members):
            path[t + 1, j] = (1 - share) * path[t + 1, j] + share / members
