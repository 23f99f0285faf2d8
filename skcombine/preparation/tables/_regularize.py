"""A table as it was saved or typed, to the regular frame or panel that sktime wants."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.axis import Zone, timestamp_text
from skcombine._core.data.tables import Table
from skcombine._core.runtime.checks import check_choice
from skcombine._core.runtime.warnings import filters_kept, notify
from skcombine.preparation.tables import _columns as columns
from skcombine.preparation.tables._clock import from_period_numbers, localised, period_starts
from skcombine.preparation.tables._dates import CLOCK, looks_like_dates, read_timestamps, time_of_day
from skcombine.preparation.tables._numbers import numeric_share, read_numbers

_TOTAL = r"(?i)\b(?:(?:sub)?totals?|sum|summe|mean|average)\b"


def regularize(
    table: pd.DataFrame,
    *,
    time: Hashable | list[Hashable] = None,
    series: Hashable | list[Hashable] = None,
    tz: Zone = None,
    stamps: str = "start",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    repeats: str = "refuse",
) -> pd.DataFrame:
    """Turn a table, as ``pd.read_csv`` gives it, into a regular frame or panel.

    What has only one reading is taken, and what has two is refused with the argument that settles it.

    Parameters
    ----------
    table : DataFrame
        Long, with a row for each series and time; or wide, with a column for each series or for each date.
    time : column name or list of names, optional
        The timestamps; or a date and then a time or numbered period of the day; or year, month and day.
        None finds them.
    series : column name or list of names, optional
        What tells the series of a long table apart. None finds that, and ``[]`` says that there is one series.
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

    Returns
    -------
    DataFrame
        Indexed by time, or by series and time, with NaN in rows that were absent. Numbers are floats. Other
        dates, ids and text that never changes are left out, so that none is forecast.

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
    _check_zone(tz)
    with filters_kept:
        table = _dates_as_rows(columns.tidy(table))
        timing = _find_time(table, dayfirst) if time is None else columns.named(table, time, "time")
        table = _with_timestamps(table, timing)
        clock, are_starts = _read_time(table, timing, tz, dayfirst)
        ids = None if series is None else columns.named(table, series, "series")
        unused = {*timing, *columns.date_columns(table), *columns.step_counters(table)} - set(ids or ())
        data = table.drop(columns=list(unused))
        numeric = [name for name, column in data.items() if column.dtype.kind in "biuf" or numeric_share(column) > 0.8]
        ids = columns.series_columns(data, clock, numeric) if ids is None else ids
        data = _typed(data, ids, numeric, decimal)
        groups = data.groupby(ids, sort=False, observed=True).ngroup().to_numpy() if ids else np.zeros(len(data), int)
        guide = data.drop(columns=ids).select_dtypes("number").iloc[:, 0].to_numpy()
        if stamps == "end" and not are_starts:
            clock = period_starts(clock, tz, groups, guide)
        if tz is not None:
            clock = _in_zone(clock, tz, groups, guide)
        data = data.set_axis(pd.MultiIndex.from_arrays([*(data.pop(name) for name in ids), clock.rename(timing[0])]))
        data = data[clock.notna()]
        return _on_grid(_one_row_each(data if ids else data.set_axis(data.index.get_level_values(0)), repeats, tz))


def _check_zone(tz: Zone) -> None:
    try:
        pd.Timestamp("2000-01-15", tz=tz)
    except (KeyError, TypeError, ValueError):
        raise ValueError(f'tz={tz!r} is not a time zone. Give a name such as "Europe/London".') from None


def _dates_as_rows(table: pd.DataFrame) -> pd.DataFrame:
    """A table with a column for each date, as a long one."""
    dated = [name for name in table.columns if looks_like_dates(pd.Series([str(name)], dtype=object))]
    if len(dated) < 3 or columns.date_columns(table):
        return table
    ids = [name for name in table.columns if name not in dated]
    return table.melt(ids, dated, var_name="time", value_name="value")


def _find_time(table: pd.DataFrame, dayfirst: bool | None) -> list[Hashable]:
    candidates = columns.time_candidates(table)
    if not candidates:
        raise ValueError(f"No column of {list(table.columns)} looks like the time. Name it with time=.")
    if len(candidates) > 1:
        # UTC beside local time, or the start of each period beside its end, are one time.
        whole = table.dropna(subset=[name for name, *_ in candidates])
        first, *others = (read_timestamps(whole[name], name, dayfirst) for name, *_ in candidates)
        if not len(whole) or any(other.dtype != first.dtype or (other - first).nunique() > 1 for other in others):
            raise ValueError(f"Any of {[name for name, *_ in candidates]} could be the time. Name it with time=.")
    return candidates[0]


def _with_timestamps(table: pd.DataFrame, timing: list[Hashable]) -> pd.DataFrame:
    """Without the totals and remarks under a table. Any other row must have its timestamp."""
    is_dated = table[timing].notna().all(axis=1) & table[timing[0]].astype(str).str.contains(r"\d")
    undated = table[~is_dated]
    words = undated.astype(str).where(undated.notna(), "").apply(lambda column: column.str.strip("0123456789.,-"))
    text = pd.Series([" ".join(filter(None, row)) for row in words.to_numpy()], undated.index, dtype=object)
    is_note = (undated.notna().sum(axis=1).eq(1) & text.ne("")) | text.str.contains(_TOTAL)
    if is_note.any():
        notify(
            f"{is_note.sum()} rows are totals or remarks, the first being {text[is_note].iloc[0]!r}. They are left out."
        )
    table = table.drop(index=is_note.index[is_note])
    if (blank := table[timing].isna().any(axis=1)).any() or table.empty:
        raise ValueError(f"Row {blank.idxmax() if len(blank) else 0} has no time in {timing}. Give it one, or drop it.")
    return table


def _read_time(table: pd.DataFrame, timing: list[Hashable], tz: Zone, dayfirst: bool | None) -> tuple[pd.Index, bool]:
    """The timestamps, and whether they are known to be starts."""
    parts = [name for name in timing if str(name).casefold() in columns.DATE_PARTS]
    if len(parts) > 1:
        fields = {str(name).casefold(): table[name].astype(str).str.removesuffix(".0") for name in parts}
        text = fields["year"] + "-" + fields["month"] + "-" + fields.get("day", "1")
        days, rest = read_timestamps(text, str(parts), None), [name for name in timing if name not in parts]
    else:
        days, rest = read_timestamps(table[timing[0]], timing[0], dayfirst), timing[1:]
    if not rest:
        return days, False
    if len(rest) > 1 or not isinstance(days, pd.DatetimeIndex):
        raise ValueError(f"time={timing} must name a column of dates, and then one of times or periods of the day.")
    column, days = table[rest[0]], days.tz_localize(None)
    if column.astype(str).str.match(CLOCK).any():
        return days + time_of_day(column, rest[0]), bool(column.astype(str).str.contains(rf"{CLOCK}\s*-").all())
    # The repeated hour may be marked, as in "2X" or "02*".
    numbers = column.astype(str).str.extract(r"^(\d+)(?:\.0)?\D?$")[0]
    if numbers.hasnans:
        raise ValueError(f"The column {rest[0]!r} holds {column[numbers.isna()].iloc[0]!r}, not a period's number.")
    return from_period_numbers(days, numbers.astype(int).to_numpy(), tz, rest[0])


def _typed(data: pd.DataFrame, ids: list[Hashable], numeric: list[Hashable], decimal: str | None) -> pd.DataFrame:
    if ids and (blank := data[ids].isna().any(axis=1)).any():
        raise ValueError(f"Row {blank.idxmax()} has no series in {ids}. Give it one, or drop that row.")
    numeric = [name for name in numeric if name not in ids]
    texts = read_numbers({name: data[name] for name in numeric if data[name].dtype.kind == "O"}, decimal)
    data = data.copy()
    for name in numeric:
        data[name] = texts.get(name, data[name]).astype(float)
    for name in ids:
        if data[name].dtype.kind == "f" and (data[name] % 1 == 0).all():
            data[name] = data[name].astype(np.int64)  # blank rows had made them floats
    data = data.drop(columns=columns.aliases(data, ids))
    if not any(name in data.columns for name in numeric):
        raise ValueError("The table has no column of numbers beside its time and ids. Check how it was read.")
    return data


def _in_zone(clock: pd.Index, tz: Zone, groups: Ints, guide: Floats) -> pd.Index:
    if not isinstance(clock, pd.DatetimeIndex):
        raise ValueError("tz needs dates, but the time column holds periods or steps. Leave it out.")
    if clock.tz is not None:
        return clock.tz_convert(tz)
    if (clock == clock.normalize()).all():
        return clock.tz_localize(tz, np.ones(len(clock), bool), "shift_forward")
    return localised(clock, tz, groups, guide)


def _one_row_each(data: pd.DataFrame, repeats: str, tz: Zone) -> pd.DataFrame:
    if data.index.is_unique:
        return data
    rows = data.groupby(level=list(range(data.index.nlevels)), sort=False, observed=True)
    if repeats == "refuse" and (clashes := rows.nunique().gt(1)).any(axis=None):
        key, name = clashes.any(axis=1).idxmax(), clashes.any().idxmax()
        timestamp = key[-1] if isinstance(key, tuple) else key
        whose = f" for {key[:-1]}" if isinstance(key, tuple) else ""
        is_night = tz is None and getattr(timestamp, "tz", True) is None and 0 < timestamp.hour < 4
        remedy = (
            'If the clocks went back then, pass the zone, as in tz="Europe/London". Otherwise'
            if is_night
            else "If the table has several series, name their column with series=. Otherwise"
        )
        raise ValueError(
            f"{timestamp_text(timestamp)} has several values of {name!r}{whose}. "
            f'{remedy} choose with repeats="last", "first", "mean" or "sum".'
        )
    merged = rows.last() if repeats == "last" else rows.first()
    if repeats in ("mean", "sum"):
        numbers = rows[list(data.select_dtypes("number"))]
        merged.update(numbers.mean() if repeats == "mean" else numbers.sum(min_count=1))
    return merged


def _on_grid(data: pd.DataFrame) -> pd.DataFrame:
    """Each series from its first timestamp to its last, without holes."""
    names, grids, sources = [], [], []
    known: dict[int, pd.Index] = {}
    for name, block in Table(data, "The table").blocks():
        axis, positions = block.timestamps.placed(None)
        if id(block.timestamps) not in known:
            known[id(block.timestamps)] = axis.index(0, int(positions.max()) + 1)
        grid = known[id(block.timestamps)]
        rows = np.full(len(grid), -1)
        rows[positions] = block.rows
        names.append(name)
        grids.append(grid)
        sources.append(rows)
    rows, index = np.concatenate(sources), grids[0].append(grids[1:]) if len(grids) > 1 else grids[0]
    if (rows < 0).any():
        notify(
            f"The table has {(rows < 0).sum()} absent rows, the first being "
            f"{timestamp_text(index[np.argmax(rows < 0)])}. "
            "They are inserted as NaN. If they mean no demand, call .fillna(0) on the result."
        )
    regular = data.reset_index(drop=True).reindex(rows)
    if data.index.nlevels == 1:
        return regular.set_axis(index)
    outer = pd.Index(names).repeat([len(grid) for grid in grids])
    levels = [*(outer.get_level_values(level) for level in range(outer.nlevels)), index]
    return regular.set_axis(pd.MultiIndex.from_arrays(levels, names=data.index.names)).sort_index()
