"""Weights by divergence from the consensus."""

from __future__ import annotations

from skcombine._core.data.arrays import Floats, magnitude
from skcombine.weighting._base import LossRule, normalised
from skcombine.weighting._losses import mean_losses


class DivergenceWeights(LossRule):
    """Less weight for members that stray from the members' mean forecast.

    With m members, and d a member's root mean square distance from the mean forecast, its weight is
    ``(1 - d / sum(d)) / (m - 1)``. Zhang and Zhao name this rule without defining it. This interpretation reproduces
    their ranking of the members, but not their weights. The rule does not use the values of the actuals.

    Parameters
    ----------
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones.

    Attributes
    ----------
    weights_, divergences_ : ndarray of shape (members,)

    References
    ----------
    Zhang Shujuan and Zhao Fei (submitted 2007).

    Examples
    --------
    >>> from skcombine.weighting import DivergenceWeights
    >>> DivergenceWeights().fit([[9, 9, 12]], [10]).weights_.round(3).tolist()
    [0.375, 0.375, 0.25]
    """

    def __init__(self, shrinkage: float = 0.0) -> None:
        self.shrinkage = shrinkage

    def _weigh(self, F: Floats, y: Floats, shares: Floats | None = None) -> Floats:
        unit = magnitude(F)
        distances = mean_losses("rmse", F / unit, F.mean(axis=1) / unit, shares)
        self.divergences_ = self._by_member(distances * unit)
        return normalised(1 - normalised(distances))
