"""The members' quantile forecasts for a block of series, and what happened."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints, zero_for_nan
from skcombine._core.data.blocks import sum_rows

_LOSS_FLOOR = 0.02  # Two members that both lose less than this share of the usual loss are equally good.
_WIDTH_IN_LOSSES = 8.0  # A normal distribution's 80% interval is about this many times its mean pinball loss.
_ROUNDING = 1e-11  # A loss below this share of the values' size is none.


@dataclass(frozen=True)
class QuantileSample:
    """A row is one step from one origin. Each series' rows are in the order of their times, and are then padded."""

    quantiles: Floats  # The shape is (series, rows, levels, members). It is NaN where a member has no forecast.
    levels: Floats
    actual: Floats  # The shape is (series, rows), as are those of the other arrays.
    times: Ints  # These are the rows of the series that the actuals belong to.
    steps: Ints
    is_used: Flags  # A row that is used has an actual, and a forecast from some member.

    @classmethod
    def from_points(cls, F: Floats, y: Floats, steps: Ints) -> QuantileSample:
        """Return the sample of one series, in which each point forecast counts as a median."""
        times, is_used = np.arange(len(y))[None], ~np.isnan(y) & ~np.isnan(F).all(axis=1)
        return cls(F[None, :, None], np.array([0.5]), y[None], times, steps[None], is_used[None])

    def restrict(self, is_kept: Flags) -> QuantileSample:
        """Return the sample of these rows. It measures the members against the same median as this one does."""
        if not (self.is_used & ~is_kept).any():
            return self
        part = replace(self, is_used=self.is_used & is_kept)
        vars(part).update(_median=self._median, _losses=self._losses)
        return part

    @cached_property
    def is_present(self) -> Flags:
        """The shape is (series, rows, members). It is False in the rows that are not used."""
        return ~np.isnan(self.quantiles[:, :, 0]) & self.is_used[:, :, None]

    @cached_property
    def counts(self) -> Ints:
        """The rows of each member, as (series, members)."""
        return np.asarray(self.is_present.sum(axis=1))

    @property
    def is_shared(self) -> Flags:
        """Flag the rows that have every member that has any row."""
        return np.asarray((self.is_present | (self.counts == 0)[:, None]).all(axis=2) & self.is_used)

    def count_independent(self, rows: Flags) -> Floats:
        """Return the effective sample size of these rows: their distinct times over the root of the longest step.

        ``rows`` is (series, rows) or (series, rows, members). The errors of one horizon are alike, but not the same.
        """
        expand = (...,) if rows.ndim == 2 else (..., None)
        latest = np.maximum.accumulate(np.where(rows, self.times[expand], -1), axis=1)
        distinct = (latest[:, 1:] > latest[:, :-1]).sum(axis=1) + rows[:, :1].sum(axis=1)
        return distinct / np.sqrt(np.where(self.is_used, self.steps, 1).max(axis=1, initial=1))[expand]

    @cached_property
    def _median(self) -> Floats:
        """The median of the members that have the most rows, as (series, rows, levels). No wild member moves it."""
        is_counted = self.is_present & (self.counts == self.counts.max(axis=1, keepdims=True))[:, None]
        is_counted |= self.is_present & ~is_counted.any(axis=2, keepdims=True)
        ordered = np.where(is_counted[:, :, None], self.quantiles, np.inf)
        ordered.sort(axis=3)
        counts = is_counted.sum(axis=2)
        series, rows = np.indices(counts.shape, sparse=True)
        median = (ordered[series, rows, :, (counts - 1) // 2] + ordered[series, rows, :, counts // 2]) / 2
        return np.where(self.is_used[:, :, None], median, 0.0)

    @cached_property
    def _losses(self) -> tuple[Floats, Floats]:
        """The mean pinball losses of the members, as (series, rows, members), and those of the median."""

        def measure(quantiles: Floats) -> Floats:
            total = np.zeros(quantiles[:, :, 0].shape)
            for column, level in enumerate(self.levels):
                residuals = self.actual[:, :, None] - quantiles[:, :, column]
                total += np.maximum(level * residuals, (level - 1) * residuals)
            return zero_for_nan(total) / len(self.levels)

        return measure(self.quantiles), measure(self._median[..., None])[:, :, 0]

    def _average(self, values: Floats) -> Floats:
        """Return each series' mean of (series, rows) over the rows that are used."""
        return sum_rows(np.where(self.is_used, values, 0.0)) / np.maximum(self.is_used.sum(axis=1), 1)

    def average_by_member(self, values: Floats) -> Floats:
        """Return the mean of (series, rows, members) over each member's own rows."""
        return np.where(self.is_present, values, 0.0).sum(axis=1) / np.maximum(self.counts, 1)

    @cached_property
    def scales(self) -> Floats:
        """Each series' usual loss, between what was expected and what came. It is 0 if there is nothing to score."""
        widths = self._median[:, :, -1] - self._median[:, :, 0]
        largest = np.abs(np.where(self.is_used, self.actual, 0.0)).max(axis=1, initial=0.0)
        return np.maximum(self._average(self._losses[1] + widths / _WIDTH_IN_LOSSES), _ROUNDING * largest)

    def _compare(self, losses: Floats, yardsticks: Floats) -> Floats:
        largest = losses.max(axis=1)
        floors = _LOSS_FLOOR * np.where(self.scales > 0, self.scales, _ROUNDING * np.where(largest > 0, largest, 1.0))
        return np.log(losses + floors[:, None]) - np.log(yardsticks + floors[:, None])

    def compute_log_loss_ratios(self, row_weights: Floats | None = None) -> Floats:
        """Return the log of each member's loss over the median's, on the member's own rows. It is 0 without rows."""
        (of_members, of_median), weights = self._losses, np.ones(1)
        if row_weights is not None:
            weights = row_weights[:, :, None] / (self.average_by_member(row_weights[:, :, None])[:, None] + 1e-300)
        return self._compare(*(self.average_by_member(weights * own) for own in (of_members, of_median[:, :, None])))
