"""Forecast distributions that are known at a few levels."""

from __future__ import annotations

import numpy as np
from scipy.special import logit, ndtr, ndtri, stdtrit

from skcombine._core.data.arrays import Floats, Ints, counting_unit

INTERMITTENT = 0.25  # the share of zeros from which Syntetos and Boylan prefer Croston's kind of method
# Shares of the range, at two standard deviations: by which any record may fall, and by which a series may wander over
# as many rows again. A random walk's is 1.25.
_NEW_RECORD, _WANDERING = 0.15, 1.5
_FEW_ITEMS = 12  # a mean count up to which rounding a quantile matters
# Levels that stand for a whole distribution: every percent, the usual ends of prediction intervals, and tails out to
# four standard deviations.
_TAIL = np.array([ndtr(-4), 0.0005, 0.001, 0.0025, 0.005, 0.0075, 0.015, 0.025])
FINE_LEVELS = np.unique(np.concatenate([_TAIL, np.arange(1, 100) / 100, 1 - _TAIL]).round(12))


def at_levels(quantiles: Floats, known: Floats, levels: Floats) -> Floats:
    """Ascending quantiles on the last axis, at other levels: linear in the levels' logits, beyond the ends too."""
    knots, wanted = logit(known), logit(levels)
    left = np.clip(np.searchsorted(knots, wanted) - 1, 0, len(knots) - 2)
    share = (wanted - knots[left]) / (knots[left + 1] - knots[left])
    return quantiles[..., left] + share * (quantiles[..., left + 1] - quantiles[..., left])


def student_quantiles(freedoms: Floats, levels: Floats) -> Floats:
    """Shape (freedoms, levels). Each is a search, so repeats are found once."""
    distinct, places = np.unique(freedoms, return_inverse=True)
    return np.where(levels == 0.5, 0.0, stdtrit(distinct[:, None], levels))[places]


def is_intermittent(y: Floats) -> bool:
    """Whether demand has lately come and gone. Then the forecast to plan with is the mean, and not the median."""
    idle = y[-100:] == 0
    return bool(idle.mean() >= INTERMITTENT and (idle[1:] != idle[:-1]).any())


def item_size(y: Floats) -> float:
    """The size of one item, if ``y`` is small counts with zeros; else 0."""
    recent = y[-500:]
    if not (recent == 0).any() or (recent < 0).any() or not (unit := counting_unit(recent)):
        return 0.0
    return unit if np.nanmean(recent) < _FEW_ITEMS * unit else 0.0


def as_counts(quantiles: Floats, y: Floats) -> Floats:
    """Rounded to whole items, if ``y`` is small counts with zeros. Only so can a quantile be exactly zero."""
    return unit * np.round(quantiles / unit) + 0.0 if (unit := item_size(y)) else quantiles


def pinball(actual: Floats, quantiles: Floats, levels: Floats) -> Floats:
    """The loss of each quantile; the levels are on the last axis."""
    misses = actual[..., None] - quantiles
    return misses * (levels - (misses < 0))


def plausible_margins(
    ranges: Floats | float, steps: Ints, count: Ints | int, levels: Floats, drift_shares: Floats | float = 1.0
) -> Floats:
    """Return how far beyond its record, or its forecast, a series of ``count`` rows can plausibly go.

    The levels are a new last axis. The margin allows for more than a random walk with this range would do, so it binds
    only on a tail that has run wild, such as that of a model on logs. ``drift_shares`` is the share of the range that
    the series owes to a moving level, and not to its season or to noise.
    """
    reach = ranges * (_NEW_RECORD + _WANDERING * drift_shares * np.sqrt(steps / count))
    return reach[..., None] * np.maximum(np.abs(ndtri(levels)), 1.0) / 2
