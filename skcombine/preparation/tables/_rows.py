"""Find the rows that are not observations: totals, remarks, units, section headings and stray dates."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from skcombine._core.data.axis import timestamp_text
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import TableWarning
from skcombine.preparation.tables._columns import find_date_parts
from skcombine.preparation.tables._dates import MONTH, WEEK_NAME

_TOTAL = r"(?i)\b(?:(?:sub)?totals?|sum|summe|mean|average)\b"
_DATE_WORD = rf"(?i)\b(?:{MONTH}|(?:mon|tues|wednes|thurs|fri|satur|sun)day|week)\b"
_MONTH_NAME = r"(?i)month|yymm|^y(?:ea)?r?[ _-]?m[mo]?$"
_SECTION = "section"

_MOST_STRAYS = 0.02  # This share of the rows, or else one row, may be stray at each end of a table.
_FEWEST_DATES = 10  # Fewer dates than this do not show how long an ordinary gap is.
_STRAY_GAP_RATIO = 10  # A stray lies beyond a gap that is this many times the longest gap among the other rows.
_SHORTEST_STRAY_GAP = pd.Timedelta(days=28)  # A shorter gap may be a holiday.
_WRONG_YEAR_GAP = pd.Timedelta(days=365)


def drop_undated_rows(table: pd.DataFrame, timing: list[Hashable]) -> pd.DataFrame:
    """Leave out totals, remarks and a row of units. Any other row must have its timestamp."""
    is_dated = table[timing].notna().all(axis=1) & table[timing[0]].astype(str).str.contains(r"\d")
    is_alone = table.notna().sum(axis=1).eq(1)
    if is_alone.any():
        # A remark such as "Source: census of 2021" has digits, but it also has words that no date has.
        remarks = table.loc[is_alone, timing[0]].astype(str).str.replace(_DATE_WORD, "", regex=True)
        is_dated &= ~remarks.str.contains(r"[^\W\d_]{4}").reindex(table.index, fill_value=False).astype(bool)
    undated = table[~is_dated]
    cells = undated.astype(str).where(undated.notna(), "")
    words = cells.apply(lambda column: column.str.strip("0123456789.,-"))
    text = pd.Series([" ".join(filter(None, row)) for row in words.to_numpy()], undated.index, dtype=object)
    is_note = (is_alone[~is_dated] & text.ne("")) | text.str.contains(_TOTAL)
    if len(table) > 1 and not is_dated.iloc[0] and all(words.iloc[0].ne("") | cells.iloc[0].eq("")):
        # The row under the header gives units if it has only words, and some of them stand above numbers.
        below = table.iloc[1][undated.iloc[0].notna()].astype(str)
        is_note.iloc[0] |= bool(below.str.fullmatch(r"[-+\d.,\s]+").any())
    if is_note.any():
        notify(
            TableWarning(
                f"{is_note.sum()} rows are totals or remarks, the first being {text[is_note].iloc[0]!r}. They are left "
                "out."
            )
        )
    table = table.drop(index=is_note.index[is_note])
    if (blank := table[timing].isna().any(axis=1)).any() or table.empty:
        raise ValueError(f"Row {blank.idxmax() if len(blank) else 0} has no time in {timing}. Give it one, or drop it.")
    return table


def drop_annual_rows(table: pd.DataFrame, timing: list[Hashable]) -> pd.DataFrame:
    """Leave out month 13, in which statistics offices give each year's total or average."""
    name = find_date_parts(timing).get("month", timing[0])
    if table[name].dtype.kind not in "iufO" or re.search(WEEK_NAME, str(name)):
        return table
    codes, distinct = pd.factorize(table[name])
    text = pd.Series(distinct.astype(str), dtype=object)
    if name == find_date_parts(timing).get("month"):
        is_annual, is_monthly = text.str.fullmatch(r"(?i)m?13(?:\.0)?|annual.*|year|total"), True
    else:
        parts = text.str.extract(r"(?i)^(?:19|20)\d\d[-/ ]?(m?)(\d\d)(?:\.0)?$")
        if parts[1].hasnans or parts[1].astype(int).max() != 13:
            return table
        is_annual, is_monthly = parts[1].eq("13"), bool(parts[0].ne("").all() or re.search(_MONTH_NAME, str(name)))
    if not is_annual.any():
        return table
    example, rows = text[is_annual].iloc[0].removesuffix(".0"), is_annual.to_numpy(bool)[codes]
    if not is_monthly or rows.all():
        raise ValueError(
            f"The column {name!r} counts up to 13, as in {example!r}. If 13 stands for the whole year, drop it, or "
            'name the column "month" to have it dropped. If these are weeks, name the column "week", or write them as '
            "in 2024-W13. If the year has 13 periods, give the date on which each starts."
        )
    notify(
        TableWarning(
            f"{rows.sum()} rows have a month 13 or a whole year in {name!r}, the first being {example!r}. They are "
            "taken for annual totals or averages, and are left out. If the year has 13 periods, give the date on which "
            "each starts."
        )
    )
    return table[~rows]


def drop_heading_rows(sheet: pd.DataFrame, dated: list[Hashable]) -> pd.DataFrame:
    """Leave out the rows that have no value in any of a sheet's ``dated`` columns.

    If the other rows repeat their names from one section to the next, the headings become a column of their own.
    """
    labels, is_heading = sheet.drop(columns=dated), sheet[dated].isna().all(axis=1)
    if is_heading.all() or not is_heading.any():
        return sheet
    headings = labels[is_heading].apply(lambda row: " ".join(map(str, row.dropna())), axis=1)
    rows, sections = labels[~is_heading], headings.reindex(sheet.index).ffill()[~is_heading]
    if rows.duplicated().any() and not sections.hasnans and _SECTION not in rows.columns:
        sectioned = pd.concat([sections.rename(_SECTION), sheet[~is_heading]], axis=1)
        if not sectioned.drop(columns=dated).duplicated().any():
            notify(
                TableWarning(
                    f"The rows without values, such as {sections.iloc[0]!r}, are read as the headings of sections. "
                    f"They name the series under them, in the level {_SECTION!r}."
                )
            )
            return sectioned
    notify(
        TableWarning(
            f"{len(headings)} rows have a name but no values, the first being {headings.iloc[0]!r}. They are taken for "
            "headings or remarks, and are left out. If one is a series with no demand, fill its row with zeros."
        )
    )
    return sheet[~is_heading]


def check_stray_dates(clock: pd.Index, rows: pd.Index, fills_gaps: bool) -> None:
    """Report a few dates that lie far from all the others, as those with a mistyped year do.

    They are refused if ``fills_gaps`` says that the gap would be filled with zeros, and the gap is both longer than a
    year and longer than the rest of the table. Otherwise they draw a warning.
    """
    if not isinstance(clock, pd.DatetimeIndex):
        return
    clock, rows = clock[clock.notna()], rows[clock.notna()]
    ordered, most = clock.sort_values(), max(int(_MOST_STRAYS * len(clock)), 1)
    if ordered[most:-most].nunique() < _FEWEST_DATES:
        return
    gaps = ordered[1:] - ordered[:-1]
    wide = np.flatnonzero(gaps > max(_STRAY_GAP_RATIO * gaps[most:-most].max(), _SHORTEST_STRAY_GAP))
    if not len(wide):
        return
    first = ordered[wide[wide < most].max(initial=-1) + 1]
    last = ordered[wide[wide >= most].min(initial=len(ordered) - 1)]
    strays = np.flatnonzero((clock < first) | (clock > last))
    distances = np.maximum((first - clock[strays]).to_numpy(), (clock[strays] - last).to_numpy())
    farthest, distance = strays[distances.argmax()], pd.Timedelta(distances.max())
    others = f", and {len(strays) - 1} more rows lie far outside them too" if len(strays) > 1 else ""
    fault = (
        f"Row {rows[farthest]} is dated {timestamp_text(clock[farthest])}, which is {distance.days:,} days from the "
        f"other dates. Those run from {timestamp_text(first)} to {timestamp_text(last)}{others}."
    )
    if fills_gaps and distance > max(_WRONG_YEAR_GAP, last - first):
        raise ValueError(f"{fault} The time between would be filled as if it had no demand. Correct or drop that date.")
    notify(TableWarning(f"{fault} The date is kept, with empty periods between. If it is mistyped, correct it."))
