"""Regression over a wandering level and a fading error, with each group of coefficients shrunk as the data advise.

Variances are in units of the fading error's innovation. The first two entries of a state are the level and that
error; the coefficients follow.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from skcombine._core.arrays import Floats, Ints
from skcombine._core.jit import REORDER, kernel

DIFFUSE = 1e6
EXACT = 1e-8  # the least error variance, beside a series of unit size
_WANDERS = (1e-5, 1e-3, 1e-2, 0.1, 1.0, 10.0)
_FADINGS = (0.0, 0.5, 0.8, 0.93)
_HUBER = 2.5  # standard deviations beyond which an error counts for less


@dataclass(frozen=True)
class Choice:
    wander: float
    fading: float
    priors: Floats  # a variance for each coefficient
    variance: float  # the unit
    deviance: float


@kernel(fastmath=REORDER)
def _whiten(table: Floats, wander: float, fading: float) -> tuple[Floats, float]:
    """Each column's standardised one-step errors under the level and the fading error, and their log-determinant.

    The last column is y. Rows where it is NaN, and the first known one, which only sets the level, give zeros.
    """
    rows, columns = table.shape
    white, level, error = np.zeros((rows, columns)), np.zeros(columns), np.zeros(columns)
    a, b, c, logs, started = DIFFUSE, 0.0, 1 / (1 - fading * fading), 0.0, False
    for t in range(rows):
        if not np.isnan(table[t, columns - 1]):
            total = a + 2 * b + c
            to_level, to_error, weight = (a + b) / total, (b + c) / total, started / np.sqrt(total)
            for j in range(columns):
                surprise = table[t, j] - level[j] - error[j]
                white[t, j] = weight * surprise
                level[j] += to_level * surprise
                error[j] += to_error * surprise
            a, b, c = a - to_level * (a + b), b - to_level * (b + c), c - to_error * (b + c)
            logs, started = logs + started * np.log(total), True
        for j in range(columns):
            error[j] *= fading
        a, b, c = a + wander, b * fading, c * fading * fading + 1
    return white, logs


def choose(design: Floats, y: Floats, groups: Ints, shape: Floats) -> Choice:
    """By marginal likelihood. A coefficient's prior variance is its ``shape`` times its group's own factor."""
    table, count = np.column_stack([design * np.sqrt(shape), y]), max(int((~np.isnan(y)).sum()) - 1, 1)
    fits = []
    for wander, fading in product(_WANDERS, _FADINGS):
        white, logs = _whiten(table, wander, fading)
        gram = white.T @ white
        fits.append((_shrink(gram, groups, count, 3)[2] + logs, wander, fading, gram, logs))
    best = min(fit[0] for fit in fits)
    _, wander, fading, gram, logs = next(fit for fit in fits if fit[0] <= best + 1e-6)
    factors, variance, deviance = _shrink(gram, groups, count, 12)
    return Choice(wander, fading, factors[groups] * shape, variance, deviance + logs)


def _shrink(gram: Floats, groups: Ints, count: int, rounds: int) -> tuple[Floats, float, float]:
    """MacKay's iteration for the groups' factors; then the error variance and the deviance."""
    inner, cross, total = gram[:-1, :-1], gram[:-1, -1], gram[-1, -1]
    factors = np.ones(groups.max() + 1)
    for _ in range(rounds):
        priors = factors[groups]
        root = cho_factor(inner + np.diag(1 / priors), check_finite=False)
        covariance = cho_solve(root, np.eye(len(priors)), check_finite=False)
        mean = covariance @ cross
        variance = max((total - cross @ mean) / count, EXACT)
        deviance = count * np.log(variance) + 2 * np.log(np.diag(root[0])).sum() + np.log(priors).sum()
        used = np.bincount(groups, 1 - np.diag(covariance) / priors)
        # The extra half makes a group earn its place: one that explains no more than chance would fades away.
        factors = np.clip(
            np.bincount(groups, mean**2) / variance / (np.maximum(used, 0) + 0.5 * np.minimum(used, 1) + 1e-9),
            1e-7,
            1e9,
        )
    return factors, float(variance), float(deviance)


@kernel(fastmath=REORDER)
def run(
    design: Floats, y: Floats, mean: Floats, covariance: Floats, noise: Floats, fading: float, unit: float
) -> Floats:
    """Kalman's filter. It moves ``mean`` and ``covariance`` in place, and returns the one-step predictions."""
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
