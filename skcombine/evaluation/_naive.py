"""The seasonal naive method, against which forecasts are measured. Nothing here reads a value after a cutoff."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints


def forecast_naively(values: Floats, series: Ints, cutoffs: Ints, positions: Ints, period: int) -> Floats:
    """Return the latest value up to each cutoff that is a whole number of periods before the position, or else NaN.

    ``values`` has the shape (series, positions). The other arrays have an element for each forecast.
    """
    width = values.shape[1]
    seasons_back = -((np.minimum(cutoffs, width - 1) - positions) // period)
    sources, found = positions - period * seasons_back, np.full(len(series), np.nan)
    waiting = np.flatnonzero(sources >= 0)
    while len(waiting):
        found[waiting] = values[series[waiting], sources[waiting]]
        sources[waiting] -= period
        waiting = waiting[np.isnan(found[waiting]) & (sources[waiting] >= 0)]
    return found


def measure_scales(values: Floats, series: Ints, cutoffs: Ints, period: int) -> Floats:
    """Return the mean absolute value and the root mean square of ``y[t] - y[t - period]`` up to each cutoff.

    The shape is (2, forecasts). Both are NaN where the series has no two values that are one period apart.
    """
    changes = np.abs(values[:, period:] - values[:, :-period])
    if not changes.size:
        return np.full((2, len(series)), np.nan)
    is_known, last = ~np.isnan(changes), np.clip(cutoffs - period, 0, changes.shape[1] - 1)
    changes[~is_known] = 0.0
    counts = np.where(cutoffs >= period, is_known.cumsum(axis=1)[series, last], 0)
    counts = np.where(counts > 0, counts, np.nan)
    absolute = changes.cumsum(axis=1)[series, last] / counts
    return np.array([absolute, np.sqrt(np.square(changes).cumsum(axis=1)[series, last] / counts)])
