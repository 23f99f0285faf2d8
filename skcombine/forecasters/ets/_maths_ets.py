"""Exponential smoothing in Hyndman's state-space forms.

A parameter vector is (alpha, beta / alpha, gamma / (1 - alpha), phi, starting level, starting slope).
A state holds the level, the slope, and then the seasonal terms. Row r of a series uses the seasonal term r % period.
A block's arrays have the series on their first axis and the forms on their second. A form of weight zero is skipped.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.runtime.jit import kernel
from skcombine.forecasters.features._maths_marquardt import LOSS, make_work_space, next_point

_LOW = np.array([0.01, 0.0, 0.0, 0.8, -np.inf, -np.inf])
_HIGH = np.array([1.0, 1.0, 1.0, 0.98, np.inf, np.inf])
_TOLERANCE = 0.003


@kernel()
def _smooth(y: Floats, x: Floats, scaled: bool, state: Floats, row: int, predicted: Floats) -> None:
    """Run the smoothing recursion over y, update ``state`` in place, and write the one-step predictions.

    ``row`` is the position of y[0] in its series, and ``scaled`` means that the season is multiplicative. A NaN in y is
    replaced by its prediction, so smoothing an array of NaN gives forecasts.
    """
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
            # The reciprocal does not depend on the error, so the processor can compute it in advance.
            error *= 1 / season
        else:
            state[place] = season + gamma * error
        level, slope = base + alpha * error, phi * slope + beta * error
        place = place + 1 if place + 1 < len(state) else 2
    state[0], state[1] = level, slope


@kernel(cost=15, by_cell=True)
def predict_in_sample(
    values: Floats,
    starts: Ints,
    stops: Ints,
    periods: Ints,
    parameters: Floats,
    scaled: Flags,
    weights: Floats,
    states: Floats,
) -> Floats:
    """Return the weighted one-step predictions as (series, rows). They are zero outside of ``starts`` to ``stops``."""
    predicted, own = np.zeros(values.shape), np.empty(values.shape[1])
    for s in range(len(values)):
        y = values[s, starts[s] : stops[s]]
        for k in range(weights.shape[1]):
            if weights[s, k] > 0:
                _smooth(y, parameters[s, k], scaled[s, k], states[s, k, : 2 + periods[s]].copy(), starts[s], own)
                for t in range(len(y)):
                    predicted[s, starts[s] + t] += weights[s, k] * own[t]
    return predicted


@kernel(cost=60, by_cell=True)
def forecast(
    values: Floats,
    starts: Ints,
    periods: Ints,
    parameters: Floats,
    scaled: Flags,
    relative: Flags,
    weights: Floats,
    states: Floats,
    sigmas: Floats,
    ends: Ints,
    horizon: int,
) -> tuple[Floats, Floats]:
    """Return the weighted forecasts as (series, origins, steps), and their variances at the last origin.

    Each of the ``states`` is the state just before its series' row ``starts``. The variance is that of the mixture of
    the forms, so it includes the variance between the forms' forecasts.
    """
    found, variances = np.zeros((len(ends), ends.shape[1], horizon)), np.zeros((len(ends), horizon))
    unknown, predicted = np.full(horizon, np.nan), np.empty(values.shape[1])
    paths, factors = np.empty((weights.shape[1], horizon)), np.empty(horizon)
    for s in range(len(values)):
        for k in range(weights.shape[1]):
            if weights[s, k] > 0:
                x, state, done = parameters[s, k], states[s, k, : 2 + periods[s]].copy(), starts[s]
                for origin in range(ends.shape[1]):
                    _smooth(values[s, done : ends[s, origin]], x, scaled[s, k], state, done, predicted)
                    done = ends[s, origin]
                    _smooth(unknown, x, scaled[s, k], state.copy(), done, paths[k])
                    for h in range(horizon):
                        found[s, origin, h] += weights[s, k] * paths[k, h]
                if sigmas[s, k] > 0:
                    _find_variance_factors(paths[k], x, scaled[s, k], relative[s, k], state, done, factors)
                    for h in range(horizon):
                        variances[s, h] += weights[s, k] * sigmas[s, k] * sigmas[s, k] * factors[h]
        for k in range(weights.shape[1]):
            for h in range(horizon if weights[s, k] > 0 else 0):
                variances[s, h] += weights[s, k] * (paths[k, h] - found[s, -1, h]) * (paths[k, h] - found[s, -1, h])
    return found, variances


@kernel(cost=10, by_cell=True)
def guess_states(
    values: Floats,
    lengths: Ints,
    periods: Ints,
    seasons: Floats,
    kinds: Ints,
    sloped: Flags,
    points: Floats,
    scales: Floats,
) -> None:
    """Guess each form's starting level and slope, and set the scales of those two parameters.

    The guesses come from the first rows of the seasonally adjusted series. The scales are multiplied by the standard
    deviation of that series' first differences.

    ``seasons`` is (series, kinds, slots), where the kinds of season are none, additive and multiplicative.
    """
    for s in range(len(values)):
        _guess_states(values[s, : lengths[s]], periods[s], seasons[s], kinds, sloped, points[s], scales[s])


@kernel()
def _guess_states(
    y: Floats, period: int, seasons: Floats, kinds: Ints, sloped: Flags, points: Floats, scales: Floats
) -> None:
    adjusted = np.empty(len(y))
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


def optimize(
    values: Floats,
    lengths: Ints,
    periods: Ints,
    seasons: Floats,
    kinds: Ints,
    relative: Flags,
    is_tried: Flags,
    points: Floats,
    scales: Floats,
) -> tuple[Floats, Floats]:
    """Fit the forms in ``is_tried`` by maximum likelihood, and update ``points`` in place.

    Return two sums of squares, each as (series, forms). The first is the sum that the likelihood depends on. That sum
    is infinite for a form that is not tried, and for a form with a multiplicative error that predicts a value of zero
    or less. The second is the sum of the form's own squared errors, which are relative if its error is multiplicative.
    """
    losses, squares = np.where(is_tried, 0.0, np.inf), np.zeros(is_tried.shape)
    highs = np.where(scales == 0, np.inf, _HIGH)  # An undamped trend has phi = 1.
    _search_each(values, lengths, periods, seasons, kinds, relative, points, scales, _LOW, highs, losses, squares)
    return losses, squares


@kernel(cost=2000, by_cell=True)
def _search_each(
    values: Floats,
    lengths: Ints,
    periods: Ints,
    seasons: Floats,
    kinds: Ints,
    relative: Flags,
    points: Floats,
    scales: Floats,
    low: Floats,
    highs: Floats,
    losses: Floats,
    squares: Floats,
) -> None:
    for s in range(len(values)):
        y, state = values[s, : lengths[s]], np.empty(2 + periods[s])
        errors, work = make_work_space(len(low), len(y))
        for k in range(len(kinds)):
            if losses[s, k] == np.inf:
                continue
            x, season, row = points[s, k], seasons[s, kinds[k]], np.int64(0)
            while row >= 0:
                _write_errors(y, x, season, kinds[k] == 2, relative[k], state, errors[row])
                row = next_point(row, x, scales[s, k], low, highs[s, k], errors, work, _TOLERANCE)
            losses[s, k] = work[0, LOSS] if work[0, LOSS] < np.inf else np.inf
            size = _write_errors(y, x, season, kinds[k] == 2, relative[k], state, errors[0])
            squares[s, k] = losses[s, k] / (size * size)


@kernel()
def _write_errors(
    y: Floats, x: Floats, season: Floats, scaled: bool, relative: bool, state: Floats, errors: Floats
) -> float:
    """Write the errors whose sum of squares the likelihood depends on, and return the factor applied to them.

    Additive errors have the factor 1. Relative errors, (y - prediction) / prediction, are multiplied by the geometric
    mean of the predictions. The likelihood then depends on both kinds of error in the same way.
    """
    state[0], state[1] = x[4], x[5]
    for place in range(2, len(state)):
        state[place] = season[place - 2]
    _smooth(y, x, scaled, state, np.int64(0), errors)
    size = 1.0
    if relative:
        logs, product, count = 0.0, 1.0, 0
        for t in range(len(y)):
            if not np.isnan(y[t]):
                product *= errors[t] if errors[t] > 0 else np.nan
                count += 1
                if not 1e-100 < product < 1e100:  # One logarithm serves for many rows.
                    logs, product = logs + np.log(product), 1.0
        size = np.exp((logs + np.log(product)) / count)
    for t in range(len(y)):
        errors[t] = 0.0 if np.isnan(y[t]) else (y[t] - errors[t]) * (size / errors[t] if relative else 1.0)
    return size


@kernel()
def _find_variance_factors(
    path: Floats, x: Floats, scaled: bool, relative: bool, state: Floats, row: int, factors: Floats
) -> None:
    """Write a form's forecast variances into ``factors``, in units of sigma squared.

    For a form with relative errors, the variances are a first-order approximation.
    """
    alpha, beta, gamma, phi, period = x[0], x[1], x[2], x[3], len(state) - 2
    squares, sizes, damped, total = np.empty(len(path)), np.empty(len(path)), 0.0, 0.0
    for h in range(len(path)):
        response = alpha * (1 + beta * damped) + (1 - alpha) * gamma * (h % period == 0) if h else 1.0
        squares[h], damped = response * response, phi * (1 + damped)
        total += squares[h]
        if relative:
            season = state[2 + (row + h) % period] if scaled else 1.0
            sizes[h], total = path[h] / season * (path[h] / season), 0.0
            for earlier in range(h + 1):
                total += squares[earlier] * sizes[h - earlier]
            total *= season * season
        factors[h] = total
