"""Find a table's real header and rows among its titles, padding and blanks."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags
from skcombine._core.data.cleaning import is_whole
from skcombine._core.data.frames import convert_to_pandas
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import TableWarning
from skcombine.preparation.tables._dates import looks_like_dates
from skcombine.preparation.tables._numbers import (
    MOSTLY,
    is_text,
    mask_blank_words,
    mask_missing_figures,
    measure_numeric_share,
    tidy_text,
)
from skcombine.preparation.tables._stacked_header import flatten_header, join_header_rows
from skcombine.preparation.tables._times_of_day import spell_times

_NO_ROWS = "The table has no rows. Check the file, and the options that it was read with."
_MOST_TITLES = 30  # This many rows may stand above a header.
_FEWEST_TIMES = 3  # A row of data may have two times, for the start and the end of its period.


def tidy(table: object) -> pd.DataFrame:
    """Return the table under its real header, without padding, blank rows or blank columns.

    An index that holds data, and does not merely number the rows, becomes columns.
    """
    table = convert_to_pandas(table)
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise TypeError(
            "table must be a DataFrame, as pd.read_csv gives, or a polars or Arrow table, but is of the type "
            f"{type(table).__name__}."
        )
    return _tidy_frame(pd.DataFrame(table))


def _tidy_frame(table: pd.DataFrame) -> pd.DataFrame:
    if table.columns.nlevels > 1:
        table = table.set_axis(flatten_header(table.columns), axis=1)
    elif table.columns.dtype.kind in "Om":
        table = table.set_axis(list(spell_times(pd.Series(list(table.columns), dtype=object))), axis=1)
    if not table.shape[1]:
        raise ValueError(_NO_ROWS)
    for name in map(str, table.columns):
        if (mark := next((mark for mark in ";\t|" if mark in name), None)) and table.shape[1] <= 2:
            raise ValueError(
                f"The header {name!r} holds several names. Read the file with pd.read_csv(..., sep={mark!r})."
            )
    is_counter = table.index.nlevels == 1 and table.index.name is None and table.index.dtype.kind in "iu"
    if not is_counter and _has_short_title(table):
        cells = _join_index_and_cells(table)
        table = cells.set_axis([f"Unnamed: {j}" for j in range(cells.shape[1])], axis=1)
    elif not is_counter:
        unnamed = [
            name or ("time" if level == table.index.nlevels - 1 else f"series_{level}_id")
            for level, name in enumerate(table.index.names)
        ]
        table = table.rename_axis(unnamed).reset_index(drop=set(unnamed) <= set(table.columns))
    table = _convert_from_arrow(table.reset_index(drop=True))
    has_header = list(table.columns) != list(range(table.shape[1]))
    if not has_header:
        table = _spell_times_in_header(table)
    texts = {j: tidy_text(spell_times(column)) for j, (_, column) in enumerate(table.items()) if is_text(column)}
    table = pd.concat([texts.get(j, table.iloc[:, j]) for j in range(table.shape[1])], axis=1).set_axis(
        table.columns, axis=1
    )
    table = table[table.apply(mask_blank_words).notna().any(axis=1)]
    if not has_header:
        table = _cut_at_header(table)
    elif len(table) > 1 and (joined := join_header_rows(list(table.columns), list(table.iloc[0]))):
        table = _name_columns(table.iloc[1:], joined, is_joined=True)
    names = [name.strip().strip("\ufeff") if isinstance(name, str) else name for name in table.columns]
    blank = np.array([str(name).startswith("Unnamed: ") or name == "" for name in names])
    keep = ~blank | table.notna().any().to_numpy()
    table, blank = table.set_axis(names, axis=1).loc[:, keep], blank[keep]
    is_title = blank[1:].all() or (blank.any() and not re.search(r"\d", str(table.iloc[:1].to_numpy().tolist())))
    if len(blank) > 1 and is_title and len(full := table.index[table.notna().all(axis=1)]):
        # The supposed header is a title, so the first full row is the real header.
        table = table.set_axis(list(map(str, table.loc[full[0]])), axis=1).loc[full[0] + 1 :]
    elif len(blank) > 2 and blank[0] and is_whole(first := table.iloc[:, 0]) and first.is_unique and first.min() <= 1:
        table = table.iloc[:, 1:]  # The first column holds row numbers that were saved with the table.
    table = table[~_flag_repeated_headers(table)]
    if table.empty:
        raise ValueError(_NO_ROWS)
    if table.columns.has_duplicates:
        raise ValueError(
            f"The table has the column {table.columns[table.columns.duplicated()][0]!r} twice. Rename one."
        )
    # "NA" is a missing value among numbers or dates. Among labels it may be North America, so it is kept until the
    # columns that name the series are known.
    table = table.copy()
    for name, column in list(table.items()):
        if is_text(column) and (
            measure_numeric_share(plain := mask_blank_words(column)) > MOSTLY or looks_like_dates(plain)
        ):
            table.isetitem(table.columns.get_loc(name), plain)
    return table


def _flag_repeated_headers(table: pd.DataFrame) -> Flags:
    """Flag the rows that give the header again, as they do where files were joined."""
    is_header = np.ones(len(table), dtype=bool)
    for name, column in table.items():
        if not is_header.any():
            break
        is_header &= column.isin([name]).to_numpy(bool) if is_text(column) else False
    return is_header


def _spell_times_in_header(cells: pd.DataFrame) -> pd.DataFrame:
    """Write a header's times as text. Only the times beside it show that a cell dated 1900-01-01 means 24:00."""
    top = cells.head(_MOST_TITLES).to_numpy(object)
    rows = [row for row in range(len(top)) if sum(isinstance(cell, dt.time) for cell in top[row]) >= _FEWEST_TIMES]
    if not rows:
        return cells
    cells = cells.astype(object)
    cells.iloc[rows[0]] = spell_times(cells.iloc[rows[0]]).to_numpy()
    return cells


def _name_columns(rows: pd.DataFrame, names: list[Hashable], is_joined: bool = False) -> pd.DataFrame:
    if is_joined:
        notify(TableWarning(f"The header has two rows. They are joined into names such as {names[-1]!r}."))
    return rows.set_axis(names, axis=1).apply(_convert_integers)


def _cut_at_header(table: pd.DataFrame) -> pd.DataFrame:
    """Find the header of a table that was read with ``header=None``, and return the rows under it.

    If the first full row holds data and no names, the table has no header and is returned whole.
    """
    table = table.dropna(how="all", axis=1)
    if len(table) == 1 and is_text(table.iloc[:, 0]) and not any(_is_data(column) for _, column in table.items()):
        raise ValueError(_NO_ROWS)
    top = table.head(_MOST_TITLES + 20)
    for place in range(min(len(top) - 1, _MOST_TITLES)):
        row, below = top.iloc[place], top.iloc[place + 1 :]
        if len(below) > 1 and (joined := join_header_rows(list(row), list(below.iloc[0]))):
            return _name_columns(table.iloc[place + 2 :], joined, is_joined=True)
        # A row that has fewer cells than the rows under it is a title. The first column is not counted, because a
        # header's corner is often blank.
        if row.iloc[1:].notna().sum() < max(below.iloc[:, 1:].notna().sum(axis=1).median(), 1):
            continue
        is_data = [_is_data(row.iloc[j : j + 1]) for j in range(len(row))]
        names_data = any(pd.notna(cell) and not is_data[j] and _is_data(below.iloc[:, j]) for j, cell in enumerate(row))
        names_times = not is_data[0] and _are_times(row.iloc[1:])
        if not (names_data or names_times):
            return table
        # A name that was merged over two rows stands in the upper one.
        above = top.iloc[place - 1] if place and top.iloc[place - 1].count() > 1 else row
        names = row.where(row.notna() | below.isna().all(), above)
        return _name_columns(
            table.iloc[place + 1 :], [f"Unnamed: {j}" if pd.isna(name) else str(name) for j, name in enumerate(names)]
        )
    return table


def _is_data(cells: pd.Series) -> bool:
    """Tell whether the cells are mostly dates or numbers."""
    cells = mask_blank_words(mask_missing_figures(cells)).dropna()
    return bool(len(cells)) and (looks_like_dates(cells) or measure_numeric_share(cells) > 0.5)


def _are_times(cells: pd.Series) -> bool:
    """Tell whether the cells are several dates, or numbers that count up as hours and years do."""
    steps = pd.to_numeric(cells, errors="coerce").diff()
    return len(cells) > 2 and (looks_like_dates(cells.astype(object)) or (steps == 1).mean() > 0.6)


def _convert_integers(column: pd.Series) -> pd.Series:
    """Convert a column of whole numbers to integers, as ``read_csv`` would. Codes such as 007 stay text."""
    is_plain = column.notna().all() and column.astype(str).str.fullmatch(r"0|-?[1-9]\d{0,17}").all()
    return column.astype(np.int64) if is_plain else column


def _convert_from_arrow(table: pd.DataFrame) -> pd.DataFrame:
    """Convert Arrow-backed columns to NumPy's types, which the later steps test for."""
    table = table.copy()
    for j, dtype in enumerate(table.dtypes):
        if isinstance(dtype, pd.ArrowDtype):
            values = table.iloc[:, j].to_numpy(dtype=object, na_value=np.nan)
            table.isetitem(j, pd.Series(values, table.index).infer_objects())
    return table


def _join_index_and_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its index as its first columns, and with its columns numbered."""
    return pd.concat([table.index.to_frame(index=False), table.reset_index(drop=True)], axis=1, ignore_index=True)


def _has_short_title(table: pd.DataFrame) -> bool:
    """Tell whether ``read_csv`` has made an index of the table's first columns by mistake.

    It does so under a first line that has too few fields, such as a title or Excel's "sep=,".
    """
    if (
        any(name is not None for name in table.index.names)
        or (full := _join_index_and_cells(table.head(20)).dropna()).empty
    ):
        return False
    cells = [pd.Series([str(cell)], dtype=object) for cell in full.iloc[0]]
    dates = sum(map(looks_like_dates, cells))
    # The first full row is a header if it has no numbers, and either no dates or a date over each of several columns.
    return dates not in (1, 2) and not any(measure_numeric_share(cell) for cell in cells if not looks_like_dates(cell))
