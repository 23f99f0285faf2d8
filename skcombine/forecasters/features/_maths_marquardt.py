"""The Levenberg-Marquardt method for nonlinear least squares within bounds, for use inside kernels.

The caller holds the loop, so that all models share one compiled search:

    row = 0
    while row >= 0:
        ...  # write the errors at x into errors[row]; NaN or infinity marks a point as not allowed
        row = next_point(row, x, scales, low, high, errors, work, tolerance)

After the loop, x is the best point, and ``work[0, LOSS]`` is its sum of squared errors.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.jit import kernel

# These are the cells of the work space's first row. A search leaves _ROUNDS at zero, ready for the next search.
LOSS, CONVERGED, _ROUNDS, _DAMPING, _GROWTH, _EXPECTED = range(6)
# These are the work space's other rows. With J the Jacobian and e the errors, _SLOPES holds the gradient J'e. The
# matrix J'J of the normal equations starts at row _GRAM, and is followed by a copy on which they are solved.
_BEST, _SLOPES, _MOVE, _PINNED, _GRAM = range(1, 6)
_NUDGE = 1e-6  # The finite-difference step for a derivative is this share of the parameter's scale.
_MOST_ROUNDS = 500


def work_space(parameters: int, rows: int) -> tuple[Floats, Floats]:
    """Allocate the arrays ``errors`` and ``work``. Any number of searches may use them, one after another."""
    return np.zeros((parameters + 1, rows)), np.zeros((_GRAM + 2 * parameters, max(parameters, _EXPECTED + 1)))


make_work_space = kernel()(work_space)  # This is the same function, for use inside kernels.


@kernel()
def _dot(errors: Floats, i: int, j: int) -> float:
    """Return the dot product of rows i and j. Four partial sums are kept, so that the additions can overlap."""
    a = b = c = d = 0.0
    for t in range(errors.shape[1] // 4):
        a += errors[i, 4 * t] * errors[j, 4 * t]
        b += errors[i, 4 * t + 1] * errors[j, 4 * t + 1]
        c += errors[i, 4 * t + 2] * errors[j, 4 * t + 2]
        d += errors[i, 4 * t + 3] * errors[j, 4 * t + 3]
    for t in range(errors.shape[1] // 4 * 4, errors.shape[1]):
        a += errors[i, t] * errors[j, t]
    return a + b + c + d


@kernel()
def next_point(
    row: int, x: Floats, scales: Floats, low: Floats, high: Floats, errors: Floats, work: Floats, tolerance: float
) -> int:
    """Set ``x`` to the next point to evaluate, and return the row of ``errors`` for that point's errors.

    Return -1 when the search has ended, which is normally when the deviance n log(SSE) can fall by less than
    ``tolerance``. ``scales`` holds each parameter's typical change, or zero for a fixed parameter.
    """
    size, count = len(x), errors.shape[1]
    is_done, is_new = False, True
    if row == 0:
        loss = _dot(errors, row, row)
        if work[0, _ROUNDS] == 0:
            work[0, _DAMPING], work[0, _GROWTH] = 1.0, 4.0
            is_done = not 1e-24 * count < loss < np.inf
        elif loss < work[0, LOSS]:
            gain = work[0, LOSS] - loss
            ratio = 2 * gain / work[0, _EXPECTED] - 1
            factor = 1 - 3 * ratio * ratio * ratio
            work[0, _DAMPING] *= factor if factor > 0.2 else 0.2
            work[0, _GROWTH] = 4.0
            is_done = loss <= 1e-24 * count or (ratio > -0.5 and gain * count < tolerance * loss)
        else:
            work[0, _DAMPING] = (work[0, _DAMPING] + 1) * work[0, _GROWTH]
            work[0, _GROWTH] *= 2
            is_new = False
        if is_new:
            work[0, LOSS] = loss
            for j in range(size):
                work[_BEST, j] = x[j]
        work[0, _ROUNDS] += 1
    for j in range(size):
        x[j] = work[_BEST, j]

    if is_new and not is_done:
        for j in range(row, size):
            if scales[j] != 0:
                x[j] += _NUDGE * scales[j]
                return j + 1
        for i in range(size):
            if scales[i] != 0:
                for t in range(count):
                    errors[i + 1, t] = (errors[i + 1, t] - errors[0, t]) * (1 / _NUDGE)
                work[_SLOPES, i] = _dot(errors, i + 1, np.int64(0))
                for j in range(i + 1):
                    work[_GRAM + i, j] = work[_GRAM + j, i] = _dot(errors, i + 1, j + 1) if scales[j] != 0 else 0.0

    if not is_done and work[0, _ROUNDS] < _MOST_ROUNDS:
        work[0, _EXPECTED] = _move(x, scales, low, high, work, work[0, _DAMPING] * work[0, LOSS] / count)
        # Pinning parameters at their bounds can make the step raise the loss. The damping is then increased.
        while work[0, _EXPECTED] < 0 and work[0, _DAMPING] < 1e12:
            work[0, _DAMPING] = 4 * work[0, _DAMPING] + 1
            work[0, _EXPECTED] = _move(x, scales, low, high, work, work[0, _DAMPING] * work[0, LOSS] / count)
        if work[0, _EXPECTED] * count > 0.1 * tolerance * work[0, LOSS]:
            for j in range(size):
                moved = x[j] + work[_MOVE, j] * scales[j]
                x[j] = low[j] if moved < low[j] else high[j] if moved > high[j] else moved
            return 0
    work[0, CONVERGED], work[0, _ROUNDS] = work[0, _ROUNDS] < _MOST_ROUNDS, 0
    return -1


@kernel()
def _move(x: Floats, scales: Floats, low: Floats, high: Floats, work: Floats, ridge: float) -> float:
    """Solve (J'J + ridge I) step = -J'e for the damped step, and return the predicted reduction in the loss.

    A parameter that would pass a bound is pinned at that bound, and the other parameters are solved for again.
    """
    size = len(x)
    copy = _GRAM + size
    for j in range(size):
        work[_PINNED, j], work[_MOVE, j] = scales[j] == 0, 0.0
    while True:
        for i in range(size):
            if not work[_PINNED, i]:
                work[_MOVE, i] = -work[_SLOPES, i]
                for j in range(size):
                    work[copy + i, j] = 0.0 if work[_PINNED, j] else work[_GRAM + i, j]
                    if work[_PINNED, j] and scales[j] != 0:
                        work[_MOVE, i] -= work[_GRAM + i, j] * work[_MOVE, j]
                work[copy + i, i] += ridge + 1e-13 * work[copy + i, i]
        # Gauss-Jordan elimination needs no pivoting here, because the matrix is positive definite.
        for k in range(size):
            for i in range(0 if work[_PINNED, k] else size):
                if i != k and not work[_PINNED, i]:
                    factor = work[copy + i, k] / work[copy + k, k]
                    work[_MOVE, i] -= factor * work[_MOVE, k]
                    for j in range(k, size):
                        work[copy + i, j] -= factor * work[copy + k, j]
        first, least = -1, 1.0
        for j in range(size):
            if not work[_PINNED, j]:
                work[_MOVE, j] /= work[copy + j, j]
                change = work[_MOVE, j] * scales[j]
                share = ((high[j] if change > 0 else low[j]) - x[j]) / change
                if change != 0 and share < least:
                    first, least = j, share
        if first < 0:
            break
        work[_PINNED, first] = 1.0
        work[_MOVE, first] *= least
    fall = 0.0
    for i in range(size):
        if scales[i] != 0:
            fall -= 2 * work[_MOVE, i] * work[_SLOPES, i]
            for j in range(size):
                fall -= work[_MOVE, i] * work[_MOVE, j] * work[_GRAM + i, j] if scales[j] != 0 else 0.0
    return fall
