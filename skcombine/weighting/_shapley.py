"""Shapley weights."""

from __future__ import annotations

import numpy as np
from scipy.special import comb

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.checks import RandomState, check_choice, check_integer, generator
from skcombine.weighting._base import LossRule, normalised
from skcombine.weighting._losses import ROUNDING, Loss, mean_losses

MAX_EXACT_MEMBERS = 15
_CELLS_AT_ONCE = 1_000_000


class ShapleyWeights(LossRule):
    """Weights from each member's Shapley share of the combination's error.

    With Shapley values p, their sum E and m members, a member's weight is ``(E - p) / (E (m - 1))``.
    When E is zero the weights are equal.

    Parameters
    ----------
    loss : {"mae", "mape", "mse", "rmse"} or callable, default="mae"
        A callable takes (actual, forecast). Wang uses "mape", and Zhang and Zhao use "mae".
    game : {"mean_error", "combined_error"}, default="mean_error"
        The value of a coalition. With "mean_error", as in the papers, it is the mean of its members' errors, and the
        Shapley values have a closed form. With "combined_error" it is the error of the coalition's averaged forecast,
        which rewards errors that cancel. That game is solved exactly for up to 15 members, and by sampling for more.
    negative : {"clip", "keep"}, default="clip"
        A member far worse than the rest gets a negative weight. "clip" zeroes it and renormalises.
    n_permutations : int, default=2000
        The number of orderings to sample when the "combined_error" game has more than 15 members.
    random_state : int, generator or None, default=0
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones.

    Attributes
    ----------
    weights_, shapley_values_, errors_ : ndarray of shape (members,)

    References
    ----------
    Shapley (1953); Wang Tao, Intelligent Computer and Applications 9; Zhang Shujuan and Zhao Fei (submitted 2007).

    Examples
    --------
    >>> from skcombine.weighting import ShapleyWeights
    >>> ShapleyWeights().fit([[2.4885, 2.9912, 2.7939]], [0]).weights_.round(4).tolist()
    [0.37, 0.3016, 0.3284]
    """

    def __init__(
        self,
        loss: Loss = "mae",
        game: str = "mean_error",
        negative: str = "clip",
        n_permutations: int = 2000,
        random_state: RandomState = 0,
        shrinkage: float = 0.0,
    ) -> None:
        self.loss = loss
        self.game = game
        self.negative = negative
        self.n_permutations = n_permutations
        self.random_state = random_state
        self.shrinkage = shrinkage

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("game", self.game, ("mean_error", "combined_error"))
        check_choice("negative", self.negative, ("clip", "keep"))
        check_integer("n_permutations", self.n_permutations, 1, 1_000_000)

    def _weigh(self, F: Floats, y: Floats, shares: Floats | None = None) -> Floats:
        errors, m = mean_losses(self.loss, F, y, shares), F.shape[1]
        if self.game == "mean_error" or m == 1:
            values = _closed_form(errors)
        elif m <= MAX_EXACT_MEMBERS:
            values = self._enumerate(F, y, shares)
        else:
            values = self._sample(F, y, shares)
        self.errors_, self.shapley_values_ = self._by_member(errors), self._by_member(values, 0.0)
        total = values.sum()
        if m == 1 or total <= ROUNDING * errors.max():
            return np.full(m, 1 / m)
        weights = (total - values) / (total * (m - 1))
        return weights if self.negative == "keep" else normalised(np.maximum(weights, 0))

    def _enumerate(self, F: Floats, y: Floats, shares: Floats | None) -> Floats:
        m = F.shape[1]
        coalitions = np.arange(2**m)
        inside = (coalitions[:, None] >> np.arange(m)) & 1
        sizes = inside.sum(axis=1)
        portions = inside[1:] / sizes[1:, None]
        batches = np.array_split(portions, min(len(portions) * len(F) // _CELLS_AT_ONCE + 1, len(portions)))
        worth = np.concatenate([[0.0], *(mean_losses(self.loss, F @ batch.T, y, shares) for batch in batches)])
        values = np.empty(m)
        for member in range(m):
            without = coalitions[inside[:, member] == 0]
            values[member] = np.sum((worth[without | 1 << member] - worth[without]) / comb(m - 1, sizes[without])) / m
        return values

    def _sample(self, F: Floats, y: Floats, shares: Floats | None) -> Floats:
        m, rng = F.shape[1], generator(self.random_state)
        # Members are numbered by their forecasts, so the draws do not depend on the columns' order.
        _, twins = np.unique(F, axis=1, return_inverse=True)
        twins = twins.ravel()
        canonical = np.argsort(twins, kind="stable")
        rounds, values = -(-self.n_permutations // m), np.zeros(m)
        for _ in range(rounds):
            drawn = canonical[rng.permutation(m)]
            # Every rotation of the permutation is used, so that each member takes each position once. This matters
            # because the first position dominates the variance of the estimate.
            for shift in range(m):
                order = np.roll(drawn, shift)
                worth = mean_losses(self.loss, np.cumsum(F[:, order], axis=1) / np.arange(1, m + 1), y, shares)
                values[order] += np.diff(worth, prepend=0.0)
        return (np.bincount(twins, values) / np.bincount(twins))[twins] / (rounds * m)


def _closed_form(errors: Floats) -> Floats:
    m = len(errors)
    if m == 1:
        return errors
    harmonic = np.sum(1 / np.arange(1, m + 1))
    return errors * harmonic / m - (errors.sum() - errors) * (harmonic - 1) / (m * (m - 1))
