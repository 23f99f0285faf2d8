"""A seasonal ARIMA model in state-space form, with a small Kalman filter that keeps the state in plain arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.jit import kernel
from skcombine._core.storage.saving import saved


def differenced(values: Floats, d: int, seasonal_d: int, period: int) -> Floats:
    for _ in range(seasonal_d):
        values = values[period:] - values[:-period]
    return np.diff(values, d, axis=0)


def _product(terms: Floats, seasonal: Floats, period: int) -> Floats:
    """Multiply an ordinary lag polynomial by a seasonal one, and return the coefficients after the leading 1.

    With B the backshift operator, the product is ``(1 + sum_i terms_i B^i) (1 + sum_j seasonal_j B^(j period))``, where
    i and j count from 1.
    """
    spaced = np.zeros(len(seasonal) * period + 1)
    spaced[0], spaced[period::period] = 1.0, seasonal
    return np.convolve(np.append(1.0, terms), spaced)[1:]


@saved("arima")
@dataclass(frozen=True)
class Arima:
    """A regression with seasonal ARIMA errors.

    After ``d`` ordinary and ``seasonal_d`` seasonal differences, ``y - X @ slopes`` equals ``mean`` plus a seasonal
    ARMA process whose innovations have the standard deviation ``sigma``.
    """

    ar: Floats
    d: int
    ma: Floats
    mean: float
    slopes: Floats
    sigma: float
    seasonal_ar: Any = ()
    seasonal_d: int = 0
    seasonal_ma: Any = ()
    period: int = 1

    @property
    def lead(self) -> int:
        """The number of initial observations that differencing uses up."""
        return self.d + self.seasonal_d * self.period

    def system(self) -> tuple[Floats, Floats]:
        """Return the two vectors that define the state-space form, each padded to the length of the state.

        The first holds the coefficients of the product of the ordinary and seasonal AR polynomials. The second is the
        innovation's loading on the state: 1, followed by the coefficients of the product of the MA polynomials.
        """
        ar = -_product(-self.ar, -np.array(self.seasonal_ar), self.period)
        ma = _product(self.ma, np.array(self.seasonal_ma), self.period)
        padded = np.zeros((2, max(len(ar), len(ma) + 1)))
        padded[0, : len(ar)], padded[1, 0], padded[1, 1 : len(ma) + 1] = ar, 1.0, ma
        return padded[0], padded[1]

    def initial_state(self) -> tuple[Floats, Floats]:
        """Return the state's stationary mean and covariance. The covariance is in units of sigma squared."""
        ar, loading = self.system()
        power, covariance = np.eye(len(ar), k=1), np.outer(loading, loading)
        power[:, 0] = ar
        # The covariance is the sum over k of T^k R R' (T')^k, for the transition matrix T and the loading R. Each
        # iteration doubles the number of terms in the sum.
        for _ in range(60):
            covariance, power = covariance + power @ covariance @ power.T, power @ power
            if not np.abs(power).max() > 1e-10:
                break
        return np.zeros(len(ar)), covariance

    def filter(self, series: Floats, state: tuple[Floats, Floats]) -> tuple[Any, Floats, Floats]:
        """Run the Kalman filter, and return the next state, the one-step errors and their variances.

        The variances are in units of sigma squared. The first ``lead`` observations of ``series`` serve only to form
        the differences, and get no errors.
        """
        w = differenced(series, self.d, self.seasonal_d, self.period) - self.mean
        mean, covariance = np.append(state[0], 0.0), np.zeros((len(state[0]) + 1,) * 2)
        covariance[:-1, :-1] = state[1]
        errors, variances = _kalman(w, *self.system(), mean, covariance)
        return (mean[:-1].copy(), covariance[:-1, :-1].copy()), errors, variances

    def _sums(self) -> Floats:
        """Return the coefficients of the autoregression that inverts the differencing (1 - B)^d (1 - B^period)^D."""
        polynomial = np.ones(1)
        for lag in [1] * self.d + [self.period] * self.seasonal_d:
            polynomial = np.append(polynomial, np.zeros(lag)) - np.append(np.zeros(lag), polynomial)
        return -polynomial[1:]

    def forecast(self, recent: Floats, state: tuple[Floats, Floats], horizon: int) -> Floats:
        """Return ``horizon`` forecasts from the state and from ``recent``, the last ``lead`` observations."""
        ar = self.system()[0]
        w = _recur(np.append(state[0], np.zeros(horizon))[:horizon], ar, np.zeros(len(ar)))
        return _recur(w + self.mean, self._sums(), np.array(recent))

    def scales(self, state: tuple[Floats, Floats], horizon: int) -> Floats:
        """Return the standard errors of the forecasts for steps 1 to ``horizon``."""
        (ar, loading), sums = self.system(), self._sums()
        response = _recur(_recur(np.eye(1, horizon)[0], ar, np.zeros(len(ar))), sums, np.zeros(len(sums)))
        # Entry i of the state acts on the forecasts as an impulse that arrives i steps after the first forecast.
        lags = np.arange(horizon)[:, None] - np.arange(len(ar))
        reach = np.where(lags < 0, 0.0, response[np.maximum(lags, 0)])
        later = np.append(0.0, np.cumsum((reach @ loading)[:-1] ** 2))
        return self.sigma * np.sqrt(((reach @ state[1]) * reach).sum(axis=1) + later)


@kernel(cost=20)
def _recur(inputs: Floats, ar: Floats, past: Floats) -> Floats:
    """Return ``output[t] = inputs[t] + sum_k ar[k] * output[t - 1 - k]``. ``past`` holds the earlier outputs."""
    outputs = np.empty(len(past) + len(inputs))
    for t in range(len(outputs)):
        outputs[t] = past[t] if t < len(past) else inputs[t - len(past)]
        for lag in range(0 if t < len(past) else len(ar)):
            outputs[t] += ar[lag] * outputs[t - 1 - lag]
    return outputs[len(past) :]


@kernel()
def _kalman(w: Floats, ar: Floats, loading: Floats, a: Floats, p: Floats) -> tuple[Floats, Floats]:
    """Run the Kalman filter over ``w``, and return the one-step errors and their variances.

    The state's mean ``a`` and covariance ``p`` are updated in place. Each has one more entry along each axis than the
    state has. The extra entries are zero, and the transition shifts them into the state's last position.
    """
    size = len(ar)
    errors, variances, first = np.empty(len(w)), np.empty(len(w)), np.empty(size + 1)
    for t in range(len(w)):
        errors[t], variances[t] = w[t] - a[0], p[0, 0]
        for i in range(size + 1):
            first[i] = p[0, i]
        # Once w[t] is observed, the first entry of the state is known exactly. The AR coefficients multiply only that
        # entry, so they do not appear in the update of the covariance.
        for i in range(size):
            gain = first[i + 1] / first[0]
            a[i] = ar[i] * w[t] + a[i + 1] + gain * errors[t]
            row, below, own = p[i], p[i + 1], loading[i]
            for j in range(size):
                row[j] = below[j + 1] - gain * first[j + 1] + own * loading[j]
    return errors, variances
