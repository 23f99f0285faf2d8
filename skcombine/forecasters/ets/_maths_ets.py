"""Exponential smoothing in Hyndman's state-space forms.

A parameter vector is (alpha, beta / alpha, gamma / (1 - alpha), phi, starting level, starting slope).
A state is the level, the slope, and then the seasonal terms, of which row r reads number r % period.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.runtime.jit import kernel
from skcombine.forecasters.features._maths_marquardt import LOSS, next_point, work_space

_LOW = np.array([0.01, 0.0, 0.0, 0.8, -np.inf, -np.inf])
_HIGH = np.array([1.0, 1.0, 1.0, 0.98, np.inf, np.inf])
_TOLERANCE = 0.003


@kernel()
def _smooth(y: Floats, x: Floats, scaled: bool, state: Floats, row: int, predicted: Floats) -> None:
    """Move ``state`` in place. ``scaled`` is a multiplicative season. NaN in y stands for its prediction."""
    alpha, beta, gamma, phi = x[0], x[0] * x[1], (1 - x[0]) * x[2], x[3]
    level, slope, place = state[0], state[1], 2 + row % (len(state) - 2)
    for t in range(len(y)):
        base, season = level + phi * slope, state[place]
        predicted[t] = base * season if scaled else base + season
        error = 0.0 if np.isnan(y[t]) else y[t] - predicted[t]
        if scaled:
            if base > 0:
                moved = season + gamma * error / base
                state[place] = moved if moved > 1e-3 else 1e-3
            error *= 1 / season  # the division does not wait for the error
        else:
            state[place] = season + gamma * error
        level, slope = base + alpha * error, phi * slope + beta * error
        place = place + 1 if place + 1 < len(state) else 2
    state[0], state[1] = level, slope


@kernel(cost=15)
def run(y: Floats, parameters: Floats, scaled: Flags, states: Floats, row: int) -> tuple[Floats, Floats]:
    """Several models' next states, and their predictions as (models, rows)."""
    states, predicted = states.copy(), np.empty((len(states), len(y)))
    for k in range(len(states)):
        _smooth(y, parameters[k], scaled[k], states[k], row, predicted[k])
    return states, predicted


@kernel(cost=60)
def paths(
    y: Floats, parameters: Floats, scaled: Flags, states: Floats, row: int, stops: Ints, unknown: Floats
) -> Floats:
    """Forecasts as (stops, models, steps), each after that many rows of y. ``unknown`` has a NaN for each step."""
    states, predicted = states.copy(), np.empty((1, len(y)))
    found, done = np.empty((len(stops), len(states), len(unknown))), 0
    for i, stop in enumerate(stops):
        for k in range(len(states)):
            _smooth(y[done:stop], parameters[k], scaled[k], states[k], row + done, predicted[0])
        ahead, done = states.copy(), stop
        for k in range(len(states)):
            _smooth(unknown, parameters[k], scaled[k], ahead[k], row + stop, found[i, k])
    return found


@kernel(cost=10)
def guess_states(y: Floats, seasons: Floats, kinds: Ints, sloped: Flags, points: Floats, scales: Floats) -> None:
    """Set each form's starting level and slope from its first adjusted rows, and their scales from its noise.

    ``seasons`` has a row for each kind: none, additive and multiplicative.
    """
    period, adjusted = seasons.shape[1], np.empty(len(y))
    count, few = min(max(10, period), len(y)), min(4, len(y))
    for kind in range(3):
        for t in range(len(y)):
            adjusted[t] = y[t] / seasons[kind, t % period] if kind == 2 else y[t] - seasons[kind, t % period]
        level = mean = slope = squares = 0.0
        for t in range(count):
            level += adjusted[t] / few if t < few else 0.0
            mean += adjusted[t] / count
            slope += (t - (count - 1) / 2) * adjusted[t] * 12 / (count * (count * count - 1))
        drift = (adjusted[-1] - adjusted[0]) / (len(y) - 1)
        for t in range(1, len(y)):
            change = adjusted[t] - adjusted[t - 1] - drift
            squares += change * change
        noise = np.sqrt(squares / (len(y) - 1)) + 1e-9
        for k in range(len(kinds)):
            if kinds[k] == kind:
                points[k, 4], points[k, 5] = (mean - slope * (count + 1) / 2, slope) if sloped[k] else (level, 0.0)
                scales[k, 4] *= noise
                scales[k, 5] *= noise


def optimise(y: Floats, seasons: Floats, scaled: Flags, relative: Flags, points: Floats, scales: Floats) -> Floats:
    """Move each form's row of ``points`` to its maximum likelihood, and return the deviances.

    ``relative`` is a multiplicative error. A form that predicts a value below zero with one gets an infinite deviance.
    """
    count, losses = int(np.count_nonzero(~np.isnan(y))), np.empty(len(points))
    high = np.where(scales == 0, np.inf, _HIGH)  # an undamped trend has phi = 1
    space = (np.empty(seasons.shape[1] + 2), *work_space(points.shape[1], len(y)))
    _search(y, seasons, scaled, relative, points, scales, _LOW, high, losses, *space)
    return count * np.log(losses / count + 1e-20)


@kernel(cost=2000)
def _search(
    y: Floats,
    seasons: Floats,
    scaled: Flags,
    relative: Flags,
    points: Floats,
    scales: Floats,
    low: Floats,
    high: Floats,
    losses: Floats,
    state: Floats,
    errors: Floats,
    work: Floats,
) -> None:
    for k in range(len(points)):
        x, row = points[k], np.int64(0)
        while row >= 0:
            state[0], state[1] = x[4], x[5]
            for place in range(seasons.shape[1]):
                state[2 + place] = seasons[k, place]
            own = errors[row]
            _smooth(y, x, scaled[k], state, np.int64(0), own)
            size = 1.0
            if relative[k]:
                # Times the predictions' geometric mean, relative errors have the likelihood of plain ones.
                logs, product, count = 0.0, 1.0, 0
                for t in range(len(y)):
                    if not np.isnan(y[t]):
                        product *= own[t] if own[t] > 0 else np.nan
                        count += 1
                        if not 1e-100 < product < 1e100:  # one logarithm for many rows
                            logs, product = logs + np.log(product), 1.0
                size = np.exp((logs + np.log(product)) / count)
            for t in range(len(y)):
                own[t] = 0.0 if np.isnan(y[t]) else (y[t] - own[t]) * (size / own[t] if relative[k] else 1.0)
            row = next_point(row, x, scales[k], low, high[k], errors, work, _TOLERANCE)
        losses[k] = work[0, LOSS] if work[0, LOSS] < np.inf else np.inf


@kernel(cost=300)
def variance_factors(
    by_step: Floats, parameters: Floats, scaled: Flags, relative: Flags, states: Floats, row: int
) -> Floats:
    """Forecast variances as (models, steps), in units of the one-step error's.

    ``by_step`` is the forecasts as (steps, models). The result is exact for additive errors, and else to first order.
    """
    paths, horizon, period = by_step.T, len(by_step), states.shape[1] - 2
    factors, squares, sizes = np.empty(paths.shape), np.empty(horizon), np.empty(horizon)
    for k in range(len(paths)):
        alpha, beta, gamma, phi = parameters[k, 0], parameters[k, 1], parameters[k, 2], parameters[k, 3]
        damped = total = 0.0
        for h in range(horizon):
            response = alpha * (1 + beta * damped) + (1 - alpha) * gamma * (h % period == 0) if h else 1.0
            squares[h], damped = response * response, phi * (1 + damped)
            total += squares[h]
            if relative[k]:
                season = states[k, 2 + (row + h) % period] if scaled[k] else 1.0
                sizes[h], total = paths[k, h] / season * (paths[k, h] / season), 0.0
                for earlier in range(h + 1):
                    total += squares[earlier] * sizes[h - earlier]
                total *= season * season
            factors[k, h] = total
    return factors
