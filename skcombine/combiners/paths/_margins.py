"""Each step's forecast distribution, and draws from it in a given order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from skcombine._core.data.arrays import Flags, Floats
from skcombine._core.model.distribution import FINE_LEVELS, item_size


@dataclass(frozen=True)
class Margins:
    """A row for each step of one series, or for each series at one step."""

    medians: Floats
    offsets: Floats  # of the quantiles, as (rows, FINE_LEVELS); in 32 bits, since a hierarchy keeps all its nodes'
    scales: Floats  # of the offsets, so that 32 bits hold them in any units
    units: Floats  # the size of one item, if the series is counts; else 0

    @classmethod
    def of(cls, quantiles: Floats, y: Floats) -> Margins:
        """``quantiles`` is one series' forecast at ``FINE_LEVELS``, and ``y`` is its history."""
        quantiles = np.sort(quantiles, axis=1)
        medians = quantiles[:, len(FINE_LEVELS) // 2].copy()
        # By the lower side, so that quantiles of zero there are exactly zero again when they are restored.
        scales = np.where(medians > quantiles[:, 0], medians - quantiles[:, 0], quantiles[:, -1] - medians)
        offsets = (quantiles - medians[:, None]) / np.where(scales > 0, scales, 1.0)[:, None]
        unit = item_size(y) or float((y[~np.isnan(y)] % 1 == 0).all())
        return cls(medians, offsets.astype(np.float32), scales, np.full(len(medians), unit))

    @classmethod
    def across(cls, series: Sequence[Margins], step: int) -> Margins:
        medians, offsets, scales, units = (
            np.array([vars(one)[name][step] for one in series]) for name in ("medians", "offsets", "scales", "units")
        )
        return cls(medians, offsets, scales, units)

    @property
    def is_zero(self) -> Flags:
        """Where there is no chance of any demand."""
        return (self.medians == 0) & (self.scales == 0)

    def paths(self, draws: Floats, out: Floats | None = None) -> Floats:
        """Values with the ranks of these standard normal draws, as (rows, paths)."""
        # The mean draw is independent of the ranks, so it can place the sample within its strata.
        return self.in_order_of(draws, ndtr(draws.sum(axis=1, dtype=float) / np.sqrt(draws.shape[1])), out)

    def in_order_of(self, ranking: Floats, places: Floats, out: Floats | None = None) -> Floats:
        """A Latin hypercube sample: one value from each of as many equally likely strata as there are paths.

        So the paths' quantiles are the forecast's own, with next to no sampling noise. ``places``, from 0 to 1, says
        for each row where in its stratum a value lies.
        """
        values, count = np.empty(ranking.shape) if out is None else out, ranking.shape[1]
        strata = np.arange(count) / count
        for row, place in enumerate(places.tolist()):
            own = self.medians[row] + self.scales[row] * np.interp(
                strata + place / count, FINE_LEVELS, self.offsets[row]
            )
            if unit := self.units[row]:
                own = unit * np.rint(own / unit) + 0.0  # adding zero drops the sign of a negative zero
            values[row, ranking[row].argsort()] = own
        return values
