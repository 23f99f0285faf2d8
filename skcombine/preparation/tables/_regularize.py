"""A table as it was saved or typed, to the regular frame or panel that sktime wants."""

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
from skcombine.preparation.tables._clock import from_period_numbers, localised, period_starts
from skcombine.preparation.tables._dates import CLOCK, from_parts, read_timestamps, time_of_day
from skcombine.preparation.tables._grid import on_grid, one_row_each
from skcombine.preparation.tables._header import tidy
from skcombine.preparation.tables._numbers import (
    convert_to_text,
    drop_missing_figures,
    holds_numbers,
    is_text,
    notify_numbers_in_text,
    read_numbers,
    without_blank_words,
)
from skcombine.preparation.tables._rows import check_stray_dates, drop_annual_rows, drop_undated_rows
from skcombine.preparation.tables._series import (
    BLANK_NAMES,
    RECORD_NAME,
    aliases,
    coarse_to_fine,
    groups_above,
    notify_attributes,
    notify_misspelt,
    series_columns,
    series_of_a_log,
)
from skcombine.preparation.tables._sheets import as_long
from skcombine.preparation.tables._times_of_day import add_times, remove_drift, spell_time_column
from skcombine.preparation.tables._totalling import Aggregate, check_aggregate, offset_of, totalled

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

    What has only one reading is taken, and what has two is refused with the argument that settles it.

    Parameters
    ----------
    table : DataFrame of pandas or polars, or Arrow table
        Long, with a row for each series and time; or wide, with a column for each series, date, month or hour;
        or a log of orders or events.
    time : column name or list of names, optional
        The timestamps; or a date and then a time or numbered period of the day; or year, month and day; or year and
        ISO week. None finds them.
    series : column name or list of names, optional
        What tells the series of a long table apart. None finds that, with any groups above the series, and ``[]`` says
        that there is one series.
    tz : str, optional
        The time zone of the local clock. Timestamps with a UTC offset are converted to it.
    stamps : {"start", "end"}, default="start"
        Whether a timestamp marks the start or the end of its period. The result has starts.
    dayfirst : bool, optional
        The order in dates such as 01/02/2024, if the dates do not show it.
    decimal : {".", ","}, optional
        The decimal mark in numbers such as 1,234, if the numbers do not show it.
    repeats : {"refuse", "first", "last", "mean", "sum"}, default="refuse"
        What to make of one timestamp with several values. "first" and "last" go by the order of the rows.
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
        Indexed by time, or by series and time, with NaN in rows that were absent. Numbers are floats, and a
        sheet's cells are named "value". Other dates, ids and text that never changes are left out, so that none is
        forecast.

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
        cells, offset = tidy(table), None if freq is None else offset_of(freq)
        cells = columns.name_month_codes(cells) if time is None else cells
        rows, timing = as_long(cells, wide, time) or (cells, _find_time(cells, dayfirst, time))
        rows = drop_missing_figures(drop_annual_rows(drop_undated_rows(rows, timing), timing))
        clock, are_starts = _read_time(rows, timing, tz, dayfirst)
        check_stray_dates(clock, rows.index, fills_gaps=aggregate is not None)
        ids = None if series is None else columns.named(rows, series, "series")
        unused = {*timing, *columns.date_columns(rows), *columns.step_counters(rows)}
        unused |= {name for name in rows.columns if aggregate and RECORD_NAME.match(str(name))}
        data, ids = _with_series(rows.drop(columns=list(unused - set(ids or ()))), ids, clock, decimal, aggregate)
        groups = data.groupby(ids, sort=False, observed=True).ngroup().to_numpy() if ids else np.zeros(len(data), int)
        numbers = data.drop(columns=ids).select_dtypes("number")
        guide = numbers.iloc[:, 0].to_numpy() if numbers.shape[1] else np.zeros(len(data))
        if stamps == "end" and not are_starts:
            clock = period_starts(clock, tz, groups, guide)
        if tz is not None:
            clock = _in_zone(clock, tz, groups, guide)
        elif str(getattr(clock, "tz", None)) == "UTC":
            _notify_utc(rows[timing[0]])
        index = pd.MultiIndex.from_arrays([*(data.pop(name) for name in ids), clock.rename(timing[0])])
        data = data.set_axis(index if ids else index.get_level_values(0))[clock.notna()]
        if ids:
            notify_misspelt(data.index if aggregate is None else data.index.unique())
        if aggregate is not None:
            return totalled(data, offset, aggregate)
        data = on_grid(one_row_each(data, repeats, tz), offset)
        if ids:
            notify_attributes(data)
        return data


def _notify_utc(timestamps: pd.Series) -> None:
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
    if given is not None:
        return columns.named(table, given, "time")
    candidates = columns.time_candidates(table)
    if not candidates:
        return [columns.guess_time_column(table)]
    if len(candidates) > 1:
        # UTC beside local time, or the start of each period beside its end, are one time.
        whole = table.dropna(subset=[name for name, *_ in candidates])
        first, *others = (read_timestamps(whole[name], name, dayfirst) for name, *_ in candidates)
        if not len(whole) or any(other.dtype != first.dtype or (other - first).nunique() > 1 for other in others):
            raise ValueError(f"Any of {[name for name, *_ in candidates]} could be the time. Name it with time=.")
    return candidates[0]


def _read_time(table: pd.DataFrame, timing: list[Hashable], tz: Zone, dayfirst: bool | None) -> tuple[pd.Index, bool]:
    """The timestamps, and whether they are known to be starts."""
    if parts := columns.date_parts(timing):
        days = from_parts({part: table[name] for part, name in parts.items()})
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
        return add_times(days, time_of_day(column, rest[0])), are_ranges
    # The repeated hour may be marked, as in "2X" or "02*".
    numbers = column.astype(str).str.extract(r"^(\d+)(?:\.0)?\D?$")[0]
    if numbers.hasnans:
        raise ValueError(f"The column {rest[0]!r} holds {column[numbers.isna()].iloc[0]!r}, not a period's number.")
    return from_period_numbers(days, numbers.astype(int).to_numpy(), tz, rest[0])


def _with_series(
    data: pd.DataFrame, ids: list[Hashable] | None, clock: pd.Index, decimal: str | None, aggregate: Aggregate
) -> tuple[pd.DataFrame, list[Hashable]]:
    """The data as numbers and labels, and the columns that name its series."""
    numeric = [name for name, column in data.items() if holds_numbers(column)]
    data = data.copy()
    for name in data.columns.drop(numeric):
        data[name] = convert_to_text(data[name])
    if are_found := ids is None:
        ids = series_columns(data, clock, numeric)
        if aggregate is not None and (
            not ids or data[ids].assign(**{" time": clock}).duplicated().any() or clock.is_unique
        ):
            ids = series_of_a_log(data, numeric)
    assert ids is not None
    groups = groups_above(data, ids, numeric)
    if are_found:
        ids = coarse_to_fine(data, ids, groups)
    elif groups:
        notify(
            TableWarning(
                f"The columns {groups} put the series into groups, and are left out. To keep them, add them to series=."
            )
        )
    data = _typed(data, ids, numeric, decimal)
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


def _typed(data: pd.DataFrame, ids: list[Hashable], numeric: list[Hashable], decimal: str | None) -> pd.DataFrame:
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
            data[name] = data[name].astype(np.int64)  # blank rows had made them floats
    for name in data.columns.drop([*ids, *numeric]):
        data[name] = without_blank_words(data[name])
        notify_numbers_in_text(data[name], name)
    return data.drop(columns=aliases(data, ids))


def _in_zone(clock: pd.Index, tz: Zone, groups: Ints, guide: Floats) -> pd.Index:
    if not isinstance(clock, pd.DatetimeIndex):
        raise ValueError("tz needs dates, but the time column holds periods or steps. Leave it out.")
    if clock.tz is not None:
        return clock.tz_convert(tz)
    if (clock == clock.normalize()).all():
        return clock.tz_localize(tz, np.ones(len(clock), bool), "shift_forward")
    return localised(clock, tz, groups, guide)
