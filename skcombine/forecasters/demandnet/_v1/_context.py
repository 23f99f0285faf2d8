"""Running sums and other tables from which any query's inputs are read in constant time."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine.forecasters.demandnet._v1._arrays import accumulate, average, divide, fill_nan, smooth_by_phase
from skcombine.forecasters.demandnet._v1._decomposition import (
    ADDITIVE,
    BORROWED,
    MULTIPLICATIVE,
    RAW,
    SIBLINGS,
    Decomposition,
)

BASELINE_DECAY = 0.75  # The weight of a value in the baseline falls by this factor with each short cycle.
_LONGEST_OWN_PERIOD = 200


class RunningMean:
    """The mean of any window of rows, for an array with the shape (..., series, rows)."""

    def __init__(self, values: Floats, counted_like: RunningMean | None = None) -> None:
        """``counted_like`` saves time if it has NaN in the same places."""
        self.sums = flatten(accumulate(fill_nan(values)))
        self.counts: Floats = counted_like.counts if counted_like else flatten(accumulate(~np.isnan(values)))

    def count(self, starts: Ints, stops: Ints) -> Floats:
        return self.counts.take(stops, axis=-1) - self.counts.take(starts, axis=-1)

    def average(self, starts: Ints, stops: Ints) -> Floats:
        return divide(self.sums.take(stops, axis=-1) - self.sums.take(starts, axis=-1), self.count(starts, stops))


def flatten(values: Floats) -> Floats:
    return values.reshape(*values.shape[:-2], -1)


def _pad(values: Floats, filler: float = np.nan) -> Floats:
    """Put one row before each series and flatten the result, so that row j of series i is at i * (rows + 1) + j + 1."""
    return flatten(np.concatenate([np.full((*values.shape[:-1], 1), filler, dtype=values.dtype), values], axis=-1))


class Context:
    """The tables of one decomposition. An entry for a row uses no later row, unless it is marked as fitted."""

    def __init__(self, decomposition: Decomposition) -> None:
        self.decomposition, self.timeline = decomposition, decomposition.timeline
        self.periods = periods = decomposition.timeline.periods
        views, raw = decomposition.views, decomposition.views[RAW]
        self.n_observed = n_observed = views.shape[-1]
        gains, rows = decomposition.gains[..., :n_observed], np.arange(1, n_observed + 1)

        self.values = _pad(views)
        # Analogues are compared by ratios, so the raw view is shifted by c as the other two are.
        compared = [raw + decomposition.shifts[:, None], views[MULTIPLICATIVE], *views[SIBLINGS:]]
        self.analogue_values = _pad(np.array(compared))
        self.level = RunningMean(views)
        baselines = smooth_by_phase(views, periods.short, BASELINE_DECAY)
        self.baselines = _pad(baselines)
        # An innovation is the error of the baseline one short cycle ahead.
        innovations = np.full(views.shape, np.nan)
        innovations[..., periods.short :] = views[..., periods.short :] - baselines[..., : -periods.short]
        self.innovation = RunningMean(innovations)
        self.error = RunningMean(np.abs(innovations) * gains, self.innovation)
        # Roughness is the change of the innovation from one row to the next, or of the view if there is no short cycle.
        steps = np.diff(innovations if periods.short > 1 else views, prepend=np.nan)
        self.roughness = RunningMean(np.abs(steps) * gains)

        is_known = ~np.isnan(raw)
        self.zero_share = RunningMean(np.where(is_known, raw == 0, np.nan))
        self.known_rows = _pad(np.maximum.accumulate(is_known * rows, axis=1), 0)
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
