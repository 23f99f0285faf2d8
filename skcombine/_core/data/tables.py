"""A caller's table, cut into series.

The series of a panel mostly share their timestamps, so whatever pandas must work out about those is worked out once.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import AppendOnlyArray, Cells, Flags, Floats, Ints
from skcombine._core.data.axis import TimeAxis
from skcombine._core.data.cleaning import (
    as_floats,
    check_columns,
    check_not_sparse,
    column_order,
    is_numeric,
)
from skcombine._core.data.history import Covariates
from skcombine._core.data.timestamps import PanelGrid, Timestamps

# A column that marks events has at most this many distinct numbers, such as the depths of a discount.
_MOST_EVENT_SIZES = 10


def _laid_out(values: Cells, places: Ints, count: int, what: str, label: Callable[[int], str]) -> Cells:
    """Put the rows at their places, with NaN elsewhere. Rows that share a place must not have different values."""
    if len(places) == count and (places[1:] > places[:-1]).all():
        return values
    laid = np.full((count, *values.shape[1:]), np.nan, dtype=values.dtype)
    known = np.nonzero(~pd.isna(values))
    targets = (places[known[0]], *known[1:])
    laid[targets] = values[known]
    if (clashes := laid[targets] != values[known]).any():
        raise ValueError(
            f"{what} has repeated timestamps with different values, the first being "
            f"{label(targets[0][clashes].min())}. "
            f"Keep one each, e.g. with {what}.groupby(level=0).last(). If the clocks went back then, pass "
            f"skcombine.regularize({what}, tz='Europe/London'), naming the local time zone."
        )
    return laid


class Table:
    def __init__(self, data: pd.Series | pd.DataFrame, what: str) -> None:
        self.index, self.what, self.is_frame = data.index, what, data.ndim == 2
        if self.is_frame:
            check_columns(data, what)
        self.names = tuple(data.columns) if self.is_frame else (data.name,)
        self._columns = [column for _, column in data.items()] if self.is_frame else [data]
        self._numbers: dict[int, Floats | None] = {}
        self._marks_events: dict[int, bool] = {}

    def numbers(self, j: int, rows: Ints) -> Floats:
        """Return a new array of a column's numbers. A bad value raises only if it is in one of these rows."""
        column = self._columns[j]
        what = f"{self.what}'s column {self.names[j]!r}" if self.is_frame else self.what
        if j not in self._numbers:
            try:
                self._numbers[j] = as_floats(column, what)
            except (TypeError, ValueError):
                self._numbers[j] = None
        if (whole := self._numbers[j]) is not None:
            return whole[rows]
        return as_floats(column.iloc[rows].set_axis(self.index[rows].get_level_values(-1)), what)

    def labels(self, j: int, rows: Ints) -> Cells:
        return self._columns[j].iloc[rows].to_numpy(object)

    def label_type(self, j: int, rows: Ints) -> object:
        """Return the column's dtype, or None if these rows of it are numbers."""
        column = self._columns[j]
        if column.dtype.kind in "biuf":
            return None
        own = column.iloc[rows]
        # A series that has only blanks so far goes by the other series' rows.
        return None if is_numeric(column if own.isna().all() else own) else column.dtype

    def marks_events(self, j: int) -> bool:
        """Tell whether a column is filled in only during events, as a spreadsheet's promotions often are."""
        if j not in self._marks_events:
            column, marks = self._columns[j], False
            if column.hasnans and len(given := column.dropna()):
                values, is_mostly_blank = given.unique(), 2 * len(given) < len(column)
                if is_numeric(given):
                    is_flag = len(values) == 1 and values[0] == 1
                    marks = is_flag or (is_mostly_blank and len(values) <= _MOST_EVENT_SIZES and (given > 0).all())
                else:
                    marks = len(values) == 1 or is_mostly_blank
                # One unbroken run of several values is a record that began late or ended early.
                marks = marks and (len(values) == 1 or int(np.ptp(np.flatnonzero(column.notna()))) >= len(given))
            self._marks_events[j] = bool(marks)
        return self._marks_events[j]

    def blocks(self) -> Iterator[tuple[Hashable, TablePart]]:
        """Yield each series with its name, in order of appearance. A plain index holds one series, named None."""
        columns, index = tuple(range(len(self.names))), self.index
        if index.nlevels == 1:
            yield None, TablePart(self, np.arange(len(index)), Timestamps(index, self.what), columns)
            return
        groups = np.zeros(len(index), dtype=np.int64)
        for codes, level in zip(index.codes[:-1], index.levels, strict=False):
            groups = pd.factorize(groups * (len(level) + 1) + codes + 1)[0]
        order, bounds = np.argsort(groups, kind="stable"), np.append(0, np.cumsum(np.bincount(groups)))
        times, time_codes = index.levels[-1], index.codes[-1]
        shared: dict[bytes, Timestamps] = {}
        grid = PanelGrid.of_rows(times, time_codes, groups)
        for name, start, stop in zip(index[order[bounds[:-1]]].droplevel(-1), bounds, bounds[1:], strict=False):
            rows = order[start:stop]
            codes = time_codes[rows]
            if (signature := codes.tobytes()) not in shared:
                own = times.take(codes) if codes.min() >= 0 else index[rows].get_level_values(-1)
                shared[signature] = Timestamps(own, self.what, grid)
            yield name, TablePart(self, rows, shared[signature], columns)


@dataclass(frozen=True)
class TablePart:
    """One series' part of a table."""

    table: Table
    rows: Ints
    timestamps: Timestamps
    columns: tuple[int, ...]

    @property
    def names(self) -> tuple[Hashable, ...]:
        return tuple(self.table.names[j] for j in self.columns)

    def ordered(self, names: tuple[Hashable, ...]) -> TablePart:
        return replace(self, columns=tuple(self.columns[j] for j in column_order(self.names, names, self.table.what)))

    def parted(self, names: tuple[Hashable, ...]) -> tuple[TablePart | None, TablePart | None]:
        """Return the other columns, and then the columns with these names. None stands for no columns."""
        if not names:
            return self, None
        parts = ([j for j in self.columns if (self.table.names[j] in names) == side] for side in (False, True))
        others, named = (replace(self, columns=tuple(part)) if part else None for part in parts)
        return others, named

    def values(self) -> Floats:
        """Return the numbers as (rows,), or as (rows, columns) if there are several columns."""
        columns = [self.table.numbers(j, self.rows) for j in self.columns]
        return columns[0] if len(columns) == 1 else np.column_stack(columns)

    def on_axis(self, axis: TimeAxis | None, end: int | None = None) -> tuple[TimeAxis, int, Floats, Ints]:
        """Return the axis, the first position, the values from there on, and the positions that had no row.

        The values start no later than ``end``, which is the position after the rows that are known so far.
        """
        values, (axis, positions) = self.values(), self.timestamps.placed(axis)
        first = int(positions.min()) if end is None else min(int(positions.min()), end)
        count = int(positions.max()) + 1 - first
        if end is not None and count > len(positions):
            check_not_sparse(axis, np.union1d(positions, [end - 1]), end, "y")
        laid = _laid_out(values, positions - first, count, "y", lambda place: axis.label(first + place))
        absent = positions[:0] if laid is values else np.setdiff1d(np.arange(first, first + count), positions)
        return axis, first, laid, absent

    def covariates(
        self,
        axis: TimeAxis,
        start: int,
        stop: int,
        like: Covariates | None,
        lenient: bool = False,
        keeps_blanks: Collection[Hashable] = (),
    ) -> tuple[Covariates, Flags]:
        """Return the rows of X at these positions, and which were given. Other rows are left out, so they cannot leak.

        If ``lenient``, a column that ``like`` has may be absent, and is then NaN. Blanks may then also mean no event,
        except in the columns of ``keeps_blanks``.
        """
        found, places = self.timestamps.rows_at(axis, start, stop)
        table, rows, columns = self.table, self.rows[found], dict(zip(self.names, self.columns, strict=True))
        if like is None:
            types = [table.label_type(j, rows) for j in self.columns]
            labelled = tuple((j, dtype) for j, dtype in enumerate(types) if dtype is not None)
            events = [target for target, j in enumerate(self.columns) if lenient and table.marks_events(j)]
            blanks = tuple(
                (j, 0.0 if types[j] is None else "(blank)") for j in events if self.names[j] not in keeps_blanks
            )
            like = Covariates(AppendOnlyArray(np.empty(0)), self.names, labelled, axis, start, blanks)
        elif not (lenient and set(columns) <= set(like.columns)):
            column_order(self.names, like.columns, table.what)
        values = np.full((len(rows), len(like.columns)), np.nan, dtype=object if like.labelled else np.float64)
        for target, name in enumerate(like.columns):
            if name in columns:
                values[:, target] = (table.labels if target in dict(like.labelled) else table.numbers)(
                    columns[name], rows
                )
        for target, off in like.blanks:
            if like.columns[target] in columns:
                values[pd.isna(values[:, target]), target] = off
        values = _laid_out(values, places, stop - start, "X", lambda place: axis.label(start + place))
        given = np.bincount(places, minlength=stop - start) > 0
        return replace(like, rows=AppendOnlyArray(values), axis=axis, start=start), given


def clean_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame of series with regular timestamps and float values."""
    axis, _, values, _ = next(Table(frame, "y").blocks())[1].on_axis(None)
    return pd.DataFrame(values, index=axis.index(0, len(values)), columns=frame.columns)


def panel_index(names: pd.Index, timestamps: Sequence[pd.Index]) -> pd.MultiIndex:
    """Return an index that has each series' timestamps under its name."""
    outer = names.repeat([len(own) for own in timestamps])
    levels = [outer.get_level_values(level) for level in range(outer.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, timestamps[0].append(list(timestamps[1:]))])
