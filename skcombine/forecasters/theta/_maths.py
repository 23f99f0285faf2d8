"""The dynamic optimised Theta model of Fiorucci, Pellegrini, Louzada, Petropoulos and Koehler.

The model is simple exponential smoothing plus a share, 1 - 1/theta, of the trend of a least-squares line that is
refitted at every row. After t rows, if that line has the intercept A and the slope B, the next prediction is

    level + share * ((1 - alpha)^t A + (1 - (1 - alpha)^(t + 1)) B / alpha)

A series' parameters are its starting level, the smoothing constant alpha, and the share.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import kernel
from skcombine.forecasters.features._maths_marquardt import make_work_space, next_point

_GUESS, _SCALES = np.array([0.0, 0.5, 0.5]), np.array([0.1, 0.2, 0.2])
_BOUNDS = np.array([[-np.inf, 0.1, 0.0], [np.inf, 0.99, 1.0]])
_TOLERANCE = 0.001


@kernel()
def _start(level: float) -> Floats:
    """Return the initial state for a starting level.

    A state holds the level, the mean and the slope of the fitted line, the number t of rows seen, and (1 - alpha)^t.
    """
    state = np.zeros(5)
    state[0], state[4] = level, 1.0
    return state


@kernel()
def _smooth(y: Floats, state: Floats, alpha: float, share: float, predicted: Floats) -> None:
    """Run the recursion over ``y``, update ``state`` in place, and write the one-step predictions.

    A NaN in ``y`` is replaced by its prediction, so smoothing an array of NaN gives forecasts.
    """
    level, mean, slope, t, faded = state[0], state[1], state[2], state[3], state[4]
    for row in range(len(y)):
        intercept = mean - slope * (t + 1) / 2
        predicted[row] = level + share * (faded * intercept + (1 - faded * (1 - alpha)) / alpha * slope)
        value = predicted[row] if np.isnan(y[row]) else y[row]
        level += alpha * (value - level)
        # The reciprocals here and in the next line depend only on t, so the processor can compute them in advance.
        change = (value - mean) * (1 / (t + 1))
        slope = ((t - 1) * slope + 6 * change) * (1 / (t + 2)) if t else 0.0
        mean += change
        t, faded = t + 1, faded * (1 - alpha) if faded > 1e-30 else 0.0
    state[0], state[1], state[2], state[3], state[4] = level, mean, slope, t, faded


@kernel(cost=4, by_cell=True)
def predict_in_sample(values: Floats, lengths: Ints, parameters: Floats) -> Floats:
    """Return the one-step predictions as (series, rows). The first two rows only initialise the model, and get NaN."""
    predicted = np.full(values.shape, np.nan)
    for s in range(len(values)):
        level, alpha, share = parameters[s, 0], parameters[s, 1], parameters[s, 2]
        _smooth(values[s, : lengths[s]], _start(level), alpha, share, predicted[s])
        predicted[s, 0] = predicted[s, 1] = np.nan
    return predicted


@kernel(cost=20, by_cell=True)
def forecast(values: Floats, parameters: Floats, ends: Ints, horizon: int) -> Floats:
    """Return the forecasts as (series, origins, steps). ``ends`` counts the rows known at each origin."""
    found, unknown = np.empty((len(ends), ends.shape[1], horizon)), np.full(horizon, np.nan)
    predicted = np.empty(values.shape[1])
    for s in range(len(values)):
        state, alpha, share, done = _start(parameters[s, 0]), parameters[s, 1], parameters[s, 2], 0
        for origin in range(ends.shape[1]):
            _smooth(values[s, done : ends[s, origin]], state, alpha, share, predicted)
            _smooth(unknown, state.copy(), alpha, share, found[s, origin])
            done = ends[s, origin]
    return found


def optimize(values: Floats, lengths: Ints, alpha: float, shares: Floats) -> Floats:
    """Estimate each series' starting level, alpha and trend share by least squares. Each series must start at zero.

    ``alpha`` and each of the ``shares`` are estimated if they are NaN, and are otherwise held at the given values.
    """
    given = np.full((len(values), 3), np.nan)
    given[:, 1], given[:, 2] = alpha, shares
    is_free = np.isnan(given)
    parameters, lows, highs = (np.where(is_free, free, given) for free in (_GUESS, *_BOUNDS))
    _search_each(values, lengths, parameters, _SCALES * is_free, lows, highs)
    return parameters


@kernel(cost=100, by_cell=True)
def _search_each(
    values: Floats, lengths: Ints, parameters: Floats, scales: Floats, lows: Floats, highs: Floats
) -> None:
    state = np.empty(5)
    for s in range(len(values)):
        errors, work = make_work_space(3, lengths[s])
        _search(values[s, : lengths[s]], parameters[s], scales[s], lows[s], highs[s], state, errors, work)


@kernel()
def _search(
    y: Floats, x: Floats, scales: Floats, low: Floats, high: Floats, state: Floats, errors: Floats, work: Floats
) -> None:
    row = np.int64(0)
    while row >= 0:
        state[0], state[1], state[2], state[3], state[4] = x[0], 0.0, 0.0, 0.0, 1.0
        own = errors[row]
        _smooth(y, state, x[1], x[2], own)
        for t in range(len(y)):
            own[t] = 0.0 if t < 2 or np.isnan(y[t]) else y[t] - own[t]
        row = next_point(row, x, scales, low, high, errors, work, _TOLERANCE)
