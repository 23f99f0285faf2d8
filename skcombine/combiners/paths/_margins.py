"""The marginal forecast distribution of each step, and samples from it whose ranks are given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtr

from skcombine._core.data.arrays import Flags, Floats
from skcombine._core.model.distribution import FINE_LEVELS, item_size


@dataclass(frozen=True)
class Margins:
    """The rows are either the steps of one series, or the series at one step.

    A quantile is its row's median plus its offset times the row's scale. The offsets are held in 32 bits, because a
    hierarchy keeps the margins of all its nodes at once.
    """

    medians: Floats
    offsets: Floats  # The shape is (rows, FINE_LEVELS).
    scales: Floats
    units: Floats  # This is the size of one item if the series is counts, and otherwise 0.
    # The shape is (rows, 2). If the two outermost quantiles on a side are equal, the distribution ends there, as it
    # does at zero or at a cap. A side that has no such end has an infinite one.
    ends: Floats

    @classmethod
    def of(cls, quantiles: Floats, y: Floats) -> Margins:
        """``quantiles`` is one series' forecast at ``FINE_LEVELS``, and ``y`` is its history."""
        quantiles = np.sort(quantiles, axis=1)
        medians, outermost = quantiles[:, len(FINE_LEVELS) // 2].copy(), quantiles[:, [0, -1]]
        scales = np.where(medians > quantiles[:, 0], medians - quantiles[:, 0], quantiles[:, -1] - medians)
        offsets = (quantiles - medians[:, None]) / np.where(scales > 0, scales, 1.0)[:, None]
        unit = item_size(y) or float((y[~np.isnan(y)] % 1 == 0).all())
        ends = np.where(outermost == quantiles[:, [1, -2]], outermost, [-np.inf, np.inf])
        return cls(medians, offsets.astype(np.float32), scales, np.full(len(medians), unit), ends)

    @classmethod
    def gather_step(cls, series: Sequence[Margins], step: int) -> Margins:
        """Return the margins of all these series at one of their steps."""
        return cls(*(np.array([vars(one)[field.name][step] for one in series]) for field in fields(cls)))

    @property
    def is_zero(self) -> Flags:
        """The rows in which there is no chance of any demand."""
        return (self.medians == 0) & (self.scales == 0)

    def sample(self, draws: Floats, out: Floats | None = None) -> Floats:
        """Return values that have the ranks of these standard normal draws, as (rows, paths)."""
        # The mean of a row's draws is independent of their ranks, so it can place the sample within its strata.
        return self.sample_in_order(draws, ndtr(draws.sum(axis=1, dtype=float) / np.sqrt(draws.shape[1])), out)

    def sample_in_order(self, ranking: Floats, places: Floats, out: Floats | None = None) -> Floats:
        """Return a Latin hypercube sample of each row, in the order of that row of ``ranking``.

        The distribution is cut into as many equally likely strata as there are paths, and one value is taken from
        each. The sample therefore has the forecast's own quantiles, with next to no sampling noise. ``places`` holds
        a number from 0 to 1 for each row, which says where in its stratum each value lies. Nothing is extrapolated
        beyond the outermost quantiles.
        """
        values, count = np.empty(ranking.shape) if out is None else out, ranking.shape[1]
        strata = np.arange(count) / count
        for row, place in enumerate(places.tolist()):
            offsets = np.interp(strata + place / count, FINE_LEVELS, self.offsets[row])
            own = self.medians[row] + self.scales[row] * offsets
            if unit := self.units[row]:
                own = unit * np.rint(own / unit) + 0.0  # Adding zero drops the sign of a negative zero.
            # Neither 32 bits nor whole items may move a value off an end, or past it.
            low, high = self.ends[row]
            if low > -np.inf:
                own[(offsets == self.offsets[row, 0]) | (own < low)] = low
            if high < np.inf:
                own[(offsets == self.offsets[row, -1]) | (own > high)] = high
            values[row, ranking[row].argsort()] = own
        return values
