"""Forecast distributions that are known at a few levels."""

from __future__ import annotations

import numpy as np
from scipy.special import logit, ndtr, ndtri, stdtrit

from skcombine._core.data.arrays import Floats, Ints, counting_unit

INTERMITTENT = 0.25  # From this share of zeros on, Syntetos and Boylan prefer methods of Croston's kind.
# Both constants are shares of a series' range, at two standard deviations. The first is the margin by which a new value
# may beat the series' record at any step. The second is how far the series may drift over as many rows as it already
# has; for a random walk that share is 1.25.
_NEW_RECORD, _WANDERING = 0.15, 1.5
_FEW_ITEMS = 12  # Rounding a quantile to whole items matters only if the mean count is below this number.
# These levels stand for a whole distribution. They are every percentile, the usual ends of prediction intervals, and
# tails out to four standard deviations.
_TAIL = np.array([ndtr(-4), 0.0005, 0.001, 0.0025, 0.005, 0.0075, 0.015, 0.025])
FINE_LEVELS = np.unique(np.concatenate([_TAIL, np.arange(1, 100) / 100, 1 - _TAIL]).round(12))


def at_levels(quantiles: Floats, known: Floats, levels: Floats) -> Floats:
    """Interpolate quantiles from the ``known`` levels to other ``levels``.

    The quantiles ascend along the last axis. The interpolation is linear in the logits of the levels, and extrapolates
    beyond the first and the last known level.
    """
    knots, wanted = logit(known), logit(levels)
    left = np.clip(np.searchsorted(knots, wanted) - 1, 0, len(knots) - 2)
    share = (wanted - knots[left]) / (knots[left + 1] - knots[left])
    return quantiles[..., left] + share * (quantiles[..., left + 1] - quantiles[..., left])


def student_quantiles(freedoms: Floats, levels: Floats) -> Floats:
    """Return Student's t quantiles, with shape (freedoms, levels).

    Each quantile needs a numerical search, so repeated degrees of freedom are computed only once.
    """
    distinct, places = np.unique(freedoms, return_inverse=True)
    return np.where(levels == 0.5, 0.0, stdtrit(distinct[:, None], levels))[places]


def is_intermittent(y: Floats) -> bool:
    """Return whether recent demand is intermittent. If so, the forecast to plan with is the mean, not the median."""
    idle = y[-100:] == 0
    return bool(idle.mean() >= INTERMITTENT and (idle[1:] != idle[:-1]).any())


def item_size(y: Floats) -> float:
    """Return the size of one item if ``y`` consists of small counts with zeros, and otherwise 0."""
    recent = y[-500:]
    if not (recent == 0).any() or (recent < 0).any() or not (unit := counting_unit(recent)):
        return 0.0
    return unit if np.nanmean(recent) < _FEW_ITEMS * unit else 0.0


def as_counts(quantiles: Floats, y: Floats) -> Floats:
    """Round the quantiles to whole items if ``y`` is small counts with zeros, so that a quantile can be exactly 0."""
    return unit * np.round(quantiles / unit) + 0.0 if (unit := item_size(y)) else quantiles


def pinball(actual: Floats, quantiles: Floats, levels: Floats) -> Floats:
    """Return the pinball loss of each quantile, with the levels on the last axis.

    With the error e = actual - quantile, the loss is level * e if e >= 0, and (level - 1) * e otherwise.
    """
    misses = actual[..., None] - quantiles
    return misses * (levels - (misses < 0))


def plausible_margins(
    ranges: Floats | float, steps: Ints, count: Ints | int, levels: Floats, drift_shares: Floats | float = 1.0
) -> Floats:
    """Return how far beyond its record, or its forecast, a series of ``count`` rows can plausibly go.

    The margin is range * (_NEW_RECORD + _WANDERING * drift_share * sqrt(step / count)) * max(abs(z), 1) / 2, where z is
    the standard normal quantile at the level. The levels are a new last axis. ``drift_shares`` is the share of the
    range that is due to a moving level, and not to seasonality or noise.

    The margin is wider than a random walk with this range would need, so it binds only on an explosive tail, such as
    that of a model fitted on logarithms.
    """
    reach = ranges * (_NEW_RECORD + _WANDERING * drift_shares * np.sqrt(steps / count))
    return reach[..., None] * np.maximum(np.abs(ndtri(levels)), 1.0) / 2
