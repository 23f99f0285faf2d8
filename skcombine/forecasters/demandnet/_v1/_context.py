"""Running sums and other tables from which any query's inputs are read in constant time."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine.forecasters.demandnet._v1._arrays import (
    accumulate,
    average,
    divide,
    fill_nan,
    fold_into_cycles,
    smooth_by_phase,
)
from skcombine.forecasters.demandnet._v1._decomposition import (
    ADDITIVE,
    BORROWED,
    MULTIPLICATIVE,
    RAW,
    SIBLINGS,
    Decomposition,
)

BASELINE_DECAY = 0.75  # The weight of a value in the baseline falls by this factor with each short cycle.
ERROR_CYCLES = 100  # The longest window over which errors are averaged has this many short cycles.
_LONGEST_OWN_PERIOD = 200


class RunningMean:
    """The mean of any window of rows, for an array with the shape (..., series, rows).

    If the array holds only the rows from ``first`` on, then no window may start before that row.
    """

    def __init__(self, values: Floats, first: int = 0) -> None:
        is_missing = np.isnan(values)
        self.sums = flatten(accumulate(np.where(is_missing, 0.0, values) if is_missing.any() else values, first))
        # The views of a series mostly have their gaps in the same rows, and then one count serves them all.
        is_shared = values.ndim == 3 and bool((is_missing == is_missing[0]).all())
        self.counts = flatten(accumulate(~is_missing[:1] if is_shared else ~is_missing, first))

    def count(self, starts: Ints, stops: Ints) -> Floats:
        return self.counts.take(stops, axis=-1) - self.counts.take(starts, axis=-1)

    def average(self, starts: Ints, stops: Ints) -> Floats:
        return divide(self.sums.take(stops, axis=-1) - self.sums.take(starts, axis=-1), self.count(starts, stops))


def flatten(values: Floats) -> Floats:
    return values.reshape(*values.shape[:-2], -1)


def _pad(values: Floats, filler: float = np.nan, first: int = 0) -> Floats:
    """Put one row before each series and flatten the result, so that row j of series i is at i * (rows + 1) + j + 1.

    The values are those of the rows from ``first`` on.
    """
    table = np.zeros((*values.shape[:-1], 1 + first + values.shape[-1]), dtype=values.dtype)
    table[..., 0], table[..., 1 + first :] = filler, values
    return flatten(table)


class Context:
    """The tables of one decomposition.

    The decomposition, the means, the autocovariances and the own periods are fitted on all the rows before the anchor.
    Apart from those fits, a row's entry uses no later row. A view's *baseline* is its exponential mean over the rows at
    the same phase of the short cycle.
    """

    def __init__(self, decomposition: Decomposition) -> None:
        self.decomposition, self.timeline = decomposition, decomposition.timeline
        self.periods = periods = decomposition.timeline.periods
        views, raw = decomposition.views, decomposition.views[RAW]
        self.n_observed = n_observed = views.shape[-1]
        rows, is_known, short = np.arange(1, n_observed + 1), ~np.isnan(raw), periods.short
        self.known_rows = _pad(np.maximum.accumulate(is_known * rows, axis=1), 0)

        self.values = _pad(views)
        # Analogues are compared by ratios, so the raw view is shifted by c as the other two are.
        compared = [raw + decomposition.shifts[:, None], views[MULTIPLICATIVE], *views[SIBLINGS:]]
        self.analogue_values = _pad(np.array(compared))
        self.level = RunningMean(views)

        # The next four tables are read only near an origin, so they are made for the rows from ``first`` on.
        ends = self.known_rows.reshape(len(raw), -1)[:, decomposition.anchor]
        first = max(int(ends.min(where=ends > 0, initial=decomposition.anchor)) - (ERROR_CYCLES + 2) * short, 0)
        baselines = smooth_by_phase(views, short, BASELINE_DECAY, first)
        self.baselines = _pad(baselines, first=first)
        # An innovation is the error of the baseline one short cycle ahead.
        innovations, gains = np.full(baselines.shape, np.nan), decomposition.gains[..., first:n_observed]
        innovations[..., short:] = views[..., first + short :] - baselines[..., :-short]
        self.innovation = RunningMean(innovations, first)
        self.error = RunningMean(np.abs(innovations) * gains, first)
        # Roughness is the change of the innovation from one row to the next, or of the view if there is no short cycle.
        steps = np.diff((innovations if short > 1 else views[..., first:])[:BORROWED], prepend=np.nan)
        self.roughness = RunningMean(np.abs(steps) * gains[:BORROWED], first)
        # A row has an innovation unless it is the first that is known at its phase.
        counts_at_phase = np.cumsum(fold_into_cycles(is_known, short, False), axis=1).reshape(len(raw), -1)
        self.innovation_counts = _pad(np.cumsum(is_known & (counts_at_phase[:, -n_observed:] > 1), axis=1), 0)

        self.zero_share = RunningMean(np.where(is_known, raw == 0, np.nan))
        self.rows_to_last_sale = _pad(np.maximum.accumulate((is_known & (raw != 0)) * rows, axis=1), 0)
        self.first_rows = is_known.argmax(axis=1)
        self.lowest, self.highest = _pad(np.fmin.accumulate(raw, axis=1)), _pad(np.fmax.accumulate(raw, axis=1))
        self.smallest_sale = _pad(np.fmin.accumulate(np.where(raw > 0, raw, np.nan), axis=1))

        # These three are fitted on the rows before the anchor.
        span = max(8 * periods.long if periods.is_sub_daily else 2 * periods.long, 96)
        recent = views[:BORROWED, :, max(decomposition.anchor - span, 0) : decomposition.anchor]
        self.means = fill_nan(average(recent))
        self.autocovariances = _estimate_autocovariances(recent - self.means[..., None])
        self.own_periods, self.own_period_strengths = _find_periods(
            self.autocovariances[RAW if periods.short == 1 else ADDITIVE]
        )


def _estimate_autocovariances(departures: Floats) -> Floats:
    """Return the biased estimate, which is positive semi-definite. A last entry of zero stands for all longer lags."""
    from scipy import fft

    count = departures.shape[-1]
    size = fft.next_fast_len(2 * count, real=True)
    spectrum = fft.rfft(fill_nan(departures), size)
    sums = fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., : count + 1]
    sums[..., -1] = 0
    return sums / np.maximum((~np.isnan(departures)).sum(axis=-1, keepdims=True), 1)


def _find_periods(autocovariances: Floats) -> tuple[Ints, Floats]:
    """Return the lag at which the autocorrelation has risen most above its earlier low, and that rise.

    This finds cycles that the index does not tell of, such as an order in every other week.
    """
    longest = max(min(autocovariances.shape[1] // 2, _LONGEST_OWN_PERIOD), 1)
    correlations = autocovariances[:, 1 : longest + 1] / (autocovariances[:, :1] + 1e-18)
    rises = np.round(correlations - np.minimum.accumulate(correlations, axis=1), 8)  # Rounding settles ties alike.
    return rises.argmax(axis=1) + 1, rises.max(axis=1)
