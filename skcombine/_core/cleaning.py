"""The one place where users' series become regular stamps and 64-bit floats, or are refused."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from skcombine._core.arrays import Floats, Ints
from skcombine._core.axis import TimeAxis, stamp_text
from skcombine._core.notices import quiet


def time_index(index: pd.Index, what: str) -> pd.Index:
    """``index`` as integers, periods or dates, none missing or repeated."""
    if index.hasnans:
        row = int(np.flatnonzero(index.isna())[0])
        raise ValueError(f"{what} has no stamp in row {row}. Drop that row or give it a stamp.")
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and index.dtype != np.int64:
        index = _convert_stamps(index, what)
    if not index.is_unique:
        raise ValueError(
            f"{what} has repeated stamps, the first being {stamp_text(index[index.duplicated()][0])}. Keep one "
            f"row per stamp and sort, e.g. {what}.groupby(level=0).last(). If the clocks went back then, "
            "give the index its time zone."
        )
    return index


def _convert_stamps(index: pd.Index, what: str) -> pd.Index:
    stamps = list(index)
    kind = types.infer_dtype(stamps)
    if kind == "integer" or (kind == "floating" and all(float(stamp).is_integer() for stamp in stamps)):
        return pd.Index(np.array(stamps, dtype=np.int64), name=index.name)
    if kind == "period":
        return pd.PeriodIndex(stamps, name=index.name)
    if kind in ("date", "datetime", "datetime64"):
        if len({str(getattr(stamp, "tzinfo", None)) for stamp in stamps}) > 1:
            raise ValueError(
                f"{what} has stamps with mixed UTC offsets, starting at {stamps[0]}. Convert them with "
                f"pd.to_datetime({what}.index, utc=True).tz_convert(zone), naming the local time zone."
            )
        return pd.DatetimeIndex(stamps, name=index.name)
    if kind == "string":
        raise TypeError(
            f"{what} has text for stamps, starting with {stamps[0]!r}. Convert them with "
            f"pd.to_datetime({what}.index, format=...), stating the order of day and month, "
            "or with .astype(int) for years."
        )
    raise TypeError(
        f"{what} has stamps of type {index.dtype}, starting with {stamps[0]}. "
        "Use consecutive integers, periods or dates."
    )


def place(index: pd.Index, what: str, axis: TimeAxis | None = None) -> tuple[TimeAxis, Ints]:
    """The index's own axis unless one is given, and the stamps' positions on it."""
    if not len(index):
        raise ValueError(f"{what} is empty. Pass at least one observation.")
    index = time_index(index, what)
    if not index.is_monotonic_increasing:
        row = int(np.flatnonzero(index[1:] < index[:-1])[0])
        raise ValueError(
            f"{what} is not sorted by time: {stamp_text(index[row + 1])} comes after "
            f"{stamp_text(index[row])}. Sort it with {what}.sort_index()."
        )
    if axis is None:
        if isinstance(index, pd.DatetimeIndex):
            if index.freq is not None:
                return TimeAxis.of(index), np.arange(len(index))
            axis = TimeAxis.of(index, _likeliest_frequency(index, what))
        else:
            axis = TimeAxis.of(index)
    positions = axis.locate(index, what)
    gaps = np.diff(positions)
    if (gaps != 1).any():
        if axis.kind == "integer" and len(gaps) > 1 and (gaps == gaps[0]).all():
            raise ValueError(
                f"{what} has integer stamps in steps of {gaps[0]} ({index[0]}, {index[1]}, ...), but sktime "
                f"counts integer stamps in ones. Renumber them, e.g. {what}.set_axis({what}.index // {gaps[0]})."
            )
        absent = axis.label(positions[np.flatnonzero(gaps != 1)[0]] + 1)
        insert = f"asfreq({axis.freq!r})" if axis.kind in ("tick", "calendar") else "reindex(all_stamps)"
        raise ValueError(
            f"{what} has absent rows, the first being {absent}. Insert them with {what}.{insert}, then fill "
            "them, or leave them NaN for a combiner or HWTForecaster."
        )
    return axis, positions


def _infer_freq(index: pd.DatetimeIndex) -> Any:
    # pandas 3 announces that it will return an offset in place of text. Either will do.
    with quiet():
        return pd.infer_freq(index)


def _likeliest_frequency(index: pd.DatetimeIndex, what: str) -> Any:
    """The index's frequency or, if it has faults, that of its sound stretches, to locate the faults by."""
    if len(index) >= 3:
        if (freq := _infer_freq(index)) is not None:
            return freq
        if index.tz is not None and len(days := index.tz_localize(None).normalize().unique()) == len(index):
            with suppress(ValueError):  # one a day or fewer, but the clocks may have skipped a midnight
                return _likeliest_frequency(days, what)
        for width in (8, 3):
            starts = range(min(len(index) - width + 1, 200))
            votes = Counter(_infer_freq(index[start : start + width]) for start in starts)
            votes.pop(None, None)
            # A month that happens to last 31 days twice does not make a frequency.
            if votes and (freq := votes.most_common(1)[0][0]) not in ("30D", "31D", "365D"):
                return freq
    if len(index) > 1 and (shortest := (index[1:] - index[:-1]).min()) < pd.Timedelta(days=28):
        return f"{shortest.days}D" if shortest == pd.Timedelta(days=shortest.days) else shortest
    raise ValueError(
        f"{what} has dates whose frequency cannot be told, starting at {stamp_text(index[0])}. Set it with "
        f"{what}.asfreq(...), or use periods, e.g. {what}.to_period('M') for one value a month."
    )


def is_numeric(column: pd.Series) -> bool:
    if column.dtype == object or column.dtype.kind == "O":
        return not isinstance(column.dtype, pd.CategoricalDtype) and all(map(_is_number, column))
    return column.dtype.kind in "biuf"


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal | np.bool_) or value is None or value is pd.NA


def as_floats(column: pd.Series, what: str) -> Floats:
    """A fresh array of the column's numbers, with NaN for missing ones. Infinity is refused."""
    if not is_numeric(column):
        row = next((row for row, value in enumerate(column) if not _is_number(value)), 0)
        raise TypeError(
            f"{what} holds text or categorical values, the first being {column.iloc[row]!r} at "
            f"{stamp_text(column.index[row])}. Convert it to numbers: with pd.to_numeric, read_csv's "
            "decimal= and thousands=, or pd.get_dummies for categories."
        )
    if column.dtype.kind == "O":
        values = np.array([np.nan if pd.isna(value) else float(value) for value in column])
    else:
        values = np.array(column.to_numpy(dtype=np.float64, na_value=np.nan))
    if np.isinf(values).any():
        stamp = stamp_text(column.index[np.flatnonzero(np.isinf(values))[0]])
        raise ValueError(f"{what} is infinite at {stamp}. Correct that value, or mark it as missing with NaN.")
    return values


def clean_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame of series with regular stamps and float values."""
    check_columns(frame, "y")
    values = np.column_stack([as_floats(column, f"y's column {name!r}") for name, column in frame.items()])
    return pd.DataFrame(values, index=place(frame.index, "y")[0].index(0, len(frame)), columns=frame.columns)


def check_columns(frame: pd.DataFrame, what: str) -> None:
    if not frame.shape[1]:
        raise ValueError(f"{what} has no columns. Pass at least one.")
    if not frame.columns.is_unique:
        name = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"{what} has the column {name!r} more than once. Rename or drop the repeat.")


def column_order(given: tuple[Any, ...], fitted: tuple[Any, ...], what: str) -> list[int]:
    """Where each column seen in ``fit`` is now."""
    if set(given) != set(fitted):
        raise ValueError(f"{what} has the columns {list(given)}, but had {list(fitted)} in fit. Pass the same columns.")
    return [given.index(name) for name in fitted]
