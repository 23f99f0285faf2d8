"""Two Kalman-filtered regressions for each time of day, on load laid out as (days, slots).

The far model reads the calendar and the covariates. The near model reads the same columns, then the calendar and the
covariates of earlier days, and then recent load. The far model's columns are therefore the first columns of the near
model. Variances are relative to the variance of the observation noise, and a covariance matrix is stored as its lower
triangle, row by row.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import REORDER, kernel

NEAR, FAR = range(2)
PAST_DAYS, CONTEXT_DAYS = 28, 7  # The state keeps this many days of load and of the covariates, respectively.
LAGS = 17
# Each covariate has eight channels: its value, three exponentially weighted averages of its past, its value up to three
# hours later on the same day, and the day's mean, maximum and minimum.
RAW, QUICK, DAILY, SLOW, LATER, MEAN, HIGHEST, LOWEST = range(8)
CHANNELS = 8
# These are the fields of a hinge function, whose value is (clip(x, LOW, HIGH) - clip(0, LOW, HIGH)) * SIZE * factor.
# FACTOR is the calendar column that gives the factor, or -1 for a factor of one.
COLUMN, CHANNEL, DAYS_BACK, LOW, HIGH, FACTOR, SIZE = range(7)
_HUBER = 1.5
_SCALE_RATE = 0.03


@kernel()
def channels(covariates: Floats, last: Floats) -> Floats:
    """Return the covariates' channels as (days, slots, columns, channels).

    The averages continue from ``last``, which holds the channels of the row before the first. A NaN is replaced by the
    previous value.
    """
    days, slots, columns = covariates.shape
    result, hours = np.empty((days, slots, columns, CHANNELS)), 24 / slots
    half_lives = (0.0, 3.0, 24.0, 96.0) if slots > 1 else (0.0, 16.0, 48.0, 168.0)
    for channel in range(LATER):
        rate = 1 - 0.5 ** (hours / half_lives[channel]) if channel > RAW else 1.0
        for j in range(columns):
            value, level = last[j, RAW], last[j, channel]
            for d in range(days):
                for s in range(slots):
                    value = value if np.isnan(covariates[d, s, j]) else covariates[d, s, j]
                    level += rate * (value - level)
                    result[d, s, j, channel] = level
    for d in range(days):
        for j in range(columns):
            total, highest, lowest = 0.0, -np.inf, np.inf
            for value in result[d, :, j, RAW]:
                total, highest, lowest = total + value, max(highest, value), min(lowest, value)
            for s in range(slots):
                # A temperature that is about to rise is a sign of sunshine now.
                result[d, s, j, LATER] = result[d, min(s + slots // 8, slots - 1), j, RAW]
                result[d, s, j, MEAN], result[d, s, j, HIGHEST], result[d, s, j, LOWEST] = (
                    total / slots,
                    highest,
                    lowest,
                )
    return result


@kernel(fastmath=REORDER)
def _spread(covariance: Floats, x: Floats, size: int, gain: Floats) -> float:
    """Write P x to ``gain`` and return x' P x, where P is the ``covariance``."""
    start, total = 0, 0.0
    for i in range(size):
        row, own, weight = covariance[start : start + i], 0.0, x[i]
        for j in range(i):
            own += row[j] * x[j]
            gain[j] += row[j] * weight
        gain[i] = own + covariance[start + i] * weight
        start += i + 1
    for i in range(size):
        total += gain[i] * x[i]
    return total


@kernel(fastmath=REORDER)
def _learn(before: Floats, after: Floats, gain: Floats, share: float, noise: Floats, size: int) -> None:
    start = 0
    for i in range(size):
        old, new, weight = before[start : start + i + 1], after[start : start + i + 1], gain[i] * share
        # The update in place has a loop of its own, so that the compiler can vectorise both loops.
        if before.ctypes.data == after.ctypes.data:
            for j in range(i + 1):
                new[j] -= weight * gain[j]
        else:
            for j in range(i + 1):
                new[j] = old[j] - weight * gain[j]
        new[i] += noise[i]
        start += i + 1


@kernel(fastmath=REORDER)
def run(
    load: Floats,
    calendar: Floats,
    covariates: Floats,
    hinges: Floats,
    counts: Ints,
    past: Floats,
    means: Floats,
    before: Floats,
    after: Floats,
    noise: Floats,
    scales: Floats,
    lag_unit: float,
    learns: bool,
    measures: bool,
) -> tuple[Floats, Floats, Floats]:
    """Forecast each day from its midnight, and then add that day's load to the state.

    A NaN in ``load`` is replaced by its forecast. ``counts`` holds the far model's numbers of calendar columns and of
    hinge functions. ``covariates`` starts CONTEXT_DAYS days before ``load``. ``past`` holds the load of the last
    PAST_DAYS days, newest first, and then a slow moving average of the load; it is advanced in place. If ``learns`` is
    true, ``means`` and ``scales`` are also updated in place, and the covariances are read from ``before`` and written
    to ``after``.

    Return the forecasts and their relative variances, both as (days, slots, models), and the far model's inputs. The
    variances are computed only if ``learns`` or ``measures`` is true, and the inputs only if ``learns`` is false.
    """
    days, slots = load.shape
    far_days, far_hinges = counts[0], counts[1]
    sizes = (calendar.shape[1] + len(hinges) + LAGS, far_days + far_hinges)
    bounds = (0, sizes[NEAR] * (sizes[NEAR] + 1) // 2, before.shape[1])
    expected, variances = np.empty((days, slots, 2)), np.ones((days, slots, 2))
    inputs = np.empty((0 if learns else days, slots, sizes[FAR]))
    x, gain, today = np.empty(sizes[NEAR]), np.empty(sizes[NEAR]), np.empty(slots)
    hour, first_lag, fading = max(slots // 24, 1), sizes[NEAR] - LAGS, 0.8 ** (24 / slots)
    for d in range(days):
        for j in range(calendar.shape[1]):
            x[j if j < far_days else j + far_hinges] = calendar[d, j]
        hour_before = evening = yesterday = carry = 0.0
        for s in range(slots):
            yesterday += past[0, s] / slots
            evening += past[0, s] * (s >= slots - max(slots // 4, 1)) / max(slots // 4, 1)
            hour_before += past[0, s] * (slots - 1 - hour <= s < slots - 1) / hour
        for s in range(slots):
            for k in range(len(hinges)):
                hinge = hinges[k]
                value = covariates[d + CONTEXT_DAYS - int(hinge[DAYS_BACK]), s, int(hinge[COLUMN]), int(hinge[CHANNEL])]
                value = min(max(value, hinge[LOW]), hinge[HIGH]) - min(max(0.0, hinge[LOW]), hinge[HIGH])
                factor = calendar[d, int(hinge[FACTOR])] if hinge[FACTOR] >= 0 else 1.0
                x[k + (far_days if k < far_hinges else calendar.shape[1])] = value * hinge[SIZE] * factor
            # The lags of load enter as departures from the slot's mean over the last week. The near model's regression
            # forecasts the departure from that same mean.
            week = (past[0, s] + past[1, s] + past[2, s] + past[3, s] + past[4, s] + past[5, s] + past[6, s]) / 7
            ending = (
                past[0, -1] + past[1, -1] + past[2, -1] + past[3, -1] + past[4, -1] + past[5, -1] + past[6, -1]
            ) / 7
            lags = x[first_lag:]
            lags[0], lags[1], lags[2] = past[0, s] - week, past[1, s] - week, past[6, s] - week
            lags[3], lags[4], lags[5] = past[0, -1] - ending, past[0, -1] - hour_before, evening - past[0, -1]
            lags[6], lags[7], lags[8] = yesterday - week, past[PAST_DAYS, s] - week, week
            lags[9] = (past[6, s] + past[13, s] + past[20, s] + past[27, s]) / 4 - week
            lags[10] = ending - week
            for k in range(6):
                lags[11 + k] = calendar[d, 1 + k] * lags[0] / 2
            for k in range(LAGS):
                lags[k] /= lag_unit

            for model in range(2):
                size, mean = sizes[model], means[model, s]
                forecast = week if model == NEAR else 0.0
                for j in range(size):
                    forecast += x[j] * mean[j]
                expected[d, s, model] = forecast
                if not (learns or measures):
                    continue
                old = (after if d and learns else before)[s, bounds[model] : bounds[model + 1]]
                variance = variances[d, s, model] = 1 + _spread(old, x, size, gain)
                if learns:
                    share, error = 0.0, load[d, s] - forecast
                    if not np.isnan(error):
                        surprise = abs(error) / np.sqrt(variance)
                        share = 1 / (variance - 1 + max(surprise / (_HUBER * scales[model, s]), 1.0))
                        scales[model, s] += _SCALE_RATE * (
                            min(surprise, 5 * scales[model, s]) + 1e-9 - scales[model, s]
                        )
                        for j in range(size):
                            mean[j] += gain[j] * error * share
                    _learn(old, after[s, bounds[model] : bounds[model + 1]], gain, share, noise[model], size)
            if not learns:
                for j in range(sizes[FAR]):
                    inputs[d, s, j] = x[j]
            carry = fading * carry if np.isnan(load[d, s]) else load[d, s] - expected[d, s, NEAR]
            today[s] = expected[d, s, NEAR] + carry
            if np.isnan(load[d, s]):
                # The near model reads its own forecasts as lags and could drift without bound, so a forecast that
                # replaces missing load is pulled towards the far model's forecast.
                today[s] += 0.1 * (expected[d, s, FAR] - expected[d, s, NEAR])
        for s in range(slots):
            for back in range(PAST_DAYS - 1, 0, -1):
                past[back, s] = past[back - 1, s]
            past[0, s] = today[s]
            past[PAST_DAYS, s] += (1 - 0.5 ** (1 / 14)) * (today[s] - past[PAST_DAYS, s])
    return expected, variances, inputs
