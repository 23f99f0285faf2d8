"""Examples for the cross-series network: a window before an origin, free of the series' level and units."""

from __future__ import annotations

import numpy as np

from skcombine._core.arrays import Floats, Ints
from skcombine._core.jit import kernel

SUMMARIES = 9


def input_count(length: int, season: int, by_season: bool, calendar: int) -> int:
    return length + season * by_season + SUMMARIES + calendar


@kernel()
def examples(
    values: Floats,
    drivers: Floats,
    calendar: Floats,
    starts: Ints,
    origins: Ints,
    length: int,
    horizon: int,
    season: int,
    by_season: bool,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The series lie end to end in ``values``; each example's begins at its start, and is known up to its origin.

    A window is measured from its recent level or, ``by_season``, from the season before. Returns the inputs; the
    window again, unsquashed; a first guess at the steps; the part of that which X explains, over the scale; and the
    scale, by which the network's outputs are multiplied before they are added to the guess.
    """
    count, columns, extra = len(origins), drivers.shape[1], season * by_season
    inputs = np.empty((count, length + extra + SUMMARIES + calendar.shape[1]), np.float32)
    plain, effects = np.empty((count, length), np.float32), np.zeros((count, horizon), np.float32)
    guesses, scales = np.empty((count, horizon)), np.empty(count)
    size = length + season
    w, effect = np.empty(size), np.empty(horizon)
    for b in range(count):
        start, origin = starts[b], origins[b]
        known = min(origin - start, size)
        first, recent = size - known, min(max(min(season, 24 if season < 24 or season % 24 else season), 3), known)
        lowest, zeros, height = np.inf, 0.0, 0.0
        for i in range(first, size):
            w[i] = values[origin - size + i]
            lowest, zeros, height = min(lowest, w[i]), zeros + (w[i] == 0) / known, height + abs(w[i]) / known
        late_zeros = 0.0
        for i in range(size - recent, size):
            late_zeros += (w[i] == 0) / recent

        effect[:] = 0.0
        for j in range(2 * columns):
            # Each driver's slope on changes, shrunk by how much chance would give; twice round, as they overlap.
            x, mean, cross, squares, total = (
                drivers[origin - size + first : origin + horizon, j % columns],
                0.0,
                0.0,
                1e-12,
                1e-24,
            )
            for i in range(known):
                mean += x[i] / known
                if i:
                    change, step = w[first + i] - w[first + i - 1], x[i] - x[i - 1]
                    cross, squares, total = cross + change * step, squares + step * step, total + change * change
            proof = known * cross * cross / (squares * total)
            slope = cross / squares * max(1 - 4 / (proof + 1e-12), 0.0)
            for i in range(known):
                w[first + i] -= slope * (x[i] - mean)
            for h in range(horizon):
                effect[h] += slope * (x[known + h] - mean)

        for i in range(first - 1, -1, -1):
            w[i] = w[i + season] if known >= season else w[first]
        level = change = seasonal = 0.0
        for i in range(size - recent, size):
            level += w[i] / recent
        for i in range(first + 1, size):
            change += abs(w[i] - w[i - 1]) / (known - 1)
        for i in range(first + season, size):
            seasonal += abs(w[i] - w[i - season]) / (known - season)
        seasonal = seasonal if known > season + 2 else change + 0.3 * height
        if height == 0:  # idle for the whole window, so only its earlier life gives it a size
            for i in range(max(start, origin - 8 * size), origin):
                change += abs(values[i]) / (origin - max(start, origin - 8 * size))
            seasonal = change
        scale = scales[b] = seasonal + 0.001 * height if by_season else change + 0.01 * height
        unit, tiny = 1 / scale if scale > 0 else 0.0, 1e-3 * (height + scale) + 1e-300

        for i in range(length):
            z = (w[season + i] - (w[i] if by_season else level)) * unit
            plain[b, i], inputs[b, i] = min(max(z, -30.0), 30.0) / 4, z / (2 * np.sqrt(1 + abs(z) / 3))
        for i in range(extra):
            z = (w[length + i] - level) / (change + seasonal + tiny)
            inputs[b, length + i] = z / (2 * np.sqrt(1 + abs(z) / 3))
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
