"""Quantiles of a combination's error, from its backtest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from skcombine._core.data.arrays import Floats, Ints, magnitude
from skcombine._core.model.distribution import at_levels

_GROWTH_RATES = np.linspace(0, 1.5, 31)
# This is the normal prior of the growth exponent, as (mean, standard deviation). A random walk's errors grow as
# step ** 0.5.
_GROWTH_PRIOR = (0.5, 0.25)
_CURVE_WEIGHT = 20  # The power law across the steps has the prior strength of this many errors at each step.
_SHAPE_WEIGHT = 100  # At this effective sample size, the observed shape and Student's t get equal weights.
_SKEW_WEIGHT = 15  # At this effective sample size, the observed skew is shrunk halfway towards symmetry.
SHAPE_LEVELS = np.linspace(0.01, 0.99, 99)


@dataclass(frozen=True)
class _Sizes:
    """Each step's root mean square error, shrunk towards a power law that is fitted to all the steps.

    The power law is MSE(step) = size * step ** (2 * growth), for errors that are divided by ``unit``. A step's variance
    is (n * observed MSE + _CURVE_WEIGHT * MSE(step)) / (n + _CURVE_WEIGHT), where n is its effective sample size.
    """

    unit: float
    steps: Ints
    variances: Floats
    independent: Floats  # This is the effective sample size of each step's errors.
    size: float
    growth: float
    standardised: Floats

    @classmethod
    def of(cls, errors: Floats, ends: Ints, error_steps: Ints) -> _Sizes:
        unit = magnitude(errors)
        known, places, counts = np.unique(error_steps, return_inverse=True, return_counts=True)
        means = np.bincount(places, (errors / unit) ** 2) / counts
        origins = np.unique(ends)
        stride = np.median(np.diff(origins)) if len(origins) > 1 else np.inf
        # If the origins are closer together than the step, their errors overlap, which lowers the effective sample
        # size.
        independent = 1 + (counts - 1) / np.maximum(2 * known / (3 * stride), 1)

        growth = known ** (2 * _GROWTH_RATES[:, None])
        shares = independent / independent.sum()
        sizes = (means / growth) @ shares
        deviance = independent.max() * (np.log(sizes) + np.log(growth) @ shares) * min(np.sqrt(len(known)), 3)
        best = np.argmin(deviance + ((_GROWTH_RATES - _GROWTH_PRIOR[0]) / _GROWTH_PRIOR[1]) ** 2)
        variances = (independent * means + _CURVE_WEIGHT * sizes[best] * growth[best]) / (independent + _CURVE_WEIGHT)
        return cls(
            unit,
            known,
            variances,
            independent,
            sizes[best],
            _GROWTH_RATES[best],
            errors / unit / np.sqrt(variances[places]),
        )

    def scale(self, steps: Ints) -> Floats:
        departures = np.interp(steps, self.steps, self.variances / self.steps ** (2 * self.growth))
        return self.unit * np.sqrt(departures) * steps**self.growth


def standardised(errors: Floats, ends: Ints, error_steps: Ints) -> Floats:
    return _Sizes.of(errors, ends, error_steps).standardised


def error_quantiles(
    errors: Floats,
    ends: Ints,
    error_steps: Ints,
    steps: Ints,
    levels: Floats,
    skewed: bool = True,
    borrowed: Floats | None = None,
) -> Floats:
    """Return the quantiles of the error, with shape (steps, levels) and a median of zero.

    The shape starts from Student's t, whose degrees of freedom n come from the effective sample size. The observed
    shape of the standardised errors gets the weight n ** 2 / (n ** 2 + _SHAPE_WEIGHT ** 2), and so takes over as the
    errors grow in number.

    ``borrowed`` holds a panel's quantiles of standardised errors at SHAPE_LEVELS, followed by the number m of series
    behind them. If it is given, Student's t is first moved towards the panel's shape, with the weight m / (m + 10).
    """
    if not errors.any():
        return np.zeros((len(steps), len(levels)))
    sizes = _Sizes.of(errors, ends, error_steps)
    freedom = ((np.interp(steps, sizes.steps, sizes.independent) + sizes.independent.max()) / 2)[:, None]
    sides, central = np.sign(levels - 0.5), np.abs(2 * levels - 1)
    shape = np.abs(stdtrit(freedom, np.maximum(levels, 1 - levels)))
    if borrowed is not None:
        centred = borrowed[:-1] - borrowed[len(SHAPE_LEVELS) // 2]
        # The panel gives the shape, but the uncertainty about this series' own scale remains.
        doubt = np.sqrt(shape / np.maximum(np.abs(ndtri(levels)), 1e-12))
        shape += borrowed[-1] / (borrowed[-1] + 10) * (doubt * np.abs(at_levels(centred, SHAPE_LEVELS, levels)) - shape)
    observed = np.quantile(np.abs(sizes.standardised), central)
    trust = freedom**2 / (freedom**2 + _SHAPE_WEIGHT**2)
    widths = trust * observed + (1 - trust) * shape
    if skewed:
        # Bowley's skewness divides an interval between its two sides. The skewness can be estimated from far fewer
        # errors than the whole shape of the tails can.
        low, middle, high = np.quantile(sizes.standardised, [0.1, 0.5, 0.9])
        skew = (high + low - 2 * middle) / (high - low) if high > low else 0.0
        widths = widths * (1 + sides * skew * freedom / (freedom + _SKEW_WEIGHT) * (1 if borrowed is None else trust))
    return sizes.scale(steps)[:, None] * sides * widths


def error_sizes(actual: Floats, then: Floats, now: Floats) -> tuple[Floats, Floats]:
    """Return the relative error scales of the backtest's forecasts ``then``, and of the new forecasts ``now``.

    A positive series has larger errors when its level is high. The scale is sqrt(max(forecast / median(then), 0.25)),
    which is halfway between constant and proportional errors. The floor keeps a forecast near zero from getting an
    interval of no width. Every scale is 1 unless all the backtest's actuals and forecasts are positive.
    """
    typical = np.median(then)
    if actual.min() <= 0 or then.min() <= 0:
        return np.ones(len(then)), np.ones(len(now))
    return np.sqrt(np.maximum(then / typical, 0.25)), np.sqrt(np.maximum(now / typical, 0.25))


def keep_in_order(offsets: Floats, levels: Floats) -> Floats:
    """Return offsets from the median that keep to their side of it and never cross. The levels are the last axis."""
    offsets = np.where(levels < 0.5, np.minimum(offsets, 0), np.where(levels > 0.5, np.maximum(offsets, 0), 0.0))
    offsets[..., np.argsort(levels)] = np.sort(offsets, axis=-1)
    return offsets
