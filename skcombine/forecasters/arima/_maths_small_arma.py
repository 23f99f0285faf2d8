"""Small seasonal ARMA models, fitted by conditional least squares in a fraction of a millisecond.

A parameter vector is (ar1, ar2, ma1, seasonal ar, seasonal ma, mean).
"""

from __future__ import annotations

from functools import cache

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import kernel
from skcombine.forecasters.features._maths_marquardt import LOSS, next_point, work_space

_ORDERS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0))
# The search moves the first partial autocorrelation in place of ar1, so that bounds keep it stationary.
_HIGH = np.array([0.99, 0.95, 0.95, 0.9, 0.9, np.inf])
_TOLERANCE = 0.003


@kernel()
def _filter(w: Floats, x: Floats, period: int, z: Floats, e: Floats) -> None:
    """Fill in centred values ``z`` and errors ``e`` after their first period + 2 entries, which are the past."""
    ar1, ar2, ma, seasonal_ar, seasonal_ma, mean = x[0], x[1], x[2], x[3], x[4], x[5]
    error = e[period + 1]
    for t in range(len(w)):
        i, s = t + period + 2, t + 2
        expected = ar1 * z[i - 1] + ar2 * z[i - 2]
        if period > 1:
            expected += seasonal_ar * (z[s] - ar1 * z[s - 1] - ar2 * z[s - 2]) + seasonal_ma * (e[s] + ma * e[s - 1])
        expected += ma * error
        z[i] = expected if np.isnan(w[t]) else w[t] - mean
        e[i] = error = z[i] - expected


@kernel()
def _advance(w: Floats, x: Floats, weight: float, state: Floats, work: Floats, predicted: Floats) -> None:
    """Move one model's ``state`` in place, and add its share of the one-step predictions."""
    past = state.shape[1]
    for t in range(past):
        work[0, t], work[1, t] = state[0, t], state[1, t]
    _filter(w, x, past - 2, work[0], work[1])
    for t in range(past):
        state[0, t], state[1, t] = work[0, len(w) + t], work[1, len(w) + t]
    for t in range(len(w)):
        predicted[t] += weight * (work[0, past + t] - work[1, past + t] + x[5])


@kernel(cost=15)
def run(w: Floats, parameters: Floats, weights: Floats, state: Floats) -> tuple[Floats, Floats]:
    """The next state (models, 2, period + 2) and the models' weighted one-step predictions.

    A NaN in ``w`` stands for each model's own prediction.
    """
    state, predicted, work = state.copy(), np.zeros(len(w)), np.empty((2, state.shape[2] + len(w)))
    for k in range(len(weights)):
        _advance(w, parameters[k], weights[k], state[k], work, predicted)
    return state, predicted


@kernel(cost=100)
def paths(w: Floats, parameters: Floats, weights: Floats, state: Floats, stops: Ints, unknown: Floats) -> Floats:
    """Forecasts as (stops, steps), each after that many rows of w. ``unknown`` has a NaN for each step."""
    state, predicted, work = state.copy(), np.zeros(len(w)), np.empty((2, state.shape[2] + len(w) + len(unknown)))
    found, done = np.zeros((len(stops), len(unknown))), 0
    for i, stop in enumerate(stops):
        for k in range(len(weights)):
            _advance(w[done:stop], parameters[k], weights[k], state[k], work, predicted)
        ahead, done = state.copy(), stop
        for k in range(len(weights)):
            _advance(unknown, parameters[k], weights[k], ahead[k], work, found[i])
    return found


@cache
def _candidates(is_seasonal: bool, seasonally_differenced: bool) -> tuple[Floats, Ints]:
    """The scales of each candidate's parameters, with 1 for a mean; and how many it has with the variance."""
    seasonal = [0.0, 0.2] if seasonally_differenced else [0.2 * is_seasonal, 0.0]
    drifts = (False,) if seasonally_differenced else (False, True)
    scales = np.array([[0.2 * (p > 0), 0.2 * (p > 1), 0.2 * q, *seasonal, d] for p, q in _ORDERS for d in drifts])
    return scales, np.count_nonzero(scales, axis=1) + 1


def fit_all(w: Floats, period: int, seasonally_differenced: bool) -> tuple[Floats, Floats, Ints]:
    """Parameters, deviances and numbers of parameters of the candidates that ``w`` is long enough for."""
    scales, sizes = _candidates(period > 1, seasonally_differenced)
    is_affordable, count = sizes + 1 < len(w), len(w)
    scales, sizes, mean = scales[is_affordable], sizes[is_affordable], w.sum() / count
    points, losses, centred = np.zeros(scales.shape), np.empty(len(scales)), w - mean
    points[:, 4], points[:, 5] = -0.4 * seasonally_differenced, mean * scales[:, 5]
    scales[:, 5] *= np.sqrt(centred @ centred / count) / 4 + 1e-6
    space = (np.zeros((2, count + period + 2)), *work_space(len(_HIGH), count))
    _search(w, period, points, scales, -_HIGH, _HIGH, losses, *space)
    return points, count * np.log(losses / count + 1e-20), sizes


@kernel(cost=400)
def _search(
    w: Floats,
    period: int,
    points: Floats,
    scales: Floats,
    low: Floats,
    high: Floats,
    losses: Floats,
    filtered: Floats,
    errors: Floats,
    work: Floats,
) -> None:
    for k in range(len(points)):
        x, row = points[k], np.int64(0)
        while row >= 0:
            partial = x[0]
            x[0] *= 1 - x[1]
            _filter(w, x, period, filtered[0], filtered[1])
            x[0] = partial
            for t in range(len(w)):
                errors[row, t] = filtered[1, period + 2 + t]
            row = next_point(row, x, scales[k], low, high, errors, work, _TOLERANCE)
        x[0] *= 1 - x[1]
        losses[k] = work[0, LOSS]


def impulse_responses(parameters: Floats, period: int, horizon: int) -> Floats:
    """Shape (models, steps)."""
    responses = np.ones((len(parameters), horizon))
    _respond(np.full(horizon - 1, np.nan), responses, parameters, period, np.empty((2, period + 1 + horizon)))
    return responses


@kernel(cost=15)
def _respond(unknown: Floats, responses: Floats, parameters: Floats, period: int, work: Floats) -> None:
    for k in range(len(parameters)):
        for t in range(period + 2):
            work[0, t] = work[1, t] = t == period + 1
        _filter(unknown, parameters[k], period, work[0], work[1])
        for t in range(len(unknown)):
            responses[k, t + 1] = work[0, period + 2 + t]
