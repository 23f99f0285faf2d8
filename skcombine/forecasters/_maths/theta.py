"""The dynamic optimised Theta model of Fiorucci, Pellegrini, Louzada, Petropoulos and Koehler.

It is simple smoothing plus a share, 1 - 1/theta, of the trend of a line that is refitted at every row.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.arrays import Floats
from skcombine._core.jit import kernel
from skcombine.forecasters._maths.simplex import minimise


@kernel()
def run(y: Floats, state: Floats, alpha: float, share: float) -> tuple[Floats, Floats]:
    """The next state and the one-step predictions. A NaN in ``y`` stands for its own prediction.

    A state is the level, the line's mean and slope, the rows seen, and (1 - alpha) to that power.
    """
    level, mean, slope, t, faded = state
    predicted = np.empty(len(y))
    for row in range(len(y)):
        intercept = mean - slope * (t + 1) / 2
        predicted[row] = level + share * (faded * intercept + (1 - faded * (1 - alpha)) / alpha * slope)
        value = predicted[row] if np.isnan(y[row]) else y[row]
        level += alpha * (value - level)
        slope = ((t - 1) * slope + 6 * (value - mean) / (t + 1)) / (t + 2) if t else 0.0
        mean += (value - mean) / (t + 1)
        t, faded = t + 1, faded * (1 - alpha) if faded > 1e-30 else 0.0
    return np.array([level, mean, slope, t, faded]), predicted


@kernel()
def start(level: float) -> Floats:
    return np.array([level, 0.0, 0.0, 0.0, 1.0])


@kernel()
def _deviance(x: Floats, y: Floats) -> float:
    predicted, total = run(y, start(x[0]), x[1], x[2])[1], 1e-20
    for row in range(2, len(y)):
        if not np.isnan(y[row]):
            total += (y[row] - predicted[row]) ** 2
    return len(y) * np.log(total)


@kernel()
def optimise(y: Floats, share: float) -> Floats:
    """For a series that starts at zero: the starting level, alpha and share; the last is kept unless it is NaN."""
    guess = np.array([0.0, 0.5, 0.5 if np.isnan(share) else share])
    steps = np.array([0.01, 0.2, 0.2 if np.isnan(share) else 0.0])
    return minimise(_deviance, y, guess, steps, np.array([-np.inf, 0.1, 0.0]), np.array([np.inf, 0.99, 1.0]))[0]
