"""The Holt-Winters-Taylor recursion.

All cycles share one table, and ``slots`` (rows, cycles) says which entry each row reads. A cycle can therefore be
anything that a calendar can index. Let L be the level, T the trend, S the sum of a row's entries, c the error term and
e = y - L - T - S. A prime marks the value after the row:

    u  = e, clipped to +- clip * scale
    L' = L + T + alpha u                  (the paper has u - T in place of u, here and for T')
    T' = T + alpha beta u
    each entry += its gamma * u
    scale' = scale + memory (|e| - scale)
    forecast(h) = L + h T + S + phi ** h * c      (Taylor's AR(1) term)
    c' = e, clipped to [min(c, 0) - reach * scale, max(c, 0) + reach * scale]

The limits on c' keep one bad reading from moving the error term far. A NaN in y is replaced by its own forecast:
L' = L + T and c' = phi c, and nothing else changes.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import kernel

# A parameter vector has these entries, and then a gamma for each cycle. A state vector is (L, T, c, scale, reach).
# In a state that was saved without a reach, the error term has no limit.
ALPHA, BETA, PHI, CLIP, GAMMAS = range(5)
NO_CLIP = 1e30


@kernel()
def run(y: Floats, slots: Ints, table: Floats, state: Floats, p: Floats, memory: float, paper: bool) -> Floats:
    """Update ``table`` and ``state`` in place, and return the one-step predictions."""
    level, trend, carry, scale = state[:4]
    reach = state[4] if len(state) > 4 else NO_CLIP
    predicted = np.empty(len(y))
    for t in range(len(y)):
        base = level + trend
        for c in range(slots.shape[1]):
            base += table[slots[t, c]]
        predicted[t] = base + p[PHI] * carry
        if np.isnan(y[t]):
            level, carry = level + trend, p[PHI] * carry
            continue
        error = y[t] - base
        limit = p[CLIP] * scale
        used = min(max(error, -limit), limit)
        change = p[ALPHA] * (used - trend if paper else used)
        level, trend = level + trend + change, trend + p[BETA] * change
        for c in range(slots.shape[1]):
            table[slots[t, c]] += p[GAMMAS + c] * used
        carry = min(max(error, min(carry, 0.0) - reach * scale), max(carry, 0.0) + reach * scale)
        scale += memory * (abs(error) + 1e-12 - scale)
    state[0], state[1], state[2], state[3] = level, trend, carry, scale
    return predicted


@kernel()
def forecast(slots: Ints, table: Floats, state: Floats, phi: float) -> Floats:
    values, carry = np.empty(len(slots)), state[2]
    for h in range(len(slots)):
        carry = carry * phi if abs(carry) > 1e-30 else 0.0
        values[h] = state[0] + (h + 1) * state[1] + carry
        for c in range(slots.shape[1]):
            values[h] += table[slots[h, c]]
    return values


@kernel()
def components(y: Floats, slots: Ints, table: Floats, state: Floats, p: Floats, memory: float, paper: bool) -> Floats:
    """Return the parts of each one-step prediction: the level, the trend, each cycle and the error term."""
    table, state = table.copy(), state.copy()
    parts = np.empty((len(y), slots.shape[1] + 3))
    for t in range(len(y)):
        parts[t, 0], parts[t, 1], parts[t, -1] = state[0], state[1], p[PHI] * state[2]
        parts[t, 2:-1] = table[slots[t]]
        run(y[t : t + 1], slots[t : t + 1], table, state, p, memory, paper)
    return parts


@kernel()
def horizon_errors(
    y: Floats,
    scored: Floats,
    slots: Ints,
    table: Floats,
    state: Floats,
    p: Floats,
    memory: float,
    paper: bool,
    origins: Ints,
    horizon: int,
) -> Floats:
    """Return ``scored`` less the forecasts from each origin, as (origins, horizon), with NaN past the end of y."""
    table, state = table.copy(), state.copy()
    errors, done = np.full((len(origins), horizon), np.nan), 0
    for i, origin in enumerate(origins):
        run(y[done:origin], slots[done:origin], table, state, p, memory, paper)
        done, stop = origin, min(origin + horizon, len(y))
        errors[i, : stop - origin] = scored[origin:stop] - forecast(slots[origin:stop], table, state, p[PHI])
    return errors


# Each call scores this many candidates. The number is fixed, so that results do not depend on the number of threads.
LANES = 64
# These are offsets into the working array of population_losses. Each quantity has one cell for each lane.
_LEVEL, _TREND, _CARRY, _SCALE, _TOTAL, _FADED, _SUM, _PARAMETERS = range(0, 8 * LANES, LANES)
_ALPHA, _BETA, _PHI, _CLIP = range(_PARAMETERS, _PARAMETERS + 4 * LANES, LANES)


@kernel(fastmath={"contract", "nsz"})
def population_losses(
    y: Floats,
    scored: Floats,
    slots: Ints,
    initial_table: Floats,
    state: Floats,
    p: Floats,
    memory: float,
    paper: bool,
    origins: Ints,
    horizon: int,
    table: Floats,
) -> Floats:
    """Return the sum of the absolute ``horizon_errors`` for each of the LANES candidates in the columns of ``p``.

    Each candidate runs in its own 32-bit vector lane. ``table`` (entries, LANES) is scratch space. All the other
    numbers of the lanes sit in one array at fixed offsets, so the compiler can see that they do not overlap, and
    vectorises the loops without run-time checks.
    """
    cycles, single = slots.shape[1], np.float32
    for row in range(len(initial_table)):
        table[row, :] = initial_table[row]
    w = np.zeros(_PARAMETERS + p.size, single)
    w[_PARAMETERS:] = p.ravel()
    for row in range(4):
        w[row * LANES : (row + 1) * LANES] = state[row]
    losses, done = np.zeros(LANES), 0
    # Adding and removing `flush` turns what would become a slow denormal number into zero.
    reach = single(state[4] if len(state) > 4 else NO_CLIP)
    rate, lag, flush = single(memory), single(paper), single(1e-12)
    for origin in origins:
        for t in range(done, origin):
            actual = single(y[t])
            if np.isnan(actual):
                for i in range(LANES):
                    w[_LEVEL + i] += w[_TREND + i]
                    w[_CARRY + i] = (w[_CARRY + i] * w[_PHI + i] + flush) - flush
                continue
            for i in range(LANES):
                w[_FADED + i] = actual - w[_LEVEL + i] - w[_TREND + i]
            for c in range(cycles):
                entry = np.uint64(slots[t, c])
                for i in range(LANES):
                    w[_FADED + i] -= table[entry, i]
            for i in range(LANES):
                error, limit, carry = w[_FADED + i], w[_CLIP + i] * w[_SCALE + i], w[_CARRY + i]
                high = (carry if carry > 0 else single(0)) + reach * w[_SCALE + i]
                low = (carry if carry < 0 else single(0)) - reach * w[_SCALE + i]
                carry = error if error < high else high
                w[_CARRY + i] = carry if carry > low else low
                w[_SCALE + i] += rate * (abs(error) + flush - w[_SCALE + i])
                error = error if error < limit else limit
                w[_TOTAL + i] = used = error if error > -limit else -limit
                change = w[_ALPHA + i] * (used - lag * w[_TREND + i])
                w[_LEVEL + i] += w[_TREND + i] + change
                w[_TREND + i] += w[_BETA + i] * change
            for c in range(cycles):
                entry, gamma = np.uint64(slots[t, c]), np.uint64(GAMMAS + c)
                for i in range(LANES):
                    table[entry, i] += p[gamma, i] * w[_TOTAL + i]
        done = origin
        for i in range(LANES):
            w[_FADED + i], w[_SUM + i] = w[_CARRY + i], 0
        for t in range(origin, min(origin + horizon, len(y))):
            actual, step = single(scored[t]), single(t - origin + 1)
            for i in range(LANES):
                w[_FADED + i] = (w[_FADED + i] * w[_PHI + i] + flush) - flush
                w[_TOTAL + i] = w[_LEVEL + i] + step * w[_TREND + i] + w[_FADED + i] - actual
            if np.isnan(actual):
                continue
            for c in range(cycles):
                entry = np.uint64(slots[t, c])
                for i in range(LANES):
                    w[_TOTAL + i] += table[entry, i]
            for i in range(LANES):
                w[_SUM + i] += abs(w[_TOTAL + i])
        for i in range(LANES):
            losses[i] += w[_SUM + i]
    return losses


def initial_cycles(y: Floats, slots: Ints, size: int, sloped: bool) -> tuple[float, float, Floats, float]:
    """Estimate the initial state by backfitting on the first few cycles.

    Return the level before the first row, the slope, the table and the mean absolute residual.
    """
    from scipy.ndimage import median

    rows = np.flatnonzero(~np.isnan(y))
    y, slots, time = y[rows], slots[rows], rows - rows.mean()
    # The values are first clipped around the median of their entry in the finest cycle, so that one odd day does not
    # shape the table for months.
    if slots.shape[1]:
        finest = np.argmax([len(np.unique(column)) for column in slots.T])
        labels, places = np.unique(slots[:, finest], return_inverse=True)
        typical = median(y, places, np.arange(len(labels)))[places]
        limit = 4 * np.mean(np.abs(y - typical))
        y = typical + np.clip(y - typical, -limit, limit)
    level, slope, table, rest = y.mean(), 0.0, np.zeros(size), y - y.mean()
    for _ in range(30):
        for column in slots.T:
            change = np.bincount(column, rest, size) / np.maximum(np.bincount(column, minlength=size), 1)
            table, rest = table + change, rest - change[column]
        if sloped:
            tilt = time @ rest / (time @ time)
            slope, rest = slope + tilt, rest - tilt * time
    return float(level - slope * (rows.mean() + 1)), float(slope), table, float(np.abs(rest).mean())


def smooth_year(y: Floats, phases: Floats, table_phases: Floats, week: int) -> Floats:
    """Fit three yearly harmonics and a linear trend, and return the harmonics' sum at ``table_phases`` (0 to 1)."""

    def fourier_terms(at: Floats) -> Floats:
        angles = 2 * np.pi * at[:, None] * np.arange(1, 4)
        return np.hstack([np.sin(angles), np.cos(angles)])

    # Means over a week's rows are free of the daily and weekly cycles.
    rows = np.flatnonzero(~np.isnan(y))
    starts = np.arange(0, max(len(rows) - week + 1, 1), week)
    rows = rows[: starts[-1] + week]
    sizes = np.diff(starts, append=len(rows))
    middles = rows[starts + sizes // 2]
    design = np.column_stack([fourier_terms(phases[middles]), np.ones(len(starts)), middles / len(y)])
    coefficients = np.linalg.lstsq(design, np.add.reduceat(y[rows], starts) / sizes, rcond=1e-2)[0]
    return fourier_terms(table_phases) @ coefficients[:6]
