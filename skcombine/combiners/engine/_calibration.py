"""The one calibration of a combination's quantiles: a scale on each side of the median, from the backtest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, zero_for_nan
from skcombine._core.storage.saving import saved
from skcombine.weighting._quantile_sample import QuantileSample

_TRIM = 0.15  # of the weight at each end: a member on logs can have an absurd tail, which would swamp a plain mean
# The spread of errors differs from one period to the next, so even a long backtest earns only part of its verdict.
_MOST_TRUST = 0.2
_HALF_TRUST = 30.0  # independent errors that earn half of that
# But what lies beyond chance is corrected in full. In logs: a change of period, and the noise of one error.
_DRIFT, _NOISE = 1.0, 2.0
_DOUBTFUL = 0.6  # in logs: the margin beyond chance over which a correction comes to count in full
_WIDEST_GAP = 0.7  # in logs: as far as one side's verdict is believed
_MOST_PRESENT = 0.8  # of the weight, at an origin that is calibrated on
_MOSTLY = 0.5  # of the weight, on members whose median is zero
_MOST_SCALE = 20.0
_PANEL_TRIALS = 0.1  # what an error is worth in a panel, whose series are all scored on the same dates


def trimmed_mean(offsets: Floats, shares: Floats) -> Floats:
    """Over the members: (steps, members, levels) under (steps, members), to (steps, levels)."""
    order = np.argsort(offsets, axis=1)
    sorted_shares = shares[np.arange(len(shares))[:, None, None], order]
    reached = np.minimum(np.maximum(sorted_shares.cumsum(axis=1) - _TRIM, 0), 1 - 2 * _TRIM)
    kept = reached.copy()
    kept[:, 1:] -= reached[:, :-1]
    return np.einsum("sml,sml->sl", kept, np.sort(offsets, axis=1)) / (1 - 2 * _TRIM)


@saved("calibration")
@dataclass(frozen=True)
class Calibration:
    below: float = 1.0
    above: float = 1.0

    @classmethod
    def of(cls, sample: QuantileSample, weights: Floats, prior: Calibration | None) -> Calibration:
        """For one series, shrunk towards its panel's. ``weights`` is (rows, members)."""
        return (prior or cls())._learned([(sample, weights)], 1.0)

    @classmethod
    def of_panel(cls, series: Sequence[tuple[QuantileSample, Floats]]) -> Calibration:
        return cls()._learned(series, _PANEL_TRIALS)

    def _learned(self, samples: Sequence[tuple[QuantileSample, Floats]], worth: float) -> Calibration:
        series = [_Errors.of(sample, weights) for sample, weights in samples if sample.scale > 0]
        if not (trials := worth * sum(one.trials for one in series)):
            return self
        errors, offsets = (
            np.concatenate(part) for part in zip(*((one.errors, one.offsets) for one in series), strict=True)
        )
        levels = series[0].levels
        sides, reaches = np.sign(levels - 0.5), 0.5 + np.abs(levels - 0.5)
        errors, offsets = errors[:, None] * sides, offsets * sides * np.where(sides < 0, self.below, self.above)
        below, above, both = (
            _best_log_scale(errors[:, own], offsets[:, own], reaches[own]) for own in (sides < 0, sides > 0, sides != 0)
        )
        # One side alone can seem far too wide when the backtest's forecasts happened to err one way.
        chance = _DRIFT + _NOISE / trials**0.5
        plain = both * np.clip((abs(both) - chance) / _DOUBTFUL, 0, 1)
        trust = _MOST_TRUST * trials / (trials + _HALF_TRUST)
        factors = np.exp(plain + trust * np.clip(np.array([below, above]) - plain, -_WIDEST_GAP, _WIDEST_GAP))
        return Calibration(float(self.below * factors[0]), float(self.above * factors[1]))

    def applied(self, quantiles: Floats, median: Floats, levels: Floats) -> Floats:
        """``quantiles`` is (steps, levels)."""
        return median[:, None] + (quantiles - median[:, None]) * np.where(levels < 0.5, self.below, self.above)


@dataclass(frozen=True)
class _Errors:
    """Of a combination's median, and its quantiles' offsets from that, in units that make series count alike."""

    errors: Floats
    offsets: Floats
    levels: Floats
    trials: float

    @classmethod
    def of(cls, sample: QuantileSample, weights: Floats) -> _Errors:
        # Where members with much weight are absent, the combination is not the one that forecasts.
        present = (weights * sample.is_present).sum(axis=1) / (weights.sum(axis=1) + 1e-300)
        rows, scale = present >= _MOST_PRESENT * present.max(), sample.scale
        sample = sample.part(rows)
        shares = np.where(sample.is_present, weights[rows] + 1e-300, 0.0)
        shares, quantiles = shares / shares.sum(axis=1, keepdims=True), zero_for_nan(sample.quantiles)
        medians, unit = quantiles[:, :, len(sample.levels) // 2], scale * len(sample.actual)
        errors, offsets = sample.actual - (shares * medians).sum(axis=1), quantiles - medians[:, :, None]
        # Where there is mostly no demand, the best upper quantile is often zero. That speaks of the chance of demand,
        # and a scale that followed it would erase the tail on which a service level rests.
        is_sized = (shares * (medians == 0)).sum(axis=1) < _MOSTLY
        trials = sample.trials(is_sized & (sample.actual != 0))
        return cls(errors[is_sized] / unit, trimmed_mean(offsets, shares)[is_sized] / unit, sample.levels, trials)


def _best_log_scale(errors: Floats, offsets: Floats, levels: Floats) -> float:
    """Of the factor on positive offsets with the least pinball loss: a weighted quantile of errors over offsets."""
    rows, columns = np.nonzero(offsets > 1e-9 * np.abs(errors).mean())
    if not len(rows):
        return 0.0
    sizes = offsets[rows, columns]
    order = np.argsort(ratios := errors[rows, columns] / sizes)
    place = np.searchsorted(np.cumsum(sizes[order]), (1 - 1e-7) * sizes @ levels[columns])
    return float(np.log(np.clip(ratios[order[place]], 1 / _MOST_SCALE, _MOST_SCALE)))
