"""The dynamic optimised Theta model of Fiorucci, Pellegrini, Louzada, Petropoulos and Koehler.

It is simple smoothing plus a share, 1 - 1/theta, of the trend of a line that is refitted at every row.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import kernel
from skcombine.forecasters.features._maths_marquardt import next_point, work_space

_GUESS, _SCALES = np.array([0.0, 0.5, 0.5]), np.array([0.1, 0.2, 0.2])
_BOUNDS = np.array([[-np.inf, 0.1, 0.0], [np.inf, 0.99, 1.0]])
_TOLERANCE = 0.001


def start(level: float) -> Floats:
    """A state is the level, the line's mean and slope, the rows seen, and (1 - alpha) to that power."""
    return np.array([level, 0.0, 0.0, 0.0, 1.0])


@kernel()
def _smooth(y: Floats, state: Floats, alpha: float, share: float, predicted: Floats) -> None:
    """Move ``state`` in place. A NaN in ``y`` stands for its own prediction."""
    level, mean, slope, t, faded = state[0], state[1], state[2], state[3], state[4]
    for row in range(len(y)):
        intercept = mean - slope * (t + 1) / 2
        predicted[row] = level + share * (faded * intercept + (1 - faded * (1 - alpha)) / alpha * slope)
        value = predicted[row] if np.isnan(y[row]) else y[row]
        level += alpha * (value - level)
        change = (value - mean) * (1 / (t + 1))  # the divisions do not wait for the state
        slope = ((t - 1) * slope + 6 * change) * (1 / (t + 2)) if t else 0.0
        mean += change
        t, faded = t + 1, faded * (1 - alpha) if faded > 1e-30 else 0.0
    state[0], state[1], state[2], state[3], state[4] = level, mean, slope, t, faded


@kernel(cost=4)
def run(y: Floats, state: Floats, alpha: float, share: float) -> tuple[Floats, Floats]:
    """The next state and the one-step predictions."""
    state, predicted = state.copy(), np.empty(len(y))
    _smooth(y, state, alpha, share, predicted)
    return state, predicted


@kernel(cost=20)
def paths(y: Floats, state: Floats, alpha: float, share: float, stops: Ints, unknown: Floats) -> Floats:
    """Forecasts as (stops, steps), each after that many rows of y. ``unknown`` has a NaN for each step."""
    state, predicted, found, done = state.copy(), np.empty(len(y)), np.empty((len(stops), len(unknown))), 0
    for i, stop in enumerate(stops):
        _smooth(y[done:stop], state, alpha, share, predicted)
        _smooth(unknown, state.copy(), alpha, share, found[i])
        done = stop
    return found


def optimise(y: Floats, alpha: float, share: float) -> Floats:
    """For a series that starts at zero: the starting level, alpha and share. Those two are kept unless they are NaN."""
    given = np.array([np.nan, alpha, share])
    is_free = np.isnan(given)
    x, bounds = np.where(is_free, _GUESS, given), np.where(is_free, _BOUNDS, given)
    _search(y, x, _SCALES * is_free, bounds[0], bounds[1], np.empty(5), *work_space(len(x), len(y)))
    return x


@kernel(cost=100)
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
