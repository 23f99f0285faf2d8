"""Weights for a quantile."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, magnitude
from skcombine._core.runtime.checks import check_choice, check_number
from skcombine.weighting._base import LossRule, normalised
from skcombine.weighting._least_squares import least_pinball, merged_rows
from skcombine.weighting._losses import errors_of


class QuantileWeights(LossRule):
    """The weights with the least pinball loss at one level: quantile regression averaging (Nowotarski and Weron).

    Pass the members' forecasts of that quantile or, if there is an intercept, their point forecasts. When a combiner
    uses this rule, its ``predict`` forecasts the quantile, such as the 0.9 quantile on which a stock level is planned.

    Parameters
    ----------
    quantile : float in (0, 1), default=0.5
    constraint : {"simplex", "sum", "free"}, default="simplex"
        With "simplex" the weights are non-negative and sum to one. With "sum" they only sum to one, and with "free"
        they are unconstrained.
    intercept : bool, default=True
        Whether to add a constant.
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones. The intercept is then the chosen quantile of the errors that the
        shrunk weights give.

    Attributes
    ----------
    weights_ : ndarray of shape (members,)
    intercept_ : float

    References
    ----------
    Nowotarski and Weron (2015).

    Examples
    --------
    >>> from skcombine.weighting import QuantileWeights
    >>> rule = QuantileWeights(0.9).fit([[0]] * 5, [1, 2, 3, 4, 5])
    >>> rule.predict([[10]]).round(9).tolist()
    [15.0]
    """

    def __init__(
        self, quantile: float = 0.5, constraint: str = "simplex", intercept: bool = True, shrinkage: float = 0.0
    ) -> None:
        self.quantile = quantile
        self.constraint = constraint
        self.intercept = intercept
        self.shrinkage = shrinkage

    def _check_params(self) -> None:
        check_number("quantile", self.quantile, 0, 1, ends="()")
        check_choice("constraint", self.constraint, ("simplex", "sum", "free"))
        check_choice("intercept", self.intercept, (False, True))
        super()._check_params()

    def _weigh(self, F: Floats, y: Floats, shares: Floats | None = None) -> Floats:
        F, y, counts = merged_rows(F, y, np.ones(len(y)) if shares is None else shares)
        distinct, twins = np.unique(F, axis=1, return_inverse=True)
        twins, unit = twins.ravel(), magnitude(y) if y.any() else magnitude(F)
        if (perfect := ~errors_of(distinct, y).any(axis=0)).any():
            weights = normalised(perfect.astype(float))
        else:
            weights = least_pinball(distinct / unit, y / unit, self.constraint, self.intercept, counts, self.quantile)[
                0
            ]
        weights = (weights / np.bincount(twins))[twins]
        errors = y - F @ self._shrunk(weights)
        order = np.argsort(errors)
        place = np.searchsorted(np.cumsum(counts[order]), (self.quantile - 1e-9) * counts.sum())
        self.intercept_ = float(errors[order[place]]) * self.intercept
        return weights

    def _combine(self, F: Floats) -> Floats:
        return super()._combine(F) + self.intercept_
