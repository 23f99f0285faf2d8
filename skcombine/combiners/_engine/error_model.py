"""Quantiles of a combination's error, from its backtest."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from skcombine._core.arrays import Floats, Ints, magnitude

_GROWTH_RATES = np.linspace(0, 1.5, 31)
_GROWTH_PRIOR = (0.5, 0.25)  # mean and deviation: a random walk's errors grow as step ** 0.5
_CURVE_WEIGHT = 20  # the curve across steps counts as this many errors at each step
_SHAPE_WEIGHT = 100  # Student's shape counts as this many errors against the observed shape


def error_quantiles(errors: Floats, ends: Ints, error_steps: Ints, steps: Ints, levels: Floats) -> Floats:
    """Shape (steps, levels), symmetric about zero.

    Each step's scale is its own root mean square error, pulled towards a power law through all steps.
    Student's t allows for how few independent errors there are, and gives way to their observed
    shape as they grow in number.
    """
    if not errors.any():
        return np.zeros((len(steps), len(levels)))
    unit = magnitude(errors)
    squares = (errors / unit) ** 2
    known, places, counts = np.unique(error_steps, return_inverse=True, return_counts=True)
    means = np.bincount(places, squares) / counts
    origins = np.unique(ends)
    stride = np.median(np.diff(origins)) if len(origins) > 1 else np.inf
    # Errors from origins closer together than the step overlap, and count for less.
    independent = 1 + (counts - 1) / np.maximum(2 * known / (3 * stride), 1)

    growth = known ** (2 * _GROWTH_RATES[:, None])
    shares = independent / independent.sum()
    sizes = (means / growth) @ shares
    deviance = independent.max() * (np.log(sizes) + np.log(growth) @ shares) * min(np.sqrt(len(known)), 3)
    best = np.argmin(deviance + ((_GROWTH_RATES - _GROWTH_PRIOR[0]) / _GROWTH_PRIOR[1]) ** 2)
    curve = sizes[best] * growth[best]
    variances = (independent * means + _CURVE_WEIGHT * curve) / (independent + _CURVE_WEIGHT)

    scale = np.sqrt(np.interp(steps, known, variances / curve) * sizes[best]) * steps ** _GROWTH_RATES[best]
    freedom = (np.interp(steps, known, independent) + independent.max()) / 2
    central = np.abs(2 * levels - 1)
    student = np.abs(stdtrit(freedom[:, None], np.maximum(levels, 1 - levels)))
    observed = np.quantile(np.sqrt(squares / variances[places]), central)
    trust = freedom[:, None] ** 2 / (freedom[:, None] ** 2 + _SHAPE_WEIGHT**2)
    return unit * scale[:, None] * np.sign(levels - 0.5) * (trust * observed + (1 - trust) * student)


def error_sizes(actual: Floats, then: Floats, now: Floats) -> tuple[Floats, Floats]:
    """Relative error sizes of the backtest's forecasts and of the new ones.

    A positive series errs more when it is high. The square root of the forecast is halfway between
    constant and proportional errors; the floor keeps a forecast near zero from claiming certainty.
    """
    typical = np.median(then)
    if actual.min() <= 0 or then.min() <= 0:
        return np.ones(len(then)), np.ones(len(now))
    return np.sqrt(np.maximum(then / typical, 0.25)), np.sqrt(np.maximum(now / typical, 0.25))


def ordered(offsets: Floats, levels: Floats) -> Floats:
    """Offsets from the point forecast that keep to their side of it and never cross."""
    offsets = np.where(levels < 0.5, np.minimum(offsets, 0), np.where(levels > 0.5, np.maximum(offsets, 0), 0.0))
    offsets[:, np.argsort(levels)] = np.sort(offsets, axis=1)
    return offsets
