"""Exponential smoothing in Hyndman's state-space forms.

A parameter vector is (alpha, beta / alpha, gamma / (1 - alpha), phi, starting level, starting slope).
A state is the level, the slope, and then the seasonal terms, of which row r reads number r % period.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from skcombine._core.arrays import Flags, Floats
from skcombine._core.jit import kernel
from skcombine.forecasters._maths.simplex import minimise


@kernel(inline="always")
def _smooth(y: Floats, x: Floats, scaled: bool, state: Floats, row: int, predicted: Floats) -> None:
    """Move ``state`` in place. ``scaled`` is a multiplicative season. NaN in y stands for its prediction."""
    alpha, beta, gamma, phi = x[0], x[0] * x[1], (1 - x[0]) * x[2], x[3]
    level, slope, place = state[0], state[1], 2 + row % (len(state) - 2)
    for t in range(len(y)):
        base, season = level + phi * slope, state[place]
        predicted[t] = base * season if scaled else base + season
        error = 0.0 if np.isnan(y[t]) else y[t] - predicted[t]
        if scaled:
            state[place] = max(season + gamma * error / base, 1e-3) if base > 0 else season
            error /= season
        else:
            state[place] = season + gamma * error
        level, slope = base + alpha * error, phi * slope + beta * error
        place = place + 1 if place + 1 < len(state) else 2
    state[0], state[1] = level, slope


@kernel()
def run(y: Floats, parameters: Floats, scaled: Flags, states: Floats, row: int) -> tuple[Floats, Floats]:
    """Several models' next states, and their predictions as (models, rows)."""
    states, predicted = states.copy(), np.empty((len(states), len(y)))
    for k in range(len(states)):
        _smooth(y, parameters[k], scaled[k], states[k], row, predicted[k])
    return states, predicted


@kernel()
def _deviance(x: Floats, data: Any) -> float:
    y, seasons, scaled, relative, state, predicted = data
    state[0], state[1] = x[4], x[5]
    for place in range(len(seasons)):
        state[2 + place] = seasons[place]
    _smooth(y, x, scaled, state, 0, predicted)
    squares, logs, product, count = 0.0, 0.0, 1.0, 0
    for t in range(len(y)):
        if np.isnan(y[t]):
            continue
        count += 1
        if not relative:
            squares += (y[t] - predicted[t]) ** 2
        elif predicted[t] > 0:
            squares += (y[t] / predicted[t] - 1) ** 2
            # One logarithm for many rows: it would otherwise be most of the cost.
            product *= predicted[t]
            if not 1e-100 < product < 1e100:
                logs, product = logs + np.log(product), 1.0
        else:
            return 1e30
    deviance = count * np.log(squares / count + 1e-20) + 2 * (logs + np.log(product))
    return deviance if deviance < 1e30 else 1e30


@kernel()
def optimise(
    y: Floats, seasons: Floats, scaled: bool, relative: bool, guess: Floats, steps: Floats
) -> tuple[Floats, float]:
    """Maximum-likelihood parameters and their deviance. ``relative`` is a multiplicative error."""
    low = np.array([0.01, 0.0, 0.0, 0.8, -np.inf, -np.inf])
    high = np.array([1.0, 1.0, 1.0, 0.98 if steps[3] else 1.0, np.inf, np.inf])
    data = (y, seasons, scaled, relative, np.empty(len(seasons) + 2), np.empty(len(y)))
    return minimise(_deviance, data, guess, steps, low, high)


def variance_factors(x: Floats, period: int, path: Floats, seasons: Floats, relative: bool) -> Floats:
    """Forecast variances in units of the one-step error's; exact for additive errors, else to first order."""
    ahead = np.arange(1, len(path))
    response = x[0] * (1 + x[1] * np.cumsum(x[3] ** ahead)) + (1 - x[0]) * x[2] * (ahead % period == 0)
    squares = np.append(1.0, response**2)
    return np.convolve(squares, (path / seasons) ** 2)[: len(path)] * seasons**2 if relative else np.cumsum(squares)
