"""A regular time axis: the map between timestamps and row positions.

sktime converts timestamps to steps through periods, which is wrong across clock changes. Everything
here counts positions instead.
"""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from skcombine._core.data.arrays import Flags, Ints
from skcombine._core.data.retail import RetailCalendar
from skcombine._core.storage.saving import saved

Frequency: TypeAlias = str | pd.DateOffset | pd.Timedelta | RetailCalendar | None
Zone: TypeAlias = tzinfo | str | None

DAY = 86_400 * 10**6  # Clocks count microseconds, since nanoseconds reach only from 1677 to 2262.
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_BLOCK = 2048  # Local times are converted and cached in blocks of this many rows.
_MOST_KEPT_TIMESTAMPS = 20_000
_parse_offset = lru_cache(maxsize=None)(to_offset)


@saved("time_axis")
@dataclass(frozen=True)
class TimeAxis:
    """Equally spaced timestamps, of which position 0 is the first seen in ``fit``."""

    kind: str  # It is "integer", "period", "tick" for a fixed duration, or "calendar" to follow the local clock.
    first: int  # This is the integer, the period's ordinal, or the timestamp in ``unit``, which is UTC only for ticks.
    freq: Frequency = None  # It is held as text if text describes it fully.
    zone: Zone = field(default=None, hash=False)  # The zones of dateutil cannot be hashed.
    unit: str = "ns"
    name: Hashable = None

    @classmethod
    def of(cls, index: pd.Index, freq: Frequency = None) -> TimeAxis:
        """Return the axis that starts at the index's first timestamp, with ``freq`` or else the index's frequency."""
        if isinstance(index, pd.PeriodIndex):
            return cls("period", int(index.asi8[0]), index.freqstr, name=index.name)
        if not isinstance(index, pd.DatetimeIndex):
            return cls("integer", int(index[0]), name=index.name)
        if isinstance(freq, RetailCalendar):
            return cls("calendar", int(index[:1].tz_localize(None).asi8[0]), freq, index.tz, index.unit, index.name)
        offset = index.freq if freq is None else to_offset(freq)
        try:
            freq = offset.freqstr if _parse_offset(offset.freqstr) == offset else offset
        except ValueError:
            freq = offset
        if isinstance(offset, pd.offsets.Tick) and not isinstance(offset, pd.offsets.Day):
            return cls("tick", int(index.asi8[0]), freq, index.tz, index.unit, index.name)
        start = index[:1].tz_localize(None)
        if index.tz is not None and _localised(start.normalize(), index.tz)[0] == index[0]:
            start = start.normalize()  # The clocks skipped this day's midnight.
        return cls("calendar", int(start.asi8[0]), freq, index.tz, index.unit, index.name)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "zone": zone_name(self.zone)}

    @property
    def offset(self) -> pd.DateOffset:
        return _parse_offset(self.freq) if isinstance(self.freq, str) else self.freq

    @property
    def working_days(self) -> np.busdaycalendar | None:
        """The calendar of an axis that steps from one working day to the next."""
        offset = self.offset if self.kind == "calendar" else None
        if not isinstance(offset, pd.offsets.BusinessDay) or offset.n != 1 or offset.offset:
            return None
        return getattr(offset, "calendar", None) or np.busdaycalendar()

    def index(self, start: int, stop: int) -> pd.Index:
        """Return the timestamps from position ``start`` up to ``stop``, with their frequency if pandas can hold it."""
        count = stop - start
        if self.kind == "integer":
            return pd.Index(np.arange(self.first + start, self.first + stop), name=self.name)
        if self.kind == "period":
            begin = pd.Period(ordinal=self.first, freq=self.freq) + start
            return pd.period_range(begin, periods=count, name=self.name)
        if isinstance(self.freq, RetailCalendar):  # pandas has no offset for a retail calendar.
            timestamps = pd.DatetimeIndex(self._local_timestamps(start, stop), name=self.name)
            return timestamps if self.zone is None else _localised(timestamps, self.zone)
        begin = self._clock(start)
        if self.zone is not None and self.kind == "tick":
            begin = begin.tz_localize("UTC").tz_convert(self.zone)
        timestamps = pd.date_range(begin, periods=count, freq=self.offset, name=self.name, unit=self.unit)
        if self.zone is None or self.kind == "tick":
            return timestamps
        timestamps = _localised(timestamps, self.zone)
        with suppress(Exception):  # If the clocks change at a timestamp, pandas 2 and pandas 3 raise different errors.
            timestamps = pd.DatetimeIndex(timestamps, freq=self.offset)
        return timestamps

    def timestamps(self, positions: Ints) -> pd.Index:
        if not len(positions):
            return self.index(0, 0)
        low = int(positions.min())
        span = self.index(low, int(positions.max()) + 1)
        return span if np.array_equal(positions - low, np.arange(len(span))) else span[positions - low]

    def label(self, position: int) -> str:
        return timestamp_text(self.index(position, position + 1)[0])

    def conform(self, index: pd.Index, what: str) -> pd.Index:
        """Return the index in this axis's time zone, or raise if it is another kind of index."""
        if self.kind == "integer":
            fits = pd.api.types.is_integer_dtype(index)
        elif self.kind == "period":
            fits = isinstance(index, pd.PeriodIndex) and index.freqstr == self.freq
        else:
            fits = isinstance(index, pd.DatetimeIndex) and (index.tz is None) == (self.zone is None)
        if not fits:
            raise ValueError(
                f"{what} has timestamps of type {index.dtype}, starting at {timestamp_text(index[0])}, but the series "
                f"has {self.index(0, 1).dtype}. Give both the same kind of index, frequency and time zone."
            )
        return index if self.zone is None else index.tz_convert(self.zone)

    def nearest(self, index: pd.Index, what: str) -> tuple[Ints, Flags]:
        """Return the positions of any timestamps, and flags for the timestamps that miss the grid."""
        index = self.conform(index, what)
        if self.kind == "integer":
            return np.asarray(index, dtype=np.int64) - self.first, np.zeros(len(index), dtype=bool)
        if self.kind == "period":
            positions, rest = np.divmod(index.asi8 - self.first, index.freq.n)
            return positions, rest != 0
        clock = index if self.kind == "tick" or self.zone is None else index.tz_localize(None)
        unit = min(clock.unit, self.unit, key=_NANOSECONDS.__getitem__)
        values, first = clock.as_unit(unit).asi8, self.first * (_NANOSECONDS[self.unit] // _NANOSECONDS[unit])
        if (step := self._fixed_step()) is not None:
            positions, rest = np.divmod(values - first, step // _NANOSECONDS[unit])
        else:
            low, high = self._search(clock.min()), self._search(clock.max())
            grid = self._local_timestamps(low, high + 1).astype(f"datetime64[{unit}]").astype(np.int64)
            places = np.searchsorted(grid, values, side="right") - 1
            positions, rest = places + low, values - grid[places]
        missed = rest != 0
        if missed.any() and self.kind == "calendar" and self.zone is not None:
            # A timestamp is on the grid after all if a clock change has moved it there.
            missed[missed] = self.timestamps(positions[missed]) != index[missed]
        return positions, missed

    def locate(self, index: pd.Index, what: str) -> Ints:
        """Return the positions of any timestamps, or raise if one of them misses the grid."""
        positions, missed = self.nearest(index, what)
        if missed.any():
            raise ValueError(
                f"{what} has the timestamp {timestamp_text(index[np.argmax(missed)])}, which does not fall on "
                f"the series' grid (frequency {self.freq}, from {self.label(0)}). Resample it to that grid."
            )
        return positions

    def _fixed_step(self) -> int | None:
        """Return the nanoseconds from one timestamp to the next, or None if that interval varies."""
        offset = self.offset
        if isinstance(offset, pd.offsets.Day | pd.offsets.Week):
            return offset.n * (1 if isinstance(offset, pd.offsets.Day) else 7) * DAY * 1000
        return offset.nanos if self.kind == "tick" else None

    def _clock(self, position: int) -> pd.Timestamp:
        first = pd.Timestamp(np.datetime64(self.first, self.unit))  # type: ignore[call-overload]
        if isinstance(self.freq, RetailCalendar):
            return pd.Timestamp(self._local_timestamps(position, position + 1)[0])
        if type(self.offset) is pd.DateOffset and position > 0:
            # pandas steps these one at a time, so a month from the 31st stays on the 29th after February.
            return _stepped(first, self.offset, 1 << int(position).bit_length())[position]
        return first + int(position) * self.offset

    def _search(self, timestamp: pd.Timestamp) -> int:
        """Return the last position at or before a local timestamp."""
        low, high = -1, 1
        while self._clock(low) > timestamp:
            low *= 2
        while self._clock(high) <= timestamp:
            high *= 2
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._clock(middle) <= timestamp else (low, middle)
        return low

    def _local_timestamps(self, start: int, stop: int) -> np.ndarray:
        first, positions = np.datetime64(self.first, self.unit), np.arange(start, stop)  # type: ignore[call-overload]
        if (step := self._fixed_step()) is not None and (self.zone is None or self.kind == "calendar"):
            return (self.first + positions * (step // _NANOSECONDS[self.unit])).astype(first.dtype)
        if isinstance(self.freq, RetailCalendar):
            days = self.freq.days(self.freq.periods(first.astype("datetime64[D]").astype(np.int64)) + positions)
            return days.astype("datetime64[D]") + (first - first.astype("datetime64[D]"))
        if (calendar := self.working_days) is not None:
            day = first.astype("datetime64[D]")
            return np.busday_offset(day, positions, busdaycal=calendar) + (first - day)
        if self.kind == "calendar":
            return pd.date_range(self._clock(start), periods=stop - start, freq=self.offset, unit=self.unit).to_numpy()
        return self.index(start, stop).tz_localize(None).to_numpy()

    def step_days(self) -> float | None:
        """Return the mean length of a step in days, or None on an integer axis."""
        return None if self.kind == "integer" else _step_days(self)

    def local_clock(self, start: int, stop: int) -> Ints:
        """Return the local time of these positions, in microseconds since 1970."""
        if (even := _even_clock(self)) is not None:
            return even[0] + even[1] * np.arange(start, stop)
        if self.kind == "tick" and self.zone is not None and start < stop:
            # pandas takes long over a time zone, however few the rows, so whole blocks are converted and kept.
            blocks = range(start // _BLOCK, (stop - 1) // _BLOCK + 1)
            with suppress(OverflowError, ValueError):  # A block may reach beyond the dates that pandas can hold.
                parts = [_kept_clock(self, block * _BLOCK, (block + 1) * _BLOCK) for block in blocks]
                parts[-1] = parts[-1][: stop - blocks[-1] * _BLOCK]
                return np.concatenate([parts[0][start - blocks[0] * _BLOCK :], *parts[1:]])
        if stop - start <= _MOST_KEPT_TIMESTAMPS:
            # The members, and the series of a panel, ask for the same spans, so those are cached.
            return _kept_clock(self, start, stop).copy()
        return self._local_clock(start, stop)

    def _local_clock(self, start: int, stop: int) -> Ints:
        if self.kind == "period":
            return self.index(start, stop).asfreq("us", "start").asi8
        return self._local_timestamps(start, stop).astype("datetime64[us]").astype(np.int64)

    def instants(self, start: int, stop: int) -> Ints:
        """Return ascending numbers by which the timestamps of different series can be compared."""
        if self.kind != "tick":
            return self.local_clock(start, stop)
        return self.first * _NANOSECONDS[self.unit] // 1000 + np.arange(start, stop) * self.offset.nanos // 1000


_kept_clock = lru_cache(maxsize=256)(TimeAxis._local_clock)


@lru_cache(maxsize=1024)
def _even_clock(axis: TimeAxis) -> tuple[int, int] | None:
    """Return the time of position 0 and the step in microseconds, if the local clock always moves by that step."""
    if axis.kind not in ("tick", "calendar") or (axis.kind == "tick" and axis.zone is not None):
        return None
    step = axis._fixed_step()
    return None if step is None or step % 1000 else (axis.first * _NANOSECONDS[axis.unit] // 1000, step // 1000)


@lru_cache(maxsize=1024)
def _step_days(axis: TimeAxis) -> float:
    if axis.kind == "tick":
        return axis.offset.nanos / (1000 * DAY)
    count = 20
    clock = axis.local_clock(0, count + 1)
    return float(clock[-1] - clock[0]) / (count * DAY)


@lru_cache(maxsize=64)
def _stepped(first: pd.Timestamp, offset: pd.DateOffset, count: int) -> list[pd.Timestamp]:
    timestamps = [first]
    while len(timestamps) < count:
        timestamps.append(timestamps[-1] + offset)
    return timestamps


def _localised(clock: pd.DatetimeIndex, zone: Zone) -> pd.DatetimeIndex:
    """Attach a zone as pandas' resampling does: a skipped time moves forward, and a repeated time is the first one."""
    return clock.tz_localize(zone, ambiguous=np.ones(len(clock), dtype=bool), nonexistent="shift_forward")


def zone_name(zone: Zone) -> Zone:
    """Return a zone's name, if it has one. pandas 2 and 3 use different classes for zones, but both read names."""
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or zone


def timestamp_text(timestamp: object) -> str:
    return str(timestamp).removesuffix(" 00:00:00")
