"""Members' quantile forecasts of one series, and what happened."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints, magnitude
from skcombine._core.model.distribution import pinball

_LOSS_FLOOR = 0.02  # of the usual loss: two members that both lose less are equally good
_WIDTH_IN_LOSSES = 8.0  # a normal's 80% interval is about this many times its mean pinball loss
_ROUNDING = 1e-11  # of the values' size: a smaller loss is none


@dataclass(frozen=True)
class QuantileSample:
    quantiles: Floats  # (rows, members, levels); NaN where a member has none. Every row has some member.
    levels: Floats
    actual: Floats
    times: Ints  # of the actuals
    steps: Ints  # how far ahead each was forecast

    def part(self, rows: Flags | Ints | slice) -> QuantileSample:
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            return self  # with what it has worked out
        return QuantileSample(self.quantiles[rows], self.levels, self.actual[rows], self.times[rows], self.steps[rows])

    @cached_property
    def is_present(self) -> Flags:
        """Shape (rows, members)."""
        return ~np.isnan(self.quantiles[:, :, 0])

    @property
    def is_shared(self) -> Flags:
        """The rows that have every member that has any."""
        return np.asarray(self.is_present[:, self.is_present.any(axis=0)].all(axis=1))

    def trials(self, rows: Flags | slice = slice(None)) -> float:
        """How many independent errors these rows are worth. Those of one horizon are alike, but not the same."""
        return len(set(self.times[rows].tolist())) / np.sqrt(self.steps.max(initial=1))

    @cached_property
    def _median(self) -> Floats:
        """The median of the members that have the most rows: a yardstick that no wild member moves."""
        counts = self.is_present.sum(axis=0)
        is_fullest = counts == counts.max()
        median = _median_of_members(self.quantiles[:, is_fullest])
        if (is_empty := np.isnan(median[:, 0])).any():
            median[is_empty] = _median_of_members(self.quantiles[is_empty])
        return median

    @cached_property
    def _median_losses(self) -> Floats:
        return pinball(self.actual, self._median, self.levels) @ self._equal_shares

    @property
    def _equal_shares(self) -> Floats:
        """To take the mean over the levels by a product, which is far quicker along so short an axis."""
        return np.full(len(self.levels), 1 / len(self.levels))

    @cached_property
    def scale(self) -> float:
        """The usual size of a loss, between what was expected and what came, so that no series outweighs the rest."""
        if not len(self.actual):
            return 0.0
        width = np.mean(self._median[:, -1] - self._median[:, 0])
        scale = float(self._median_losses.mean() + width / _WIDTH_IN_LOSSES)
        return max(scale, _ROUNDING * magnitude(self.actual) * bool(self.actual.any()))

    def log_loss_ratios(self) -> Floats:
        """Each member's loss over the median's, on its own rows; 0 for a member that has none."""
        losses = pinball(self.actual[:, None], self.quantiles, self.levels) @ self._equal_shares
        counts, own = np.maximum(self.is_present.sum(axis=0), 1), np.nansum(losses, axis=0)
        yardstick = self._median_losses @ self.is_present
        floor = _LOSS_FLOOR * (self.scale or _ROUNDING * magnitude(own))
        return np.log(own / counts + floor) - np.log(yardstick / counts + floor)

    def expected_log_loss_ratios(self) -> Floats:
        """The loss that the width of each member's quantiles promises, over the median's loss on all the rows."""
        widths = np.nansum(self.quantiles[:, :, -1] - self.quantiles[:, :, 0], axis=0)
        promised = widths / np.maximum(self.is_present.sum(axis=0), 1) / _WIDTH_IN_LOSSES
        floor = _LOSS_FLOOR * (self.scale or _ROUNDING * magnitude(promised))
        return np.log(promised + floor) - np.log(self._median_losses.mean() + floor)


def _median_of_members(quantiles: Floats) -> Floats:
    """As ``np.nanmedian`` along the second axis, which takes many times as long. A sort puts NaN last."""
    ordered, members = np.sort(quantiles, axis=1), quantiles.shape[1]
    if not np.isnan(ordered[:, -1, 0]).any():
        return (ordered[:, (members - 1) // 2] + ordered[:, members // 2]) / 2
    counts, rows = (~np.isnan(quantiles[:, :, 0])).sum(axis=1), np.arange(len(quantiles))
    return (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
