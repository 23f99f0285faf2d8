"""Put a table's rows on a regular grid, with one row for each timestamp and one frequency for all its series."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Ints
from skcombine._core.data.axis import TimeAxis, Zone, timestamp_text
from skcombine._core.data.cleaning import place
from skcombine._core.data.tables import Table, panel_index
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import GapWarning, TableWarning
from skcombine.preparation.tables._series import BLANK_NAMES
from skcombine.preparation.tables._totalling import SUGGESTION


def merge_repeats(data: pd.DataFrame, repeats: str, tz: Zone) -> pd.DataFrame:
    """Merge the rows that share a series and a timestamp as ``repeats`` says. Equal rows are always merged."""
    if data.index.is_unique:
        return data
    rows = data.groupby(level=list(range(data.index.nlevels)), sort=False, observed=True)
    if repeats == "refuse" and (clashes := rows.nunique().gt(1)).any(axis=None):
        key, name = clashes.any(axis=1).idxmax(), clashes.any().idxmax()
        timestamp = key[-1] if isinstance(key, tuple) else key
        whose = f" for {tuple(np.asarray(part).item() for part in key[:-1])}" if isinstance(key, tuple) else ""
        is_night = tz is None and getattr(timestamp, "tz", True) is None and 0 < timestamp.hour < 4
        remedy = (
            'If the clocks went back then, pass the zone, as in tz="Europe/London". Otherwise'
            if is_night
            else "If the table has several series, name their column with series=. Otherwise"
        )
        blanks = [other for other, column in data.items() if column.dtype.kind == "O" and column.hasnans]
        doubt = f" The columns {blanks} have blanks, so they cannot name the series. {BLANK_NAMES}" * bool(blanks)
        raise ValueError(
            f"{timestamp_text(timestamp)} has several values of {name!r}{whose}. "
            f'{remedy} choose with repeats="last", "first", "mean" or "sum". {SUGGESTION}{doubt}'
        )
    merged = rows.last() if repeats == "last" else rows.first()
    if repeats in ("mean", "sum"):
        numbers = rows[list(data.select_dtypes("number"))]
        merged.update(numbers.mean() if repeats == "mean" else numbers.sum(min_count=1))
    return merged


def place_on_grid(data: pd.DataFrame, freq: pd.DateOffset | None) -> pd.DataFrame:
    """Return each series from its first timestamp to its last, with NaN in the rows that were absent."""
    clock = data.index.get_level_values(-1)
    if freq is not None and not isinstance(clock, pd.DatetimeIndex):
        raise ValueError("freq needs dates, but the time column holds periods or steps. Leave it out.")
    if freq is None and clock.nunique() == 1:
        return data.sort_index()  # The rows of a single date, as in an update, have no frequency and need none.
    try:
        names, grids, sources = _place_series(data, freq)
    except ValueError as error:
        raise ValueError(f"{error} {SUGGESTION}") from None
    rows, index = np.concatenate(sources), grids[0] if data.index.nlevels == 1 else panel_index(pd.Index(names), grids)
    if (rows < 0).any():
        notify(
            GapWarning(
                f"The table has {(rows < 0).sum()} absent rows, the first being "
                f"{timestamp_text(index.get_level_values(-1)[np.argmax(rows < 0)])}. "
                "They are inserted as NaN. If they mean no demand, call .fillna(0) on the result."
            )
        )
    regular = data.reset_index(drop=True).reindex(rows).set_axis(index.set_names(data.index.names))
    return regular if data.index.nlevels == 1 else regular.sort_index()


def _place_series(data: pd.DataFrame, freq: pd.DateOffset | None) -> tuple[list[Hashable], list[pd.Index], list[Ints]]:
    """Return the series' names, their regular timestamps, and the table's row at each timestamp or -1 for none."""
    names, grids, sources = [], [], []
    known: dict[int, tuple[TimeAxis, Ints, pd.Index]] = {}
    stated = None if freq is None else _make_stated_axis(data.index.get_level_values(-1), freq)
    for name, block in Table(data, "The table").blocks():
        if id(block.timestamps) not in known:
            axis, positions = block.timestamps.placed(stated) if stated else block.timestamps.on_finest_axis()
            grid = axis.index(int(positions.min()), int(positions.max()) + 1)
            known[id(block.timestamps)] = axis, positions - positions.min(), grid
        _, positions, grid = known[id(block.timestamps)]
        rows = np.full(len(grid), -1)
        rows[positions] = block.rows
        names.append(name)
        grids.append(grid)
        sources.append(rows)
    if len(frequencies := {str(axis.freq) for axis, _, _ in known.values()}) > 1:
        notify(TableWarning(f"The series have different frequencies, {sorted(frequencies)}. For one grid, pass freq=."))
    return names, grids, sources


def _make_stated_axis(clock: pd.DatetimeIndex, freq: pd.DateOffset) -> TimeAxis:
    """Return the time axis of the frequency that the caller has stated."""
    if not freq.is_on_offset(first := clock.min()):
        raise ValueError(f"{timestamp_text(first)} does not fall on the grid of freq={freq.freqstr!r}.")
    return place(clock.unique(), "The table", freq=freq)[0]
