"""Forecast distributions that are known at a few levels."""

from __future__ import annotations

import numpy as np
from scipy.special import logit, stdtrit

from skcombine._core.data.arrays import Floats, counting_unit

INTERMITTENT = 0.25  # the share of zeros from which Syntetos and Boylan prefer Croston's kind of method
_FEW_ITEMS = 12  # a mean count up to which rounding a quantile matters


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


def as_counts(quantiles: Floats, y: Floats) -> Floats:
    """Rounded to whole items, if ``y`` is small counts with zeros. Only so can a quantile be exactly zero."""
    recent = y[-500:]
    if not (recent == 0).any() or (recent < 0).any() or not (unit := counting_unit(recent)):
        return quantiles
    return unit * np.round(quantiles / unit) if np.nanmean(recent) < _FEW_ITEMS * unit else quantiles


def pinball(actual: Floats, quantiles: Floats, levels: Floats) -> Floats:
    """The loss of each quantile; the levels are on the last axis."""
    misses = actual[..., None] - quantiles
    return misses * (levels - (misses < 0))
