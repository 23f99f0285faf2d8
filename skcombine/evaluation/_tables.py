"""The columns of flat tables, whether they come from pandas, polars or Arrow."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Ints
from skcombine._core.data.cleaning import check_columns, time_index

if TYPE_CHECKING:
    from narwhals.typing import IntoFrame

AnyTable: TypeAlias = "pd.DataFrame | IntoFrame"
Name: TypeAlias = tuple[Hashable, ...]  # A series has a label for each key. A single series has the empty name.

MODEL, CUTOFF, STEP, ACTUAL = "model", "cutoff", "step", "actual"


def convert_to_pandas(table: AnyTable, what: str) -> pd.DataFrame:
    """Return a table of any library as a pandas frame. The columns go through NumPy, so polars needs no pyarrow."""
    if isinstance(table, pd.DataFrame):
        check_columns(table, what)
        return table
    import narwhals

    frame = narwhals.from_native(table, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        raise TypeError(f"{what} is of the type {type(table).__name__}. Pass a pandas, polars or Arrow table.")
    columns = {}
    for name, dtype in frame.schema.items():
        columns[name] = pd.Series(frame[name].to_numpy())
        if isinstance(dtype, narwhals.Datetime) and dtype.time_zone is not None:
            columns[name] = columns[name].dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    return pd.DataFrame(columns)


def list_columns(names: Hashable | Sequence[Hashable]) -> list[Hashable]:
    """Return an argument that names no column, one column or several as a list."""
    return [] if names is None else list(names) if isinstance(names, list | tuple | pd.Index) else [names]


def check_has_columns(table: pd.DataFrame, names: Sequence[Hashable], what: str, remedy: str) -> None:
    if absent := [name for name in names if name not in table.columns]:
        raise ValueError(f"{what} has no column {absent[0]!r}, but has {list(table.columns)}. {remedy}")


def holds_dates(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column.iloc[:100]) in ("datetime64", "datetime", "date", "period")


def number_rows(columns: Sequence[pd.Series | Ints], count: int) -> tuple[Ints, Ints]:
    """Number the distinct rows in order of appearance. Return each row's number, and each number's first row."""
    numbers = np.zeros(count, dtype=np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers, np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))


def read_names(table: pd.DataFrame, keys: Sequence[Hashable], what: str) -> tuple[Ints, list[Name]]:
    """Return the number of each row's series, and the names of the series in order of appearance."""
    numbers, first_rows = number_rows([table[key] for key in keys], len(table))
    labels = table[list(keys)].iloc[first_rows]
    if blank := [key for key in keys if labels[key].hasnans]:
        raise ValueError(f"{what} has rows whose {blank[0]!r} is blank. Fill in their series, or drop those rows.")
    return numbers, list(zip(*(labels[key].tolist() for key in keys), strict=True)) if keys else [()]


def read_times(column: pd.Series, what: str, like: pd.Index | None = None) -> tuple[Ints, pd.Index]:
    """Return a code for each row, and the distinct timestamps that the codes stand for.

    A file does not keep the type of its timestamps. ISO text is therefore parsed, and dates become periods if ``like``
    has periods.
    """
    if column.hasnans:
        raise ValueError(f"{what} has rows whose {column.name!r} is blank. Fill in their time, or drop those rows.")
    codes, distinct = pd.factorize(column)
    times = pd.Index(distinct.tolist() if isinstance(column.dtype, pd.CategoricalDtype | pd.ArrowDtype) else distinct)
    if pd.api.types.infer_dtype(times) == "string":
        times = _parse_times(times, f"{what} has text in its column {column.name!r}", like)
    times = time_index(times, what)
    if isinstance(like, pd.PeriodIndex) and isinstance(times, pd.DatetimeIndex):
        times = times.tz_localize(None).to_period(like.freq)
    return codes, times


def _parse_times(texts: pd.Index, fault: str, like: pd.Index | None) -> pd.Index:
    try:
        if isinstance(like, pd.PeriodIndex) and texts.str.match(r"\d{4}").all():
            return pd.PeriodIndex(texts, freq=like.freq)
        has_offsets = texts.str.contains(r":\d\d.*(?:Z|[+-]\d\d:?\d\d)$").all()
        return pd.to_datetime(texts, format="ISO8601", utc=bool(has_offsets))
    except ValueError as error:
        raise ValueError(
            f"{fault}, such as {texts[0]!r}, and not all of it is ISO dates. Convert it with pd.to_datetime and a "
            "format."
        ) from error


def show_name(name: Name) -> Hashable:
    """Return a series' name as users know it."""
    return name[0] if len(name) == 1 else name


def describe_series(names: Sequence[Name]) -> str:
    """Return the words by which a message refers to these series."""
    if names[0] == ():
        return "the series"
    return f"the series {show_name(names[0])!r}" + (f" and {len(names) - 1} more" if len(names) > 1 else "")


def show_names(names: Sequence[Name]) -> tuple[Hashable, ...]:
    """Return the names as a warning lists them. A single series has none."""
    return tuple(show_name(name) for name in names if name)
