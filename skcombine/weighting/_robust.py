"""Rules that weight each row's forecasts by their rank, and so are robust to an outlying member."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.checks import check_number
from skcombine.weighting._base import Rule, normalised, with_actuals


class _OrderStatistic(Rule):
    _learns = False
    _winsorised = False

    def _cut(self, counts: Ints) -> Ints:
        """Return how many forecasts to trim from each end of rows that have ``counts`` forecasts."""
        raise NotImplementedError

    def _place_weights(self, F: Floats) -> Floats:
        """Return the weights of each row's order statistics, from its lowest forecast to its highest."""
        counts = np.maximum((~np.isnan(F)).sum(axis=1, keepdims=True), 1)
        places, cut = np.arange(F.shape[1]), np.minimum(self._cut(counts), (counts - 1) // 2)
        weights = ((cut <= places) & (places < counts - cut)).astype(float)
        if self._winsorised:
            weights += cut * (places == cut) + cut * (places == counts - cut - 1)
        return weights / weights.sum(axis=1, keepdims=True)

    def _learn(self, F: Floats, y: Floats) -> None:
        F = with_actuals(F, y)[0]
        running = np.pad(np.cumsum(self._place_weights(F), axis=1), ((0, 0), (1, 0)))
        rows, totals = np.arange(len(F)), np.empty(F.shape[1])
        for member, column in enumerate(F.T):
            below, through = (column[:, None] > F).sum(axis=1), (column[:, None] >= F).sum(axis=1)
            totals[member] = np.sum((running[rows, through] - running[rows, below]) / np.maximum(through - below, 1))
        self.weights_ = normalised(totals)

    def _combine(self, F: Floats) -> Floats:
        return np.nansum(np.sort(F, axis=1) * self._place_weights(F), axis=1)


class MedianWeights(_OrderStatistic):
    """A rule that takes the median of each row's forecasts.

    Attributes
    ----------
    weights_ : ndarray of shape (members,)
        Each member's mean weight over the fitted rows. It is only descriptive, and ``predict`` does not use it.

    References
    ----------
    Stock and Watson (2004).

    Examples
    --------
    >>> from skcombine.weighting import MedianWeights
    >>> MedianWeights().fit([[1, 2, 3]], [2]).predict([[10, 900, 12]]).tolist()
    [12.0]
    """

    def _cut(self, counts: Ints) -> Ints:
        return counts


class TrimmedMeanWeights(_OrderStatistic):
    """A rule that takes the mean of each row's forecasts, without the highest and the lowest ones.

    Parameters
    ----------
    trim : float in [0, 0.5], default=0.2
        The share of members to drop at each end, rounded down.

    Attributes
    ----------
    weights_ : ndarray of shape (members,)
        Each member's mean weight over the fitted rows. It is only descriptive, and ``predict`` does not use it.

    References
    ----------
    Jose and Winkler (2008).

    Examples
    --------
    >>> from skcombine.weighting import TrimmedMeanWeights
    >>> TrimmedMeanWeights(0.25).fit([[1, 2, 3, 4]], [2]).predict([[0, 10, 12, 900]]).tolist()
    [11.0]
    """

    def __init__(self, trim: float = 0.2) -> None:
        self.trim = trim

    def _check_params(self) -> None:
        check_number("trim", self.trim, 0, 0.5)

    def _cut(self, counts: Ints) -> Ints:
        return (self.trim * counts + 1e-9).astype(int)


class WinsorizedMeanWeights(TrimmedMeanWeights):
    """A rule that takes the winsorised mean of each row's forecasts.

    Where ``TrimmedMeanWeights`` drops an extreme forecast, this rule replaces it by the nearest forecast that is kept.

    Parameters
    ----------
    trim : float in [0, 0.5], default=0.2
        The share of members to winsorise at each end, rounded down.

    Attributes
    ----------
    weights_ : ndarray of shape (members,)
        As in ``TrimmedMeanWeights``.

    References
    ----------
    Jose and Winkler (2008).

    Examples
    --------
    >>> from skcombine.weighting import WinsorizedMeanWeights
    >>> WinsorizedMeanWeights().fit([[1, 2, 3, 4, 5]], [2]).predict([[0, 10, 10, 15, 900]]).round(9).tolist()
    [12.0]
    """

    _winsorised = True
