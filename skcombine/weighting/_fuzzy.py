"""Fuzzy variable weights with a freshness function."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.checks import check_choice, check_integer, check_number
from skcombine._core.runtime.jit import kernel
from skcombine.weighting._losses import ROUNDING
from skcombine.weighting._online import OnlineRule

Freshness = str | Callable[[int], float] | None

_POWERS = {None: 0, "linear": 1, "quadratic": 2}


class FuzzyWeights(OnlineRule):
    """Fuzzy variable weights, which favour the members with the smallest errors over the last few periods.

    For each member, ``a`` is the freshness-weighted mean of its last ``recent`` absolute errors and
    ``s`` the sum of its last ``window``. Its score is ``1 - alpha a / max(a) - (1 - alpha) s / max(s)``,
    and the scores, normalised, weight the next forecast.

    The weights are equal before any error has been seen, and when all members tie. Until a window is full, the rule
    uses the errors that are available. A member that gives no forecast keeps its last errors, and a member that has no
    errors yet gets the mean score of the others.

    Parameters
    ----------
    recent : int, default=3
        The number of errors in the freshness-weighted mean, which is the paper's q.
    window : int, default=5
        The number of errors in the sum, which is the paper's l. It must be greater than ``recent``.
    alpha : float in [0, 1], default=0.5
        Emphasis on the recent errors.
    freshness : None, "linear", "quadratic" or callable, default="linear"
        The freshness function F(t), for the positions t = 1 to ``window`` with the newest last. None is F = 1 (plain
        variable weights), "linear" is t and "quadratic" is t squared. A callable must be non-decreasing.
    floor : float, default=0
        The minimum weight, which can be at most 1 / members. Without a floor, the member that is worst on both measures
        gets zero weight, so the forecast switches between two members instead of blending them.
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
    A paper on a gas network's load, by fuzzy variable weights with a freshness function. The copy at hand names no
    author.

    Examples
    --------
    >>> from skcombine.weighting import FuzzyWeights
    >>> F = [[3, 3, 8], [3, 3, 8], [3, 1, 8], [2, 2, 8], [1, 3, 8]]
    >>> FuzzyWeights().fit(F, [0] * 5).weights_.round(4).tolist()
    [0.5072, 0.4928, 0.0]
    """

    def __init__(
        self,
        recent: int = 3,
        window: int = 5,
        alpha: float = 0.5,
        freshness: Freshness = "linear",
        floor: float = 0.0,
        shrinkage: float = 0.0,
    ) -> None:
        self.recent = recent
        self.window = window
        self.alpha = alpha
        self.freshness = freshness
        self.floor = floor
        self.shrinkage = shrinkage

    def _check_params(self) -> None:
        super()._check_params()
        check_integer("recent", self.recent)
        check_integer("window", self.window, 2, 1_000_000)
        if self.window <= self.recent:
            raise ValueError(f"window must be more than recent ({self.recent}), but is {self.window}.")
        check_number("alpha", self.alpha, 0, 1)
        check_number("floor", self.floor, 0, 1)
        if not callable(self.freshness):
            check_choice("freshness", self.freshness, tuple(_POWERS))
        values = self._freshness_values()
        if not (np.isfinite(values).all() and values[0] >= 0 and values[-1] > 0 and (np.diff(values) >= 0).all()):
            raise ValueError(
                "freshness must be non-negative, non-decreasing and not all zero, but for t = 1 to window it "
                f"gives {values.tolist()}."
            )

    def _freshness_values(self) -> Floats:
        if callable(self.freshness):
            return np.array([float(self.freshness(t)) for t in range(1, self.window + 1)])
        return np.arange(1.0, self.window + 1) ** _POWERS[self.freshness]

    def _state_rows(self) -> int:
        return self.window + 1

    def _run(self, state: Floats, F: Floats, y: Floats, path: Floats) -> None:
        members = F.shape[1]
        if self.floor * members > 1 + ROUNDING:
            raise ValueError(f"floor={self.floor} is too high for {members} members. Use at most {1 / members:.4g}.")
        freshness = self._freshness_values()[::-1][: self.recent]
        _run(state, F, y, path, freshness / freshness[0], float(self.alpha), float(self.floor))


@kernel()
def _run(state: Floats, F: Floats, y: Floats, path: Floats, freshness: Floats, alpha: float, floor: float) -> None:
    """Each member's column of ``state`` holds its errors, newest first, and last of all their count."""
    window, members = len(state) - 1, F.shape[1]
    recent, overall = np.zeros(members), np.zeros(members)
    divisors = np.cumsum(freshness)
    for t in range(len(y)):
        worst_recent = worst_overall = 0.0
        for j in range(members):
            error = abs(F[t, j] - y[t])
            if not np.isnan(error):
                for age in range(window - 1, 0, -1):
                    state[age, j] = state[age - 1, j]
                state[0, j] = error if error > ROUNDING * abs(y[t]) else 0.0
                state[window, j] = min(state[window, j] + 1, window)
            count = int(state[window, j])
            if count:
                weighted = total = 0.0
                for age in range(len(freshness)):
                    weighted += freshness[age] * state[age, j]
                for age in range(window):
                    total += state[age, j]
                recent[j], overall[j] = weighted / divisors[min(count, len(freshness)) - 1], total / count
                worst_recent, worst_overall = max(worst_recent, recent[j]), max(worst_overall, overall[j])
        scores, total, scored = path[t + 1], 0.0, 0
        for j in range(members):
            if state[window, j]:
                score = alpha * (1 - recent[j] / worst_recent if worst_recent else 1.0)
                score += (1 - alpha) * (1 - overall[j] / worst_overall if worst_overall else 1.0)
                scores[j] = score if score > 1e3 * ROUNDING else 0.0
                total, scored = total + scores[j], scored + 1
        for j in range(members):
            share = scores[j] / total * scored / members if total and state[window, j] else 1 / members
            scores[j] = floor + (1 - floor * members) * share
