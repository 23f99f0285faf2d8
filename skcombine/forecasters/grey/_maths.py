"""Grey models: difference equations on the accumulated series."""

from __future__ import annotations

import numpy as np
from scipy.special import exprel

from skcombine._core.data.arrays import Floats, Ints, magnitude, root_mean_square


def fit_gm11(x: Floats) -> tuple[float, float]:
    """Estimate a and u of GM(1,1), x(k) = -a z(k) + u, by least squares.

    The background value is ``z(k) = (X(k - 1) + X(k)) / 2``, where X is the accumulated series.
    """
    unit = magnitude(x)
    values = x[1:] / unit
    background = x[0] / unit + np.cumsum(values) - values / 2
    mean_background, mean_value = background.mean(), values.mean()
    centred = background - mean_background
    scatter = centred @ centred
    a = -(centred @ (values - mean_value)) / scatter if scatter > 0 else 0.0
    return float(a), float(unit * (mean_value + a * mean_background))


def curve(a: float, u: float, first: float, offsets: Ints, unbiased: bool) -> Floats:
    """Return the values of the fitted GM(1,1) curve at ``offsets`` rows after the first observation."""
    if unbiased:
        return 2 * u / (2 + a) * ((2 - a) / (2 + a)) ** offsets
    # The leading factor is (1 - e^a)(first - u/a), rewritten with exprel so that it is also defined at a = 0.
    return exprel(a) * (u - a * first) * np.exp(-a * offsets)


def fit_gm1n(x: Floats, covariates: Floats) -> tuple[float, float, float, Floats]:
    """Estimate a, u, c and b of GM(1,N), x(k) + a z(k) = u + c (k - 1) + sum(b_i X_i(k)), by least squares.

    The X_i are the accumulated covariates. Without c, a series could not have a base level that is independent of its
    covariates. The term c is fixed at zero when there are too few observations to estimate it.
    """
    n, count = covariates.shape
    time = np.arange(n) * float(n >= count + 6)
    design = np.column_stack([x / 2 - np.cumsum(x), time, np.cumsum(covariates, axis=0)])[1:]
    means = design.mean(axis=0)
    units = np.array([magnitude(column) for column in (design - means).T])
    slopes = np.linalg.lstsq((design - means) / units, x[1:] - x[1:].mean(), rcond=1e-11)[0] / units
    return float(slopes[0]), float(x[1:].mean() - means @ slopes), float(slopes[1]), slopes[2:]


def solve_gm1n(a: float, forcing: Floats, accumulated: float) -> Floats:
    """Solve the GM(1,N) equation row by row, as x(k) = (forcing(k) - a X(k - 1)) / (1 + a / 2).

    X is the accumulated series, which starts at ``accumulated``, and ``forcing`` is the equation's right-hand side. The
    textbook's exponential solution is not used, because it wrongly treats the covariates as constant.
    """
    values = np.empty(len(forcing))
    for k, force in enumerate(forcing):
        values[k] = (force - a * accumulated) / (1 + a / 2)
        accumulated += values[k]
    return values


def level_ratio_band(count: int) -> tuple[float, float]:
    return float(np.exp(-2 / (count + 1))), float(np.exp(2 / (count + 1)))


def posterior_check(x: Floats, residuals: Floats) -> tuple[float, float]:
    """Return the variance ratio C and the small-error probability P.

    With s the standard deviation of x, C is the standard deviation of the residuals divided by s. P is the share of the
    residuals that lie within 0.6745 s of their mean.
    """
    variation = root_mean_square(x - x.mean())
    if variation <= 1e-12 * magnitude(x):
        return 0.0, 1.0
    centred = residuals - residuals.mean()
    return root_mean_square(centred) / variation, float(np.mean(np.abs(centred) < 0.6745 * variation))
