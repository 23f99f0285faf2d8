"""A caller's table, cut into series and read into histories.

The series of a panel mostly share their stamps, so whatever pandas must work out about those is worked out once.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.arrays import Floats, Ints, Ledger
from skcombine._core.axis import TimeAxis
from skcombine._core.cleaning import as_floats, check_columns, column_order, is_numeric, place, time_index
from skcombine._core.history import Drivers, History


class Stamps:
    def __init__(self, index: pd.Index, what: str) -> None:
        self.index, self.what = index, what
        self._known: dict[Any, Any] = {}

    def placed(self, axis: TimeAxis | None) -> tuple[TimeAxis, Ints]:
        """The stamps' own axis unless one is given, and their positions on it."""
        if axis not in self._known:
            self._known[axis] = place(self.index, self.what, axis)
        return self._known[axis]

    def rows_at(self, axis: TimeAxis, start: int, stop: int) -> Ints:
        """The row that holds each of these positions, or -1."""
        if (axis, start, stop) not in self._known:
            found = np.full(stop - start, -1)
            if len(self.index):
                positions, missed = axis.nearest(time_index(self.index, self.what), self.what)
                rows = np.flatnonzero(~missed & (positions >= start) & (positions < stop))
                found[positions[rows] - start] = rows
            self._known[axis, start, stop] = found
        return self._known[axis, start, stop]


class Table:
    def __init__(self, data: pd.Series | pd.DataFrame, what: str) -> None:
        self.index, self.what, self.is_frame = data.index, what, data.ndim == 2
        if self.is_frame:
            check_columns(data, what)
        self.names = tuple(data.columns) if self.is_frame else (data.name,)
        self._columns = [column for _, column in data.items()] if self.is_frame else [data]
        self._numbers: dict[int, Floats | None] = {}

    def numbers(self, j: int, rows: Ints) -> Floats:
        """A fresh array. A bad value raises only for the rows that hold it."""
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

    def labels(self, j: int, rows: Ints) -> Any:
        return self._columns[j].iloc[rows].to_numpy(object)

    def label_type(self, j: int, rows: Ints) -> Any:
        """The column's dtype, or None if these rows of it are numbers."""
        column = self._columns[j]
        return None if column.dtype.kind in "biuf" or is_numeric(column.iloc[rows]) else column.dtype

    def blocks(self) -> Iterator[tuple[Any, Block]]:
        """Each series under its name, in order of appearance. A plain index holds one, named None."""
        columns, index = tuple(range(len(self.names))), self.index
        if index.nlevels == 1:
            yield None, Block(self, np.arange(len(index)), Stamps(index, self.what), columns)
            return
        groups = np.zeros(len(index), dtype=np.int64)
        for codes, level in zip(index.codes[:-1], index.levels, strict=False):
            groups = pd.factorize(groups * (len(level) + 1) + codes + 1)[0]
        order, bounds = np.argsort(groups, kind="stable"), np.append(0, np.cumsum(np.bincount(groups)))
        times, time_codes = index.levels[-1], index.codes[-1]
        shared: dict[bytes, Stamps] = {}
        for name, start, stop in zip(index[order[bounds[:-1]]].droplevel(-1), bounds, bounds[1:], strict=False):
            rows = order[start:stop]
            codes = time_codes[rows]
            if (signature := codes.tobytes()) not in shared:
                own = times.take(codes) if codes.min() >= 0 else index[rows].get_level_values(-1)
                shared[signature] = Stamps(own, self.what)
            yield name, Block(self, rows, shared[signature], columns)


@dataclass(frozen=True)
class Block:
    """One series' part of a table."""

    table: Table
    rows: Ints
    stamps: Stamps
    columns: tuple[int, ...]

    @property
    def names(self) -> tuple[Any, ...]:
        return tuple(self.table.names[j] for j in self.columns)

    def ordered(self, names: tuple[Any, ...]) -> Block:
        return replace(self, columns=tuple(self.columns[j] for j in column_order(self.names, names, self.table.what)))

    def values(self) -> Floats:
        """Shape (rows,), or (rows, columns) if there are several."""
        columns = [self.table.numbers(j, self.rows) for j in self.columns]
        return columns[0] if len(columns) == 1 else np.column_stack(columns)

    def drivers(self, axis: TimeAxis, start: int, stop: int, like: Drivers | None, complete: bool) -> Drivers:
        """The rows of X at these positions. Other rows are left out, so they cannot leak."""
        block = self if like is None else self.ordered(like.columns)
        found = self.stamps.rows_at(axis, start, stop)
        present = found >= 0
        if complete and not present.all():
            raise ValueError(
                f"X has no row for {axis.label(start + int(np.argmin(present)))}, which y has. "
                "Give X a row for every stamp of y, with the same index."
            )
        table, rows = self.table, self.rows[found[present]]
        if like is None:
            types = [table.label_type(j, rows) for j in block.columns]
            labelled = tuple((j, dtype) for j, dtype in enumerate(types) if dtype is not None)
        else:
            labelled = like.labelled
        values = np.full((stop - start, len(block.columns)), np.nan, dtype=object if labelled else np.float64)
        for place_, j in enumerate(block.columns):
            values[present, place_] = table.labels(j, rows) if place_ in dict(labelled) else table.numbers(j, rows)
        return Drivers(Ledger(values), block.names, labelled, axis, start)


def read_history(y: Block, X: Block | None, may_start_late: bool) -> History:
    values = y.values()
    axis = y.stamps.placed(None)[0]
    start = int(np.isnan(values).reshape(len(values), -1).any(axis=1).argmin()) if may_start_late else 0
    drivers = None if X is None else X.drivers(axis, start, len(values), None, complete=True)
    return History(Ledger(values[start:]), drivers, axis, start, y.names)


def read_update(old: History, y: Block, X: Block | None) -> tuple[History, bool]:
    """The history with these rows written over it, and whether values that it had were changed."""
    values = (y.ordered(old.names) if max(len(y.columns), len(old.names)) > 1 else y).values()
    row = int(y.stamps.placed(old.axis)[1][0]) - old.start
    if row < 0 and np.isnan(values[:-row]).all():
        values, row = values[-row:], 0  # a wide table sends a late starter's blanks again
    if row > len(old):
        raise ValueError(
            f"The update starts at {old.label(row)}, which leaves a gap from {old.label(len(old))} on. "
            "Include the absent rows; a combiner or HWTForecaster takes NaN for unknown values."
        )
    if row < 0:
        raise ValueError(
            f"The update starts at {old.label(row)}, before the first fitted row, {old.label(0)}. "
            "Leave out the earlier rows, or fit again on all of them."
        )
    return old.merged(row, values, _new_drivers(old, X, row, row + len(values)))


def _new_drivers(old: History, X: Block | None, start: int, stop: int) -> Drivers | None:
    _check_X_was_fitted(old, X)
    if old.X is None:
        return None
    if X is None:
        if stop > len(old):
            raise ValueError(f"The model was fitted with X, so update needs X from {old.label(len(old))} on.")
        return None
    start, first_new, stop = old.start + start, old.start + len(old), old.start + stop
    if start < first_new:
        # Resent rows of y need not come with their X.
        X.drivers(old.axis, first_new, max(stop, first_new), old.X, complete=True)
    return X.drivers(old.axis, start, stop, old.X, complete=start == first_new)


def read_future(history: History, X: Block | None, steps: Ints) -> Drivers | None:
    """X for the rows after the cutoff."""
    count = len(history)
    if steps[0] <= -count:
        raise ValueError(
            f"fh reaches back to {history.label(count - 1 + steps[0])}, before the first observation, "
            f"{history.label(0)}. Shorten it."
        )
    _check_X_was_fitted(history, X)
    if X is None or steps[-1] < 1:
        return None
    end = history.start + count
    return X.drivers(history.axis, end, end + int(steps[-1]), history.X, complete=False)


def _check_X_was_fitted(history: History, X: Block | None) -> None:
    if X is not None and history.X is None:
        raise ValueError("X was passed, but the model was fitted without X. Fit with X, or leave it out here.")
