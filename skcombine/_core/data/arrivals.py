"""One series' part of a caller's tables, read into a history: in a fit, in an update, and for the horizon."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import AppendOnlyArray, Flags, Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.tables import TablePart
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import CovariateWarning


@dataclass(frozen=True)
class Arrival:
    """A history as a call to ``fit`` or ``update`` leaves it."""

    history: History
    absent: Ints  # These new rows were not sent at all.
    revised: bool = False  # The call changed some values that the history already had.


def _blank(values: Floats) -> Flags:
    return np.asarray(np.isnan(values).reshape(len(values), -1).any(axis=1))


def _completed(X: Covariates, given: Flags, y: Floats, before: Covariates | None, may_lack: bool) -> Covariates:
    """Return X with its absent rows filled. Where y has no value X needs no row, so the row before stands in."""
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


def read_history(
    y: TablePart,
    X: TablePart | None,
    keeps_blank_start: bool = False,
    lenient_X: bool = False,
    past_only: tuple[Hashable, ...] = (),
    limit_columns: Collection[Hashable] = (),
) -> Arrival:
    """Return a new history. The blanks of ``limit_columns`` stay blank, since a zero there would stop all sales."""
    axis, _, values, absent = y.on_axis(None)
    start = 0 if keeps_blank_start else int(_blank(values).argmin())
    if unknown := [name for name in past_only if X is None or name not in X.names]:
        has = "no X was given" if X is None else f"X has the columns {list(X.names)}"
        raise ValueError(f"past_only names {unknown[0]!r}, but {has}. Pass it in X, or take it out of past_only.")

    def read(block: TablePart | None, lenient: bool) -> Covariates | None:
        if block is None:
            return None
        covariates, given = block.covariates(axis, start, len(values), None, lenient, limit_columns)
        for j, _ in covariates.blanks:
            notify(
                CovariateWarning(
                    f"X's column {covariates.columns[j]!r} seems to mark events, so its blanks are read as no event. "
                    "If they mean something else, fill them.",
                    column=covariates.columns[j],
                )
            )
        return _completed(covariates, given, values[start:], None, lenient)

    known, past = X.parted(past_only) if X else (None, None)
    history = History(
        AppendOnlyArray(values[start:]), read(known, lenient_X), axis, start, y.names, past_X=read(past, True)
    )
    return Arrival(history, absent[absent >= start] - start)


def read_update(old: History, y: TablePart, X: TablePart | None, lenient_X: bool = False) -> Arrival:
    """Return the history with these rows written over it."""
    y, end = y.ordered(old.names) if max(len(y.columns), len(old.names)) > 1 else y, old.start + len(old)
    _, first, values, absent = y.on_axis(old.axis, end)
    row = first - old.start
    if row < 0 and _blank(values[:-row]).all():
        values, row = values[-row:], 0  # The blanks before a late start have been sent again.
    if row < 0:
        raise ValueError(
            f"The update starts at {old.label(row)}, before the first fitted row, {old.label(0)}. "
            "Leave out the earlier rows, or fit again on all of them."
        )
    known, past = _parted(old, X, lenient_X)
    history, revised = old.merged(
        row,
        values,
        _new_covariates(old, old.X, known, row, values, lenient_X),
        _new_covariates(old, old.past_X, past, row, values, True),
    )
    return Arrival(history, absent[absent >= end] - old.start, revised)


def _new_covariates(
    old: History, like: Covariates | None, X: TablePart | None, row: int, y: Floats, lenient: bool
) -> Covariates | None:
    if like is None:
        return None
    start, resent = old.start + row, min(len(old) - row, len(y))
    if X is None:
        if resent < len(y) and not lenient:
            raise ValueError(f"The model was fitted with X, so update needs X from {old.label(len(old))} on.")
        if resent < len(y):
            what = "X" if like is old.X else f"The past-only column {like.columns[0]!r}"
            notify(
                CovariateWarning(
                    f"{what} was given to fit but not to update, so the rows from {old.label(len(old))} on go without "
                    "it."
                )
            )
        blank = np.full((len(y), len(like.columns)), np.nan, like.rows.values.dtype)
        return replace(like.with_rows(blank), start=start)
    # Resent rows of y need not come with their X.
    covariates, given = X.ordered(like.columns).covariates(old.axis, start, start + len(y), like)
    new = _completed(covariates.window(resent, len(y)), given[resent:], y[resent:], like, lenient)
    return covariates.with_rows(np.concatenate([covariates.rows.values[:resent], new.rows.values])) if resent else new


def read_future(history: History, X: TablePart | None, steps: Ints, lenient: bool = False) -> Covariates | None:
    """Return X for the rows after the cutoff, without its past-only columns."""
    count = len(history)
    if steps[0] <= -count:
        raise ValueError(
            f"fh reaches back to {history.label(count - 1 + steps[0])}, before the first observation, "
            f"{history.label(0)}. Shorten it."
        )
    X = _parted(history, X, lenient)[0]
    if X is None or history.X is None or steps[-1] < 1:
        return None
    end = history.start + count
    stop = end + int(steps[-1]) + history.rows_to_finish_a_day()
    future = X.covariates(history.axis, end, stop, history.X, lenient)[0]
    if lenient:
        _notify_new_labels(history.X, future.window(0, int(steps[-1])))
    return future


def _notify_new_labels(past: Covariates, future: Covariates) -> None:
    for j, _ in past.labelled:
        labels = future.rows.values[:, j]
        if new := set(labels[~pd.isna(labels)]).difference(past.rows.values[:, j]):
            notify(
                CovariateWarning(
                    f"X's column {past.columns[j]!r} has a label that this series has never had, "
                    f"{min(new, key=str)!r}, so its effect is a guess. Check its spelling, or use the nearest known "
                    "label.",
                    column=past.columns[j],
                )
            )


def _parted(history: History, X: TablePart | None, lenient: bool) -> tuple[TablePart | None, TablePart | None]:
    """Split X into the columns that are known ahead and the past-only columns."""
    known, past = X.parted(history.past_X.columns if history.past_X else ()) if X else (None, None)
    if known is not None and history.X is None:
        if not lenient:
            raise ValueError("X was passed, but the model was fitted without X. Fit with X, or leave it out here.")
        notify(
            CovariateWarning(
                "X was passed, but the model was fitted without X, so it is ignored. Fit with X to use it."
            )
        )
    return known, past
