"""The inputs of a forest that come from a series' own past and its covariates.

A series lies on a regular grid, with NaN where it has no value. An ``origin`` is the number of rows that are known, and
a ``target`` is the row to forecast. No function reads y at or after the origin. Each helper writes its inputs to the
start of ``out``.

A phase is a position in a seasonal cycle. A surprise is a value less the mean of the values at the same phase of the
last few cycles. The scale of an origin is mainly the recent mean absolute surprise of y. The target, and the inputs
that describe the target, are standardised as (value - usual) / (scale * noise), where usual and noise are the usual
value and the relative noise at the target's phase. The inputs that describe the origin are standardised as
(value - level) / scale, where level is the recent mean of y.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import kernel

# The layers of ``totals`` are running sums over the known rows: of ones, y, abs(y), y == 0, the surprise and its
# absolute value.
COUNT, VALUE, SIZE, ZERO, SURPRISE, SURPRISE_SIZE = range(6)
ORIGIN_INPUTS, CYCLE_INPUTS, COVARIATE_INPUTS, PAST_ONLY_INPUTS, JOINT_INPUTS = 19, 15, 10, 4, 5
USUAL_CYCLES = 4  # A surprise is measured against this many earlier cycles, or twice as many of a one-row cycle.
# The scale includes this share of the mean of abs(y), so that the first jump of a smooth series has a bounded size.
_LEVEL_SHARE = 0.05
# In the scale, the noise of the last four windows has this weight, and the noise of the last window has the rest.
_LONG_SHARE = 0.3
# A phase's usual value and noise come from this many cycles, and each older cycle is discounted by this factor.
_PHASE_CYCLES, _PHASE_FADING = 28, 0.93
_PHASE_POWER = 0.8  # The exponent of a phase's relative noise is under 1, because that noise is measured on few rows.
_PHASE_FLOOR = 0.02  # This share of the overall noise is added to each phase's noise, so that none is zero.
# These are the number of cycles in a phase's median, and the discount factor of the phase's quick mean.
_MEDIAN_CYCLES, _QUICK_FADING = 7, 0.6
_MOST_GROWTH = 3.0  # An earlier cycle is scaled by the growth of the level, up to this factor.
_AROUND = 4  # This layer of a covariate holds its centred moving average.
# This many earlier rows of any phase are compared with the target. In sub-daily data they lie _STRIDE rows apart.
_ANY_PHASE, _STRIDE = 200, 7
_ANALOGUES = 40  # This many earlier cycles are compared with the target.
_SIMILARITY = 4.0  # This sets how steeply an earlier row loses weight as its covariates differ from the target's.
# This is the ridge penalty, per row and for up to 50 rows, on the slope of y's surprises on a standardised covariate's
# surprises. The slope is halved when the covariate's sum of squared surprises equals the whole penalty.
_SLOPE_PRIOR = 0.02
_LARGEST_INPUT = 50.0


@kernel()
def surprises(values: Floats, cycle: int) -> Floats:
    """Return each value less its mean at the same phase of the last few cycles, as (rows, columns).

    The result is NaN where those cycles have no value.
    """
    found = np.full(values.shape, np.nan)
    reach = USUAL_CYCLES if cycle > 1 else 2 * USUAL_CYCLES
    for t in range(len(values)):
        for j in range(values.shape[1]):
            total = count = 0.0
            for back in range(1, min(reach, t // cycle) + 1):
                if not np.isnan(values[t - back * cycle, j]):
                    total, count = total + values[t - back * cycle, j], count + 1
            if count:
                found[t, j] = values[t, j] - total / count
    return found


@kernel()
def running_sums(y: Floats, surprises: Floats, X: Floats) -> tuple[Floats, Floats]:
    """Return the running sums ``totals`` and ``moments`` that ``inputs`` takes.

    Row t holds the sums over the rows before t, so the last row holds the sums over all the rows. ``y`` and its
    ``surprises`` are single columns.
    """
    totals, moments = np.zeros((len(y) + 1, SURPRISE_SIZE + 1)), np.zeros((len(X), len(y) + 1, 4))
    for t in range(len(y)):
        is_known = not np.isnan(y[t, 0])
        value, surprise = y[t, 0] if is_known else 0.0, 0.0 if np.isnan(surprises[t, 0]) else surprises[t, 0]
        layers = (1.0 * is_known, value, abs(value), 1.0 * (y[t, 0] == 0), surprise, abs(surprise))
        for k in range(len(layers)):
            totals[t + 1, k] = totals[t, k] + layers[k]
        for j in range(len(X)):
            change = X[j, t, 1] * is_known
            products = (X[j, t, 0], change * surprise, change * change, surprise * surprise)
            for k in range(len(products)):
                moments[j, t + 1, k] = moments[j, t, k] + products[k]
    return totals, moments


@kernel()
def _mean(totals: Floats, layer: int, stop: int, width: int, otherwise: float) -> float:
    """Return a layer's mean over the known rows among the ``width`` rows before ``stop``.

    If none of those rows is known, return ``otherwise``.
    """
    stop = max(stop, 0)
    start = max(stop - width, 0)
    count = totals[stop, COUNT] - totals[start, COUNT]
    return (totals[stop, layer] - totals[start, layer]) / count if count else otherwise


@kernel()
def _origin_inputs(totals: Floats, origin: int, window: int, short: int, out: Floats) -> tuple[float, float]:
    """Write the inputs that describe the origin, and return its level and scale. The scale is 0 if y has only zeros."""
    whole_size = _mean(totals, SIZE, origin, origin, 0.0)
    level = _mean(totals, VALUE, origin, window, _mean(totals, VALUE, origin, origin, 0.0))
    long_size = _mean(totals, SIZE, origin, 4 * window, whole_size)
    long_noise = _mean(totals, SURPRISE_SIZE, origin, 4 * window, 0.0)
    size, noise = (
        _mean(totals, SIZE, origin, window, long_size),
        _mean(totals, SURPRISE_SIZE, origin, window, long_noise),
    )
    scale = noise + _LONG_SHARE * (long_noise - noise) + _LEVEL_SHARE * (size + long_size) / 2
    scale = scale if scale > 0 else whole_size
    unit, latest, lately = scale if scale > 0 else 1.0, level, max(window // 6, 4)
    # Inputs 0 to 5 are the last three values, and the means over three spans of increasing length.
    for back in range(3, 0, -1):
        latest = _mean(totals, VALUE, origin - back + 1, 1, latest)
        out[back - 1] = (latest - level) / unit
    for k, width in enumerate((max(window // 8, 4), window // 2, 4 * window)):
        out[3 + k] = (_mean(totals, VALUE, origin, width, level) - level) / unit
    # Inputs 6 to 10 are the last row's surprise and the mean surprises over growing parts of the last cycle. Input 11
    # is the mean surprise over the quarter of a cycle before the last quarter.
    quarter = max(short // 4, 2)
    for k, width in enumerate((1, max(short // 12, 2), max(short // 6, 3), max(short // 2, 4), max(short, 6))):
        out[6 + k] = _mean(totals, SURPRISE, origin, width, 0.0) / unit
    out[11] = _mean(totals, SURPRISE, origin - quarter, quarter, 0.0) / unit
    # Inputs 12 to 16 describe the kind of series: its recent and long-run noise, its recent and long-run share of
    # zeros, and its level relative to its scale.
    out[12], out[13] = _mean(totals, SURPRISE_SIZE, origin, lately, noise) / unit, long_noise / unit
    out[14], out[15] = _mean(totals, ZERO, origin, lately, 0.0), _mean(totals, ZERO, origin, 2 * window, 0.0)
    out[16] = level / unit / 4
    return level, scale


@kernel()
def _phase(y: Floats, totals: Floats, origin: int, target: int, cycle: int, level: float) -> tuple[float, float]:
    """Return the usual value at the target's time of day or week, and that phase's noise relative to all phases'."""
    first, near = (target - origin) // cycle + 1, cycle // 24
    values = noise = weights = 0.0
    weight = 1.0
    for back in range(first, min(first + _PHASE_CYCLES, target // cycle + 1) if cycle > 1 else 0):
        row = target - back * cycle
        if not np.isnan(y[row]):
            own = _mean(totals, SURPRISE_SIZE, row + 1, 1, 0.0)
            around = _mean(totals, SURPRISE_SIZE, min(row + 1 + near, origin), 1 + 2 * near, own)
            values, noise, weights = values + weight * y[row], noise + weight * (own + around) / 2, weights + weight
            weight *= _PHASE_FADING
    overall = _mean(totals, SURPRISE_SIZE, origin, 20 * cycle, 0.0)
    if weights < 3 or overall <= 0:
        return level, 1.0
    return values / weights, (noise / weights / overall + _PHASE_FLOOR) ** _PHASE_POWER


@kernel()
def _cycle_inputs(
    y: Floats,
    totals: Floats,
    origin: int,
    target: int,
    cycle: int,
    cycles: int,
    level: float,
    unit: float,
    usual: float,
    own_unit: float,
    out: Floats,
) -> None:
    """Write the inputs that come from the target's phase in earlier cycles, and from those cycles' levels.

    An earlier cycle's level is measured at the origin's phase. Inputs 0 to 8 are forecasts of the target:

        0, 1  the last two values at the target's phase
        2-4   a quickly discounted mean, the median and a slowly discounted mean of the values at that phase
        5, 6  the slow mean, and a slow mean that includes the neighbouring phases, each times the growth of the level
        7     the slow mean times the growth of the last few rows
        8     the highest value at the target's phase

    Input 9 is the level of the last cycle. Inputs 10 and 11 are the changes, since the latest earlier cycle, in that
    level and in the mean of the last few rows. Inputs 12 to 14 are the spread, the share of zeros and the number of the
    values at the target's phase.
    """
    first, few = (target - origin) // cycle + 1, min(max(cycle // 8, 1), 7)
    now = _mean(totals, VALUE, origin, cycle, level)
    lately = _mean(totals, VALUE, origin, few, now)
    weights = values = levels = lates = near = zeros = squares = quick = quick_weights = 0.0
    count, highest, latest, second, then, late_then = 0, level, now, now, now, lately
    sorted_values, weight, fading = out[-_MEDIAN_CYCLES:], 1.0, 1 - 2 / (cycles + 1)
    for back in range(first, min(first + cycles, target // cycle + 1)):
        row = target - back * cycle
        value = y[row]
        if np.isnan(value):
            continue
        # Where less than a cycle precedes the earlier origin, the mean of the series' first cycle is the level.
        before = _mean(totals, VALUE, min(max(origin - back * cycle, cycle), origin), cycle, now)
        late = _mean(totals, VALUE, origin - back * cycle, few, before + lately - now)
        weights, values, levels = weights + weight, values + weight * value, levels + weight * before
        lates, zeros = lates + weight * late, zeros + weight * (value == 0)
        near += weight * _mean(totals, VALUE, min(row + 1 + max(few // 2, 1), origin), 1 + 2 * max(few // 2, 1), value)
        squares += weight * (value - before) ** 2
        quick, quick_weights = quick + value * _QUICK_FADING**count, quick_weights + _QUICK_FADING**count
        if count == 0:
            highest, latest, second, then, late_then = value, value, value, before, late
        second, highest = value if count == 1 else second, max(highest, value)
        if count < _MEDIAN_CYCLES:
            place = count
            while place and sorted_values[place - 1] > value:
                sorted_values[place] = sorted_values[place - 1]
                place -= 1
            sorted_values[place] = value
        count, weight = count + 1, weight * fading
    if not count:
        weights = quick_weights = 1.0
        values = levels = near = quick = now
        lates, sorted_values[0] = lately, now
    kept = min(max(count, 1), _MEDIAN_CYCLES)
    median = (sorted_values[kept // 2] + sorted_values[(kept - 1) // 2]) / 2
    values, levels, lates, near = values / weights, levels / weights, lates / weights, near / weights
    growth = min(max(now / levels, 0.0), _MOST_GROWTH) if levels > 0 else 1.0
    late_growth = min(max(lately / lates, 1 / _MOST_GROWTH), _MOST_GROWTH) if lates > 0 else growth
    out[0], out[1], out[2], out[3], out[4] = latest, second, quick / quick_weights, median, values
    out[5], out[6], out[7], out[8], out[9] = values * growth, near * growth, values * late_growth, highest, now
    for k in range(9):
        out[k] = (out[k] - usual) / own_unit
    out[9] = (now - level) / unit
    out[10], out[11] = (now - then) / unit, (lately - late_then) / unit
    out[12] = np.sqrt(max(squares / weights - (values - levels) ** 2, 0.0)) / own_unit
    out[13], out[14] = zeros / weights, min(count, 3) / 3


@kernel()
def _covariate_inputs(
    X: Floats, moments: Floats, origin: int, target: int, window: int, unit: float, out: Floats
) -> float:
    """Write the inputs of one covariate, and return its relevance.

    The relevance is the share of y's surprises that the covariate's surprises explain (their squared correlation),
    divided by the covariate's mean squared surprise. ``X`` holds the covariate's value, its surprise, two exponentially
    weighted averages and its centred moving average. ``moments`` holds running sums of the value, of the product of the
    covariate's and y's surprises, and of the squares of both surprises.
    """
    start, recent = max(origin - 8 * window, 0), max(origin - window, 0)
    product, own, of_y = (
        moments[origin, 1] - moments[start, 1],
        moments[origin, 2] - moments[start, 2],
        moments[origin, 3] - moments[start, 3],
    )
    mean = (moments[origin, 0] - moments[recent, 0]) / (origin - recent)
    slope = product / (own + _SLOPE_PRIOR * min(origin - start, 50))
    correlation = product / np.sqrt(own * of_y) if own * of_y > 1e-18 else 0.0
    out[0], out[1], out[2], out[3] = X[target, 0], X[target, 0] - mean, X[target, 1], X[target, 0] - X[target - 1, 0]
    out[4], out[5] = slope * X[target, 1] / unit, slope * (X[target, 2] - X[origin - 1, 2]) / unit
    out[6], out[7] = slope * (X[target, 3] - X[origin - 1, 3]) / unit, correlation
    around = X[target, _AROUND] - X[target, 0]
    out[8], out[9] = around, slope * around / unit
    return correlation**2 / (own / (origin - start) + 1e-3)


@kernel()
def _analogue(
    y: Floats, X: Floats, relevance: Floats, origin: int, target: int, cycle: int, cycles: int, otherwise: float
) -> float:
    """Return the mean of y over rows that lie whole cycles before the target, weighted by their covariates' similarity.

    Unlike a linear slope, this mean follows a response that bends or saturates.
    """
    first, total, weights = max(target - origin, 0) // cycle + 1, 0.0, 1e-12
    for back in range(first, min(first + cycles, target // cycle + 1)):
        row = target - back * cycle
        value = y[row]
        if not np.isnan(value):
            distance = 0.0
            for j in range(len(relevance)):
                distance += relevance[j] * (X[j, target, _AROUND] - X[j, row, _AROUND]) ** 2
            weight = 1 / ((1 + _SIMILARITY * distance) ** 4 * (1 + 4 * (back - first) / cycles))
            total, weights = total + weight * value, weights + weight
    return (total + 1e-12 * otherwise) / weights


@kernel()
def inputs(
    origins: Ints, targets: Ints, y: Floats, totals: Floats, X: Floats, moments: Floats, past: Floats, spans: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return the inputs as (pairs, inputs), and each pair's usual value and scale.

    ``X`` and ``moments`` are (covariates, rows, layers), and ``past`` has the layout of ``X`` for the past-only
    covariates. ``spans`` holds the window of the level and the cycle of the surprises, and then, for each seasonal
    cycle, its length and the number of its repeats that are read.
    """
    window, short, cycles = spans[0], spans[1], (len(spans) - 2) // 2
    width = ORIGIN_INPUTS + cycles * CYCLE_INPUTS + len(X) * COVARIATE_INPUTS + len(past) * PAST_ONLY_INPUTS
    table = np.empty((len(origins), width + JOINT_INPUTS * (len(X) > 0)), dtype=np.float32)
    levels, scales, relevance = np.empty(len(origins)), np.empty(len(origins)), np.empty(len(X))
    out = np.empty(table.shape[1] + _MEDIAN_CYCLES)  # The extra cells at the end are work space for sorting.
    for i in range(len(origins)):
        origin, target, at = origins[i], targets[i], ORIGIN_INPUTS
        level, scale = _origin_inputs(totals, origin, window, short, out)
        usual, noise = _phase(y, totals, origin, target, short, level)
        levels[i], scales[i], unit, effect = usual, scale * noise, scale if scale > 0 else 1.0, 0.0
        explained = 0.0
        out[at - 2], out[at - 1] = (usual - level) / unit / 2, noise
        for k in range(cycles):
            _cycle_inputs(
                y,
                totals,
                origin,
                target,
                spans[2 + 2 * k],
                spans[3 + 2 * k],
                level,
                unit,
                usual,
                unit * noise,
                out[at:],
            )
            at += CYCLE_INPUTS
        for j in range(len(X)):
            relevance[j] = _covariate_inputs(X[j], moments[j], origin, target, window, unit * max(noise, 0.5), out[at:])
            explained = max(explained, out[at + 7] ** 2)
            effect, at = effect + out[at + 4], at + COVARIATE_INPUTS
        for j in range(len(past)):
            for back in range(3):
                out[at + back] = past[j, max(origin - 1 - back, 0), 1]
            out[at + 3], at = past[j, origin - 1, 2] - past[j, origin - 1, 3], at + PAST_ONLY_INPUTS
        if len(X):
            out[at] = (_analogue(y, X, relevance, origin, target, short, _ANALOGUES, usual) - usual) / (unit * noise)
            stride = _STRIDE if short > _STRIDE else 1
            out[at + 1] = (_analogue(y, X, relevance, origin, target, stride, _ANY_PHASE, usual) - usual) / unit
            last = _mean(totals, VALUE, origin, 2, level)
            out[at + 2] = (last - _analogue(y, X, relevance, origin, origin - 1, short, _ANALOGUES, last)) / unit
            out[at + 3], out[at + 4] = effect, explained * out[at + 1]
        for k in range(table.shape[1]):
            table[i, k] = min(max(out[k], -_LARGEST_INPUT), _LARGEST_INPUT)
    return table, levels, scales


@kernel()
def moving_average(values: Floats, rate: float) -> Floats:
    """Return the exponentially weighted moving average of each column."""
    found = np.empty(values.shape)
    for j in range(values.shape[1]):
        level = values[0, j]
        for t in range(len(values)):
            level += rate * (values[t, j] - level)
            found[t, j] = level
    return found
