"""Seasonal indices by classical decomposition, and an F test of their significance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.runtime.jit import kernel


@dataclass(frozen=True)
class Season:
    """The seasonal effects of a series, with the statistic and the p-value of the F test that all of them are zero.

    Row r has the effect ``effects[r % period]``, which is either a difference from the trend or a share of the trend.
    """

    effects: Floats
    strength: float
    p_value: float


def decompose(y: Floats, period: int, relative: bool, favour: float) -> Season:
    """Estimate the seasonal effects as the mean departures from a centred moving average.

    The effects are shrunk by the James-Stein factor max(1 - max(period - 3, 1) / ((period - 1) F), 0), where F is their
    F statistic. Each cycle counts ``favour`` times as much as the cycle before it. ``y`` must hold at least two cycles.
    """
    found = decompose_block(np.array([y]), np.array([len(y)]), np.array([period]), np.array([relative]), favour)
    return Season(found[0][0], float(found[1][0]), float(found[2][0]))


def decompose_block(
    values: Floats, lengths: Ints, periods: Ints, is_relative: Flags, favour: float
) -> tuple[Floats, Floats, Floats]:
    """Return the effects as (series, slots), the F statistics and the p-values. A period of 1 has no effect."""
    effects, strengths, freedoms = np.zeros((len(values), periods.max())), np.zeros(len(values)), np.ones(len(values))
    if effects.shape[1] > 1:
        _decompose_each(values, lengths, periods, is_relative, float(favour), effects, strengths, freedoms)
    return effects, strengths, fdtrc(np.maximum(periods - 1, 1), freedoms, strengths)


@kernel(cost=8, by_cell=True)
def _decompose_each(
    values: Floats,
    lengths: Ints,
    periods: Ints,
    is_relative: Flags,
    favour: float,
    effects: Floats,
    strengths: Floats,
    freedoms: Floats,
) -> None:
    for s in range(len(values)):
        if periods[s] > 1:
            own, strengths[s], freedoms[s] = _decompose(values[s, : lengths[s]], periods[s], is_relative[s], favour)
            for place in range(periods[s]):
                effects[s, place] = own[place]


@kernel()
def _decompose(y: Floats, period: int, relative: bool, favour: float) -> tuple[Floats, float, int]:
    count, half, unit = len(y), period // 2, 0.0
    for t in range(count):
        unit = max(unit, abs(y[t]))
    unit = unit if unit > 0 else 1.0
    totals, trend = np.zeros(count + 1), np.zeros(count)
    for t in range(count):
        totals[t + 1] = totals[t] + y[t] / unit
    first, stop = half, count - half
    for t in range(first, stop):
        late = totals[t + half + 1] - totals[t + half + 1 - period]
        trend[t] = (totals[t - half + period] - totals[t - half] + late) / (2 * period)
    if stop - first < period + max(period // 4, 1 + period % 2):
        # The moving average covers hardly any position of the cycle twice, so the noise cannot be measured. The trend
        # is therefore extended linearly to both ends of the series.
        slope = (trend[stop - 1] - trend[first]) / max(stop - first - 1, 1)
        for t in range(count):
            edge = min(max(t, first), stop - 1)
            line = trend[edge] + slope * (t - edge)
            trend[t] = max(line, trend[edge] / 2) if relative else line
        first, stop = 0, count

    departures, effects, means = np.zeros(count), np.zeros(period), np.zeros(period)
    weights, squares, counts = np.zeros(period), np.zeros(period), np.zeros(period)
    weight, fading = 1.0, min(favour, 1 / favour) ** (1 / period)
    for i in range(stop - first):
        t = stop - 1 - i if favour > 1 else first + i
        place = t % period
        departures[t] = y[t] / unit / trend[t] - 1 if relative else y[t] / unit - trend[t]
        effects[place] += weight * departures[t]
        weights[place] += weight
        squares[place] += weight * weight
        means[place] += departures[t]
        counts[place] += 1
        weight = max(weight * fading, 1e-100)
    centre = overlap = residual = size = 0.0
    for place in range(period):
        effects[place] /= weights[place]
        means[place] /= counts[place]
        centre += effects[place] / period
        overlap += squares[place] / (weights[place] * weights[place])
    for t in range(first, stop):
        miss = departures[t] - means[t % period]
        residual += miss * miss
    for place in range(period):
        effects[place] -= centre
        size += effects[place] * effects[place]
    freedom = max(stop - first - period, 1)
    strength = size / (period - 1) / max(residual / freedom * overlap / period, 1e-24)
    trust = max(1 - max(period - 3, 1) / (period - 1) / max(strength, 1e-9), 0.0)
    for place in range(period):
        effects[place] *= trust * (1.0 if relative else unit)
    return effects, strength, freedom
