"""Classical seasonal indices, and the evidence for them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from skcombine._core.arrays import Floats, magnitude


@dataclass(frozen=True)
class Season:
    """``effects[row % period]``, as differences or as shares, and the F test that they are zero."""

    effects: Floats
    strength: float
    p_value: float


def decompose(y: Floats, period: int, relative: bool, favour: float) -> Season:
    """Mean departures from a centred moving average, shrunk by how noisy they are (James and Stein).

    Each repeat counts ``favour`` times as much as the one before it. Needs two repeats.
    """
    unit = magnitude(y)
    totals = np.append(0.0, np.cumsum(y / unit))
    trend = (totals[period:] - totals[:-period]) / period
    if period % 2 == 0:
        trend = (trend[1:] + trend[:-1]) / 2
    rows = np.arange(len(trend)) + period // 2
    if len(trend) < period + max(period // 4, 1 + period % 2):
        # The average reaches hardly any place twice, which leaves noise unmeasured. A line carries it to the ends.
        rows, line = np.arange(len(y)), np.interp(np.arange(len(y)), rows, trend)
        slope = (trend[-1] - trend[0]) / max(len(trend) - 1, 1)
        beyond = rows - np.clip(rows, period // 2, period // 2 + len(trend) - 1)
        trend = np.maximum(line + slope * beyond, line / 2) if relative else line + slope * beyond
    departures = y[rows] / unit / trend - 1 if relative else y[rows] / unit - trend
    places, repeats = rows % period, (rows - rows[0]) / period
    weights = favour ** (repeats - (repeats[-1] if favour > 1 else 0)) + 1e-100
    shares = weights / np.bincount(places, weights)[places]
    effects: Floats = np.bincount(places, shares * departures)
    effects -= effects.mean()
    means, freedom = np.bincount(places, departures) / np.bincount(places), max(len(rows) - period, 1)
    noise = np.sum((departures - means[places]) ** 2) / freedom * (shares @ shares) / period
    strength = float(effects @ effects / (period - 1) / max(noise, 1e-24))
    effects *= max(1 - max(period - 3, 1) / (period - 1) / max(strength, 1e-9), 0)
    return Season(effects * (1 if relative else unit), strength, float(fdtrc(period - 1, freedom, strength)))
