"""Read a header of two rows, in which a merged cell of the upper row stands over several columns."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from itertools import pairwise

import pandas as pd

from skcombine.preparation.tables._dates import MONTH, looks_like_dates, read_month
from skcombine.preparation.tables._numbers import measure_numeric_share

_YEAR = r"(?:19|20)\d\d"
DATE_AND_MEASURE = " | "  # This stands between a date and what was measured then, as in "Jan 2024 | units".


def join_header_rows(upper: Sequence[object], lower: Sequence[object]) -> list[Hashable] | None:
    """Return the columns' names if these two rows are one header, and None if they are not.

    The rows are one header if neither can name the columns alone: the upper row has blanks or repeats, and the lower
    row repeats its names or gives months without their years.
    """
    groups, names = [_read_label(cell) for cell in upper], [_read_label(cell) for cell in lower]
    given = [name for name in names if name]
    if len(given) < 2 or (all(groups[1:]) and len(set(groups)) == len(groups)):
        return None
    spread = pd.Series([group or None for group in groups], dtype=object).ffill().fillna("").tolist()
    under_years = [name for group, name in zip(spread, names, strict=True) if name and re.fullmatch(_YEAR, group)]
    has_own_years = any(name.casefold() == "year" for name in names)
    is_calendar = len(under_years) > 2 and not has_own_years and _are_parts_of_years(under_years)
    has_numbers = measure_numeric_share(pd.Series(given, dtype=object)) > 0
    if not is_calendar and (has_numbers or len(set(given)) == len(given) or not any(groups[1:])):
        return None
    joined = [
        _join(group, name) if name else own or f"Unnamed: {j}"
        for j, (own, group, name) in enumerate(zip(groups, spread, names, strict=True))
    ]
    if len(set(joined)) < len(joined):
        return None
    _check_months_in_order(joined)
    return list(joined)


def flatten_header(columns: pd.MultiIndex) -> list[Hashable] | pd.MultiIndex:
    """Return one name for each column of a table that was read with several header rows.

    pandas calls the blank cells of such a header "Unnamed". Levels without any were made on purpose, and are kept.
    """
    if not any(str(cell).startswith("Unnamed: ") for cells in columns for cell in cells):
        return columns
    names: list[Hashable] = []
    for j, cells in enumerate(columns):
        name = ""
        for label in filter(None, map(_read_label, cells)):
            name = _join(name, label)
        names.append(name or f"Unnamed: {j}")
    _check_months_in_order(list(map(str, names)))
    return names


def _check_months_in_order(names: list[str]) -> None:
    """Refuse a year that stands over the months from April to March, since some of those are in another year."""
    months = []
    for name in names:
        if found := re.fullmatch(rf"({_YEAR})[ -]({MONTH}|\d\d)", name, re.IGNORECASE):
            months.append((found[1], read_month(found[2]) or int(found[2]), found[2]))
    for (year, number, name), (next_year, next_number, next_name) in pairwise(months):
        if year == next_year and number > next_number + 1:
            raise ValueError(
                f"Under the year {year}, {name!r} is followed by {next_name!r}, so their calendar years are in doubt. "
                'Write the year in each name, as in "Apr 2024".'
            )


def _read_label(cell: object) -> str:
    text = "" if pd.isna(cell) else str(cell).strip()
    return "" if text.startswith("Unnamed: ") else re.sub(r"^(\d+)\.0$", r"\1", text)


def _are_parts_of_years(names: list[str]) -> bool:
    if all(name.isdecimal() for name in names):
        # Bare numbers could be a row of data, unless they count up and start again with each year.
        numbers = pd.Series(names).astype(int)
        return bool(numbers.between(1, 53).all() and ((numbers.diff() == 1) | (numbers == 1)).iloc[1:].all())
    is_part = [bool(read_month(name) or re.fullmatch(r"(?i)(?:q|m|w|wk|week|kw) ?\d\d?", name)) for name in names]
    return sum(is_part) > len(names) / 2  # The other columns may hold each year's total.


def _is_date(label: str) -> bool:
    return looks_like_dates(pd.Series([label], dtype=object))


def _join(group: str, name: str) -> str:
    if group in ("", name):
        return name
    if _is_date(group) != _is_date(name) and not re.fullmatch(_YEAR, group):
        return DATE_AND_MEASURE.join((group, name) if _is_date(group) else (name, group))
    return f"{group}-{name:0>2}" if re.fullmatch(_YEAR, group) and name.isdecimal() else f"{group} {name}"
