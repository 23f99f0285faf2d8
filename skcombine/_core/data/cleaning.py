"""The one place where users' series become regular timestamps and 64-bit floats, or are refused."""

from __future__ import annotations

import re
from collections.abc import Hashable
from decimal import Decimal
from itertools import permutations
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api import types

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.axis import Frequency, TimeAxis, timestamp_text
from skcombine._core.data.frequency import frequency
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import TableWarning

ID_NAME = re.compile(r"(?i)^(id|series|item|sku|product|store|site)$|[ _]id$|(?-i:[a-z]I[dD]$)")
_SPARSEST = 20  # A series may span at most this many rows for each row that is present.


def time_index(index: pd.Index, what: str) -> pd.Index:
    """Return the index as integers, periods or dates, or raise if a timestamp is missing."""
    if index.hasnans:
        row = int(np.flatnonzero(index.isna())[0])
        raise ValueError(f"{what} has no timestamp in row {row}. Drop that row or give it a timestamp.")
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and index.dtype != np.int64:
        index = _convert_timestamps(index, what)
    return index


def _convert_timestamps(index: pd.Index, what: str) -> pd.Index:
    timestamps = list(index)
    kind = types.infer_dtype(timestamps)
    if kind == "integer" or (kind == "floating" and all(float(timestamp).is_integer() for timestamp in timestamps)):
        return pd.Index(np.array(timestamps, dtype=np.int64), name=index.name)
    if kind == "period":
        return pd.PeriodIndex(timestamps, name=index.name)
    if kind in ("date", "datetime", "datetime64"):
        if len({str(getattr(timestamp, "tzinfo", None)) for timestamp in timestamps}) > 1:
            raise ValueError(
                f"{what} has timestamps with mixed UTC offsets, starting at {timestamps[0]}. Convert them with "
                f"skcombine.regularize({what}, tz='Europe/London'), naming the local time zone."
            )
        return pd.DatetimeIndex(timestamps, name=index.name)
    if kind == "string":
        raise TypeError(
            f"{what} has text for timestamps, starting with {timestamps[0]!r}. Convert them with "
            f"skcombine.regularize({what}), or with pd.to_datetime and a format."
        )
    raise TypeError(
        f"{what} has timestamps of type {index.dtype}, starting with {timestamps[0]}. "
        "Use consecutive integers, periods or dates."
    )


def place(
    index: pd.Index, what: str, axis: TimeAxis | None = None, freq: Frequency = None, may_be_sparse: bool = False
) -> tuple[TimeAxis, Ints]:
    """Return the axis and the timestamps' positions on it.

    Without ``axis``, the index gets an axis of its own. ``freq`` is the frequency of the series' panel.
    """
    if not len(index):
        raise ValueError(f"{what} is empty. Pass at least one observation.")
    index = time_index(index, what)
    if axis is not None:
        return axis, axis.locate(index, what)
    distinct = index if index.is_monotonic_increasing and index.is_unique else index.unique().sort_values()
    if isinstance(index, pd.DatetimeIndex):
        if index.freq is not None and distinct is index and freq is None:
            return TimeAxis.of(index), np.arange(len(index))
        axis = TimeAxis.of(distinct, freq if freq is not None else _own_frequency(distinct, what))
    else:
        axis = TimeAxis.of(distinct)
    positions = axis.locate(index, what)
    if axis.kind == "integer" and len(distinct) > 2 and (gap := np.gcd.reduce(positions)) > 1 and freq is None:
        raise ValueError(
            f"{what} has integer timestamps in steps of {gap} ({distinct[0]}, {distinct[1]}, ...), but sktime "
            f"counts integer timestamps in ones. Renumber them with y.set_axis(y.index // {gap})."
        )
    if not may_be_sparse:
        check_not_sparse(axis, np.unique(positions), 0, what)
    return axis, positions


def _own_frequency(timestamps: pd.DatetimeIndex, what: str) -> Frequency:
    if (freq := frequency(timestamps)) is None:
        raise ValueError(
            f"{what} has dates whose frequency cannot be told, starting at {timestamp_text(timestamps[0])}. "
            "State it with periods, e.g. y.to_period('M') for one value a month."
        )
    return freq


def check_not_sparse(axis: TimeAxis, positions: Ints, before: int, what: str) -> None:
    """Refuse a series that is almost all gaps, as after a mistyped year. ``before`` rows are known already."""
    if np.ptp(positions) > _SPARSEST * (len(positions) + before):
        widest = int(np.diff(positions).argmax())
        raise ValueError(
            f"{what} jumps from {axis.label(positions[widest])} to {axis.label(positions[widest + 1])}, and would be "
            f"almost all gaps at its frequency, {axis.freq or 1}. Correct the timestamps if they are wrong. If the "
            "absent rows had no demand, total it, e.g. with y.resample('D').sum()."
        )


def is_numeric(column: pd.Series) -> bool:
    if column.dtype == object or column.dtype.kind == "O":
        return not isinstance(column.dtype, pd.CategoricalDtype) and all(map(_is_number, column))
    return column.dtype.kind in "biuf"


def _is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal | np.bool_) or value is None or value is pd.NA


def as_floats(column: pd.Series, what: str) -> Floats:
    """Return a new array of the column's numbers, with NaN for missing ones. Infinity is refused."""
    if not is_numeric(column):
        row = next((row for row, value in enumerate(column) if not _is_number(value)), 0)
        raise TypeError(
            f"{what} holds text or categorical values, the first being {column.iloc[row]!r} at "
            f"{timestamp_text(column.index[row])}. Convert it with skcombine.regularize(y), with pd.to_numeric, "
            "or for categories with pd.get_dummies."
        )
    if column.dtype.kind == "O":
        values = np.array([np.nan if pd.isna(value) else float(value) for value in column])
    else:
        values = np.array(column.to_numpy(dtype=np.float64, na_value=np.nan))
    if np.isinf(values).any():
        timestamp = timestamp_text(column.index[np.flatnonzero(np.isinf(values))[0]])
        raise ValueError(f"{what} is infinite at {timestamp}. Correct that value, or mark it as missing with NaN.")
    return values


def is_whole(column: pd.Series) -> bool:
    return column.dtype.kind in "iu" or (column.dtype.kind == "f" and bool((column % 1 == 0).all()))


def counting_pair(frame: pd.DataFrame) -> tuple[Hashable, Hashable] | None:
    """Return a column that numbers the series and one that counts their steps, if the first columns have them."""
    whole = [name for name, column in frame.iloc[:, :4].items() if is_whole(column)] if frame.shape[1] > 2 else []
    for series, steps in permutations(whole, 2):
        if 1 < frame[series].nunique() <= len(frame) / 4 and not frame[steps].is_unique:
            changes = frame[steps].groupby(frame[series].to_numpy()).diff().dropna()
            if changes.min() > 0 and (changes == 1).mean() > 0.8:
                return series, steps
    return None


def check_not_long(y: pd.Series | pd.DataFrame) -> None:
    """Refuse a table whose ids or times are still columns, since those would be forecast."""
    if y.ndim == 1 or y.shape[1] == 1 or not y.columns.is_unique:
        return
    kinds = y.dtypes.map(lambda dtype: "M" if isinstance(dtype, pd.PeriodDtype) else dtype.kind)
    times = [name for name, kind in kinds.items() if kind == "M" or name == "ds"]
    ids = [name for name in y.columns if ID_NAME.search(str(name)) and (kinds[name] == "O" or is_whole(y[name]))]
    if not times and y.index.dtype.kind in "iu" and (pair := counting_pair(y)):
        ids, times = [pair[0]], [pair[1]]
    if ids and not times and y.index.nlevels == 1 and y.index.dtype.kind not in "iu":
        remedy = f"y.set_index({ids}, append=True).reorder_levels({[*range(1, len(ids) + 1), 0]})"
    else:
        remedy = f"y.set_index({ids + times})" if times else f"y.drop(columns={ids})"
    if ids or times:
        raise TypeError(
            f"y has the columns {ids + times}, which hold ids or times and not demand. Pass "
            f"skcombine.regularize(y), or {remedy}."
        )


def without_text(y: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    """Drop the columns of words, such as a reading's status. Numbers written as text stay, and are refused later."""
    if y.ndim == 1 or y.shape[1] == 1 or not y.columns.is_unique:
        return y

    def holds_words(column: pd.Series) -> bool:
        labels = pd.Series(column.dropna().unique(), dtype=object).astype(str)
        return not is_numeric(column) and not labels.str.fullmatch(r"[\W_]*\d[\d\W]*").any()

    names = [name for name, column in y.items() if column.dtype.kind == "O" and holds_words(column)]
    if not names or len(names) == y.shape[1]:
        return y
    notify(
        TableWarning(
            f"y's columns {names} hold text, so they are not forecast. To use them as covariates, pass them in X."
        )
    )
    return y.drop(columns=names)


def check_columns(frame: pd.DataFrame, what: str) -> None:
    if not frame.shape[1]:
        raise ValueError(f"{what} has no columns. Pass at least one.")
    if not frame.columns.is_unique:
        name = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"{what} has the column {name!r} more than once. Rename or drop the repeat.")


def column_order(given: tuple[Hashable, ...], fitted: tuple[Hashable, ...], what: str) -> list[int]:
    """Return the present position of each column that ``fit`` saw."""
    if set(given) != set(fitted):
        raise ValueError(f"{what} has the columns {list(given)}, but had {list(fitted)} in fit. Pass the same columns.")
    return [given.index(name) for name in fitted]
