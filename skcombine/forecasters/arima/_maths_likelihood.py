"""The exact likelihood of a seasonal ARMA model, written as a sum of squares (Melard, 1984), and its maximisation.

A parameter vector ``x`` holds the partial autocorrelations of the AR, MA, seasonal AR and seasonal MA polynomials,
followed by the regression coefficients. Keeping each partial autocorrelation inside (-1, 1) keeps the model stationary
and invertible. ``orders`` holds the orders of the four polynomials, and ``s`` is the scratch space.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import REORDER, kernel
from skcombine.forecasters.features._maths_marquardt import next_point

# These constants name the rows of the scratch space.
_AR, _MA, _PLAIN, _SEASONAL, _PARTIALS, _PURE, _COVARIANCES, _STATE, _GAIN, _CHANGE = range(10)


def scratch_space(orders: Ints, period: int) -> Floats:
    return np.zeros((_CHANGE + 1, 2 * int(orders[:2].max() + period * orders[2:].max()) + 4))


@kernel()
def extend(terms: Floats, order: int, partial: float) -> None:
    """Extend the ``order`` coefficients of an autoregression by one, in place, with a Durbin-Levinson step.

    Coefficient j becomes ``terms[j] - partial * terms[order - 1 - j]``, and the new last coefficient is ``partial``.
    """
    for j in range((order + 1) // 2):
        near, far = terms[j], terms[order - 1 - j]
        terms[j], terms[order - 1 - j] = near - partial * far, far - partial * near
    terms[order] = partial


@kernel()
def _polynomial(
    x: Floats, start: int, p: int, seasonal_start: int, seasonal_p: int, period: int, s: Floats, row: int
) -> None:
    """Write the coefficients of ``1 - a(B) A(B^period)`` into the given row of the scratch space.

    The ordinary polynomial ``a(B) = 1 - a_1 B - ... - a_p B^p`` comes from the ``p`` partial autocorrelations that
    begin at ``x[start]``. The seasonal polynomial A comes from the ``seasonal_p`` that begin at ``x[seasonal_start]``.
    """
    for j in range(p):
        extend(s[_PLAIN], j, x[start + j])
    for j in range(seasonal_p):
        extend(s[_SEASONAL], j, x[seasonal_start + j])
    for j in range(s.shape[1]):
        s[row, j] = s[_PLAIN, j] if j < p else 0.0
    for k in range(seasonal_p):
        lag = (k + 1) * period
        s[row, lag - 1] += s[_SEASONAL, k]
        for j in range(p):
            s[row, lag + j] -= s[_SEASONAL, k] * s[_PLAIN, j]


@kernel(fastmath=REORDER)
def _autocovariances(p: int, q: int, size: int, s: Floats) -> None:
    """Write the model's autocovariances up to the lag ``size`` into the scratch space, for unit innovation variance.

    The autocovariances of the AR part alone are computed first, and the MA polynomial is then applied to them.
    """
    terms, pure, covariances = s[_PLAIN], s[_PURE], s[_COVARIANCES]
    for j in range(p):
        terms[j] = s[_AR, j]
    pure[0] = 1.0
    for order in range(p - 1, -1, -1):
        partial = s[_PARTIALS, order] = terms[order]
        extend(terms, order, -partial)
        for j in range(order):
            terms[j] /= 1 - partial * partial
        pure[0] /= 1 - partial * partial
    for lag in range(1, size + q + 1):
        if lag <= p:
            extend(terms, lag - 1, s[_PARTIALS, lag - 1])
        total = 0.0
        for j in range(lag if lag < p else p):
            total += terms[j] * pure[lag - 1 - j]
        pure[lag] = total
    for lag in range(size + 1):
        covariances[lag] = 0.0
    for gap in range(q + 1):
        overlap = -s[_MA, gap - 1] if gap else 1.0
        for j in range(q - gap):
            overlap += s[_MA, j] * s[_MA, j + gap]
        for lag in range(size + 1 if overlap != 0 else 0):
            covariances[lag] += overlap * (pure[lag + gap] + pure[abs(lag - gap)] if gap else pure[lag])


@kernel(fastmath=REORDER)
def innovations(
    w: Floats, regressors: Floats, x: Floats, orders: Ints, period: int, s: Floats, errors: Floats, variances: Floats
) -> None:
    """Write the one-step errors, and their variances in units of the innovation variance.

    The state holds the forecasts of the next rows. The Chandrasekhar recursion updates the change in the state's
    covariance, which has rank one. For a state of length m, it therefore costs O(m) at each row, whereas the Kalman
    filter costs O(m^2).
    """
    p, q = orders[0] + period * orders[2], orders[1] + period * orders[3]
    size, plain = p if p > q else q + 1, orders[0] + orders[1]
    _polynomial(x, np.int64(0), orders[0], plain, orders[2], period, s, np.int64(_AR))
    _polynomial(x, orders[0], orders[1], plain + orders[2], orders[3], period, s, np.int64(_MA))
    _autocovariances(p, q, size, s)
    state, gain, change, backwards = s[_STATE], s[_GAIN], s[_CHANGE], s[_PLAIN]
    for i in range(size):
        state[i], gain[i], change[i] = 0.0, s[_COVARIANCES, i + 1], s[_COVARIANCES, i + 1]
        backwards[i] = s[_AR, size - 1 - i]
    variance, first = s[_COVARIANCES, 0], len(x) - regressors.shape[1]
    for t in range(len(w)):
        error = w[t] - state[0]
        for j in range(regressors.shape[1]):
            error -= x[first + j] * regressors[t, j]
        errors[t], variances[t] = error, variance
        next_state = next_change = 0.0
        for i in range(size if p else 0):
            next_state += backwards[i] * state[i]
            next_change += backwards[i] * change[i]
        state[size], change[size] = next_state, next_change
        surprise, share = error / variance, change[0] / variance
        for i in range(size):
            state[i] = state[i + 1] + gain[i] * surprise
        if variance > 1 + 1e-13:  # Otherwise the filter has reached its steady state.
            variance -= share * change[0]
            for i in range(size):
                change[i], gain[i] = change[i + 1] - share * gain[i], gain[i] - share * change[i + 1]


@kernel()
def search(
    w: Floats,
    regressors: Floats,
    x: Floats,
    orders: Ints,
    period: int,
    s: Floats,
    scales: Floats,
    low: Floats,
    high: Floats,
    tolerance: float,
    variances: Floats,
    errors: Floats,
    work: Floats,
) -> None:
    row = np.int64(0)
    while row >= 0:
        own = errors[row]
        innovations(w, regressors, x, orders, period, s, own, variances)
        logs, product = 0.0, 1.0
        for t in range(len(w)):
            # The exact variance is at least 1, so a smaller value shows a loss of precision, and the point is rejected.
            product *= variances[t] if variances[t] > 0.999 else np.nan
            if product > 1e100:
                logs, product = logs + np.log(product), 1.0
        # When the standardised errors are multiplied by the square root of the variances' geometric mean, minimising
        # their sum of squares maximises the likelihood.
        size = np.exp((logs + np.log(product)) / len(w))
        for t in range(len(w)):
            own[t] *= np.sqrt(size / variances[t])
        row = next_point(row, x, scales, low, high, errors, work, tolerance)
