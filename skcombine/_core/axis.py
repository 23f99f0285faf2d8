"""A regular time axis: the map between stamps and row positions.

sktime converts stamps to steps through periods, which is wrong across clock changes. Everything
here counts positions instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from skcombine._core.arrays import Ints

DAY = 86_400 * 10**9
_parse_offset = lru_cache(maxsize=None)(to_offset)


def nanoseconds(index: pd.DatetimeIndex) -> Ints:
    return index.as_unit("ns").asi8


@dataclass(frozen=True)
class TimeAxis:
    """Equally spaced stamps, of which position 0 is the first seen in ``fit``."""

    kind: str  # "integer", "period", "tick" (fixed duration) or "calendar" (follows the local clock)
    first: int  # the integer, the period's ordinal, or the stamp in `unit` (UTC for ticks, else local)
    freq: Any = None  # text where that describes it fully
    zone: Any = None
    unit: str = "ns"
    name: Any = None

    @classmethod
    def of(cls, index: pd.Index) -> TimeAxis:
        """The axis of an index that ``regular_index`` has passed."""
        if isinstance(index, pd.PeriodIndex):
            return cls("period", int(index.asi8[0]), index.freqstr, name=index.name)
        if not isinstance(index, pd.DatetimeIndex):
            return cls("integer", int(index[0]), name=index.name)
        offset = index.freq
        is_tick = isinstance(offset, pd.offsets.Tick) and not isinstance(offset, pd.offsets.Day)
        start = index[:1] if is_tick else index[:1].tz_localize(None)
        try:
            freq = index.freqstr if _parse_offset(index.freqstr) == offset else offset
        except ValueError:
            freq = offset
        kind = "tick" if is_tick else "calendar"
        return cls(kind, int(start.asi8[0]), freq, index.tz, index.unit, index.name)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "zone": zone_name(self.zone)}

    @property
    def offset(self) -> Any:
        return _parse_offset(self.freq) if isinstance(self.freq, str) else self.freq

    def index(self, start: int, stop: int) -> pd.Index:
        """Stamps of the positions from ``start`` up to ``stop``, with their frequency set."""
        count = stop - start
        if self.kind == "integer":
            return pd.Index(np.arange(self.first + start, self.first + stop), name=self.name)
        if self.kind == "period":
            begin = pd.Period(ordinal=self.first, freq=self.freq) + start
            return pd.period_range(begin, periods=count, name=self.name)
        begin = self._clock(start)
        if self.zone is not None and self.kind == "tick":
            begin = begin.tz_localize("UTC").tz_convert(self.zone)
        elif self.zone is not None:
            begin = begin.tz_localize(self.zone)
        return pd.date_range(begin, periods=count, freq=self.offset, name=self.name, unit=self.unit)

    def stamps(self, positions: Ints) -> pd.Index:
        if not len(positions):
            return self.index(0, 0)
        low = int(positions.min())
        span = self.index(low, int(positions.max()) + 1)
        return span if np.array_equal(positions - low, np.arange(len(span))) else span[positions - low]

    def label(self, position: int) -> str:
        return stamp_text(self.index(position, position + 1)[0])

    def conform(self, index: pd.Index, what: str) -> pd.Index:
        """``index`` in this axis's time zone, or an error if it is another kind of index."""
        if self.kind == "integer":
            fits = pd.api.types.is_integer_dtype(index)
        elif self.kind == "period":
            fits = isinstance(index, pd.PeriodIndex) and index.freqstr == self.freq
        else:
            fits = isinstance(index, pd.DatetimeIndex) and (index.tz is None) == (self.zone is None)
        if not fits:
            raise ValueError(
                f"{what} has stamps of type {index.dtype}, starting at {stamp_text(index[0])}, but the series "
                f"has {self.index(0, 1).dtype}. Give both the same kind of index, frequency and time zone."
            )
        return index if self.zone is None else index.tz_convert(self.zone)

    def locate(self, index: pd.Index, what: str) -> Ints:
        """Positions of any stamps on this axis."""
        index = self.conform(index, what)
        if self.kind == "integer":
            return np.asarray(index, dtype=np.int64) - self.first
        if self.kind == "period":
            positions, rest = np.divmod(index.asi8 - self.first, index.freq.n)
        elif self.kind == "tick" or isinstance(self.offset, pd.offsets.Day):
            clock = index if self.kind == "tick" else index.tz_localize(None)
            step = self.offset.nanos if self.kind == "tick" else self.offset.n * DAY
            positions, rest = np.divmod(nanoseconds(clock) - self._clock(0).as_unit("ns").value, step)
        else:
            clock = index.tz_localize(None)
            low, high = self._search(clock.min()), self._search(clock.max())
            found = self.index(low, high + 1).tz_localize(None).get_indexer(clock)
            positions, rest = found + low, found < 0
        if rest.any():
            raise ValueError(
                f"{what} has the stamp {stamp_text(index[np.flatnonzero(rest)[0]])}, which does not fall on "
                f"the series' grid (frequency {self.freq}, from {self.label(0)}). Resample it to that grid."
            )
        return positions

    def _clock(self, position: int) -> pd.Timestamp:
        return pd.Timestamp(np.datetime64(self.first, self.unit)) + int(position) * self.offset  # type: ignore[call-overload]

    def _search(self, stamp: pd.Timestamp) -> int:
        """The last position at or before a local stamp."""
        low, high = -1, 1
        while self._clock(low) > stamp:
            low *= 2
        while self._clock(high) <= stamp:
            high *= 2
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._clock(middle) <= stamp else (low, middle)
        return low

    def step_days(self) -> float | None:
        """The mean length of a step in days; None on an integer axis."""
        if self.kind == "integer":
            return None
        if self.kind == "tick":
            return self.offset.nanos / DAY
        count = 20
        if self.kind == "calendar":
            return (self._clock(count) - self._clock(0)) / pd.Timedelta(days=count)
        first = pd.Period(ordinal=self.first, freq=self.freq)
        return ((first + count).start_time - first.start_time) / pd.Timedelta(days=count)

    def local_clock(self, start: int, stop: int) -> Ints:
        """Nanoseconds since 1970 as the local clock shows them."""
        index = self.index(start, stop)
        return nanoseconds(index.to_timestamp() if self.kind == "period" else index.tz_localize(None))


def zone_name(zone: Any) -> Any:
    """A zone's name, if it has one. pandas 2 and 3 use different classes for zones, and both read names."""
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or zone


def stamp_text(stamp: Any) -> str:
    return str(stamp).removesuffix(" 00:00:00")
