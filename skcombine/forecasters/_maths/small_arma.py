"""Small seasonal ARMA models, fitted by conditional least squares in a fraction of a millisecond.

A parameter vector is (ar1, ar2, ma1, seasonal ar, seasonal ma, mean).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from skcombine._core.arrays import Floats
from skcombine._core.jit import kernel
from skcombine.forecasters._maths.simplex import minimise

_ORDERS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0))


@kernel(inline="always")
def _filter(w: Floats, x: Floats, period: int, z: Floats, e: Floats) -> float:
    """Fill in centred values ``z`` and errors ``e`` after their first period + 2 entries, which are the past."""
    total = 0.0
    for t in range(len(w)):
        i = t + period + 2
        s = i - period
        expected = x[0] * z[i - 1] + x[1] * z[i - 2] + x[2] * e[i - 1]
        expected += x[3] * (z[s] - x[0] * z[s - 1] - x[1] * z[s - 2]) + x[4] * (e[s] + x[2] * e[s - 1])
        z[i] = expected if np.isnan(w[t]) else w[t] - x[5]
        e[i] = z[i] - expected
        total += e[i] ** 2
    return total


@kernel()
def run(w: Floats, parameters: Floats, weights: Floats, state: Floats) -> tuple[Floats, Floats]:
    """The next state (models, 2, period + 2) and the models' weighted one-step predictions.

    A NaN in ``w`` stands for each model's own prediction.
    """
    past = state.shape[2]
    after, predicted, work = np.empty_like(state), np.zeros(len(w)), np.empty((2, past + len(w)))
    for k in range(len(weights)):
        work[:, :past] = state[k]
        _filter(w, parameters[k], past - 2, work[0], work[1])
        after[k] = work[:, len(w) :]
        for t in range(len(w)):
            predicted[t] += weights[k] * (work[0, past + t] - work[1, past + t] + parameters[k, 5])
    return after, predicted


@kernel()
def _deviance(x: Floats, data: Any) -> float:
    w, period, z, e = data
    if abs(x[0]) + x[1] > 0.99:
        return 1e30
    return len(w) * np.log(_filter(w, x, period, z, e) / len(w) + 1e-20)


@kernel()
def _optimise(w: Floats, period: int, guess: Floats, steps: Floats) -> tuple[Floats, float]:
    limits = np.array([2.0, 0.95, 0.95, 0.9, 0.9, np.inf])
    data = (w, period, np.zeros(len(w) + period + 2), np.zeros(len(w) + period + 2))
    return minimise(_deviance, data, guess, steps, -limits, limits)


def fit_all(w: Floats, period: int, seasonally_differenced: bool) -> list[tuple[Floats, float, int]]:
    """Parameters, deviance and number of parameters of each candidate that ``w`` is long enough for."""
    seasonal = [0.0, -0.2] if seasonally_differenced else [0.2 * (period > 1), 0.0]
    mean, spread, fits = w.mean(), w.std() / 4 + 1e-6, []
    for p, q in _ORDERS:
        for drift in (False,) if seasonally_differenced else (False, True):
            steps = np.array([0.2 * (p > 0), 0.2 * (p > 1), -0.2 * q, *seasonal, drift * spread])
            size = int(np.count_nonzero(steps)) + 1
            if len(w) > size + 1:
                guess = np.array([0, 0, 0, 0, 2 * seasonal[1], drift * mean])
                x, deviance = _optimise(w, period, guess, steps)
                fits.append((x, deviance, size))
    return fits


def impulse_response(x: Floats, period: int, horizon: int) -> Floats:
    state = np.zeros((1, 2, period + 2))
    state[0, :, -1] = 1.0
    return np.append(1.0, run(np.full(horizon - 1, np.nan), np.append(x[:5], 0.0)[None], np.ones(1), state)[1])
