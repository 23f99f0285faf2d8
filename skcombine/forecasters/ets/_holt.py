"""Holt's method, with a linear or a damped trend."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Floats, Ints, magnitude
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import RecursiveModel, spread
from skcombine._core.model.capabilities import InputCapabilities
from skcombine._core.runtime.checks import check_choice, check_number
from skcombine._core.storage.saving import saved
from skcombine._sktime.forecaster import Forecaster, fitted_attribute
from skcombine.forecasters.ets import _maths_holt as holt

# The lower bound of alpha is above zero, so that an estimated model still follows new data.
_BOUNDS = {"alpha": (0.1, 1.0), "beta": (0.0, 1.0), "phi": (0.8, 0.98)}


def _started(y: Floats) -> Floats:
    """Return y with no NaN in its first two rows, which set the initial level and slope.

    A missing value in those rows is filled in from the line through the first two observed values.
    """
    if not np.isnan(y[:2]).any():
        return y
    rows = np.flatnonzero(~np.isnan(y))[:2]
    slope = (y[rows[-1]] - y[rows[0]]) / max(rows[-1] - rows[0], 1)
    return np.concatenate([y[rows[0]] + slope * (np.arange(2) - rows[0]), y[2:]])


@saved("holt")
@dataclass(frozen=True)
class HoltModel(RecursiveModel):
    alpha: float
    beta: float
    phi: float
    sigma: float
    free_start: bool
    initial: tuple[float, float]
    state: tuple[float, float]
    seen: int = 0

    @property
    def level(self) -> float:
        return self.state[0]

    @property
    def slope(self) -> float:
        return self.state[1]

    def run(self, state: Any, history: History, start: int) -> tuple[Any, Floats]:
        y = history.y if start else _started(history.y)
        if start or self.free_start:
            level, slope, predicted = holt.smooth(y[start:], *state, self.alpha, self.beta, self.phi)
            return (level, slope), predicted
        level, slope, predicted = holt.smooth(y[1:], y[0], y[1] - y[0], self.alpha, self.beta, self.phi)
        return (level, slope), np.concatenate([[np.nan, np.nan], predicted[1:]])

    def _slope_sums(self, horizon: int) -> Floats:
        return np.cumsum(self.phi ** np.arange(1, horizon + 1))

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.level + self.slope * self._slope_sums(steps[-1])[steps - 1]

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        impulses = np.append(1.0, self.alpha * (1 + self.beta * self._slope_sums(steps[-1] - 1)))
        scale = self.sigma * np.sqrt(np.cumsum(impulses**2))[steps - 1]
        return spread(self.forecast(history, steps, future), scale, levels)


class HoltForecaster(Forecaster):
    """Holt's exponential smoothing of a level and a slope, with optional damping.

    Parameters
    ----------
    alpha : float in [0, 1], optional
        The smoothing constant of the level. None estimates it by least squares, between 0.1 and 1.
    beta : float in [0, 1], optional
        The smoothing constant of the slope. None estimates it by least squares.
    damped : bool, default=False
        Whether the slope is multiplied by the damping factor ``phi`` at each step.
    phi : float in (0, 1], optional
        The damping factor. None estimates it between 0.8 and 0.98.
    start : {"auto", "first", "estimated"}, default="auto"
        How the initial level and slope are set. "first" takes them from the first two observations, as Wang's paper
        does. "estimated" fits them by least squares, which is more stable on noisy data. "auto" means "first" if
        ``alpha`` and ``beta`` are both given, and "estimated" otherwise.

    Attributes
    ----------
    alpha_, beta_, phi_ : float
    level_, slope_ : float
        The state at the cutoff.
    sigma_ : float
        The standard deviation of the one-step errors.

    References
    ----------
    Holt (1957); Gardner and McKenzie (1985) for the damping.

    Examples
    --------
    >>> from skcombine import HoltForecaster
    >>> from skcombine.datasets import load_shanghai_electricity
    >>> holt = HoltForecaster(alpha=0.8467, beta=0.3775).fit(load_shanghai_electricity())
    >>> holt.predict(fh=[1, 2]).round(1).tolist()
    [1568.7, 1612.1]
    """

    _tags = {"capability:pred_int": True}
    _input = InputCapabilities(gaps="skipped")

    alpha_ = fitted_attribute("alpha")
    beta_ = fitted_attribute("beta")
    phi_ = fitted_attribute("phi")
    level_ = fitted_attribute("level")
    slope_ = fitted_attribute("slope")
    sigma_ = fitted_attribute("sigma")

    def __init__(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        damped: bool = False,
        phi: float | None = None,
        start: str = "auto",
    ) -> None:
        self.alpha = alpha
        self.beta = beta
        self.damped = damped
        self.phi = phi
        self.start = start
        super().__init__()

    def _check_params(self) -> None:
        check_number("alpha", self.alpha, 0, 1, optional=True)
        check_number("beta", self.beta, 0, 1, optional=True)
        check_number("phi", self.phi, 0, 1, ends="(]", optional=True)
        check_choice("damped", self.damped, (False, True))
        check_choice("start", self.start, ("auto", "first", "estimated"))
        if self.phi is not None and not self.damped:
            raise ValueError("phi is given but damped is False. Set damped=True, or leave phi out.")

    def _min_points(self, history: History, steps: Ints) -> int:
        return 3 if None not in (self.alpha, self.beta) else 4

    def _estimate(self, history: History, steps: Ints) -> HoltModel:
        given = {"alpha": self.alpha, "beta": self.beta, "phi": self.phi if self.damped else 1.0}
        bounds = [_BOUNDS[name] if value is None else (value, value) for name, value in given.items()]
        low, high = (np.array(side, dtype=float) for side in zip(*bounds, strict=True))
        free_start = self.start == "estimated" or (self.start == "auto" and None in (self.alpha, self.beta))
        unit = magnitude(history.y)
        y = _started(history.y) / unit
        parameters = holt.optimise(y, low, high, free_start)
        loss, level, slope = holt.squared_error(y, parameters, free_start)
        sigma = unit * np.sqrt(loss / max((~np.isnan(y)).sum() - 2 - np.sum(high > low), 1))
        initial = (unit * level, unit * slope)
        alpha, beta, phi = map(float, parameters)
        return HoltModel(alpha, beta, phi, float(sigma), free_start, initial, initial).advance(history)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{"damped": True}, {"alpha": 0.5, "beta": 0.2}]
