"""Examples for the global networks. Each is a window before an origin, with the series' level and units removed."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import REORDER, kernel

SUMMARIES = 9
_CHANCE = 4.0  # A slope whose squared t statistic is at most this value is attributed to chance.


def input_count(length: int, season: int, by_season: bool, calendar: int) -> int:
    return length + season * by_season + SUMMARIES + calendar


@kernel(fastmath=REORDER)
def _squash(z: Floats, squashed: Floats) -> None:
    """Compress large values, by writing z / sqrt(4 + 4 |z| / 3) into ``squashed``.

    The function works in 32 bits and has a loop of its own, so that the square roots are vectorised.
    """
    for i in range(len(z)):
        squashed[i] = z[i] / np.sqrt(np.float32(4) + abs(z[i]) * np.float32(4 / 3))


@kernel(fastmath=REORDER)
def _mean_change(later: Floats, earlier: Floats) -> float:
    total = 0.0
    for i in range(len(later)):
        total += abs(later[i] - earlier[i])
    return total / max(len(later), 1)


@kernel(fastmath=REORDER)
def _take_out(x: Floats, seen: Floats, effect: Floats) -> None:
    """Remove a covariate's effect from the window ``seen``, and add its effect at the future steps to ``effect``.

    The slope comes from regressing the changes of the series on the changes of the covariate ``x``. With t^2 the
    slope's approximate squared t statistic, the slope is multiplied by ``max(1 - _CHANCE / t^2, 0)``.
    """
    known, later, x_later = len(seen), seen[1:], x[1:]
    cross, squares, total = 0.0, 1e-12, 1e-24
    for i in range(known - 1):
        change, step = later[i] - seen[i], x_later[i] - x[i]
        cross, squares, total = cross + change * step, squares + step * step, total + change * change
    proof = known * cross * cross / (squares * total)
    if proof <= _CHANCE:
        return
    slope, mean, ahead = cross / squares * (1 - _CHANCE / proof), 0.0, x[known:]
    for i in range(known):
        mean += x[i]
    mean /= known
    for i in range(known):
        seen[i] -= slope * (x[i] - mean)
    for h in range(len(effect)):
        effect[h] += slope * (ahead[h] - mean)


@kernel(fastmath=REORDER)
def examples(
    values: Floats,
    covariates: Floats,
    calendar: Floats,
    starts: Ints,
    origins: Ints,
    length: int,
    horizon: int,
    season: int,
    by_season: bool,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Build the network's inputs for each of the ``origins``.

    The series lie end to end in ``values``. The series of example b begins at ``starts[b]``, and is known up to, but
    not including, ``origins[b]``. A window is expressed as deviations from its recent level or, if ``by_season``, from
    the values one season earlier.

    Five arrays are returned, each with a row for each example:

        inputs    The compressed window, summary statistics and calendar terms.
        plain     The window again, clipped but not compressed, for the network's linear path.
        guesses   A baseline forecast for each step.
        effects   The part of the baseline that X explains, divided by the scale.
        scales    The factor by which the network's outputs are multiplied before they are added to the baseline.
    """
    count, columns, extra = len(origins), covariates.shape[1], season * by_season
    inputs = np.empty((count, length + extra + SUMMARIES + calendar.shape[1]), np.float32)
    plain, effects = np.empty((count, length), np.float32), np.zeros((count, horizon), np.float32)
    guesses, scales = np.empty((count, horizon)), np.empty(count)
    size = length + season
    w, effect, z = np.empty(size), np.empty(horizon), np.empty(length + extra, np.float32)
    by_column = np.empty((columns, size + horizon), np.float32)
    for b in range(count):
        start, origin = starts[b], origins[b]
        known = min(origin - start, size)
        first, recent = size - known, min(max(min(season, 24 if season < 24 or season % 24 else season), 3), known)
        lowest, zeros, height = np.inf, 0.0, 0.0
        source, seen = values[origin - known : origin], w[first:]
        for i in range(known):
            seen[i] = value = source[i]
            zeros, height = zeros + (value == 0), height + abs(value)
        for value in seen:
            lowest = value if value < lowest else lowest
        zeros, height = zeros / known, height / known
        late_zeros = 0.0
        for i in range(size - recent, size):
            late_zeros += (w[i] == 0) / recent

        for h in range(horizon):
            effect[h] = 0.0
        for j in range(columns):
            column, x = covariates[origin - known : origin + horizon, j], by_column[j]
            for i in range(known + horizon):
                x[i] = column[i]
        # The covariates' effects overlap, so they are removed in two passes (backfitting).
        for j in range(2 * columns):
            _take_out(by_column[j % columns], seen, effect)

        for i in range(first - 1, -1, -1):
            w[i] = w[i + season] if known >= season else w[first]
        level = 0.0
        for i in range(size - recent, size):
            level += w[i] / recent
        change, seasonal = _mean_change(seen[1:], seen), _mean_change(seen[season:], seen)
        seasonal = seasonal if known > season + 2 else change + 0.3 * height
        if height == 0:  # The whole window is zero, so the scale is taken from the rows before the window.
            for i in range(max(start, origin - 8 * size), origin):
                change += abs(values[i]) / (origin - max(start, origin - 8 * size))
            seasonal = change
        scale = scales[b] = seasonal + 0.001 * height if by_season else change + 0.01 * height
        unit, tiny = 1 / scale if scale > 0 else 0.0, 1e-3 * (height + scale) + 1e-300

        window, clipped = w[season:], plain[b]
        for i in range(length):
            z[i] = departure = (window[i] - (w[i] if by_season else level)) * unit
            clipped[i] = (30.0 if departure > 30 else -30.0 if departure < -30 else departure) / 4
        for i in range(extra):
            z[length + i] = (w[length + i] - level) / (change + seasonal + tiny)
        _squash(z, inputs[b])
        for h in range(horizon):
            guesses[b, h] = effect[h] + (w[length + h % season] if by_season else level)
            effects[b, h] = min(max(effect[h] * unit, -30.0), 30.0)
        summaries = inputs[b, length + extra :]
        summaries[0], summaries[1] = first / size, np.log((scale + tiny) / (height + tiny)) / 3
        summaries[2], summaries[3] = lowest / (height + tiny), level / (height + tiny) - 1
        summaries[4], summaries[5], summaries[6] = late_zeros, zeros, np.log((seasonal + tiny) / (change + tiny)) / 2
        summaries[7], summaries[8] = min(abs(level) * unit, 3.0) / 3, height == 0
        for j in range(calendar.shape[1]):
            summaries[SUMMARIES + j] = calendar[origin - 1, j]
    return inputs, plain, guesses, effects, scales


@kernel()
def targets(actual: Floats, origins: Ints, guesses: Floats, scales: Floats) -> Floats:
    """Return the training targets (actual - guess) / scale, with NaN where the actual is unknown or the scale is 0."""
    found = np.empty(guesses.shape, np.float32)
    for b in range(len(origins)):
        ahead, unit = actual[origins[b] :], 1 / scales[b] if scales[b] > 0 else np.nan
        for h in range(guesses.shape[1]):
            miss = (ahead[h] - guesses[b, h]) * unit
            found[b, h] = 1e6 if miss > 1e6 else -1e6 if miss < -1e6 else miss
    return found
