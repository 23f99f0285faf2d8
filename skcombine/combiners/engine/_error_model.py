"""Quantiles of a combination's error, from its backtest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from skcombine._core.data.arrays import Floats, Ints, magnitude
from skcombine._core.model.distribution import at_levels

_GROWTH_RATES = np.linspace(0, 1.5, 31)
_GROWTH_PRIOR = (0.5, 0.25)  # mean and deviation: a random walk's errors grow as step ** 0.5
_CURVE_WEIGHT = 20  # the curve across steps counts as this many errors at each step
_SHAPE_WEIGHT = 100  # Student's shape counts as this many errors against the observed shape
_SKEW_WEIGHT = 15  # and symmetry as this many against the observed skew
SHAPE_LEVELS = np.linspace(0.01, 0.99, 99)


@dataclass(frozen=True)
class _Sizes:
    """Each step's root mean square error, pulled towards a power law through all steps."""

    unit: float
    steps: Ints
    variances: Floats
    independent: Floats  # how many independent errors each step's are worth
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
        # Errors from origins closer together than the step overlap, and count for less.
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
    """Shape (steps, levels), with a median of zero.

    Student's t allows for how few independent errors there are, and gives way to their observed shape as they grow
    in number. A shape ``borrowed`` from a panel, at SHAPE_LEVELS and then its count of series, comes in between.
    """
    if not errors.any():
        return np.zeros((len(steps), len(levels)))
    sizes = _Sizes.of(errors, ends, error_steps)
    freedom = ((np.interp(steps, sizes.steps, sizes.independent) + sizes.independent.max()) / 2)[:, None]
    sides, central = np.sign(levels - 0.5), np.abs(2 * levels - 1)
    shape = np.abs(stdtrit(freedom, np.maximum(levels, 1 - levels)))
    if borrowed is not None:
        centred = borrowed[:-1] - borrowed[len(SHAPE_LEVELS) // 2]
        # The panel tells the shape, but the doubt about this series' own scale remains.
        doubt = np.sqrt(shape / np.maximum(np.abs(ndtri(levels)), 1e-12))
        shape += borrowed[-1] / (borrowed[-1] + 10) * (doubt * np.abs(at_levels(centred, SHAPE_LEVELS, levels)) - shape)
    observed = np.quantile(np.abs(sizes.standardised), central)
    trust = freedom**2 / (freedom**2 + _SHAPE_WEIGHT**2)
    widths = trust * observed + (1 - trust) * shape
    if skewed:
        # Each side's share of an interval: the skew shows in far fewer errors than the tails' whole shape does.
        low, middle, high = np.quantile(sizes.standardised, [0.1, 0.5, 0.9])
        skew = (high + low - 2 * middle) / (high - low) if high > low else 0.0
        widths = widths * (1 + sides * skew * freedom / (freedom + _SKEW_WEIGHT) * (1 if borrowed is None else trust))
    return sizes.scale(steps)[:, None] * sides * widths


def error_sizes(actual: Floats, then: Floats, now: Floats) -> tuple[Floats, Floats]:
    """Relative error sizes of the backtest's forecasts and of the new ones.

    A positive series errs more when it is high. The square root of the forecast is halfway between
    constant and proportional errors; the floor keeps a forecast near zero from claiming certainty.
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
