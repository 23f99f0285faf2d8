"""A caller's table, cut into series and read into histories.

The series of a panel mostly share their timestamps, so whatever pandas must work out about those is worked out once.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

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
    place,
    time_index,
)
from skcombine._core.data.history import Covariates, History
from skcombine._core.runtime.warnings import notify

_FEW_TIMESTAMPS = 12  # too few to tell a frequency from holes


class Timestamps:
    def __init__(self, index: pd.Index, what: str, of_panel: Callable[[], TimeAxis] | None = None) -> None:
        self.index, self.what, self._of_panel = index, what, of_panel
        self._known: dict[Any, Any] = {}

    def placed(self, axis: TimeAxis | None) -> tuple[TimeAxis, Ints]:
        """The timestamps' own axis unless one is given, and their positions on it."""
        if axis not in self._known:
            self._known[axis] = self._own_place() if axis is None else place(self.index, self.what, axis)
        return self._known[axis]

    def joining(self, axis: TimeAxis) -> Timestamps:
        """Those of a series that joins a fitted panel on this axis."""
        return self._known.setdefault(("joining", axis), Timestamps(self.index, self.what, lambda: axis))

    def _own_place(self) -> tuple[TimeAxis, Ints]:
        """A few timestamps may fit several frequencies: Monday to Friday are days, and working days too."""
        if self._of_panel is None or len(self.index) >= _FEW_TIMESTAMPS:
            return place(self.index, self.what)
        on_panel = None
        with suppress(ValueError):
            on_panel = place(self.index, self.what, freq=self._of_panel().freq or 1)
        if on_panel is not None and np.ptp(on_panel[1]) + 1 == len(self.index):
            return on_panel
        with suppress(ValueError):
            if np.ptp((own := place(self.index, self.what))[1]) + 1 == len(self.index) > 3:
                return own
        return on_panel or place(self.index, self.what)

    def rows_at(self, axis: TimeAxis, start: int, stop: int) -> tuple[Ints, Ints]:
        """The rows that fall at these positions, and each one's place among them."""
        if (axis, start, stop) not in self._known:
            rows = places = np.empty(0, dtype=np.int64)
            if len(self.index):
                positions, missed = axis.nearest(time_index(self.index, self.what), self.what)
                rows = np.flatnonzero(~missed & (positions >= start) & (positions < stop))
                places = positions[rows] - start
            self._known[axis, start, stop] = rows, places
        return self._known[axis, start, stop]


def _laid_out(values: Cells, places: Ints, count: int, what: str, label: Callable[[int], str]) -> Cells:
    """Rows at their places, NaN elsewhere. Rows that share a place must agree, as far as they have values."""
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

    def labels(self, j: int, rows: Ints) -> Cells:
        return self._columns[j].iloc[rows].to_numpy(object)

    def label_type(self, j: int, rows: Ints) -> object:
        """The column's dtype, or None if these rows of it are numbers."""
        column = self._columns[j]
        return None if column.dtype.kind in "biuf" or is_numeric(column.iloc[rows]) else column.dtype

    def blocks(self) -> Iterator[tuple[Hashable, Block]]:
        """Each series under its name, in order of appearance. A plain index holds one, named None."""
        columns, index = tuple(range(len(self.names))), self.index
        if index.nlevels == 1:
            yield None, Block(self, np.arange(len(index)), Timestamps(index, self.what), columns)
            return
        groups = np.zeros(len(index), dtype=np.int64)
        for codes, level in zip(index.codes[:-1], index.levels, strict=False):
            groups = pd.factorize(groups * (len(level) + 1) + codes + 1)[0]
        order, bounds = np.argsort(groups, kind="stable"), np.append(0, np.cumsum(np.bincount(groups)))
        times, time_codes = index.levels[-1], index.codes[-1]
        shared: dict[bytes, Timestamps] = {}
        every = Timestamps(times.take(np.unique(time_codes[time_codes >= 0])), self.what)
        for name, start, stop in zip(index[order[bounds[:-1]]].droplevel(-1), bounds, bounds[1:], strict=False):
            rows = order[start:stop]
            codes = time_codes[rows]
            if (signature := codes.tobytes()) not in shared:
                own = times.take(codes) if codes.min() >= 0 else index[rows].get_level_values(-1)
                shared[signature] = Timestamps(own, self.what, lambda: every.placed(None)[0])
            yield name, Block(self, rows, shared[signature], columns)


@dataclass(frozen=True)
class Block:
    """One series' part of a table."""

    table: Table
    rows: Ints
    timestamps: Timestamps
    columns: tuple[int, ...]

    @property
    def names(self) -> tuple[Hashable, ...]:
        return tuple(self.table.names[j] for j in self.columns)

    def ordered(self, names: tuple[Hashable, ...]) -> Block:
        return replace(self, columns=tuple(self.columns[j] for j in column_order(self.names, names, self.table.what)))

    def values(self) -> Floats:
        """Shape (rows,), or (rows, columns) if there are several."""
        columns = [self.table.numbers(j, self.rows) for j in self.columns]
        return columns[0] if len(columns) == 1 else np.column_stack(columns)

    def on_axis(self, axis: TimeAxis | None, end: int | None = None) -> tuple[TimeAxis, int, Floats, Ints]:
        """The axis, the first position, the values from there on, and the positions that had no row.

        They start no later than ``end``, which is where the rows known so far stop.
        """
        values, (axis, positions) = self.values(), self.timestamps.placed(axis)
        first = int(positions.min()) if end is None else min(int(positions.min()), end)
        count = int(positions.max()) + 1 - first
        if end is not None and count > len(positions):
            check_not_sparse(axis, np.union1d(positions, [end - 1]), end, "y")
        laid = _laid_out(values, positions - first, count, "y", lambda place: axis.label(first + place))
        absent = positions[:0] if laid is values else np.setdiff1d(np.arange(first, first + count), positions)
        return axis, first, laid, absent

    def covariates(self, axis: TimeAxis, start: int, stop: int, like: Covariates | None) -> tuple[Covariates, Flags]:
        """The rows of X at these positions, and which were given. Other rows are left out, so they cannot leak."""
        block = self if like is None else self.ordered(like.columns)
        found, places = self.timestamps.rows_at(axis, start, stop)
        table, rows = self.table, self.rows[found]
        if like is None:
            types = [table.label_type(j, rows) for j in block.columns]
            labelled = tuple((j, dtype) for j, dtype in enumerate(types) if dtype is not None)
        else:
            labelled = like.labelled
        values = np.empty((len(rows), len(block.columns)), dtype=object if labelled else np.float64)
        for target, j in enumerate(block.columns):
            values[:, target] = table.labels(j, rows) if target in dict(labelled) else table.numbers(j, rows)
        values = _laid_out(values, places, stop - start, "X", lambda place: axis.label(start + place))
        return Covariates(AppendOnlyArray(values), block.names, labelled, axis, start), np.bincount(
            places, minlength=stop - start
        ) > 0


@dataclass(frozen=True)
class Arrival:
    """A history as a call to ``fit`` or ``update`` leaves it."""

    history: History
    absent: Ints  # new rows that were not sent at all
    revised: bool = False  # whether values that it had were changed


def clean_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame of series with regular timestamps and float values."""
    axis, _, values, _ = next(Table(frame, "y").blocks())[1].on_axis(None)
    return pd.DataFrame(values, index=axis.index(0, len(values)), columns=frame.columns)


def _blank(values: Floats) -> Flags:
    return np.asarray(np.isnan(values).reshape(len(values), -1).any(axis=1))


def _completed(X: Covariates, given: Flags, y: Floats, before: Covariates | None, may_lack: bool) -> Covariates:
    """Where y has no value X needs no row, and the one before stands in."""
    if given.all():
        return X
    if (lacking := ~given & ~_blank(y)).any():
        if may_lack:
            return X
        raise ValueError(
            f"X has no row for {X.axis.label(X.start + int(np.argmax(lacking)))}, which y has. "
            "Give X a row for every timestamp of y, with the same index."
        )
    rows = np.concatenate(
        [X.rows.values[given.argmax() :][:1] if before is None else before.rows.values[-1:], X.rows.values]
    )
    return X.with_rows(rows[np.maximum.accumulate(np.where(given, np.arange(1, len(rows)), 0))])


def read_history(y: Block, X: Block | None, keeps_blank_start: bool = False, lenient_X: bool = False) -> Arrival:
    axis, _, values, absent = y.on_axis(None)
    start = 0 if keeps_blank_start else int(_blank(values).argmin())
    covariates = None
    if X is not None:
        covariates = _completed(*X.covariates(axis, start, len(values), None), values[start:], None, lenient_X)
    return Arrival(
        History(AppendOnlyArray(values[start:]), covariates, axis, start, y.names), absent[absent >= start] - start
    )


def read_update(old: History, y: Block, X: Block | None, lenient_X: bool = False) -> Arrival:
    """The history with these rows written over it."""
    y, end = y.ordered(old.names) if max(len(y.columns), len(old.names)) > 1 else y, old.start + len(old)
    _, first, values, absent = y.on_axis(old.axis, end)
    row = first - old.start
    if row < 0 and _blank(values[:-row]).all():
        values, row = values[-row:], 0  # the blanks before a late start, sent again
    if row < 0:
        raise ValueError(
            f"The update starts at {old.label(row)}, before the first fitted row, {old.label(0)}. "
            "Leave out the earlier rows, or fit again on all of them."
        )
    history, revised = old.merged(row, values, _new_covariates(old, X, row, values, lenient_X))
    return Arrival(history, absent[absent >= end] - old.start, revised)


def _new_covariates(old: History, X: Block | None, row: int, y: Floats, lenient: bool) -> Covariates | None:
    _check_X_was_fitted(old, X, lenient)
    if old.X is None:
        return None
    start, resent = old.start + row, min(len(old) - row, len(y))
    if X is None:
        if resent < len(y) and not lenient:
            raise ValueError(f"The model was fitted with X, so update needs X from {old.label(len(old))} on.")
        if resent < len(y):
            notify(f"X was given to fit but not to update, so the rows from {old.label(len(old))} on go without it.")
        return replace(
            old.X.with_rows(np.full((len(y), len(old.X.columns)), np.nan, old.X.rows.values.dtype)), start=start
        )
    # Resent rows of y need not come with their X.
    covariates, given = X.covariates(old.axis, start, start + len(y), old.X)
    new = _completed(covariates.window(resent, len(y)), given[resent:], y[resent:], old.X, lenient)
    return covariates.with_rows(np.concatenate([covariates.rows.values[:resent], new.rows.values])) if resent else new


def read_future(history: History, X: Block | None, steps: Ints, lenient: bool = False) -> Covariates | None:
    """X for the rows after the cutoff."""
    count = len(history)
    if steps[0] <= -count:
        raise ValueError(
            f"fh reaches back to {history.label(count - 1 + steps[0])}, before the first observation, "
            f"{history.label(0)}. Shorten it."
        )
    _check_X_was_fitted(history, X, lenient)
    if X is None or history.X is None or steps[-1] < 1:
        return None
    end = history.start + count
    return X.covariates(history.axis, end, end + int(steps[-1]) + history.rows_to_finish_a_day(), history.X)[0]


def _check_X_was_fitted(history: History, X: Block | None, lenient: bool) -> None:
    if X is not None and history.X is None:
        if not lenient:
            raise ValueError("X was passed, but the model was fitted without X. Fit with X, or leave it out here.")
        notify("X was passed, but the model was fitted without X, so it is ignored. Fit with X to use it.")
