"""Rules that look only at each member's own mean error."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.checks import check_number
from skcombine.weighting._base import LossRule, normalised
from skcombine.weighting._losses import Loss, mean_losses, ranks


class _ByError(LossRule):
    def __init__(self, loss: Loss = "mse", shrinkage: float = 0.0) -> None:
        self.loss = loss
        self.shrinkage = shrinkage

    def _weigh(self, F: Floats, y: Floats, shares: Floats | None = None) -> Floats:
        errors = mean_losses(self.loss, F, y, shares)
        self.errors_ = self._by_member(errors)
        return normalised(self._scores(errors))

    def _scores(self, errors: Floats) -> Floats:
        raise NotImplementedError


def _by_place(errors: Floats, prizes: Floats) -> Floats:
    """Give ``prizes[k]`` to the member with the k-th smallest error. Tied members get the mean of their prizes."""
    first, last = ranks(errors)
    running = np.append(0.0, np.cumsum(prizes))
    return (running[last] - running[first]) / (last - first)


class InverseErrorWeights(_ByError):
    """Weights inversely proportional to each member's error (Bates and Granger).

    Errors are not centred, so bias counts. Members with no error share all the weight.

    Parameters
    ----------
    loss : {"mse", "mae", "mape", "rmse"} or callable, default="mse"
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones.
    power : float, default=1
        The exponent p in the weight ``1 / error ** p``. A higher power favours the best members more.
    favour : dict, optional
        Factors that multiply the weights of some members, to express prior knowledge. The keys are the members' names,
        or their positions if the forecasts are an array.

    Attributes
    ----------
    weights_, errors_ : ndarray of shape (members,)

    References
    ----------
    Bates and Granger (1969).

    Examples
    --------
    >>> from skcombine.weighting import InverseErrorWeights
    >>> InverseErrorWeights().fit([[11, 12], [9, 8]], [10, 10]).weights_.tolist()
    [0.8, 0.2]
    """

    def __init__(
        self, loss: Loss = "mse", shrinkage: float = 0.0, power: float = 1.0, favour: Mapping[Any, float] | None = None
    ) -> None:
        self.favour = favour
        self.power = power
        super().__init__(loss, shrinkage)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("power", self.power)
        for factor in (self.favour or {}).values():
            check_number("A factor in favour", factor, ends="()")

    def _scores(self, errors: Floats) -> Floats:
        scores = (errors.min() / errors) ** self.power if errors.min() > 0 else (errors == 0).astype(float)
        if not self.favour:
            return scores
        return (
            scores
            * np.array([self.favour.get(name, 1.0) for name in self._columns or range(len(self._present))])[
                self._present
            ]
        )


class ErrorShareWeights(_ByError):
    """Xu and Wang's rule, which assigns the members' shares of the total error in reverse order.

    The best member's weight is the worst member's share of the error, the second best's weight is the second worst's
    share, and so on.

    Parameters
    ----------
    loss : {"mse", "mae", "mape", "rmse"} or callable, default="mse"
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones.

    Attributes
    ----------
    weights_, errors_ : ndarray of shape (members,)

    References
    ----------
    Xu Gang and Wang Weiguo (2010).

    Examples
    --------
    >>> from skcombine.weighting import ErrorShareWeights
    >>> ErrorShareWeights(loss="mae").fit([[5, 3, 2]], [0]).weights_.round(2).tolist()
    [0.2, 0.3, 0.5]
    """

    def _scores(self, errors: Floats) -> Floats:
        return _by_place(errors, np.sort(errors)[::-1])


class InverseRankWeights(_ByError):
    """Weights proportional to 1 / rank (Aiolfi and Timmermann). Tied members get the mean of their ranks' weights.

    Parameters
    ----------
    loss : {"mse", "mae", "mape", "rmse"} or callable, default="mse"
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones.

    Attributes
    ----------
    weights_, errors_ : ndarray of shape (members,)

    References
    ----------
    Aiolfi and Timmermann (2006).

    Examples
    --------
    >>> from skcombine.weighting import InverseRankWeights
    >>> (11 * InverseRankWeights().fit([[1, 9, 2]], [0]).weights_).round().tolist()
    [6.0, 2.0, 3.0]
    """

    def _scores(self, errors: Floats) -> Floats:
        return _by_place(errors, 1 / np.arange(1, len(errors) + 1))


class BestMemberWeights(_ByError):
    """All the weight on the member with the least error, shared if several tie.

    Parameters
    ----------
    loss : {"mse", "mae", "mape", "rmse"} or callable, default="mse"
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones.

    Attributes
    ----------
    weights_, errors_ : ndarray of shape (members,)

    References
    ----------
    Timmermann (2006), on selecting a forecast versus combining forecasts.

    Examples
    --------
    >>> from skcombine.weighting import BestMemberWeights
    >>> BestMemberWeights().fit([[3, 1, 2]], [0]).weights_.tolist()
    [0.0, 1.0, 0.0]
    """

    def _scores(self, errors: Floats) -> Floats:
        return (ranks(errors)[0] == 0).astype(float)
