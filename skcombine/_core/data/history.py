"""The data that models see: plain arrays, placed on a time axis."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import AppendOnlyArray, Cells, Floats, Ints, magnitude, zero_for_nan
from skcombine._core.data.axis import DAY, TimeAxis
from skcombine._core.storage.saving import saved

# A series' key is its name among the rows, and its column. Both may be any label that pandas allows.
Key = tuple[Any, Any]
ALL = "forecasters"  # This is sktime's label for an axis that is not iterated over.
ONLY: Key = (ALL, ALL)
_COMPARED_ROWS = 256  # Series are put in order by this many of their latest rows.

Name = TypeVar("Name", bound=Hashable)


@saved("drivers")
@dataclass(frozen=True)
class Covariates:
    """Rows of X from position ``start`` of the axis on. A row that was not given is all NaN."""

    rows: AppendOnlyArray
    columns: tuple[Hashable, ...]
    # This holds the position and the dtype of each column that is not numeric.
    labelled: tuple[tuple[int, object], ...]
    axis: TimeAxis
    start: int
    # This holds the position of each column that marks events, and the value that a blank stands for.
    blanks: tuple[tuple[int, object], ...] = ()

    def window(self, start: int, stop: int) -> Covariates:
        return replace(self, rows=AppendOnlyArray(self.rows.values[start:stop]), start=self.start + start)

    def with_rows(self, rows: Cells) -> Covariates:
        return replace(self, rows=AppendOnlyArray(rows))

    def get_column(self, name: Hashable) -> Cells:
        return self.rows.values[:, self.columns.index(name)]

    def drop_columns(self, names: Collection[Hashable]) -> Covariates | None:
        """Return X without the columns that have these names, or None if no column is left."""
        kept = [place for place, name in enumerate(self.columns) if name not in names]
        if len(kept) in (0, len(self.columns)):
            return self if kept else None
        labelled, blanks = (
            tuple((kept.index(place), value) for place, value in pairs if place in kept)
            for pairs in (self.labelled, self.blanks)
        )
        rows = AppendOnlyArray(self.rows.values.take(kept, axis=1).astype(object if labelled else float, copy=False))
        return Covariates(rows, tuple(self.columns[place] for place in kept), labelled, self.axis, self.start, blanks)

    def numbers(self, rows: slice | Ints = slice(None)) -> Floats:
        """Return the chosen rows for a model that needs every value as a number, or raise if one is text or missing."""
        if self.labelled:
            j = self.labelled[0][0]
            raise TypeError(
                f"X's column {self.columns[j]!r} holds text or categorical values, the first being "
                f"{self.rows.values[0, j]!r} at {self.axis.label(self.start)}. Convert it with pd.to_numeric, "
                "or encode it with pd.get_dummies."
            )
        values = self.rows.values[rows]
        if np.isnan(values).any():
            row, j = np.argwhere(np.isnan(values))[0]
            timestamp = self.axis.label(self.start + np.arange(len(self.rows))[rows][row])
            raise ValueError(
                f"X has no value for {timestamp} in its column {self.columns[j]!r}. Give X a complete row for "
                "every timestamp of y and, in predict, for every timestamp up to the end of the horizon."
            )
        return values

    def frame(self) -> pd.DataFrame:
        index = self.axis.index(self.start, self.start + len(self.rows))
        frame = pd.DataFrame(self.rows.values, index=index, columns=list(self.columns), copy=True)
        if not self.labelled:
            return frame
        dtypes = {j: _holding(dtype, frame.iloc[:, j]) for j, dtype in self.labelled}
        return frame.astype({name: dtypes.get(j, float) for j, name in enumerate(self.columns)})


def _holding(dtype: object, labels: pd.Series) -> object:
    """Return the dtype seen in fit, with any new labels added to its categories. pandas would cast those to NaN."""
    if not isinstance(dtype, pd.CategoricalDtype):
        return dtype
    new = [label for label in labels.dropna().unique() if label not in dtype.categories]
    return pd.CategoricalDtype([*dtype.categories, *new], dtype.ordered) if new else dtype


@saved("history")
@dataclass(frozen=True)
class History:
    """The series up to an origin. Taking a window or adding rows does not copy it."""

    targets: AppendOnlyArray  # The shape is (rows,), or (rows, variables) for a multivariate model.
    X: Covariates | None
    axis: TimeAxis
    start: int = 0
    names: tuple[Hashable, ...] = (None,)
    # Covariates that are known only up to the origin. They are kept apart, so that no model reads them ahead.
    past_X: Covariates | None = None

    def __len__(self) -> int:
        return len(self.targets.values)

    @property
    def y(self) -> Floats:
        return self.targets.values

    def window(self, start: int, stop: int) -> History:
        if start == 0 and stop == len(self):
            return self
        X, past_X = self.X and self.X.window(start, stop), self.past_X and self.past_X.window(start, stop)
        targets = AppendOnlyArray(self.y[start:stop])
        return History(targets, X, self.axis, self.start + start, self.names, past_X)

    def showing(self, targets: AppendOnlyArray, with_X: bool = True) -> History:
        """Return a history of the same rows with other values."""
        if targets is self.targets and (with_X or not (self.X or self.past_X)):
            return self
        targets = targets if len(targets) == len(self) else AppendOnlyArray(targets.values[: len(self)])
        X, past_X = (self.X, self.past_X) if with_X else (None, None)
        return History(targets, X, self.axis, self.start, self.names, past_X)

    def head(self, count: int) -> History:
        return self.window(0, count)

    def covariates_after(self, count: int, horizon: int) -> Covariates | None:
        """Return X for the ``horizon`` rows after the first ``count``, as far as it is known."""
        return self.X and self.X.window(count, count + horizon)

    def rows_to_finish_a_day(self) -> int:
        """Return how many rows of X are read past a horizon, since a model of load takes the whole day's weather."""
        step = self.X and self.axis.step_days()
        return round(25 / 24 / step) if isinstance(step, float) and 0.003 < step < 1 else 0

    def merged(
        self, row: int, y: Floats, X: Covariates | None, past_X: Covariates | None = None
    ) -> tuple[History, bool]:
        """Return this history with the data from ``row`` on written over it, and whether any old value changed."""
        targets, revised = _merge(self.targets, row, y)
        (X, revised_X), (past_X, revised_past) = _merge_X(self.X, X), _merge_X(self.past_X, past_X)
        return replace(self, targets=targets, X=X, past_X=past_X), revised or revised_X or revised_past

    def index(self) -> pd.Index:
        return self.axis.index(self.start, self.start + len(self))

    def days(self) -> Ints:
        """Return each row's local day, counted from 1970."""
        return self.axis.local_clock(self.start, self.start + len(self)) // DAY

    def label(self, row: int | np.integer[Any]) -> str:
        return self.axis.label(self.start + int(row))

    def check_has_values(self) -> None:
        if np.isnan(self.y).all():
            raise ValueError(f"y is NaN in every row up to {self.label(len(self) - 1)}. Give it some values.")

    def series(self) -> pd.Series:
        return pd.Series(self.y, index=self.index(), name=self.names[0], copy=True)

    def logs(self, start: int = 0) -> Floats:
        """Return the logarithms of the rows from ``start`` on."""
        values = self.y[start:]
        if (values <= 0).any():
            where = np.argwhere(values <= 0)[0]
            raise ValueError(
                f"log=True needs positive values, but y is {values[tuple(where)]:g} at "
                f"{self.label(start + where[0])}. Set log=False, or correct that value."
            )
        return np.log(values)


def fingerprint(history: History) -> bytes:
    """Return a hash of the latest values, which does not depend on the series' units or on its name."""
    recent = history.y[-_COMPARED_ROWS:]
    return hashlib.sha256(
        zero_for_nan(recent / magnitude(recent)).astype(np.float32).tobytes() + str(len(history)).encode()
    ).digest()


def sort_by_content(histories: Mapping[Name, History]) -> list[Name]:
    """Return the names in an order that only the data decide, and not the names, the units or the given order.

    Series with the same fingerprint are ordered by their covariates and then by their values. Those are compared as
    numbers, so a change of units that applies to the whole panel leaves the order as it is.
    """
    groups: dict[bytes, list[Name]] = {}
    for name, history in histories.items():
        groups.setdefault(fingerprint(history), []).append(name)
    for names in groups.values():
        if len(names) > 1:
            names.sort(key=lambda name: _list_contents(histories[name]))
    return [name for digest in sorted(groups) for name in groups[digest]]


def _list_contents(history: History) -> list[tuple[str, list[str], list[float]]]:
    """Return a sort key with each column's name, and its latest labels or numbers."""

    def list_numbers(values: Cells) -> list[float]:
        return np.nan_to_num(values[-_COMPARED_ROWS:].astype(float), nan=-np.inf).ravel().tolist()

    columns: list[tuple[str, list[str], list[float]]] = []
    for X in filter(None, (history.X, history.past_X)):
        for place, name in enumerate(X.columns):
            values = X.rows.values[-_COMPARED_ROWS:, place]
            is_text = place in dict(X.labelled)
            columns.append(
                (str(name), list(map(str, values)), []) if is_text else (str(name), [], list_numbers(values))
            )
    first = history.axis.instants(history.start, history.start + 1) if history.axis.kind != "integer" else np.empty(0)
    return [*sorted(columns), ("", [], list_numbers(history.y)), ("", [], first.tolist())]


def _merge(old: AppendOnlyArray, row: int, values: Floats) -> tuple[AppendOnlyArray, bool]:
    overlap = min(len(old) - row, len(values))
    known, resent = old.values[row : row + overlap], values[:overlap]
    # A resent NaN does not erase a value that is already known.
    differs = (known != resent) & ~pd.isna(resent)
    if not differs.any():
        return old.extended(values[overlap:]), False
    rewritten = np.concatenate([old.values, values[overlap:]])
    rewritten[row : row + overlap][differs] = resent[differs]
    return AppendOnlyArray(rewritten), True


def _merge_X(old: Covariates | None, new: Covariates | None) -> tuple[Covariates | None, bool]:
    if old is None or new is None:
        return old, False
    rows, revised = _merge(old.rows, new.start - old.start, new.rows.values)
    return replace(old, rows=rows), revised
