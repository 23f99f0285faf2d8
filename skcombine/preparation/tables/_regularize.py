"""Turn a table, as it was saved or typed, into the regular frame or panel that sktime needs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.axis import Zone
from skcombine._core.runtime.checks import check_choice
from skcombine._core.runtime.warnings import filter_list_kept, notify
from skcombine.exceptions import TableWarning
from skcombine.preparation.tables import _columns as columns
from skcombine.preparation.tables._clock import convert_ends_to_starts, localize_clock, read_period_numbers
from skcombine.preparation.tables._dates import CLOCK, join_date_parts, read_times_of_day, read_timestamps
from skcombine.preparation.tables._grid import merge_repeats, place_on_grid
from skcombine.preparation.tables._header import tidy
from skcombine.preparation.tables._numbers import (
    convert_to_text,
    drop_missing_figures,
    holds_numbers,
    is_text,
    mask_blank_words,
    notify_numbers_in_text,
    read_numbers,
)
from skcombine.preparation.tables._rows import check_stray_dates, drop_annual_rows, drop_undated_rows
from skcombine.preparation.tables._series import (
    BLANK_NAMES,
    RECORD_NAME,
    find_aliases,
    find_groups,
    find_series_columns,
    find_series_in_log,
    notify_attributes,
    notify_misspelt,
    order_levels,
)
from skcombine.preparation.tables._sheets import convert_to_long
from skcombine.preparation.tables._times_of_day import add_times, remove_drift, spell_time_column
from skcombine.preparation.tables._totalling import Aggregate, aggregate_rows, check_aggregate, read_offset

if TYPE_CHECKING:
    from narwhals.typing import IntoFrame


def regularize(
    table: pd.DataFrame | IntoFrame,
    *,
    time: Hashable | list[Hashable] = None,
    series: Hashable | list[Hashable] = None,
    tz: Zone = None,
    stamps: str = "start",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    repeats: str = "refuse",
    freq: str | pd.DateOffset | None = None,
    aggregate: Aggregate = None,
    wide: str = "auto",
) -> pd.DataFrame:
    """Turn a table, as ``pd.read_csv`` gives it, into a regular frame or panel.

    If the table can be read in two ways, it is either refused with the argument that settles the doubt, or read with
    a ``TableWarning`` that says which way was chosen.

    Parameters
    ----------
    table : DataFrame of pandas or polars, or Arrow table
        A long table has a row for each series and time. A wide one has a column for each series, date, month or
        hour. The table may also be a log of orders or events.
    time : column name or list of names, optional
        The column of timestamps. A list names a date and then a time or numbered period of the day; or a year, a
        month and a day; or a year and an ISO week. By default the columns are found from the table.
    series : column name or list of names, optional
        The columns that name the series of a long table. By default they are found from the table, together with any
        columns that group the series. ``[]`` says that the table holds one series.
    tz : str, optional
        The time zone of the local clock. Timestamps with a UTC offset are converted to it.
    stamps : {"start", "end"}, default="start"
        Whether a timestamp marks the start or the end of its period. The result always has the starts.
    dayfirst : bool, optional
        The order in dates such as 01/02/2024, if the dates do not show it.
    decimal : {".", ","}, optional
        The decimal mark in numbers such as 1,234, if the numbers do not show it.
    repeats : {"refuse", "first", "last", "mean", "sum"}, default="refuse"
        How to treat a timestamp that has several values. "first" and "last" go by the order of the rows.
    freq : str or offset, optional
        The frequency of the result, as in pandas' ``resample``. None reads it from the timestamps.
    aggregate : {"sum", "count", "mean", "max", "min", "first", "last"} or dict of them by column, optional
        How to bring the rows within each period of ``freq`` together. Every series then spans the whole table, and
        sums and counts are zero where it has no rows.
    wide : {"auto", "series", "times"}, default="auto"
        What columns named by numbers, such as 1 to 24, stand for.

    Returns
    -------
    DataFrame
        It is indexed by time, or by series and time, and has NaN in the rows that were absent. Numbers are floats.
        If the table's columns were times, its cells become the column "value". Other dates, ids and text that never
        changes are left out, so that they are not forecast.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import regularize
    >>> table = pd.DataFrame({" Date ": ["14/01/2024", "13/01/2024", "12/01/2024"], "MW": ["7,5", "6,25", "5"]})
    >>> regularize(table)["MW"].rename(str).to_dict()
    {'2024-01-12 00:00:00': 5.0, '2024-01-13 00:00:00': 6.25, '2024-01-14 00:00:00': 7.5}
    """
    check_choice("stamps", stamps, ("start", "end"))
    check_choice("dayfirst", dayfirst, (None, False, True))
    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("repeats", repeats, ("refuse", "first", "last", "mean", "sum"))
    check_choice("wide", wide, ("auto", "series", "times"))
    check_aggregate(aggregate, freq)
    _check_zone(tz)
    with filter_list_kept:
        cells, offset = tidy(table), None if freq is None else read_offset(freq)
        cells = columns.name_month_codes(cells) if time is None else cells
        rows, timing = convert_to_long(cells, wide, time) or (cells, _find_time(cells, dayfirst, time))
        rows = drop_missing_figures(drop_annual_rows(drop_undated_rows(rows, timing), timing))
        clock, are_starts = _read_time(rows, timing, tz, dayfirst)
        check_stray_dates(clock, rows.index, fills_gaps=aggregate is not None)
        ids = None if series is None else columns.find_named(rows, series, "series")
        unused = {*timing, *columns.find_date_columns(rows), *columns.find_step_counters(rows)}
        unused |= {name for name in rows.columns if aggregate and RECORD_NAME.match(str(name))}
        data, ids = _separate_series(rows.drop(columns=list(unused - set(ids or ()))), ids, clock, decimal, aggregate)
        groups = data.groupby(ids, sort=False, observed=True).ngroup().to_numpy() if ids else np.zeros(len(data), int)
        numbers = data.drop(columns=ids).select_dtypes("number")
        guide = numbers.iloc[:, 0].to_numpy() if numbers.shape[1] else np.zeros(len(data))
        if stamps == "end" and not are_starts:
            clock = convert_ends_to_starts(clock, tz, groups, guide)
        if tz is not None:
            clock = _convert_to_zone(clock, tz, groups, guide)
        elif str(getattr(clock, "tz", None)) == "UTC":
            _notify_utc(rows[timing[0]])
        index = pd.MultiIndex.from_arrays([*(data.pop(name) for name in ids), clock.rename(timing[0])])
        data = data.set_axis(index if ids else index.get_level_values(0))[clock.notna()]
        if ids:
            notify_misspelt(data.index if aggregate is None else data.index.unique())
        if aggregate is not None:
            return aggregate_rows(data, offset, aggregate)
        data = place_on_grid(merge_repeats(data, repeats, tz), offset)
        if ids:
            notify_attributes(data)
        return data


def _notify_utc(timestamps: pd.Series) -> None:
    """Warn that timestamps with several UTC offsets were converted to UTC."""
    if is_text(timestamps) and timestamps.astype(str).str.contains(r":\d\d\s*[+-](?!00:?00)\d\d:?\d\d$").any():
        notify(
            TableWarning(
                "The timestamps have several UTC offsets, so they are given in UTC. For days and holidays on the local "
                'clock, pass its zone, as in tz="Europe/London".'
            )
        )


def _check_zone(tz: Zone) -> None:
    try:
        pd.Timestamp("2000-01-15", tz=tz)
    except (KeyError, TypeError, ValueError):
        raise ValueError(f'tz={tz!r} is not a time zone. Give a name such as "Europe/London".') from None


def _find_time(table: pd.DataFrame, dayfirst: bool | None, given: Hashable | list[Hashable]) -> list[Hashable]:
    """Return the columns that give the time: those that the caller named, or else the only plausible ones."""
    if given is not None:
        return columns.find_named(table, given, "time")
    candidates = columns.list_time_candidates(table)
    if not candidates:
        return [columns.guess_time_column(table)]
    if len(candidates) > 1:
        # Columns that differ by a constant, such as a period's start and its end, give the same time.
        whole = table.dropna(subset=[name for name, *_ in candidates])
        first, *others = (read_timestamps(whole[name], name, dayfirst) for name, *_ in candidates)
        if not len(whole) or any(other.dtype != first.dtype or (other - first).nunique() > 1 for other in others):
            raise ValueError(f"Any of {[name for name, *_ in candidates]} could be the time. Name it with time=.")
    return candidates[0]


def _read_time(table: pd.DataFrame, timing: list[Hashable], tz: Zone, dayfirst: bool | None) -> tuple[pd.Index, bool]:
    """Return the rows' timestamps, and whether they are known to mark the starts of their periods."""
    if parts := columns.find_date_parts(timing):
        days = join_date_parts({part: table[name] for part, name in parts.items()})
        rest = [name for name in timing if name not in parts.values()]
    else:
        days, rest = remove_drift(read_timestamps(table[timing[0]], timing[0], dayfirst)), timing[1:]
    if not rest:
        return days, False
    if len(rest) > 1 or not isinstance(days, pd.DatetimeIndex):
        raise ValueError(f"time={timing} must name a column of dates, and then one of times or periods of the day.")
    column, days = spell_time_column(table[rest[0]], rest[0], is_chosen=True), days.tz_localize(None)
    if column.astype(str).str.match(CLOCK).any():
        are_ranges = bool(column.astype(str).str.contains(rf"{CLOCK}\s*-").all())
        return add_times(days, read_times_of_day(column, rest[0])), are_ranges
    # The repeated hour may be marked, as in "2X" or "02*".
    numbers = column.astype(str).str.extract(r"^(\d+)(?:\.0)?\D?$")[0]
    if numbers.hasnans:
        raise ValueError(f"The column {rest[0]!r} holds {column[numbers.isna()].iloc[0]!r}, not a period's number.")
    return read_period_numbers(days, numbers.astype(int).to_numpy(), tz, rest[0])


def _separate_series(
    data: pd.DataFrame, ids: list[Hashable] | None, clock: pd.Index, decimal: str | None, aggregate: Aggregate
) -> tuple[pd.DataFrame, list[Hashable]]:
    """Return the data with its numbers parsed, and the columns that name its series.

    ``ids`` holds those columns if the caller has named them. Otherwise they are found from the data.
    """
    numeric = [name for name, column in data.items() if holds_numbers(column)]
    data = data.copy()
    for name in data.columns.drop(numeric):
        data[name] = convert_to_text(data[name])
    if are_found := ids is None:
        ids = find_series_columns(data, clock, numeric)
        if aggregate is not None and (
            not ids or data[ids].assign(**{" time": clock}).duplicated().any() or clock.is_unique
        ):
            ids = find_series_in_log(data, numeric)
    assert ids is not None
    groups = find_groups(data, ids, numeric)
    if are_found:
        ids = order_levels(data, ids, groups)
    elif groups:
        notify(
            TableWarning(
                f"The columns {groups} put the series into groups, and are left out. To keep them, add them to series=."
            )
        )
    data = _convert_columns(data, ids, numeric, decimal)
    if not (
        any(name in data.columns and name not in ids for name in numeric)
        or aggregate == "count"
        or isinstance(aggregate, Mapping)
    ):
        raise ValueError(
            "The table has no column of numbers beside its time and ids. Check how it was read. To count its rows, "
            'pass freq= and aggregate="count".'
        )
    return data, ids


def _convert_columns(
    data: pd.DataFrame, ids: list[Hashable], numeric: list[Hashable], decimal: str | None
) -> pd.DataFrame:
    """Convert the columns of numbers to floats, tidy the labels, and drop the columns that only describe a series."""
    for name in ids:
        if data[name].hasnans:
            raise ValueError(
                f"Row {data[name].isna().idxmax()} has no series in {ids}. Give it one, or drop that row. {BLANK_NAMES}"
            )
    numeric = [name for name in numeric if name not in ids]
    texts = read_numbers({name: data[name] for name in numeric if data[name].dtype.kind == "O"}, decimal)
    data = data.copy()
    for name in numeric:
        data[name] = texts.get(name, data[name]).astype(float)
    for name in ids:
        data[name] = convert_to_text(data[name])
        if data[name].dtype.kind == "f" and (data[name] % 1 == 0).all():
            data[name] = data[name].astype(np.int64)  # pandas reads whole numbers beside blank rows as floats.
    for name in data.columns.drop([*ids, *numeric]):
        data[name] = mask_blank_words(data[name])
        notify_numbers_in_text(data[name], name)
    return data.drop(columns=find_aliases(data, ids))


def _convert_to_zone(clock: pd.Index, tz: Zone, groups: Ints, guide: Floats) -> pd.Index:
    """Return the timestamps in the time zone ``tz``.

    ``groups`` numbers each row's series, and ``guide`` holds its values. Both help to order a repeated hour.
    """
    if not isinstance(clock, pd.DatetimeIndex):
        raise ValueError("tz needs dates, but the time column holds periods or steps. Leave it out.")
    if clock.tz is not None:
        return clock.tz_convert(tz)
    if (clock == clock.normalize()).all():
        return clock.tz_localize(tz, np.ones(len(clock), bool), "shift_forward")
    return localize_clock(clock, tz, groups, guide)
