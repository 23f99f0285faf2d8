"""Brown's repeated exponential smoothing, which tracks a local polynomial."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.jit import kernel


@kernel()
def start(y: Floats, alpha: float, order: int) -> Floats:
    """Return the initial value of each of the ``order`` smoothed series.

    These are the values at time 0 if the series had always followed the polynomial ``c0 + c1 t + c2 t^2`` that passes
    through its first ``order`` observations, at t = 1, 2 and 3.
    """
    c2 = (y[2] - 2 * y[1] + y[0]) / 2 if order == 3 else 0.0
    c1 = y[1] - y[0] - 3 * c2 if order > 1 else 0.0
    c0 = y[0] - c1 - c2
    j = np.arange(1, order + 1)
    return c0 - j * c1 * (1 - alpha) / alpha + j * c2 * (1 - alpha) * (j + 1 - j * alpha) / alpha**2


@kernel()
def polynomial(s: Floats, a: float) -> tuple[float, float, float]:
    """Return A, B and C of the forecast A + B h + C h^2, from the smoothed values ``s`` and the constant ``a``."""
    if len(s) == 1:
        return s[0], 0.0, 0.0
    # The formulas are written in differences between the smoothed values, so that a constant series gets a slope of
    # exactly zero.
    gap = s[0] - s[1]
    if len(s) == 2:
        return s[0] + gap, a / (1 - a) * gap, 0.0
    next_gap = s[1] - s[2]
    k = a / (2 * (1 - a) ** 2)
    return s[2] + 3 * gap, k * ((6 - 5 * a) * gap - (4 - 3 * a) * next_gap), a * k * (gap - next_gap)


@kernel()
def smooth(y: Floats, initial: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Smooth y repeatedly from ``initial``, and return the final smoothed values and the one-step predictions."""
    s = initial.copy()
    predicted = np.empty(len(y))
    for t in range(len(y)):
        a, b, c = polynomial(s, alpha)
        predicted[t] = a + b + c
        value = y[t]
        for j in range(len(s)):
            s[j] += alpha * (value - s[j])
            value = s[j]
    return s, predicted


@kernel()
def optimise(y: Floats, order: int) -> float:
    """Return the alpha with the least sum of squared one-step errors, found on successively finer grids."""
    best, lowest, width = 0.5, np.inf, 0.49
    while width > 1e-6:
        for alpha in np.linspace(min(best + width, 0.99), max(best - width, 0.01), 21):
            loss = np.sum((y - smooth(y, start(y, alpha, order), alpha)[1]) ** 2)
            if loss < lowest * (1 - 1e-12) - 1e-20 * len(y):
                best, lowest = alpha, loss
        width /= 10
    return best
