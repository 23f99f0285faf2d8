"""ARIMA: statsmodels estimates it, and a small Kalman filter carries its state in plain arrays."""

from __future__ import annotations

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
from scipy.special import chdtrc

from skcombine._core.arrays import Floats, magnitude, root_mean_square
from skcombine._core.jit import kernel
from skcombine._core.notices import filters_kept, quiet
from skcombine._core.saving import saved


@saved("arima")
@dataclass(frozen=True)
class Arima:
    """y - X slopes, differenced d times, is ``mean`` plus an ARMA process with errors of size ``sigma``."""

    ar: Floats
    d: int
    ma: Floats
    mean: float
    slopes: Floats
    sigma: float

    def system(self) -> tuple[Floats, Floats]:
        """Transition matrix and error loading of the ARMA part."""
        size = max(len(self.ar), len(self.ma) + 1)
        transition, loading = np.eye(size, k=1), np.zeros(size)
        transition[: len(self.ar), 0] = self.ar
        loading[: len(self.ma) + 1] = [1.0, *self.ma]
        return transition, loading

    def initial_state(self) -> tuple[Floats, Floats]:
        """The stationary mean and covariance, the latter in units of sigma squared."""
        transition, loading = self.system()
        size = len(loading)
        equation = np.eye(size * size) - np.kron(transition, transition)
        return np.zeros(size), np.linalg.solve(equation, np.outer(loading, loading).ravel()).reshape(size, size)

    def filter(self, series: Floats, state: tuple[Floats, Floats]) -> tuple[Any, Floats, Floats]:
        """The next state, one-step errors and their relative variances. The first d points only lead in."""
        mean, covariance, errors, variances = _kalman(np.diff(series, self.d) - self.mean, *self.system(), *state)
        return (mean, covariance), errors, variances

    def forecast(self, recent: Floats, state: tuple[Floats, Floats], horizon: int) -> tuple[Floats, Floats]:
        """Means and standard errors, from the state and the last d points."""
        arma, loading = self.system()
        size, d = len(loading), self.d
        # The state gains the last d points, newest first, and a constant 1.
        sums = [(-1) ** (lag + 1) * comb(d, lag) for lag in range(1, d + 1)]
        reader = np.concatenate([np.eye(size)[0], sums, [self.mean]])
        transition = np.eye(size + d + 1, k=-1)
        transition[:size] = np.pad(arma, ((0, 0), (0, d + 1)))
        transition[size] = reader
        transition[-1] = np.eye(size + d + 1)[-1]
        mean, covariance = np.concatenate([state[0], recent[::-1], [1.0]]), np.pad(state[1], (0, d + 1))
        noise = np.pad(np.outer(loading, loading), (0, d + 1))
        means, variances = np.empty(horizon), np.empty(horizon)
        for step in range(horizon):
            means[step], variances[step] = reader @ mean, reader @ covariance @ reader
            mean, covariance = transition @ mean, transition @ covariance @ transition.T + noise
        return means, self.sigma * np.sqrt(variances)


@kernel()
def _kalman(
    w: Floats, transition: Floats, loading: Floats, mean: Floats, covariance: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    size = len(mean)
    ar = transition[:, 0]
    # One spare row and column of zeros stand for the shifted-in state. Once w is seen, the first
    # state is known exactly, which is why the autoregression drops out of the covariance.
    a, p = np.zeros(size + 1), np.zeros((size + 1, size + 1))
    a[:size], p[:size, :size] = mean, covariance
    errors, variances = np.empty(len(w)), np.empty(len(w))
    for t in range(len(w)):
        errors[t], variances[t] = w[t] - a[0], p[0, 0]
        first = p[0].copy()
        for i in range(size):
            a[i] = ar[i] * w[t] + a[i + 1] + first[i + 1] * errors[t] / first[0]
            for j in range(size):
                p[i, j] = p[i + 1, j + 1] - first[i + 1] * first[j + 1] / first[0] + loading[i] * loading[j]
    return a[:size].copy(), p[:size, :size].copy(), errors, variances


def estimate(y: Floats, X: Floats, order: tuple[int, int, int], constant: bool) -> tuple[Arima, bool]:
    """The maximum-likelihood model, and whether the optimiser converged."""
    p, d, q = order
    w = np.diff(y, d)
    design = np.column_stack([np.full(len(w), float(constant)), np.diff(X, d, axis=0)])
    units = np.array([magnitude(column) for column in design.T])
    # The optimiser works on what least squares leaves, at unit size, so that units do not matter.
    coefficients = np.linalg.lstsq(design / units, w, rcond=1e-11)[0] / units
    rest = w - design @ coefficients
    unit = root_mean_square(rest)
    ar, ma, converged = np.zeros(p), np.zeros(q), True
    if unit <= 1e-12 * magnitude(y):
        return Arima(ar, d, ma, float(coefficients[0]), coefficients[1:], 0.0), True
    if p + q:
        basis, sizes, directions = np.linalg.svd(design / units, full_matrices=False)
        kept = sizes > 1e-9 * max(sizes[0], 1.0)
        length = np.sqrt(len(w))
        parameters, converged = _maximise_likelihood(rest / unit, basis[:, kept] * length, p, q)
        correction, ar, ma = np.split(parameters, [kept.sum(), kept.sum() + p])
        coefficients = coefficients + unit * length * directions[kept].T @ (correction / sizes[kept]) / units
    shape = Arima(ar, d, ma, float(coefficients[0]), coefficients[1:], 1.0)
    _, errors, variances = shape.filter(y - X @ shape.slopes, shape.initial_state())
    if not (np.isfinite(errors).all() and (variances > 0).all()):
        raise ValueError("the likelihood is not finite at the estimates")
    return Arima(ar, d, ma, shape.mean, shape.slopes, root_mean_square(errors / np.sqrt(variances))), converged


def _maximise_likelihood(w: Floats, regressors: Floats, p: int, q: int) -> tuple[Floats, bool]:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    with quiet():
        exog = regressors if regressors.shape[1] else None
        model = SARIMAX(w, exog=exog, order=(p, 0, q), concentrate_scale=True)
        result = model.fit(disp=0, maxiter=200, cov_type="none", low_memory=True, factr=1e5, pgtol=1e-7)
    return np.asarray(result.params), has_converged(result.mle_retvals["warnflag"], result.mle_retvals["gopt"])


def has_converged(flag: int, gradient: Floats) -> bool:
    """L-BFGS's flag 2 is a failed line search. Rounding causes that at the optimum, but so does a cliff."""
    return flag == 0 or (flag == 2 and bool(np.abs(gradient).max() < 1e-3))


def log_likelihood(model: Arima, series: Floats, first: int, floor: float) -> float:
    """Of the points from row ``first`` on, given the earlier ones, so that any d up to ``first`` compares."""
    _, errors, variances = model.filter(series, model.initial_state())
    errors, variances = errors[first - model.d :], variances[first - model.d :]
    sigma = max(root_mean_square(errors / np.sqrt(variances)), floor)
    return float(-len(errors) * (np.log(sigma) + (1 + np.log(2 * np.pi)) / 2) - np.log(variances).sum() / 2)


def most_adf_lags(count: int) -> int:
    # Schwert's rule alone leaves a short series with hardly a degree of freedom.
    return max(min(int(12 * (count / 100) ** 0.25), count // 4 - 2), 0)


def adf(series: Floats, regression: str, lags: int | None) -> dict[str, Any]:
    """The augmented Dickey-Fuller test; None for ``lags`` chooses them by AIC."""
    with filters_kept:
        from statsmodels.tsa.stattools import adfuller

    if regression != "n":
        series = series - series.mean()
    most = most_adf_lags(len(series)) if lags is None else lags
    with quiet():
        result = tuple(adfuller(series / magnitude(series), most, regression, "AIC" if lags is None else None))
    statistic, p_value, used, _, critical = result[:5]
    return {"statistic": float(statistic), "p_value": float(p_value), "lags": int(used), "critical_5%": critical["5%"]}


def ljung_box(residuals: Floats, lags: int | None, fitted_parameters: int) -> dict[str, Floats]:
    """Ljung and Box's test at each lag above the number of fitted parameters."""
    last = lags or max(min(10, len(residuals) // 3), fitted_parameters + 1)
    orders, centred = np.arange(1, last + 1), (residuals - residuals.mean()) / magnitude(residuals)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in orders])
    correlations = products / (centred @ centred) if np.ptp(residuals) > 0 else 0 * products
    count, kept = len(residuals), slice(fitted_parameters, None)
    statistics = (count * (count + 2) * np.cumsum(correlations**2 / (count - orders)))[kept]
    return {
        "lag": orders[kept],
        "statistic": statistics,
        "p_value": chdtrc(orders[kept] - fitted_parameters, statistics),
    }
