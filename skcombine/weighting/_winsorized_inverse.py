"""Inverse-error weights that are applied to winsorised forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.checks import check_number
from skcombine.weighting._by_error import InverseErrorWeights
from skcombine.weighting._losses import Loss

_ENOUGH_MEMBERS = 5


class RobustWeights(InverseErrorWeights):
    """``InverseErrorWeights`` made robust to a single outlying forecast.

    In a row with five or more forecasts, the highest and the lowest are first replaced by the next
    most extreme.

    Parameters
    ----------
    loss : {"mse", "mae", "mape", "rmse"} or callable, default="mse"
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones.
    power, favour : as in ``InverseErrorWeights``
    reach : float, optional
        In a row with five or more forecasts, also clip the forecasts to within this many median absolute deviations of
        the row's median.

    Attributes
    ----------
    weights_, errors_ : ndarray of shape (members,)

    References
    ----------
    Bates and Granger (1969); Jose and Winkler (2008).

    Examples
    --------
    >>> from skcombine.weighting import RobustWeights
    >>> RobustWeights().fit([[1, 1, 1, 1, 1]], [0]).predict([[0, 10, 10, 15, 900]]).round(9).tolist()
    [12.0]
    """

    def __init__(
        self,
        loss: Loss = "mse",
        shrinkage: float = 0.0,
        power: float = 1.0,
        favour: Mapping[Any, float] | None = None,
        reach: float | None = None,
    ) -> None:
        self.reach = reach
        super().__init__(loss, shrinkage, power, favour)

    def _check_params(self) -> None:
        super()._check_params()
        if self.reach is not None:
            check_number("reach", self.reach, 0, np.inf)

    def _combine(self, F: Floats) -> Floats:
        if F.shape[1] < _ENOUGH_MEMBERS:
            return super()._combine(F)
        counts, ordered, rows = (~np.isnan(F)).sum(axis=1), np.sort(F, axis=1), np.arange(len(F))
        cut = (counts >= _ENOUGH_MEMBERS).astype(int)
        low, high = ordered[rows, cut], ordered[rows, counts - 1 - cut]
        if self.reach is not None and self.reach < np.inf:
            centre = _median(ordered, counts)
            room = np.where(cut, self.reach * _median(np.sort(np.abs(F - centre[:, None]), axis=1), counts), np.inf)
            low, high = np.maximum(low, centre - room), np.minimum(high, centre + room)
        return super()._combine(np.clip(F, low[:, None], high[:, None]))


def _median(ordered: Floats, counts: Ints) -> Floats:
    """Return the median of the first ``counts`` values in each sorted row."""
    rows = np.arange(len(ordered))
    return ordered[rows, (counts - 1) // 2] / 2 + ordered[rows, counts // 2] / 2
