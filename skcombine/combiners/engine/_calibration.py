"""Mixing the members' quantiles, and correcting the spread of that mix by a scale about its median."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, zero_for_nan
from skcombine._core.data.blocks import sum_rows
from skcombine._core.storage.saving import saved
from skcombine.weighting._base import among_present
from skcombine.weighting._quantile_sample import QuantileSample

# This share of the weight is trimmed at each end. A member on logs can have an absurd tail, which would swamp a mean.
_TRIM = 0.15
# Let x be the log of the interval scale with the least pinball loss, and n the effective sample size. The log of the
# scale that is used is x * x^2 / (x^2 + REGIME_VARIANCE + SAMPLING_VARIANCE / (n - 2)). The spread of errors changes
# over time, so even a long backtest corrects a small x only a little. A large x is corrected nearly in full.
_REGIME_VARIANCE, _SAMPLING_VARIANCE = 0.5, 25.0
_MOST_PRESENT = 0.8  # A row is calibrated on if the members that forecast it have this share of the weight.
_MOSTLY = 0.5  # A row has mostly no demand if the members whose median is zero have this share of the weight.
_MOST_SCALE = 20.0  # The scale with the least loss is sought between this and its reciprocal.


def mix_quantile_offsets(offsets: Floats, weights: Floats, trim: float = _TRIM) -> Floats:
    """Return the weighted, trimmed mean of the members' offsets at each level. All mixing goes through this function.

    ``offsets`` is (..., levels, members), with NaN for a member that is absent. ``weights`` is (..., members), and an
    absent member's weight goes to the others.
    """
    shares, offsets = among_present(weights, offsets[..., 0, :])[..., None, :], zero_for_nan(offsets)
    if offsets.shape[-1] == 1:
        return offsets[..., 0]
    order = np.argsort(offsets, axis=-1)
    # The members are the first axis from here on, so that each step below is one pass over long rows.
    ordered = np.moveaxis(np.take_along_axis(offsets, order, axis=-1), -1, 0)
    ordered_shares = np.moveaxis(np.take_along_axis(shares, order, axis=-1), -1, 0)
    total, cumulative, reached = np.zeros(ordered.shape[1:]), np.full(ordered.shape[1:], -trim), 0.0
    for values, own_shares in zip(ordered, ordered_shares, strict=True):
        cumulative += own_shares
        before, reached = reached, np.minimum(np.maximum(cumulative, 0), 1 - 2 * trim)
        total += (reached - before) * values
    return total / (1 - 2 * trim)


def scale_intervals(quantiles: Floats, medians: Floats, levels: Floats, scales: Floats) -> Floats:
    """``quantiles`` is (series, rows, levels), and ``scales`` is (series, 2): below and above the median."""
    factors = np.where(levels < 0.5, scales[:, :1], scales[:, 1:])
    return medians[:, :, None] + (quantiles - medians[:, :, None]) * factors[:, None]


@saved("calibration")
@dataclass(frozen=True)
class Calibration:
    """The interval scales of a panel, towards which each series is shrunk. They differ only in an older model."""

    below: float = 1.0
    above: float = 1.0


def learn_interval_scales(sample: QuantileSample, weights: Floats, prior: Calibration | None) -> Floats:
    """Return (series, 2). ``weights`` is (series, rows, members)."""
    prior = prior or Calibration()
    return _learn_scales(_Residuals.measure(sample, weights), np.array([prior.below, prior.above]))


def learn_panel_calibration(blocks: Iterable[tuple[QuantileSample, Floats]]) -> Calibration:
    """Learn one scale from the rows of all the series. The blocks are read one at a time."""
    residuals, offsets, size, count = [], [], 0.0, 0
    for sample, weights in blocks:
        own = _Residuals.measure(sample, weights)
        is_row, size = ~np.isnan(own.residuals), size + own.sizes.sum()
        count += int((own.sizes > 0).sum())
        residuals.append(own.residuals[is_row])
        offsets.append(own.offsets[is_row])
    if count < 2:  # One series' errors would otherwise count twice.
        return Calibration()
    pooled = _Residuals(np.concatenate(residuals)[None], np.concatenate(offsets)[None], own.levels, np.array([size]))
    del residuals, offsets
    return Calibration(*_learn_scales(pooled, np.ones(2))[0].tolist())


@dataclass(frozen=True)
class _Residuals:
    """The errors of the mix's median, and its quantiles' offsets from it, in units that make the series count alike."""

    residuals: Floats  # The shape is (series, rows). It is NaN in the rows that are not calibrated on.
    offsets: Floats  # The shape is (series, rows, levels).
    levels: Floats
    sizes: Floats  # These are the effective sample sizes.

    @classmethod
    def measure(cls, sample: QuantileSample, weights: Floats) -> _Residuals:
        # Where members with much weight are absent, the combination is not the one that forecasts.
        present = (weights * sample.is_present).sum(axis=2) / (weights.sum(axis=2) + 1e-300)
        is_kept = sample.is_used & (present >= _MOST_PRESENT * present.max(axis=1, keepdims=True, initial=0.0))
        units, rows = sample.scales * is_kept.sum(axis=1), np.nonzero(is_kept & (sample.scales > 0)[:, None])
        quantiles, weights = sample.quantiles[rows], weights[rows] + 1e-300
        medians = quantiles[:, len(sample.levels) // 2]
        shares = among_present(weights, medians)
        # Where there is mostly no demand, the best upper quantile is often zero. That speaks of the chance of demand,
        # and a scale that followed it would erase the tail on which a service level rests.
        is_sized = (shares * (medians == 0)).sum(axis=1) < _MOSTLY
        others = np.flatnonzero(sample.levels != 0.5)  # The median's own offset is zero, so it is not mixed.
        residuals, offsets = np.full(is_kept.shape, np.nan), np.zeros((*is_kept.shape, len(others)))
        errors = sample.actual[rows] - (shares * zero_for_nan(medians)).sum(axis=1)
        residuals[rows] = np.where(is_sized, errors / units[rows[0]], np.nan)
        mixed = mix_quantile_offsets(quantiles[:, others] - medians[:, None], weights)
        offsets[rows] = mixed / units[rows[0], None]
        sizes = sample.restrict(is_kept).count_independent(~np.isnan(residuals) & (sample.actual != 0))
        return cls(residuals, offsets, sample.levels[others], sizes)


def _learn_scales(found: _Residuals, prior: Floats) -> Floats:
    """Return (series, 2): the prior's scales, corrected as far as the residuals can be trusted."""
    if not found.sizes.any():
        return np.tile(prior, (len(found.sizes), 1))
    sides, reaches = np.sign(found.levels - 0.5), 0.5 + np.abs(found.levels - 0.5)
    mean_sizes = sum_rows(np.abs(zero_for_nan(found.residuals))) / np.maximum(
        (~np.isnan(found.residuals)).sum(axis=1), 1
    )

    offsets = found.offsets * (sides * np.where(sides < 0, *prior))
    offsets[np.isnan(found.residuals)[:, :, None] | ~(offsets > 1e-9 * mean_sizes[:, None, None])] = 0.0
    best = _find_best_log_scales(found.residuals, offsets, sides, reaches)
    shares = best**2 / (best**2 + _REGIME_VARIANCE + _SAMPLING_VARIANCE / np.maximum(found.sizes - 2, 1e-9))
    return prior * np.exp(shares * best)[:, None]


def _find_best_log_scales(residuals: Floats, offsets: Floats, sides: Floats, levels: Floats) -> Floats:
    """Return the log of the factor on each series' positive offsets that has the least pinball loss.

    That factor is a quantile of side * residual / offset, in which each ratio is weighted by its offset.
    """
    sizes, series = offsets.reshape(len(offsets), -1), np.arange(len(offsets))
    targets = (1 - 1e-7) * sum_rows((offsets * levels).reshape(sizes.shape))
    ratios = (residuals[:, :, None] * sides).reshape(sizes.shape)
    np.divide(ratios, sizes, out=ratios, where=sizes > 0)
    ratios[sizes == 0] = np.inf
    order = np.argsort(ratios, axis=1)
    ordered = np.take_along_axis(sizes, order, axis=1)
    places = (ordered.cumsum(axis=1, out=ordered) < targets[:, None]).sum(axis=1)
    best = np.clip(ratios[series, order[series, places]], 1 / _MOST_SCALE, _MOST_SCALE)
    return np.where(targets > 0, np.log(best), 0.0)
