"""Flags in X that have always told whether there were sales, although the user has not declared them.

A flag is a column of text, or one with two values. Suppose that none of the n rows in which it had some value had a
sale, and that a share p of the other rows had none. Chance would give that with the probability p^n. If this is small,
the value marks a closure: its rows are treated as missing, and are forecast as zero.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import AppendOnlyArray, Cells, Flags
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.model.questions import Request
from skcombine._core.runtime.warnings import notify
from skcombine._core.storage.saving import saved
from skcombine.exceptions import CovariateWarning, SkcombineWarning
from skcombine.preparation.availability._rule import (
    SIGNIFICANCE,
    AvailabilityRule,
    Bounds,
    estimate_rate,
    list_rows,
    read_column,
)

# Where zeros are rarer than this, even the first zero under a flag is left out. A stock-out that has only just begun
# would otherwise pull the forecast down until there was proof of it.
_RARE_ZEROS = 0.05


@saved("closure_flag")
@dataclass(frozen=True)
class ClosureFlag:
    column: Hashable
    closed: Hashable  # This value of the column has had no sales.
    usual: Hashable  # The members see this value in its place.
    first_row: int  # Its zeros are left out from this row on. It is 0 unless an update found the flag.
    is_proven: bool  # Only a flag that is beyond chance, and has never been wrong, makes a forecast zero.

    def mark_closed(self, values: Cells) -> Flags:
        return mark_equal(values, self.closed)


@saved("closure_flags")
@dataclass(frozen=True)
class ClosureFlags(AvailabilityRule):
    """It may hold no flag yet, and then watches the updates for one."""

    flags: tuple[ClosureFlag, ...] = ()

    @classmethod
    def find(cls, history: History) -> ClosureFlags | None:
        """Return None if no column of X could ever be a flag."""
        if history.X is None or not any(True for _ in _iterate_flag_columns(history.X)):
            return None
        return cls(tuple(_find_flags(history)))

    def advance(self, history: History, seen: int) -> ClosureFlags:
        assert history.X is not None
        flags = {(flag.column, flag.closed): flag for flag in self.flags}
        if (rows := seen + np.flatnonzero(history.y[seen:] == 0)).size:
            # A flag counts from the row that first showed it, however the rows are divided among the updates.
            columns, is_sold = dict(_iterate_flag_columns(history.X.window(0, seen))), history.y[:seen] > 0
            for row in rows.tolist():
                keys = [(name, value) for name in columns if not pd.isna(value := history.X.get_column(name)[row])]
                if any(key not in flags and not mark_equal(columns[key[0]][is_sold], key[1]).any() for key in keys):
                    for flag in _find_flags(history.head(row + 1)):
                        if (flag.column, flag.closed) in keys:
                            flags.setdefault((flag.column, flag.closed), replace(flag, first_row=row))
        if not flags:
            return self
        proven = {(flag.column, flag.closed) for flag in _find_flags(history) if flag.is_proven}
        return ClosureFlags(tuple(replace(flag, is_proven=key in proven) for key, flag in flags.items()))

    def show(self, history: History) -> History:
        if not self.flags or history.X is None:
            return history
        y, rows = history.y.copy(), history.X.rows.values.copy()
        for flag in self.flags:
            is_closed = flag.mark_closed(history.X.get_column(flag.column)) & ~(np.abs(history.y) > 0)
            is_closed[: flag.first_row] = False
            y[is_closed], rows[is_closed, history.X.columns.index(flag.column)] = np.nan, flag.usual
        return replace(history, targets=AppendOnlyArray(y), X=history.X.with_rows(rows))

    def show_future(self, future: Covariates | None) -> Covariates | None:
        if not self.flags or future is None:
            return future
        rows = future.rows.values.copy()
        for flag in self._list_proven():
            rows[flag.mark_closed(future.get_column(flag.column)), future.columns.index(flag.column)] = flag.usual
        return future.with_rows(rows)

    def compute_bounds(self, request: Request) -> Bounds:
        is_closed = np.zeros(len(request.steps), dtype=bool)
        for flag in self._list_proven():
            values = read_column(request, flag.column)
            is_closed |= flag.mark_closed(values)
            if request.steps[0] > 0 and (is_blank := pd.isna(values)).any():
                is_closed |= is_blank & _mark_always_closed(request, flag)
                when = request.history.label(list_rows(request)[is_blank][0])
                notify(
                    CovariateWarning(
                        f"X has no value of {flag.column!r} for {when}, so the series is taken to be open, except at "
                        "times when it has always been closed. Pass X up to the end of the horizon.",
                        column=flag.column,
                    )
                )
        return Bounds(1.0 - is_closed)

    def _list_proven(self) -> list[ClosureFlag]:
        return [flag for flag in self.flags if flag.is_proven]

    def describe(self) -> dict[str, str]:
        texts = [
            f"Nothing was sold while {_name_flag(flag)}, so those rows are left out"
            + (", and are forecast as zero." if flag.is_proven else ". They are too few to forecast zero by.")
            for flag in self.flags
        ]
        return {"(closure)": " ".join(texts)} if texts else {}

    def list_warnings(self) -> list[SkcombineWarning]:
        """Report the flags that ``choices_`` does not describe, or that do not decide a forecast."""
        return [
            CovariateWarning(
                f"Rows without sales in which {_name_flag(flag)} are taken as closed, and are left out. Such rows are "
                + ("forecast as zero." if flag.is_proven else "not forecast as zero, for want of proof.")
                + " If the column tells when the item can be sold, declare it with available=.",
                column=flag.column,
            )
            for flag in self.flags
            if flag.first_row or not flag.is_proven
        ]


class _Candidate(NamedTuple):
    column: Hashable
    closed: Hashable
    usual: Hashable
    rows: Flags


def _find_flags(history: History) -> list[ClosureFlag]:
    is_zero, is_sold = history.y == 0, np.abs(history.y) > 0
    if history.X is None or not (is_zero.any() and is_sold.any()):
        return []
    candidates = []
    for name, values in _iterate_flag_columns(history.X):
        codes, labels = pd.factorize(values)  # A blank has the code -1.
        sales, zeros = (np.bincount(codes[rows] + 1, minlength=len(labels) + 1)[1:] for rows in (is_sold, is_zero))
        for code in np.flatnonzero((sales == 0) & (zeros > 0) & sales.any()):
            candidates.append(_Candidate(name, labels[code], labels[sales.argmax()], is_zero & (codes == code)))
    if not candidates:
        return []
    unexplained = int((is_zero & ~np.any([one.rows for one in candidates], axis=0)).sum())
    rate, flags = estimate_rate(unexplained, unexplained + int(is_sold.sum())), []
    for column, closed, usual, rows in sorted(candidates, key=lambda one: (str(one.column), str(one.closed))):
        is_proven = bool(rows.sum() > 1 and rate ** rows.sum() < SIGNIFICANCE)
        if is_proven or rate < _RARE_ZEROS:
            flags.append(ClosureFlag(column, _to_python(closed), _to_python(usual), 0, is_proven))
    return flags


def _iterate_flag_columns(X: Covariates) -> Iterator[tuple[Hashable, Cells]]:
    labelled = dict(X.labelled)
    for place, (name, values) in enumerate(zip(X.columns, X.rows.values.T, strict=True)):
        if place not in labelled:
            values = values.astype(float)
            if ((values > np.fmin.reduce(values)) & (values < np.fmax.reduce(values))).any():
                continue
        yield name, values


def _mark_always_closed(request: Request, flag: ClosureFlag) -> Flags:
    """Mark the steps that fall at a time of the season at which the flag has always said closed."""
    history, rows = request.history, list_rows(request)
    assert history.X is not None
    season, is_closed = Season.of(history.axis), flag.mark_closed(history.X.get_column(flag.column))
    slots = season.counter(history, 0, int(rows[-1]) + 1) % season.period
    closed, opened = (np.bincount(slots[: len(history)], own, season.period) for own in (is_closed, ~is_closed))
    return ((closed > 1) & (opened == 0))[slots[rows]]


def mark_equal(values: Cells, value: object) -> Flags:
    """Compare with a value. The blanks of a column of text may be pd.NA, which cannot be compared."""
    return np.asarray(np.where(pd.isna(values), np.nan, values) == value)


def _to_python(value: Hashable) -> Hashable:
    return value.item() if isinstance(value, np.generic) else value


def _name_flag(flag: ClosureFlag) -> str:
    return f"{flag.column!r} is " + (f"{flag.closed:g}" if isinstance(flag.closed, float) else repr(flag.closed))
