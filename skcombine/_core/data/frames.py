"""Convert the tables of other libraries, such as polars and Arrow, to pandas."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar

import pandas as pd

if TYPE_CHECKING:
    import narwhals.stable.v2 as nw
    from narwhals.typing import IntoSeries

Given = TypeVar("Given")


def convert_to_pandas(table: Given) -> Given | pd.DataFrame:
    """Return a polars or Arrow table as a pandas DataFrame, and return any other object as it is."""
    library = type(table).__module__.partition(".")[0]
    if library not in ("polars", "pyarrow"):
        return table
    import narwhals.stable.v2 as nw

    if library == "pyarrow":
        # Arrow's own conversion restores the index of a table that came from pandas.
        is_table = hasattr(table, "schema") and hasattr(table, "to_pandas")
        return table.to_pandas() if is_table else table  # type: ignore[attr-defined]
    frame: object = nw.from_native(table, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return table
    # The columns are converted one by one, because polars' own conversion needs pyarrow.
    return pd.DataFrame({name: _convert_column(frame.get_column(name)) for name in frame.columns})


def _convert_column(column: nw.Series[IntoSeries]) -> pd.Series:
    import narwhals.stable.v2 as nw

    dtype = column.dtype
    if isinstance(dtype, nw.Datetime) and dtype.time_zone is not None:
        in_utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pd.Series(in_utc.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype == nw.Date:
        column = column.cast(nw.Datetime("us"))
    elif dtype == nw.Decimal:
        column = column.cast(nw.Float64)
    elif not (dtype.is_numeric() or dtype in (nw.Datetime, nw.Duration)):
        return pd.Series(column.to_list())
    return pd.Series(column.to_numpy())
