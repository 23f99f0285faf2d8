"""Nelder and Mead's simplex search, for use inside kernels."""

from __future__ import annotations

from typing import Any

import numpy as np

from skcombine._core.arrays import Floats
from skcombine._core.jit import kernel


@kernel(inline="always")
def minimise(loss_of: Any, data: Any, guess: Floats, steps: Floats, low: Floats, high: Floats) -> tuple[Floats, float]:
    """Minimise ``loss_of(x, data)`` within bounds, moving only the entries whose step is not zero.

    The loss should be on the scale of a log-likelihood. This is inlined, because numba cannot cache
    a kernel that is handed a function.
    """
    free = np.flatnonzero(steps)
    size, count = len(free), len(guess)
    points, losses = np.empty((size + 1, count)), np.empty(size + 1)
    for i in range(size + 1):
        points[i] = guess
        if i:
            points[i, free[i - 1]] += steps[free[i - 1]]
        losses[i] = loss_of(points[i], data)
    centre, trial, bounded = np.empty(count), np.empty((2, count)), np.empty(count)
    trial_losses = np.empty(2)
    for _ in range(120 * size):
        best, worst = np.argmin(losses), np.argmax(losses)
        if losses[worst] - losses[best] < 1e-4:
            break
        runner_up = -np.inf
        centre[:] = 0.0
        for i in range(size + 1):
            if i != worst:
                runner_up = max(runner_up, losses[i])
                for j in range(count):
                    centre[j] += points[i, j] / size
        reach, chosen = 1.0, 0
        for attempt in range(2):
            excess = 0.0
            for j in range(count):
                trial[attempt, j] = centre[j] + reach * (centre[j] - points[worst, j])
                bounded[j] = min(max(trial[attempt, j], low[j]), high[j])
                excess += abs(trial[attempt, j] - bounded[j])
            # A slope outside the bounds, where clipping the point itself would flatten the simplex.
            trial_losses[attempt] = loss_of(bounded, data) + excess
            if attempt:
                chosen = int(trial_losses[1] < trial_losses[0])
            elif trial_losses[0] < losses[best]:
                reach = 2.0
            elif trial_losses[0] < runner_up:
                break
            else:
                reach = 0.5 if trial_losses[0] < losses[worst] else -0.5
        if trial_losses[chosen] < losses[worst]:
            points[worst], losses[worst] = trial[chosen], trial_losses[chosen]
            continue
        for i in range(size + 1):
            for j in range(count):
                points[i, j] = min(max((points[i, j] + points[best, j]) / 2, low[j]), high[j])
            losses[i] = loss_of(points[i], data)
    found = np.where(steps != 0, np.minimum(np.maximum(points[np.argmin(losses)], low), high), guess)
    return found, loss_of(found, data)
