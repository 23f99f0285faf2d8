"""Find the columns of a table that give the time."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

import pandas as pd

from skcombine._core.data.cleaning import counting_pair, is_whole
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import TableWarning
from skcombine.preparation.tables._dates import CLOCK, looks_like_dates
from skcombine.preparation.tables._numbers import MOSTLY, is_text, measure_numeric_share
from skcombine.preparation.tables._times_of_day import spell_time_column

_TIME_NAME = re.compile(r"(?i)^(ds|t|step|period|(year|iso)?[ _]?week|year|month|day|.*date.*|time|.*timestamp)$")
# These names spell out the digits of a date, as YYYYMM and year_month do.
_DIGITS_NAME = re.compile(r"(?i)^((yy)?yy[ _-]?(mm([ _-]?dd)?|ww)|y(ea)?r[ _-]?(mo|month)|ym|time[ _]period)$")
_DATE_DIGITS = r"(?:19|20)\d\d(?:0[1-9]|1[0-3])(?:[0-3]\d)?(?:\.0)?"
_PERIOD_NAME = re.compile(r"(?i)period|hour|interval|slot|^(he|hr|hh|sp|tp)(\W|_|$)")
# The columns into which a date may be split, by the names that they go by.
_PARTS = {
    "year": r"(iso|calendar)?[ _]?(year|yr)",
    "quarter": r"quarter|qtr",
    "month": r"month",
    "week": r"(iso|calendar)?[ _]?(week|wk)[ _]?(no\.?|nr|num|number|of[ _]?year)?|kw",
    "day": r"day",
}


def find_named(table: pd.DataFrame, given: Hashable | list[Hashable], argument: str) -> list[Hashable]:
    """Return the columns that the caller named in ``argument``, whatever their case and padding."""
    by_spelling = {str(name).casefold(): name for name in table.columns}
    found = []
    for name in given if isinstance(given, list | tuple) else [given]:
        if name not in table.columns and str(name).strip().casefold() not in by_spelling:
            raise ValueError(f"{argument}={name!r} is not a column. Choose from {list(table.columns)}.")
        found.append(name if name in table.columns else by_spelling[str(name).strip().casefold()])
    return found


def find_date_columns(table: pd.DataFrame) -> list[Hashable]:
    return [name for name, column in table.items() if looks_like_dates(column)]


def find_text_columns(table: pd.DataFrame) -> list[Hashable]:
    return [name for name, column in table.items() if is_text(column) and measure_numeric_share(column) <= MOSTLY]


def holds_integers(column: pd.Series) -> bool:
    """Tell whether every cell is a whole number, whether it is stored as a number or as text."""
    return is_whole(column) or (
        is_text(column) and bool(column.drop_duplicates().astype(str).str.fullmatch(r"\d+").all())
    )


def find_date_parts(names: Iterable[Hashable]) -> dict[str, Hashable]:
    """Return the columns that together make up a date, by their parts such as "year", or else an empty dict."""
    found = {
        part: name for name in names for part, pattern in _PARTS.items() if re.fullmatch(f"(?i){pattern}", str(name))
    }
    for parts in (("month", "day"), ("week",), ("month",), ("quarter",)) if "year" in found else ():
        if set(parts) <= set(found):
            return {part: found[part] for part in ("year", *parts)}
    return {}


def list_date_candidates(table: pd.DataFrame) -> list[list[Hashable]]:
    """Return each set of columns that could give the date.

    Those are the columns that hold dates. Failing any, they are the parts of one date, or the only column with a name
    such as "date".
    """
    parts = find_date_parts(table.columns)
    if "week" in parts and "month" in (without := find_date_parts(table.columns.drop(parts["week"]))):
        # Weeks may be counted within each month, or merely noted beside monthly rows.
        is_of_year = pd.to_numeric(table[parts["week"]], errors="coerce").max() > 6
        parts = parts if is_of_year and table.duplicated(list(without.values())).any() else without
    named = [[name] for name in table.columns if re.search(r"(?i)date|^day$", str(name))]
    return [[name] for name in find_date_columns(table)] or (
        [list(parts.values())] if parts else named[:1] * (len(named) == 1)
    )


def list_time_candidates(table: pd.DataFrame) -> list[list[Hashable]]:
    """Return each set of columns that could give the time. A lone date is joined by its time of day, if it has one."""
    dates = list_date_candidates(table) if find_date_columns(table) or find_date_parts(table.columns) else []
    dates = dates or [[name] for name in table.columns if _DIGITS_NAME.match(str(name))]
    names = [name for name in table.columns if _TIME_NAME.match(str(name))]
    dates = dates or [[name] for name in names if not (len(names) > 1 and _PERIOD_NAME.search(str(name)))]
    if len(dates) != 1:
        return dates
    within_day = [name for name, column in table.items() if name not in dates[0] and _is_within_day(column, name)]
    days = table[dates[0]]
    has_clock = days.iloc[:200, 0].astype(str).str.contains(r"[1-9]0?:\d|:[1-9]").any()
    if within_day and not has_clock and days.duplicated().mean() > 0.4:
        return [[*dates[0], within_day[0]]]
    return dates


def guess_time_column(table: pd.DataFrame) -> Hashable:
    """Choose the time by the columns' values, in a table that has no dates and no column named as the time."""

    def holds_date_digits(column: pd.Series) -> bool:
        text = column.dropna().drop_duplicates().astype(str)
        text = text[text.str.match(r"\d")]  # Totals and remarks are left out later.
        return len(text) > 2 and bool(text.str.fullmatch(_DATE_DIGITS).all())

    found = [name for name, column in table.items() if holds_date_digits(column)]
    if len(found) > 1:
        raise ValueError(f"Any of {found} could be the time. Name it with time=.")
    if found:
        name, reason = found[0], "its digits spell dates"
    elif pair := counting_pair(table):
        name, reason = pair[1], f"it counts up for each value of {pair[0]!r}"
    else:
        raise ValueError(f"No column of {list(table.columns)} looks like the time. Name it with time=.")
    notify(TableWarning(f"The column {name!r} is read as the time, because {reason}. If another is, pass time=."))
    return name


def name_month_codes(table: pd.DataFrame) -> pd.DataFrame:
    """Rename a column of codes from M01 to M13 beside a column of years to "month", so that the two make a date."""
    if find_date_parts(table.columns) or not find_date_parts([*table.columns, "month"]):
        return table
    for name, column in table.items():
        if is_text(column) and column.drop_duplicates().astype(str).str.fullmatch(r"M(?:0[1-9]|1[0-3])").all():
            return table.rename(columns={name: "month"}) if str(name).casefold() == "period" else table
    return table


def _is_within_day(column: pd.Series, name: Hashable) -> bool:
    """Tell whether a column holds times of day, or numbered periods of the day."""
    text = spell_time_column(column.dropna().drop_duplicates().iloc[:200], name).astype(str)
    return bool(len(text)) and bool(
        text.str.match(CLOCK).all() or (_PERIOD_NAME.search(str(name)) and text.str.match(r"\d").all())
    )


def find_step_counters(table: pd.DataFrame) -> list[Hashable]:
    """Return the columns that only number the rows, in a table that has dates too."""
    return [
        name
        for name in table.columns
        if str(name).lower() in ("t", "step", "index")
        and is_whole(table[name])
        and (table[name].diff().dropna().abs() == 1).mean() > MOSTLY
    ]
