"""What the members forecast at each origin, as arrays over a block of series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.blocks import PADDED_WITH_NAN, SHARED, SeriesArrays, Windows, stack_padded
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._origins import Schedule

LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # The members' quantiles are scored at these levels.
NO_ORIGIN = np.iinfo(np.int32).max  # Arrays of origins are padded with this count of rows, which is never reached.
_PADDED_WITH_NO_ORIGIN = {"padding": NO_ORIGIN}
_FAR_FROM_ZERO = 100  # A series that lies this many of its ranges from zero would lose two of the seven digits.
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


class MemberForecasts(NamedTuple):
    """One member's forecasts of one series, from some origins."""

    ends: Ints
    values: Floats  # The shape is (origins, steps). It is NaN for a step that was not forecast.
    quantile_offsets: dict[int, Floats]  # At some of those origins, this holds a row of ``QuantileOffsets.values``.


@saved("quantile_offsets")
@dataclass(frozen=True)
class QuantileOffsets(SeriesArrays):
    """How far a member's quantiles lay from its forecast, at some origins. Each stands for the later origins too."""

    ends: Ints = field(metadata=_PADDED_WITH_NO_ORIGIN)  # The shape is (series, origins).
    values: Floats  # The shape is (series, origins, steps, 1 + LEVELS): the forecast, and then the offsets.

    @classmethod
    def stack(cls, by_series: Sequence[Mapping[int, Floats]], n_steps: int) -> QuantileOffsets:
        shape = (len(by_series), max(map(len, by_series)))
        ends, values = np.full(shape, NO_ORIGIN, dtype=np.int32), np.zeros((*shape, n_steps, 1 + len(LEVELS)))
        for place, own in enumerate(by_series):
            for origin, (end, offsets) in enumerate(own.items()):
                ends[place, origin], values[place, origin] = end, offsets
        return cls(ends, values)

    def get_series(self, place: int) -> dict[int, Floats]:
        return {
            end: own for end, own in zip(self.ends[place].tolist(), self.values[place], strict=True) if end != NO_ORIGIN
        }


@saved("backtests")
@dataclass(frozen=True)
class Backtests(SeriesArrays):
    """A cell is one step from one origin. It is forecast at the origin, and scored once its actual is known."""

    steps: Ints = field(metadata=SHARED)
    ends: Ints = field(metadata=_PADDED_WITH_NO_ORIGIN)  # The shape is (series, origins). Each counts the known rows.
    is_cell: Flags  # The shape is (series, origins, steps).
    # The shape is (series, origins, steps, members). It is NaN where a member has no forecast.
    forecasts: Floats = field(metadata=PADDED_WITH_NAN)
    # If quantiles are kept, this holds each member's. ``take`` and ``join`` cut and join them too.
    offsets: tuple[QuantileOffsets, ...] | None = field(metadata=SHARED)
    # A compact backtest holds (forecast - centre) / unit in 32 bits. Any other has the centre 0 and the unit 1.
    centres: Floats
    units: Floats

    @classmethod
    def allocate(cls, schedules: Sequence[Schedule], keeps_quantiles: bool) -> Backtests:
        """Return backtests at these origins, without any member."""
        ends = stack_padded([one.ends.astype(np.int32) for one in schedules], NO_ORIGIN)
        is_cell, count = stack_padded([one.is_scored for one in schedules], False), len(schedules)
        offsets = () if keeps_quantiles else None
        return cls(
            schedules[0].steps, ends, is_cell, np.empty((*is_cell.shape, 0)), offsets, np.zeros(count), np.ones(count)
        )

    def take(self, places: Ints) -> Backtests:
        return replace(super().take(places), offsets=self.offsets and tuple(one.take(places) for one in self.offsets))

    def join(self, others: Sequence[Backtests]) -> Backtests:
        by_member = zip(*(one.offsets or () for one in (self, *others)), strict=True)
        return replace(super().join(others), offsets=self.offsets and tuple(own[0].join(own[1:]) for own in by_member))

    def get_schedule(self, place: int, count: int) -> Schedule:
        """Return a series' origins, and the steps that have been scored after ``count`` rows."""
        ends = self.ends[place, self.ends[place] != NO_ORIGIN].astype(np.int64)
        is_scored = self.is_cell[place, : len(ends)] & (ends[:, None] + self.steps <= count)
        return Schedule(np.zeros_like(ends), ends, self.steps, is_scored)

    def flag_origins_of(self, is_member: Sequence[bool]) -> Flags:
        """Flag, as (series, origins), where any of these members has a forecast."""
        return np.asarray(~np.isnan(self.forecasts[..., np.array(is_member, dtype=bool)]).all(axis=(2, 3)))

    def compact(self, series: Windows) -> Backtests:
        """Return the backtests in 32 bits, which keep seven digits.

        A series that varies only in its later digits is measured from a centre near its lowest value. The unit is a
        power of two and the centre is a multiple of it, so zeros and whole numbers stay exact.
        """
        if self.is_compact:
            return self
        lowest, highest = np.fmin.reduce(series.values, axis=1), np.fmax.reduce(series.values, axis=1)
        sizes = np.nan_to_num(np.where(highest > lowest, highest - lowest, np.abs(highest)))
        units = np.ldexp(1.0, np.minimum(np.frexp(sizes)[1], 1023))
        is_far_from_zero = np.minimum(np.abs(lowest), np.abs(highest)) > _FAR_FROM_ZERO * sizes
        return self.compact_like(np.where(is_far_from_zero, np.floor(lowest / units) * units, 0.0), units)

    def compact_like(self, centres: Floats, units: Floats) -> Backtests:
        def shrink(values: Floats) -> Floats:
            with np.errstate(over="ignore"):
                return np.clip(values / units[:, None, None, None], -_LARGEST_FLOAT32, _LARGEST_FLOAT32).astype(
                    np.float32
                )

        offsets = self.offsets and tuple(replace(one, values=shrink(one.values)) for one in self.offsets)
        forecasts = shrink(self.forecasts - centres[:, None, None, None])
        return replace(self, forecasts=forecasts, offsets=offsets, centres=centres, units=units)

    @property
    def is_compact(self) -> bool:
        return bool(self.forecasts.dtype == np.float32)

    def expand(self) -> Backtests:
        """Return the backtests in the series' own units. Writing needs them in this form."""
        if not self.is_compact:
            return self
        units = self.units[:, None, None, None]
        offsets = self.offsets and tuple(replace(one, values=one.values * units) for one in self.offsets)
        forecasts = self.forecasts * units + self.centres[:, None, None, None]
        return replace(self, forecasts=forecasts, offsets=offsets, centres=0 * self.centres, units=self.units**0)

    def select_members(self, columns: Sequence[int | None]) -> Backtests:
        """Return the backtests of these members, in this order. None stands for a member without forecasts."""
        if list(columns) == list(range(self.forecasts.shape[3])):
            return self
        forecasts, blank = (
            np.full((*self.is_cell.shape, len(columns)), np.nan, self.forecasts.dtype),
            QuantileOffsets.stack([{}] * len(self.ends), len(self.steps)),
        )
        for place, column in enumerate(columns):
            if column is not None:
                forecasts[..., place] = self.forecasts[..., column]
        if self.offsets is None:
            return replace(self, forecasts=forecasts)
        return replace(
            self, forecasts=forecasts, offsets=tuple(blank if one is None else self.offsets[one] for one in columns)
        )

    def change_origins(self, is_kept: Flags, added: Sequence[list[int]]) -> Backtests:
        """Keep some of the origins, and add later ones. An origin that is added has all its cells, and is blank."""
        is_kept = is_kept & (self.ends != NO_ORIGIN)
        counts = is_kept.sum(axis=1)
        width = max(count + len(own) for count, own in zip(counts.tolist(), added, strict=True))
        ends = np.full((len(counts), width), NO_ORIGIN, dtype=np.int32)
        is_old = np.arange(width) < counts[:, None]
        ends[is_old] = self.ends[is_kept]
        for place, own in enumerate(added):
            ends[place, counts[place] : counts[place] + len(own)] = own
        is_cell = np.repeat((ends != NO_ORIGIN)[:, :, None], len(self.steps), axis=2)
        forecasts = np.full((*is_cell.shape, self.forecasts.shape[3]), np.nan)
        is_cell[is_old], forecasts[is_old] = self.is_cell[is_kept], self.forecasts[is_kept]
        return replace(self, ends=ends, is_cell=is_cell, forecasts=forecasts)

    def write(
        self, by_member: Mapping[int, Sequence[MemberForecasts | None]], keeps_size: Sequence[bool] = ()
    ) -> Backtests:
        """Return the backtests with these forecasts, which are given for each column and then for each series.

        In a series that ``keeps_size``, new quantile offsets take the place of the member's oldest ones.
        """
        forecasts, offsets = self.forecasts.copy(), list(self.offsets or ())
        for column, by_series in by_member.items():
            for place, own in enumerate(by_series):
                if own is not None and len(own.ends):
                    self._write_cells(forecasts[place, :, :, column], place, own)
            if offsets and any(own and own.quantile_offsets for own in by_series):
                merged = []
                for place, own in enumerate(by_series):
                    old = offsets[column].get_series(place) if offsets[column].ends.size else {}
                    both = old | own.quantile_offsets if own else old
                    merged.append(dict(list(both.items())[-len(old) :]) if keeps_size and keeps_size[place] else both)
                offsets[column] = QuantileOffsets.stack(merged, len(self.steps))
        return replace(self, forecasts=forecasts, offsets=self.offsets and tuple(offsets))

    def _write_cells(self, cells: Floats, place: int, own: MemberForecasts) -> None:
        ends = self.ends[place]
        if own.ends[0] == ends[0] and np.array_equal(own.ends, ends[: len(own.ends)]):
            origins: Ints | slice = slice(len(own.ends))  # This also tells apart a splitter's folds that end together.
            values = own.values
        else:
            origins = np.minimum(ends.searchsorted(own.ends), len(ends) - 1)
            origins, values = origins[ends[origins] == own.ends], own.values[ends[origins] == own.ends]
        cells[origins] = np.where(np.isnan(values), cells[origins], values)
