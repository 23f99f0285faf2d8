"""The roles of a long table's columns, and the reading of some of its rows as sktime's y and X."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Columns:
    keys: tuple[Hashable, ...]
    time: Hashable
    target: Hashable

    def check(self, empty: pd.DataFrame, results: list[str]) -> None:
        """Raise if the table, of which this is an empty copy, cannot be read in this way."""
        named = [*self.keys, self.time, self.target]
        if not self.keys:
            raise ValueError("series names no column. Name the columns that tell the series apart.")
        if len(set(named)) < len(named):
            raise ValueError(f"series, time and target must name different columns, but they name {named}.")
        if missing := [name for name in named if name not in empty.columns]:
            remedy = "Call reset_index() first." if missing[0] in empty.index.names else "Name one of those."
            raise ValueError(f"The table has no column {missing[0]!r}. It has {list(empty.columns)}. {remedy}")
        if taken := [name for name in named[:-1] if name in results]:
            raise ValueError(f"The forecast table needs the name {taken[0]!r} for a column of its own. Rename yours.")
        if not pd.api.types.is_numeric_dtype(empty[self.target]):
            raise TypeError(
                f"The target {self.target!r} has the type {empty[self.target].dtype}. Convert it to numbers, "
                "for example with dask.dataframe.to_numeric."
            )

    def split_off_nameless(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[Hashable]]:
        """Return the rows that have every key, and the incomplete names of the others, with None for each blank."""
        keys = rows[list(self.keys)]
        if not (is_nameless := keys.isna().any(axis=1)).any():
            return rows, []
        distinct = keys[is_nameless].drop_duplicates().itertuples(index=False)
        names = [tuple(None if pd.isna(part) else part for part in name) for name in distinct]
        return rows[~is_nameless], [name if len(name) > 1 else name[0] for name in names]

    def read(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Return y and X. The rows after a series' last target are its future, so only X has them."""
        keys = {key: _decode_categories(rows[key]) for key in self.keys}
        index = pd.MultiIndex.from_arrays([*keys.values(), _read_times(rows[self.time])], names=[*keys, self.time])
        rows = rows.drop(columns=[*keys, self.time]).set_axis(index).sort_index()
        # The codes of a sorted index rise with time. A row without a time stays in y, so that its series is reported.
        times = pd.Series(rows.index.codes[-1]).where(lambda codes: codes >= 0)
        known = times.where(rows[self.target].notna().to_numpy())
        is_future = times > known.groupby(list(rows.index.codes[:-1])).transform("max")
        X = rows.drop(columns=[self.target])
        return rows.loc[~is_future.to_numpy(), [self.target]], X if X.shape[1] else None


def _decode_categories(column: pd.Series) -> pd.Series:
    """Each partition may know other categories, so the results hold the plain values."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    return column.astype(object if column.hasnans else column.dtype.categories.dtype)


def _read_times(column: pd.Series) -> pd.Series:
    """Parquet's dates reach Dask as Arrow dates or as ISO text. A time that cannot be read fails its own series."""
    column = _decode_categories(column)
    is_arrow_time = isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "M"
    if not is_arrow_time and (column.dtype.kind in "iufM" or isinstance(column.dtype, pd.PeriodDtype)):
        return column
    codes, distinct = pd.factorize(column)
    times = pd.DatetimeIndex(pd.to_datetime(list(distinct), format="ISO8601", errors="coerce")).as_unit("us")
    return pd.Series(times.take(codes, fill_value=pd.NaT), index=column.index)
