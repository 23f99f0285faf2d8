"""Regression with a random-walk level and an AR(1) error, with each group of coefficients shrunk by empirical Bayes.

The model is

    y[t] = level[t] + error[t] + x[t] @ coefficients
    level[t] = level[t - 1] + noise of variance level_variance
    error[t] = fading * error[t - 1] + noise of variance 1

The coefficients have normal priors with mean zero. Variances are in units of the innovation variance of the AR(1)
error. The first two entries of a state are the level and the AR(1) error, and the coefficients follow.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import REORDER, kernel

DIFFUSE = 1e6
EXACT = 1e-8  # This is the smallest innovation variance allowed, for a series that is scaled to unit size.
_LEVEL_VARIANCES = (1e-5, 1e-3, 1e-2, 0.1, 1.0, 10.0)
_FADINGS = (0.0, 0.5, 0.8, 0.93)
_HUBER = 2.5  # An error of more than this many standard deviations gets a reduced (Huber) weight.
# MacKay's iteration runs _ROUGH_ROUNDS times to compare grid points, and _ROUNDS times at the chosen grid point.
_ROUGH_ROUNDS, _ROUNDS = 3, 12
_TIE = 1e-6  # Deviances that differ by less than this amount count as equal.
# The grid search starts from a slowly moving level and an error with a short memory, and moves on from there if the
# data favour another point.
_FIRST_PLACE = (1, 1)

Place = tuple[int, int]  # A grid point is an index into _LEVEL_VARIANCES and an index into _FADINGS.


@dataclass(frozen=True)
class Choice:
    level_variance: float
    fading: float
    priors: Floats  # Each coefficient has its own prior variance.
    variance: float  # This innovation variance of the AR(1) error is the unit of the other variances.
    deviance: float


@kernel(fastmath=REORDER)
def _whiten(table: Floats, level_variance: float, fading: float, white: Floats) -> float:
    """Whiten each column of ``table`` with the Kalman filter of the level and the AR(1) error.

    The standardised one-step errors are written into ``white``. The return value is the log-determinant of the rows'
    covariance matrix, which is the sum of the logarithms of the one-step variances.

    The last column is y. The output stays zero in rows where y is NaN, and in the first observed row, which only
    initialises the level.
    """
    rows, columns = table.shape
    level, error = np.zeros(columns), np.zeros(columns)
    a, b, c, logs, started = DIFFUSE, 0.0, 1 / (1 - fading * fading), 0.0, False
    pending = 1.0  # The variances are multiplied together here, so that one logarithm serves for many rows.
    for t in range(rows):
        if not np.isnan(table[t, columns - 1]):
            total = a + 2 * b + c
            to_level, to_error, weight = (a + b) / total, (b + c) / total, started / np.sqrt(total)
            for j in range(columns):
                surprise = table[t, j] - level[j] - error[j]
                white[t, j] = weight * surprise
                level[j] += to_level * surprise
                error[j] = (error[j] + to_error * surprise) * fading
            a, b, c = a - to_level * (a + b), b - to_level * (b + c), c - to_error * (b + c)
            pending, started = pending * (total if started else 1.0), True
            if pending > 1e100:
                logs, pending = logs + np.log(pending), 1.0
        else:
            for j in range(columns):
                error[j] *= fading
        a, b, c = a + level_variance, b * fading, c * fading * fading + 1
    return logs + np.log(pending)


def choose(design: Floats, targets: Floats, groups: Ints, shape: Floats) -> list[Choice]:
    """Choose the hyperparameters for each column of ``targets`` by maximising the marginal likelihood.

    All the targets must have NaN in the same rows. A coefficient's prior variance is its entry in ``shape`` times a
    factor that is estimated for its group.
    """
    table, size = np.column_stack([design * np.sqrt(shape), targets]), len(shape)
    white, count = np.zeros(table.shape), max(int((~np.isnan(targets[:, 0])).sum()) - 1, 1)

    @cache
    def whitened(place: Place) -> tuple[float, Floats]:
        return _whiten(table, _LEVEL_VARIANCES[place[0]], _FADINGS[place[1]], white), white.T @ white

    def rough_deviance(column: int, place: Place) -> float:
        logs, gram = whitened(place)
        return _shrink(gram, column, groups, count, _ROUGH_ROUNDS)[2] + logs

    choices, place = [], _FIRST_PLACE
    for column in range(size, table.shape[1]):
        place = _descended(cache(partial(rough_deviance, column)), place)
        logs, gram = whitened(place)
        factors, variance, deviance = _shrink(gram, column, groups, count, _ROUNDS)
        noise = _LEVEL_VARIANCES[place[0]], _FADINGS[place[1]]
        choices.append(Choice(*noise, factors[groups] * shape, variance, deviance + logs))
    return choices


def _descended(deviance: Callable[[Place], float], place: Place) -> Place:
    """Move from ``place`` to a neighbouring grid point of lower deviance, until no neighbour is better.

    This local search tries only part of the grid, so it may miss the best point.
    """
    while True:
        i, j = place
        # A smaller level variance leaves more of the persistence to the AR(1) error, so the deviance has a valley along
        # that diagonal of the grid. The two neighbours on the diagonal are therefore tried too.
        around = [(i - 1, j), (i, j - 1), (i, j + 1), (i + 1, j), (i - 1, j + 1), (i + 1, j - 1)]
        inside = (one for one in around if 0 <= one[0] < len(_LEVEL_VARIANCES) and 0 <= one[1] < len(_FADINGS))
        better = next((one for one in inside if deviance(one) < deviance(place) - _TIE), None)
        if better is None:
            return place
        place = better


@kernel(fastmath=REORDER)
def _shrink(gram: Floats, target: int, groups: Ints, count: int, rounds: int) -> tuple[Floats, float, float]:
    """Estimate each group's prior variance factor by MacKay's fixed-point iteration.

    Return the factors, the innovation variance and the deviance. ``gram`` is the Gram matrix of the whitened columns,
    and ``target`` is the position of y among those columns. ``groups`` must be in ascending order.
    """
    size, kinds = len(groups), groups[-1] + 1
    factors, swept, pivots = np.empty(kinds), np.empty((size + 1, size + 1)), np.empty(size + 1)
    for group in range(kinds):
        factors[group] = 1.0
    variance = deviance = 0.0
    for _ in range(rounds):
        for i in range(size + 1):
            for j in range(size):
                swept[i, j] = gram[i if i < size else target, j]
            swept[i, size] = gram[i if i < size else target, target]
        # The sweep operator leaves the negated posterior covariance of the coefficients in the matrix. The last column
        # then holds their posterior means, and the penalised residual sum of squares.
        deviance = 0.0
        for k in range(size):
            prior = factors[groups[k]]
            pivot = max(swept[k, k], 0.0) + 1 / prior
            deviance += np.log(pivot * prior)
            for j in range(size + 1):
                pivots[j] = swept[k, j]
            for i in range(size + 1):
                row, share = swept[i], pivots[i] / pivot
                for j in range(size + 1):
                    row[j] -= share * pivots[j]
            for j in range(size + 1):
                swept[k, j] = swept[j, k] = pivots[j] / pivot
            swept[k, k] = -1 / pivot
        variance = max(swept[size, size] / count, EXACT)
        deviance += count * np.log(variance)
        used = squares = 0.0
        for k in range(size):
            used, squares = used + 1 + swept[k, k] / factors[groups[k]], squares + swept[k, size] * swept[k, size]
            if k == size - 1 or groups[k + 1] != groups[k]:
                # MacKay's update is sum(mean^2) / (variance * g), where g (``used``) is the group's effective number of
                # parameters. Adding min(g, 1) / 2 to g drives the factor towards zero for a group that explains no more
                # than chance would.
                factor = squares / variance / (max(used, 0.0) + 0.5 * min(used, 1.0) + 1e-9)
                factors[groups[k]], used, squares = min(max(factor, 1e-7), 1e9), 0.0, 0.0
    return factors, variance, deviance


@kernel(fastmath=REORDER)
def run(
    design: Floats, y: Floats, mean: Floats, covariance: Floats, noise: Floats, fading: float, unit: float
) -> Floats:
    """Run the Kalman filter, update ``mean`` and ``covariance`` in place, and return the one-step predictions."""
    size = len(mean)
    predicted, gain = np.empty(len(y)), np.empty(size)
    for t in range(len(y)):
        x, expected, total = design[t], 0.0, 1e-6
        for i in range(size):
            expected += x[i] * mean[i]
        predicted[t] = expected
        if not np.isnan(y[t]):
            for i in range(size):
                product_ = 0.0
                for j in range(size):
                    product_ += covariance[i, j] * x[j]
                gain[i] = product_
                total += product_ * x[i]
            error = y[t] - expected
            total *= max(abs(error) / (_HUBER * np.sqrt(unit * total)), 1.0)
            for i in range(size):
                mean[i] += gain[i] * error / total
                for j in range(size):
                    covariance[i, j] -= gain[i] * gain[j] / total
        mean[1] *= fading
        for i in range(size):
            covariance[1, i] *= fading
            covariance[i, 1] *= fading
        for i in range(size):
            covariance[i, i] += noise[i]
    return predicted
