"""Seasonal adjustment and power transforms, shared by the quick automatic models."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints, zero_for_nan
from skcombine._core.data.blocks import SHARED, SeriesArrays, Windows, sum_rows
from skcombine._core.data.history import History
from skcombine._core.model.base import spread_by_series
from skcombine._core.model.block_model import BlockModel
from skcombine._core.storage.saving import saved
from skcombine.forecasters.features._maths_seasonal import decompose_block

_SEARCH_ROWS, _SEARCH_SEASONS = 1000, 10
_RECENT = 1.35  # A year's season counts this many times as much as that of the year before.
_SIGNIFICANCE = 0.1  # A season is taken out if the p-value of its F test is below this.
_LOWEST_INDEX = 0.05  # Dividing by a smaller seasonal index would blow up the noise, unless logarithms follow.


def find_search_starts(counts: Ints, periods: Ints | int) -> Ints:
    """Return the first row that parameters are estimated on. Earlier rows cost time, and are out of date."""
    return np.maximum(counts - np.maximum(_SEARCH_ROWS, _SEARCH_SEASONS * periods), 0) // periods * periods


@saved("adjustments")
@dataclass(frozen=True)
class Adjustments(SeriesArrays):
    """A reversible transform that takes out each series' season, divides by its unit and raises it to a power."""

    effects: Floats  # The shape is (series, slots). Row r has the effect number r % period.
    periods: Ints  # A series without a season has the period 1, and an effect of zero.
    is_relative: Flags  # If this is true, the series is divided by 1 + effect. Otherwise the effect is subtracted.
    units: Floats
    power: float = field(metadata=SHARED)  # The power 0 stands for the logarithm.

    @classmethod
    def make_identity(cls, count: int) -> Adjustments:
        return cls(np.zeros((count, 1)), np.ones(count, dtype=np.int64), np.zeros(count, bool), np.ones(count), 1.0)

    @classmethod
    def fit(cls, values: Floats, lengths: Ints, periods: Ints, power: float) -> Adjustments:
        """Fit on series without gaps. ``values`` is (series, rows), and is padded with NaN."""
        periods = np.where(lengths >= 2 * periods, periods, 1)
        is_relative = (periods > 1) & ~(values <= 0).any(axis=1)
        effects, _, p_values = decompose_block(values, lengths, periods, is_relative, _RECENT)
        if (is_unsafe := is_relative & (effects.min(axis=1) <= (_LOWEST_INDEX if power else 0) - 1)).any():
            is_relative &= ~is_unsafe
            effects, _, p_values = decompose_block(values, lengths, periods, is_relative, _RECENT)
        has_season = (periods > 1) & (p_values < _SIGNIFICANCE) & (is_relative | (power > 0))
        periods, units = np.where(has_season, periods, 1), sum_rows(np.abs(zero_for_nan(values))) / lengths
        effects = np.where(has_season[:, None], effects[:, : periods.max()], 0.0)
        return cls(effects, periods, is_relative, np.where(units > 0, units, 1.0), float(power))

    def check_rows(self, history: History, start: int) -> None:
        if self.power == 0 and (history.y[start:] <= 0).any():
            row = start + int(np.argmax(history.y[start:] <= 0))
            raise ValueError(
                f"power=0 takes logs, which need positive values, but y is {history.y[row]:g} at "
                f"{history.label(row)}. Use power=0.5 or 1."
            )

    def _get_factors_and_offsets(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return the seasonal factors and offsets of ``rows``, whose first axis is the series or has length one."""
        series = np.arange(len(self.periods)).reshape(-1, *[1] * (rows.ndim - 1))
        effects = self.effects[series, rows % self.periods[series]]
        shares = effects * self.is_relative[series]
        return 1 + shares, effects - shares

    def transform(self, windows: Windows) -> Floats:
        """Return the adjusted series as (series, rows)."""
        values = windows.values
        if self.power == 0 and (values <= 0).any():
            self.check_rows(windows.histories[int((values <= 0).any(axis=1).argmax())], 0)
        if self.effects.shape[1] > 1:
            factors, offsets = self._get_factors_and_offsets(np.arange(values.shape[1])[None])
            values = values / factors - offsets
        values = values / self.units[:, None]
        if self.power == 1:
            return values
        return np.log(values) if self.power == 0 else np.copysign(np.abs(values) ** self.power, values)

    def restore(self, values: Floats, rows: Ints) -> Floats:
        """Return adjusted values in the series' own units.

        ``rows`` has as many axes as ``values``, and broadcasts to the shape of ``values``.
        """
        if self.power != 1:
            values = np.exp(values) if self.power == 0 else np.copysign(np.abs(values) ** (1 / self.power), values)
        values = values * self.units.reshape(-1, *[1] * (values.ndim - 1))
        if self.effects.shape[1] == 1:
            return values
        factors, offsets = self._get_factors_and_offsets(rows)
        return values * factors + offsets


@dataclass(frozen=True)
class AdjustedModels(BlockModel):
    """Models of the adjusted series. A subclass gives its forecasts and their standard errors on that scale."""

    adjustments: Adjustments
    freedoms: Ints  # These are the degrees of freedom of Student's distribution, from which the quantiles come.

    def forecast_adjusted(self, values: Floats, ends: Ints, horizon: int) -> Floats:
        """Return (series, origins, steps), as ``forecast_from`` does."""
        raise NotImplementedError

    def predict_adjusted_in_sample(self, values: Floats, lengths: Ints) -> Floats:
        raise NotImplementedError

    def compute_standard_errors(self, lengths: Ints, horizon: int) -> Floats:
        """Return (series, steps), for forecasts from these counts of rows."""
        raise NotImplementedError

    def check_rows(self, history: History, start: int) -> None:
        self.adjustments.check_rows(history, start)

    def forecast_from(self, windows: Windows, ends: Ints, horizon: int) -> Floats:
        paths = self.forecast_adjusted(self.adjustments.transform(windows), ends, horizon)
        return self.adjustments.restore(paths, ends[:, :, None] + np.arange(horizon))

    def forecast_with_quantiles(self, windows: Windows, horizon: int, levels: Floats) -> tuple[Floats, Floats]:
        ends = windows.lengths[:, None]
        paths = self.forecast_adjusted(self.adjustments.transform(windows), ends, horizon)[:, 0]
        quantiles = spread_by_series(paths, self.compute_standard_errors(ends[:, 0], horizon), levels, self.freedoms)
        both = np.concatenate([paths[:, :, None], quantiles], axis=2)
        both = self.adjustments.restore(both, (ends + np.arange(horizon))[:, :, None])
        return both[:, :, 0], both[:, :, 1:]

    def predict_in_sample(self, windows: Windows) -> Floats:
        predicted = self.predict_adjusted_in_sample(self.adjustments.transform(windows), windows.lengths)
        return self.adjustments.restore(predicted, np.arange(predicted.shape[1])[None])
