"""How a forecast distribution follows its point forecast to a new value.

With p the old point forecast and v the new one, each quantile or sampled value q becomes v + s (q - p). The stretch s
is 1 for a series that has been negative. For other series it is

    s = v / p                           if v < p,
    s = max(1, sqrt(v / max(p, m)))     otherwise,

where m is the series' mean. A cut thus scales the distribution, so no value falls below zero and an override of zero
is certain. A rise widens the distribution as a Poisson count's would widen. The mean keeps a forecast that is next to
zero from being stretched without bound.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats


def measure_level(y: Floats) -> float:
    """Return the mean of a series, or NaN if the series has been negative."""
    return np.nan if (y < 0).any() else float(np.nanmean(y))


def move_distribution(values: Floats, old: Floats, new: Floats, levels: Floats | float) -> Floats:
    """Move each row of ``values`` from its old point forecast to its new one. ``levels`` are from ``measure_level``."""
    is_demand = (levels >= 0) & (old >= 0) & (new >= 0)
    reference = np.where(new < old, old, np.fmax(old, levels))
    ratios = np.divide(new, reference, out=np.ones(len(new)), where=is_demand & (reference > 0))
    stretches = np.where(new < old, ratios, np.sqrt(np.maximum(ratios, 1)))
    # After a cut the intercept is zero. It is set outright, since a rounding error would spoil exact zeros.
    intercepts = np.where(is_demand & (new < old), 0.0, new - stretches * old)
    return intercepts[:, None] + stretches[:, None] * values
