"""Greedy ensemble selection."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.checks import check_integer
from skcombine.weighting._base import LossRule, normalised
from skcombine.weighting._losses import Loss, mean_losses, ranks


class GreedyWeights(LossRule):
    """Caruana's ensemble selection: keep adding whichever member helps the average most.

    A member may be added many times, and the result is the best average found in any round. Members that tie in a round
    are added in equal parts.

    Parameters
    ----------
    loss : {"mse", "mae", "mape", "rmse"} or callable, default="mse"
    rounds : int, default=50
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones.

    Attributes
    ----------
    weights_ : ndarray of shape (members,)

    References
    ----------
    Caruana and others (2004).

    Examples
    --------
    >>> from skcombine.weighting import GreedyWeights
    >>> GreedyWeights().fit([[11, 7, 50]], [10]).weights_.tolist()
    [0.75, 0.25, 0.0]
    """

    def __init__(self, loss: Loss = "mse", rounds: int = 50, shrinkage: float = 0.0) -> None:
        self.loss = loss
        self.rounds = rounds
        self.shrinkage = shrinkage

    def _check_params(self) -> None:
        super()._check_params()
        check_integer("rounds", self.rounds, 1, 100_000)

    def _weigh(self, F: Floats, y: Floats, shares: Floats | None = None) -> Floats:
        counts = best = np.zeros(F.shape[1])
        lowest = np.inf
        for size in range(1, self.rounds + 1):
            losses = mean_losses(self.loss, ((F @ counts)[:, None] + F) / size, y, shares)
            counts = counts + normalised((ranks(losses)[0] == 0).astype(float))
            loss = mean_losses(self.loss, (F @ counts)[:, None] / size, y, shares)[0]
            if loss < lowest * (1 - 1e-9):
                best, lowest = counts, loss
        return normalised(best)
