"""Brown's single, double and triple (cubic) exponential smoothing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Floats, Ints, magnitude, root_mean_square
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import RecursiveModel, spread
from skcombine._core.runtime.checks import check_integer, check_number
from skcombine._core.storage.saving import saved
from skcombine._sktime.forecaster import Forecaster, fitted_attribute
from skcombine.forecasters.ets import _maths_brown as brown


@saved("brown")
@dataclass(frozen=True)
class BrownModel(RecursiveModel):
    alpha: float
    order: int
    initial: None = None  # No initial state is stored, because ``run`` computes it from the first observations.
    state: Any = None
    seen: int = 0

    @property
    def coefficients(self) -> Floats:
        return np.array(brown.polynomial(self.state, self.alpha))

    def run(self, state: Any, history: History, start: int) -> tuple[Any, Floats]:
        if start:
            return brown.smooth(history.y[start:], state, self.alpha)
        state, predicted = brown.smooth(history.y, brown.start(history.y, self.alpha, self.order), self.alpha)
        predicted[: self.order] = np.nan
        return state, predicted

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        a, b, c = self.coefficients
        return a + (b + c * steps) * steps

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        # Each of the ``order`` smoothings passes an error through the filter (1 - (1 - alpha) B) / (1 - B), where B is
        # the backshift operator. The result is the model's impulse response.
        impulses = np.zeros(steps[-1])
        impulses[0] = 1.0
        for _ in range(self.order):
            impulses += self.alpha * (np.cumsum(impulses) - impulses)
        sigma = root_mean_square(history.y - self.fitted(history))
        scale = sigma * np.sqrt(np.cumsum(impulses**2))[steps - 1]
        return spread(self.forecast(history, steps, future), scale, levels)


class BrownForecaster(Forecaster):
    """Brown's exponential smoothing, which tracks a local constant, line or parabola with one smoothing constant.

    The initial state comes from the polynomial through the first ``order`` observations, as in Zhang and Zhao's paper.

    Parameters
    ----------
    alpha : float in (0, 1), optional
        The smoothing constant. None estimates it by least squares. With ``order=1``, alpha may also be 1.
    order : {1, 2, 3}, default=3
        How many times the series is smoothed.

    Attributes
    ----------
    alpha_ : float
    coefficients_ : ndarray of shape (3,)
        The coefficients A, B and C of the forecast ``A + B h + C h**2`` for h steps after the cutoff.

    References
    ----------
    Brown (1963); Zhang Shujuan and Zhao Fei (submitted 2007) for the cubic form's use.

    Examples
    --------
    >>> from skcombine import BrownForecaster
    >>> from skcombine.datasets import load_shanxi_machinery
    >>> BrownForecaster(alpha=0.4).fit(load_shanxi_machinery()).coefficients_.round(2).tolist()
    [2149.17, 147.41, 6.28]
    """

    _tags = {"capability:pred_int": True}

    alpha_ = fitted_attribute("alpha")
    coefficients_ = fitted_attribute("coefficients")

    def __init__(self, alpha: float | None = None, order: int = 3) -> None:
        self.alpha = alpha
        self.order = order
        super().__init__()

    def _check_params(self) -> None:
        check_integer("order", self.order, 1, 3)
        check_number("alpha", self.alpha, 0, 1, ends="(]" if self.order == 1 else "()", optional=True)

    def _min_points(self, history: History, steps: Ints) -> int:
        # The first error after the initial observations is the same for every alpha, so estimating alpha needs one more
        # observation.
        return self.order + (2 if self.alpha is None else 1)

    def _estimate(self, history: History, steps: Ints) -> BrownModel:
        order = int(self.order)
        alpha = self.alpha or brown.optimise(history.y / magnitude(history.y), order)
        return BrownModel(float(alpha), order).advance(history)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"alpha": 0.3, "order": 2}]
