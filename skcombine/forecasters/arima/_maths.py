"""A seasonal ARIMA model, whose state a small Kalman filter carries in plain arrays."""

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
    """The coefficients of (1 + terms in B) (1 + seasonal terms in B ** period), after the leading one."""
    spaced = np.zeros(len(seasonal) * period + 1)
    spaced[0], spaced[period::period] = 1.0, seasonal
    return np.convolve(np.append(1.0, terms), spaced)[1:]


@saved("arima")
@dataclass(frozen=True)
class Arima:
    """y - X slopes, once differenced, is ``mean`` plus a seasonal ARMA process with errors of size ``sigma``."""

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
        """The points that differencing uses up."""
        return self.d + self.seasonal_d * self.period

    def system(self) -> tuple[Floats, Floats]:
        """The whole autoregression, and the error's loading on the state. Both are as long as the state."""
        ar = -_product(-self.ar, -np.array(self.seasonal_ar), self.period)
        ma = _product(self.ma, np.array(self.seasonal_ma), self.period)
        padded = np.zeros((2, max(len(ar), len(ma) + 1)))
        padded[0, : len(ar)], padded[1, 0], padded[1, 1 : len(ma) + 1] = ar, 1.0, ma
        return padded[0], padded[1]

    def initial_state(self) -> tuple[Floats, Floats]:
        """The stationary mean and covariance, the latter in units of sigma squared."""
        ar, loading = self.system()
        power, covariance = np.eye(len(ar), k=1), np.outer(loading, loading)
        power[:, 0] = ar
        for _ in range(60):  # each round doubles the number of past errors in the sum
            covariance, power = covariance + power @ covariance @ power.T, power @ power
            if not np.abs(power).max() > 1e-10:
                break
        return np.zeros(len(ar)), covariance

    def filter(self, series: Floats, state: tuple[Floats, Floats]) -> tuple[Any, Floats, Floats]:
        """The next state, one-step errors and their relative variances. The first ``lead`` points only lead in."""
        w = differenced(series, self.d, self.seasonal_d, self.period) - self.mean
        mean, covariance = np.append(state[0], 0.0), np.zeros((len(state[0]) + 1,) * 2)
        covariance[:-1, :-1] = state[1]
        errors, variances = _kalman(w, *self.system(), mean, covariance)
        return (mean[:-1].copy(), covariance[:-1, :-1].copy()), errors, variances

    def _sums(self) -> Floats:
        """The autoregression that undoes the differences."""
        polynomial = np.ones(1)
        for lag in [1] * self.d + [self.period] * self.seasonal_d:
            polynomial = np.append(polynomial, np.zeros(lag)) - np.append(np.zeros(lag), polynomial)
        return -polynomial[1:]

    def forecast(self, recent: Floats, state: tuple[Floats, Floats], horizon: int) -> Floats:
        """From the state and the last ``lead`` points."""
        ar = self.system()[0]
        w = _recur(np.append(state[0], np.zeros(horizon))[:horizon], ar, np.zeros(len(ar)))
        return _recur(w + self.mean, self._sums(), np.array(recent))

    def scales(self, state: tuple[Floats, Floats], horizon: int) -> Floats:
        """The forecasts' standard errors."""
        (ar, loading), sums = self.system(), self._sums()
        response = _recur(_recur(np.eye(1, horizon)[0], ar, np.zeros(len(ar))), sums, np.zeros(len(sums)))
        # Entry i of the state is an impulse that arrives i steps from now.
        lags = np.arange(horizon)[:, None] - np.arange(len(ar))
        reach = np.where(lags < 0, 0.0, response[np.maximum(lags, 0)])
        later = np.append(0.0, np.cumsum((reach @ loading)[:-1] ** 2))
        return self.sigma * np.sqrt(((reach @ state[1]) * reach).sum(axis=1) + later)


@kernel(cost=20)
def _recur(inputs: Floats, ar: Floats, past: Floats) -> Floats:
    """Each input plus the autoregression on the outputs before it, which start as ``past``."""
    outputs = np.empty(len(past) + len(inputs))
    for t in range(len(outputs)):
        outputs[t] = past[t] if t < len(past) else inputs[t - len(past)]
        for lag in range(0 if t < len(past) else len(ar)):
            outputs[t] += ar[lag] * outputs[t - 1 - lag]
    return outputs[len(past) :]


@kernel()
def _kalman(w: Floats, ar: Floats, loading: Floats, a: Floats, p: Floats) -> tuple[Floats, Floats]:
    """Move the mean ``a`` and covariance ``p`` in place. Their spare last entries, all zero, are shifted in."""
    size = len(ar)
    errors, variances, first = np.empty(len(w)), np.empty(len(w)), np.empty(size + 1)
    for t in range(len(w)):
        errors[t], variances[t] = w[t] - a[0], p[0, 0]
        for i in range(size + 1):
            first[i] = p[0, i]
        # Once w is seen, the first state is known exactly, which is why the autoregression drops out of p.
        for i in range(size):
            gain = first[i + 1] / first[0]
            a[i] = ar[i] * w[t] + a[i + 1] + gain * errors[t]
            row, below, own = p[i], p[i + 1], loading[i]
            for j in range(size):
                row[j] = below[j + 1] - gain * first[j + 1] + own * loading[j]
    return errors, variances
