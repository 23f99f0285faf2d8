"""Which columns of a table give the time, and which name the series."""

from __future__ import annotations

import re
from collections.abc import Hashable
from itertools import combinations

import numpy as np
import pandas as pd

from skcombine._core.data.cleaning import ID_NAME, counting_pair, is_whole
from skcombine.preparation.tables._dates import CLOCK, looks_like_dates
from skcombine.preparation.tables._numbers import numeric_share, tidy_text

_TIME_NAME = re.compile(r"(?i)^(ds|t|step|period|week|year|month|day|.*date.*|time|.*timestamp)$")
_PERIOD_NAME = re.compile(r"(?i)period|hour|interval|slot|^(he|hr|hh|sp|tp)(\W|_|$)")
DATE_PARTS = ("year", "month", "day")


def tidy(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """With its real header, without padding, blank rows or blank columns, and with a named index as columns."""
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise TypeError(f"table must be a DataFrame, as pd.read_csv gives, but is of the type {type(table).__name__}.")
    table = pd.DataFrame(table)
    for name in map(str, table.columns):
        if (mark := next((mark for mark in ";\t|" if mark in name), None)) and table.shape[1] <= 2:
            raise ValueError(
                f"The header {name!r} holds several names. Read the file with pd.read_csv(..., sep={mark!r})."
            )
    is_counter = table.index.nlevels == 1 and table.index.name is None and table.index.dtype.kind in "iu"
    if not is_counter and _has_short_title(table):
        cells = _all_cells(table)
        table = cells.set_axis([f"Unnamed: {j}" for j in range(cells.shape[1])], axis=1)
    elif not is_counter:
        unnamed = [
            name or ("time" if level == table.index.nlevels - 1 else f"series_{level}_id")
            for level, name in enumerate(table.index.names)
        ]
        table = table.rename_axis(unnamed).reset_index(drop=set(unnamed) <= set(table.columns))
    table = _without_arrow(table.reset_index(drop=True))
    texts = {j: tidy_text(column) for j, (_, column) in enumerate(table.items()) if _is_text(column)}
    table = pd.concat([texts.get(j, table.iloc[:, j]) for j in range(table.shape[1])], axis=1).set_axis(
        table.columns, axis=1
    )
    table = table.dropna(how="all")
    names = [name.strip().strip("\ufeff") if isinstance(name, str) else name for name in table.columns]
    blank = np.array([str(name).startswith("Unnamed: ") or name == "" for name in names])
    keep = ~blank | table.notna().any().to_numpy()
    table, blank = table.set_axis(names, axis=1).loc[:, keep], blank[keep]
    is_title = blank[1:].all() or (blank.any() and not re.search(r"\d", str(table.iloc[:1].to_numpy().tolist())))
    if len(blank) > 1 and is_title and len(full := table.index[table.notna().all(axis=1)]):
        table = table.set_axis(list(table.loc[full[0]]), axis=1).loc[full[0] + 1 :]  # a title stood above the header
    elif len(blank) > 2 and blank[0] and is_whole(first := table.iloc[:, 0]) and first.is_unique and first.min() <= 1:
        table = table.iloc[:, 1:]  # row numbers that were saved with the table
    table = table[~table.eq(list(table.columns)).all(axis=1)]  # the header again, where files were joined
    if table.empty:
        raise ValueError("The table has no rows. Check the file, and the options that it was read with.")
    if table.columns.has_duplicates:
        raise ValueError(
            f"The table has the column {table.columns[table.columns.duplicated()][0]!r} twice. Rename one."
        )
    return table


def _without_arrow(table: pd.DataFrame) -> pd.DataFrame:
    """Arrow-backed columns in NumPy's types, since their text and dates go by other kinds and classes."""
    table = table.copy()
    for j, dtype in enumerate(table.dtypes):
        if isinstance(dtype, pd.ArrowDtype):
            values = table.iloc[:, j].to_numpy(dtype=object, na_value=np.nan)
            table.isetitem(j, pd.Series(values, table.index).infer_objects())
    return table


def _all_cells(table: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table.index.to_frame(index=False), table.reset_index(drop=True)], axis=1, ignore_index=True)


def _has_short_title(table: pd.DataFrame) -> bool:
    """Under a first line with too few fields, such as Excel's "sep=,", read_csv makes an index of the first columns."""
    if any(name is not None for name in table.index.names) or (full := _all_cells(table.head(20)).dropna()).empty:
        return False
    cells = [pd.Series([str(cell)], dtype=object) for cell in full.iloc[0]]
    dates = sum(map(looks_like_dates, cells))
    # A header has no numbers; and no dates either, unless each has a column.
    return dates not in (1, 2) and not any(numeric_share(cell) for cell in cells if not looks_like_dates(cell))


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and not isinstance(column.dtype, pd.PeriodDtype)


def named(table: pd.DataFrame, given: Hashable | list[Hashable], argument: str) -> list[Hashable]:
    """The columns that the caller named, in whatever case and padding."""
    by_spelling = {str(name).casefold(): name for name in table.columns}
    found = []
    for name in given if isinstance(given, list | tuple) else [given]:
        if name not in table.columns and str(name).strip().casefold() not in by_spelling:
            raise ValueError(f"{argument}={name!r} is not a column. Choose from {list(table.columns)}.")
        found.append(name if name in table.columns else by_spelling[str(name).strip().casefold()])
    return found


def date_columns(table: pd.DataFrame) -> list[Hashable]:
    return [name for name, column in table.items() if looks_like_dates(column)]


def time_candidates(table: pd.DataFrame) -> list[list[Hashable]]:
    """Each set of columns that could give the time."""
    by_spelling = {str(name).casefold(): name for name in table.columns}
    dates = [[name] for name in date_columns(table)]
    if not dates and {"year", "month"} <= set(by_spelling):
        dates = [[by_spelling[part] for part in DATE_PARTS if part in by_spelling]]
    names = [name for name in table.columns if _TIME_NAME.match(str(name))]
    dates = dates or [[name] for name in names if not (len(names) > 1 and _PERIOD_NAME.search(str(name)))]
    if not dates and (pair := counting_pair(table)):
        return [[pair[1]]]
    if len(dates) != 1:
        return dates
    within_day = [name for name, column in table.items() if name not in dates[0] and _is_within_day(column, name)]
    days = table[dates[0]]
    has_clock = days.iloc[:200, 0].astype(str).str.contains(r"[1-9]0?:\d|:[1-9]").any()
    if within_day and not has_clock and days.duplicated().mean() > 0.4:
        return [[*dates[0], within_day[0]]]
    return dates


def _is_within_day(column: pd.Series, name: Hashable) -> bool:
    text = column.dropna().iloc[:200].astype(str)
    return bool(len(text)) and bool(
        text.str.match(CLOCK).all() or (_PERIOD_NAME.search(str(name)) and text.str.match(r"\d").all())
    )


def step_counters(table: pd.DataFrame) -> list[Hashable]:
    """Columns that only number the rows beside their dates."""
    return [
        name
        for name in table.columns
        if str(name).lower() in ("t", "step", "index")
        and is_whole(table[name])
        and (table[name].diff().dropna().abs() == 1).mean() > 0.8
    ]


def series_columns(table: pd.DataFrame, timestamps: pd.Index, numeric: list[Hashable]) -> list[Hashable]:
    """Those named as ids; and if timestamps still repeat throughout, the fewest others that tell the rows apart."""

    def repeats(names: list[Hashable]) -> float:
        return float(table[names].assign(**{" time": timestamps}).duplicated().mean())

    complete = [name for name, column in table.items() if not column.hasnans]
    ids = [name for name in complete if ID_NAME.search(str(name)) and table[name].nunique() <= max(len(table) / 2, 1)]
    if (
        repeats(ids) < 0.25
        or table.assign(**{" time": timestamps}).drop_duplicates()[" time"].duplicated().mean() < 0.25
    ):
        return ids
    others = [name for name in complete if name not in ids and 1 < table[name].nunique() <= len(table) / 2]
    texts = [name for name in others if name not in numeric]
    for pool in (texts, texts + [name for name in others if name in numeric and is_whole(table[name])][:6]):
        for size in (1, 2, 3):
            fits = [list(names) for names in combinations(pool, size) if repeats([*ids, *names]) < 0.02]
            fits = [names for names in fits if len(ids) + len(names) < table.shape[1]]
            # Of a code and a name for the same thing either will do. Demand that happens to differ will not.
            if fits:
                best = min(fits, key=lambda names: len(table[names].drop_duplicates()))
                if len(table[[*ids, *best]].drop_duplicates()) * timestamps.nunique() <= 20 * len(table):
                    return [name for name in table.columns if name in (*ids, *best)]
    return ids


def aliases(table: pd.DataFrame, series: list[Hashable]) -> list[Hashable]:
    """Columns that are no data: ids that do not name the series, and text that is the same throughout a series."""
    others = [name for name in table.columns if name not in series]
    texts = [name for name in others if _is_text(table[name])]
    # A blank counts as a label, or a column that says "promo" or nothing would seem never to change.
    rows = table.groupby(series, observed=True)[texts] if series and texts else table[texts]
    counts = rows.nunique(dropna=False).max() if series and texts else rows.nunique(dropna=False)
    return [name for name in others if ID_NAME.search(str(name)) or (name in texts and counts[name] <= 1)]
