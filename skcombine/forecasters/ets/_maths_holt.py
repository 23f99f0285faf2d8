"""Holt's level and slope recursion, and its least-squares fit."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.jit import kernel


@kernel()
def smooth(y: Floats, level: float, slope: float, alpha: float, beta: float, phi: float) -> tuple[float, float, Floats]:
    """Run Holt's recursion over y, and return the final level, the final slope and the one-step predictions."""
    predicted = np.empty(len(y))
    for t in range(len(y)):
        predicted[t] = level + phi * slope
        error = 0.0 if np.isnan(y[t]) else y[t] - predicted[t]
        level = predicted[t] + alpha * error
        slope = phi * slope + alpha * beta * error
    return level, slope, predicted


@kernel()
def squared_error(y: Floats, parameters: Floats, free_start: bool) -> tuple[float, float, float]:
    """Return the sum of squared one-step errors, and the starting level and slope.

    With ``free_start``, the starting state is the state before y[0]. The errors are linear in that state, so least
    squares gives the state exactly. Otherwise, the starting state is the state after y[0], with the level y[0] and the
    slope y[1] - y[0]. NaN values in later rows are skipped.
    """
    alpha, beta, phi = parameters[0], parameters[1], parameters[2]
    level, slope = y[0], 0.0 if free_start else y[1] - y[0]
    if free_start:
        # (a, b) holds the derivatives of the current level and slope with respect to the starting level, and (c, d)
        # holds their derivatives with respect to the starting slope.
        a, b, c, d = 1.0, 0.0, 0.0, 1.0
        uu = uv = vv = ue = ve = 0.0
        errors = y - smooth(y, level, slope, alpha, beta, phi)[2]
        for t in range(len(y)):
            u, v = a + phi * b, c + phi * d
            if np.isnan(y[t]):
                a, b, c, d = u, phi * b, v, phi * d
                continue
            uu, uv, vv = uu + u * u, uv + u * v, vv + v * v
            ue, ve = ue + u * errors[t], ve + v * errors[t]
            a, b = (1 - alpha) * u, phi * b - alpha * beta * u
            c, d = (1 - alpha) * v, phi * d - alpha * beta * v
            if abs(a) + abs(b) + abs(c) + abs(d) < 1e-14:
                break
        determinant = uu * vv - uv * uv
        if determinant > 1e-12 * uu * vv:
            level += (vv * ue - uv * ve) / determinant
            slope += (uu * ve - uv * ue) / determinant
    rest = y if free_start else y[1:]
    return np.nansum((rest - smooth(rest, level, slope, alpha, beta, phi)[2]) ** 2), level, slope


@kernel()
def optimise(y: Floats, low: Floats, high: Floats, free_start: bool) -> Floats:
    """Return the alpha, beta and phi between ``low`` and ``high`` that minimise the squared one-step errors.

    A coarse grid search finds the region of the minimum, and a compass search then refines the best grid point.
    """
    counts = [(11 if axis < 2 else 4) if high[axis] > low[axis] else 1 for axis in range(3)]
    best, lowest = high.copy(), np.inf
    # A trial must improve the loss by this margin. Otherwise, rounding errors would decide between equally good fits,
    # and the result would depend on the units of y.
    margin = 1e-20 * len(y)
    for alpha in np.linspace(high[0], low[0], counts[0]):
        for beta in np.linspace(low[1], high[1], counts[1]):
            for phi in np.linspace(high[2], low[2], counts[2]):
                trial = np.array([alpha, beta, phi])
                loss = squared_error(y, trial, free_start)[0]
                if loss < lowest * (1 - 1e-12) - margin:
                    best, lowest = trial, loss
    step = 0.05
    while step > 1e-6:
        improved = False
        for axis in range(3):
            for sign in (-1.0, 1.0):
                trial = best.copy()
                trial[axis] = min(max(best[axis] + sign * step, low[axis]), high[axis])
                if trial[axis] != best[axis]:
                    loss = squared_error(y, trial, free_start)[0]
                    if loss < lowest * (1 - 1e-12) - margin:
                        best, lowest, improved = trial, loss, True
        if not improved:
            step /= 2
    return best
