"""Turn sheets whose columns are times into long tables: days by hours, years by months, and items by dates."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import TableWarning
from skcombine.preparation.tables import _columns as columns
from skcombine.preparation.tables._dates import CLOCK, YEARS, looks_like_dates, read_month, read_times_of_day
from skcombine.preparation.tables._numbers import MOSTLY
from skcombine.preparation.tables._rows import drop_heading_rows
from skcombine.preparation.tables._stacked_header import DATE_AND_MEASURE

VALUE = "value"
_FEWEST = 3  # A sheet has at least this many columns that are named by times.
_FEWEST_SURE_MONTHS = 6  # Jan, April, May, June and August are also the names of people.
_PERIODS_A_DAY = (24, 25, 48, 50, 96, 100)  # 25, 50 and 100 allow for the day on which the clocks go back.
_OF_DAY = (
    r"(?i)^(?:h|he|hr|hh|hour(?: ending)?|sp|p|period|interval|stunde|heure|hora|)[ _]?(\d{1,3})(?:\.0| ?h|时|時)?$"
)
_OF_YEAR = {
    "month": (r"(?i)^(?:m|month|)[ _]?(\d\d?)(?:\.0|月)?$", (12,)),
    "quarter": (r"(?i)^(?:q|qtr|quarter)[ _]?(\d)$", (4,)),
    "week": (r"(?i)^(?:w|wk|week|kw|)[ _]?(\d\d?)(?:\.0)?$", (52, 53)),
}
_SUMMARY = (
    r"(?i)^(?:grand |daily |annual |year(?:ly)? |\d{4} )?(?:totals?|sum|summe|mean|average|avg|min|max|peak|ytd)$"
    r"|^(?:annual|m13)$"
)

Layout = tuple[pd.DataFrame, list[Hashable]]  # This is a long table, and the columns that give its time.


def convert_to_long(table: pd.DataFrame, wide: str, time: Hashable | list[Hashable]) -> Layout | None:
    """Return the long form of a sheet whose columns are times, or None for any other table.

    ``time`` holds the time columns that the caller has named, if any.
    """
    if wide == "series":
        return None
    # The long form has a column named time, which the caller may mean although the sheet has none.
    is_named = time is not None and (time != "time" or "time" in map(str.casefold, map(str, table.columns)))
    timing = columns.find_named(table, time, "time") if is_named else None
    for reader in (
        _read_days_by_hours,
        _read_years_by_months,
        _read_months_by_years,
        _read_items_by_measures,
        _read_items_by_dates,
    ):
        if (found := reader(table, wide == "times", timing)) is not None:
            return found
    if wide == "times":
        raise ValueError(f'wide="times", but the columns {list(table.columns)[:6]} are no hours, months or dates.')
    return None


def _find_numbered_columns(table: pd.DataFrame, pattern: str, counts: tuple[int, ...]) -> dict[Hashable, int]:
    """Return the columns that count through a day or a year, each with its number, or else an empty dict."""
    found = {name: int(match[1]) for name in table.columns if (match := re.match(pattern, str(name)))}
    if counts == (12,):
        found = {name: number for name, number in found.items() if not re.match(_SUMMARY, str(name))}
    numbers = list(found.values())
    is_count = len(numbers) in counts and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return found if is_count else {}


def _is_meant(labels: dict[Hashable, int], what: str, is_stated: bool) -> bool:
    """Decide whether numbered columns are times, and warn if that is a guess.

    Bare numbers could name series too. They are taken for series if they start at 0, as pandas' default names do.
    """
    first, *_, last = labels
    if is_stated or not re.fullmatch(r"[\d.]+", str(first)):
        return True
    if is_default := first == 0:
        notify(TableWarning(f'The columns 0 to {last} are read as series. If they are {what}, pass wide="times".'))
    else:
        notify(
            TableWarning(f'The columns {first} to {last} are read as {what}. If they are series, pass wide="series".')
        )
    return not is_default


def _melt(table: pd.DataFrame, labels: dict[Hashable, object], name: str) -> pd.DataFrame:
    """Return a long table with a row for each cell of the labelled columns, in reading order.

    The cells become the first column, and their labels become the column ``name``. Blank cells are kept. Rows and
    columns of totals are left out.
    """
    others = [other for other in table.columns if other not in labels]
    if summaries := [other for other in others if re.match(_SUMMARY, str(other))]:
        notify(TableWarning(f"The columns {summaries} sum up each row, so they are left out."))
    rows = table[[other for other in others if other not in summaries]]
    if clashes := [other for other in rows.columns if other in (name, VALUE)]:
        raise ValueError(f"The sheet's column {clashes[0]!r} has the name that its cells will get. Rename it.")
    is_total = rows.astype(str).apply(lambda text: text.str.fullmatch(r"(?i)(grand )?totals?")).any(axis=1)
    if rows.shape[1] and is_total.any():
        notify(TableWarning(f"{is_total.sum()} rows are totals of the others, so they are left out."))
        table, rows = table[~is_total], rows[~is_total]
    long = rows.loc[rows.index.repeat(len(labels))].reset_index(drop=True)
    long.insert(0, VALUE, table[list(labels)].to_numpy().ravel())
    return long.assign(**{name: list(labels.values()) * len(table)}).infer_objects()


def _drop_blank_cells(long: pd.DataFrame) -> pd.DataFrame:
    """Drop the blank cells, since a sheet has cells for the rest of the year and for hours that the clocks skip.

    Real gaps are inserted again when the series is put on its grid.
    """
    return long[long[VALUE].notna()].reset_index(drop=True)


def _read_days_by_hours(table: pd.DataFrame, is_stated: bool, timing: list[Hashable] | None) -> Layout | None:
    """Read a sheet that has a row for each date, and a column for each time or period of the day."""
    clocks = [name for name in table.columns if re.fullmatch(rf"{CLOCK}(?:\s*-\s*{CLOCK})?", str(name))]
    numbers = _find_numbered_columns(table, _OF_DAY, _PERIODS_A_DAY)
    if len(clocks) < _FEWEST and not numbers:
        return None
    rest = table.drop(columns=clocks or list(numbers))
    days = timing or next(iter(columns.list_date_candidates(rest)), None)
    if days is None or rest[days[0]].astype(str).str.contains(r"[1-9]0?:\d|:[1-9]").any():
        return None
    if not (clocks or _is_meant(numbers, "periods of the day", is_stated)):
        return None
    labels: dict[Hashable, object] = {**numbers} if not clocks else {name: str(name) for name in clocks}
    if clocks and "-" not in str(clocks[0]):
        hours = read_times_of_day(pd.Series(labels), "header") / pd.Timedelta(hours=1)
        # A last column of 24:00, or of midnight again, shows that each marks the end of its period.
        if hours[-1] in (0, 24) and np.isclose(hours[0] * len(hours), 24):
            labels = {name: number + 1 for number, name in enumerate(clocks)}
    name = "time of day" if clocks else "period of the day"
    return _drop_blank_cells(_melt(table, labels, name)), [*days, name]


def _find_year_column(table: pd.DataFrame) -> Hashable | None:
    def holds_years(column: pd.Series) -> bool:
        years = pd.to_numeric(column, errors="coerce")
        return bool(years.isin(YEARS).mean() > 0.7)

    found = [name for name, column in table.items() if column.dtype.kind != "M" and holds_years(column)]
    return next((name for name in found if str(name).casefold() == "year"), next(iter(found), None))


def _read_years_by_months(table: pd.DataFrame, is_stated: bool, timing: list[Hashable] | None) -> Layout | None:
    """Read a sheet that has a row for each year, and a column for each month, quarter or week."""
    named = {name: number for name in table.columns if (number := read_month(str(name)))}
    parts = [("month", named)] * (len(named) >= _FEWEST)
    parts += [(part, found) for part, rule in _OF_YEAR.items() if (found := _find_numbered_columns(table, *rule))]
    if (
        not parts
        and _find_numbered_columns(table, _OF_YEAR["month"][0], (13,))
        and _find_year_column(table) is not None
    ):
        notify(
            TableWarning(
                "The 13 numbered columns are read as series. If they are twelve months and the year's total, drop the "
                'last. If they are series, pass wide="series".'
            )
        )
    if not parts or (columns.find_date_columns(table) and not is_stated):
        return None
    part, labels = parts[0]
    year = _find_year_column(table.drop(columns=list(labels)))
    if year is None and labels is named:
        raise ValueError(
            f"The columns {list(named)[:2]} and so on are months, but no column holds the year. Add one, or write the "
            'years in the header. If they are series, pass wide="series".'
        )
    if year is None or min(labels.values()) == 0 or timing not in (None, [year]):
        return None
    if (steps := np.diff(list(labels.values()))).min() < 0 < np.median(steps) and steps.max() == 1:
        raise ValueError(
            f"The months run from {next(iter(labels))!r} into the next year, so {year!r} may be the year in which they "
            'start or end. Write the years in the header, as in "Apr 2024", or give a long table.'
        )
    if not _is_meant(labels, f"{part}s", is_stated):
        return None
    if labels is named and len(named) < _FEWEST_SURE_MONTHS and not is_stated:
        notify(TableWarning(f'The columns {list(named)} are read as months. If they are series, pass wide="series".'))
    return _drop_blank_cells(_melt(table.rename(columns={year: "year"}), {**labels}, part)), ["year", part]


def _find_year_labels(table: pd.DataFrame) -> dict[Hashable, int]:
    """Return the columns that are named by consecutive years, each with its year, or else an empty dict."""
    found = {name: int(str(name)[:4]) for name in table.columns if re.fullmatch(r"\d{4}(\.0)?", str(name))}
    return found if set(found.values()) <= set(YEARS) and (np.abs(np.diff(list(found.values()))) == 1).all() else {}


def _read_months_by_years(table: pd.DataFrame, is_stated: bool, timing: list[Hashable] | None) -> Layout | None:
    """Read a sheet that has a row for each month, and a column for each year."""
    if len(years := _find_year_labels(table)) < 2:
        return None
    for name, column in table.drop(columns=list(years)).items():
        if column.astype(str).map(read_month).gt(0).mean() > MOSTLY or (
            str(name).casefold() == "month" and not looks_like_dates(column)
        ):
            months = column.astype(str).map(lambda text: read_month(text) or pd.to_numeric(text, errors="coerce"))
            if months.dropna().iloc[0] != 1 and (months.dropna().diff() < 0).any():
                raise ValueError(
                    "The months run on into the next year, so their years are in doubt. Give a long table."
                )
            return _drop_blank_cells(_melt(table.rename(columns={name: "month"}), {**years}, "year")), ["year", "month"]
    return None


def _read_items_by_measures(table: pd.DataFrame, is_stated: bool, timing: list[Hashable] | None) -> Layout | None:
    """Read a sheet that has several measures for each date, such as units and revenue. Each becomes a column."""
    parts = {name: str(name).partition(DATE_AND_MEASURE) for name in table.columns}
    names = {
        (date, measure): name
        for name, (date, _, measure) in parts.items()
        if measure and looks_like_dates(pd.Series([date], dtype=object))
    }
    if not names or timing not in (None, ["time"]):
        return None
    dates, measures = (list(dict.fromkeys(labels)) for labels in zip(*names, strict=True))
    table = drop_heading_rows(table, list(names.values()))
    labels = table.drop(columns=list(names.values()))
    if clashes := [measure for measure in measures if measure in (*labels.columns, "time")]:
        raise ValueError(f"The sheet has {clashes[0]!r} both under its dates and as a column. Rename one.")
    # The sheet is melted once, with the numbers of its rows in place of its values, and those select each measure.
    row_numbers = pd.DataFrame(dict.fromkeys(dates, np.arange(len(table))), table.index)
    long = _melt(pd.concat([labels, row_numbers], axis=1), {date: date for date in dates}, "time")
    rows, places = long.pop(VALUE).to_numpy(), pd.Index(dates).get_indexer(long["time"])
    for measure in measures:
        cells = table.reindex(columns=[names.get((date, measure), (date, measure)) for date in dates])
        long[measure] = pd.Series(cells.to_numpy()[rows, places]).infer_objects()
    has_values = long[measures].notna().any(axis=1).groupby(long["time"], sort=False).transform("any")
    return long[has_values].reset_index(drop=True), ["time"]


def _read_items_by_dates(table: pd.DataFrame, is_stated: bool, timing: list[Hashable] | None) -> Layout | None:
    """Read a sheet that has a row for each series, and a column for each date."""
    dated = [name for name in table.columns if looks_like_dates(pd.Series([str(name)], dtype=object))]
    if len(dated) < _FEWEST and not (columns.list_time_candidates(table) or timing):
        # The columns may instead be named by years, or by numbers such as 202401.
        numbers = [name for name in table.columns if re.fullmatch(r"(19|20)\d\d[0-5]\d([0-3]\d)?", str(name))]
        dated = numbers or list(_find_year_labels(table))
    if len(dated) < _FEWEST or timing not in (None, ["time"]):
        return None
    rest = table.drop(columns=dated)
    # If the rows have dates and no names, the rows are the times, and the columns are series named after dates.
    if (
        (dates := columns.find_date_columns(rest))
        and not is_stated
        and not columns.find_text_columns(rest.drop(columns=dates))
    ):
        return None
    long = _melt(drop_heading_rows(table.drop(columns=dates), dated), {name: name for name in dated}, "time")
    has_values = long[VALUE].notna().groupby(long["time"], sort=False).transform("any")
    return long[has_values].reset_index(drop=True), ["time"]
