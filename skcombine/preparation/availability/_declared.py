"""The availability, the floor and the cap that a user has declared for a series.

With a the share of a period in which the item could be sold, the sales are taken to be a times the demand. The members
are therefore shown sales / a, and their forecast is multiplied by the future a before it is held within the limits.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Cells, Floats
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.questions import Request
from skcombine._core.runtime.warnings import notify
from skcombine._core.storage.saving import saved
from skcombine.exceptions import CovariateWarning, SkcombineWarning
from skcombine.preparation.availability._rule import AvailabilityRule, Bounds, list_rows, read_column, read_past_column

# A row with a smaller share is treated as missing, because the division would multiply its noise over fourfold.
_SMALLEST_SHARE = 0.25


@saved("declared_limits")
@dataclass(frozen=True)
class DeclaredLimits(AvailabilityRule):
    available: Hashable = None
    floor: float | str | None = None  # Text names a column of X.
    cap: float | str | None = None
    # A series that had never been available at its fit shows these first rows as they are, since it has no others.
    unavailable_rows: int = 0
    blank_shares: int = 0  # This counts the rows that have sales but no availability.
    seems_inverted: bool = False

    @property
    def columns(self) -> dict[str, Hashable]:
        """The columns of X that it reads, by the argument that names each."""
        named = {"floor": self.floor, "cap": self.cap}
        limits: dict[str, Hashable] = {argument: name for argument, name in named.items() if isinstance(name, str)}
        return limits if self.available is None else {"available": self.available, **limits}

    def fit(self, history: History) -> DeclaredLimits:
        """Check the columns, and return the rule for this history."""
        for argument, name in self.columns.items():
            _check_column(history, argument, name)
        if self.available is None:
            return self
        history.check_has_values()
        shares, is_known = self._read_past_shares(history), ~np.isnan(history.y)
        closed, usable = history.y[is_known & (shares == 0)], history.y[is_known & (shares >= _SMALLEST_SHARE)]
        seems_inverted = bool(2 * (closed > 0).sum() > max(len(closed), 2) and not (usable > 0).any())
        unavailable_rows = len(history) if seems_inverted or not len(usable) else 0
        rule = replace(self, unavailable_rows=unavailable_rows, seems_inverted=seems_inverted)
        return rule.advance(history, 0)

    def advance(self, history: History, seen: int) -> DeclaredLimits:
        if self.available is None:
            return self
        is_blank = np.isnan(read_past_column(history, self.available).astype(float)) & ~np.isnan(history.y)
        return replace(self, blank_shares=int(is_blank.sum()))

    def show(self, history: History) -> History:
        if not (names := self.columns.values()):
            return history
        targets = history.targets
        if self.available is not None:
            shares = self._read_past_shares(history)
            shares[: self.unavailable_rows] = 1.0
            if (shares < 1).any():
                targets = AppendOnlyArray(history.y / np.where(shares >= _SMALLEST_SHARE, shares, np.nan))
        X, past_X = (own and own.drop_columns(names) for own in (history.X, history.past_X))
        return replace(history, targets=targets, X=X, past_X=past_X)

    def show_future(self, future: Covariates | None) -> Covariates | None:
        return future and future.drop_columns(self.columns.values())

    def compute_bounds(self, request: Request) -> Bounds:
        def label(place: int) -> str:
            return request.history.label(list_rows(request)[place])

        floor, cap = _read_limit(request, "floor", self.floor, -np.inf), _read_limit(request, "cap", self.cap, np.inf)
        if (floor > cap).any():
            place = int((floor > cap).argmax())
            raise ValueError(
                f"floor is {floor[place]:g} at {label(place)}, which is above the cap of {cap[place]:g}. Correct one "
                "of them."
            )
        if self.available is None:
            return Bounds(1.0, floor, cap, keeps_counts=True)
        shares = self._check_shares(read_column(request, self.available), label)
        # Nothing is sold while the item is unavailable, whatever the limits are.
        return Bounds(shares, np.where(shares == 0, 0.0, floor), np.where(shares == 0, 0.0, cap), keeps_counts=True)

    def _read_past_shares(self, history: History) -> Floats:
        return self._check_shares(read_past_column(history, self.available), history.label)

    def _check_shares(self, values: Cells, label: Callable[[int], str]) -> Floats:
        """Return a new array of the shares, in which a blank counts as fully available."""
        shares = values.astype(float).round(12)  # A sum of shares may miss 0 or 1 by a rounding error.
        if (is_outside := (shares < 0) | (shares > 1)).any():
            place = int(is_outside.argmax())
            raise ValueError(
                f"available={self.available!r} must be a share from 0 to 1, but is {shares[place]:g} at "
                f"{label(place)}. Divide a percentage by 100, or turn a stock level into a flag with stock > 0."
            )
        return np.where(np.isnan(shares), 1.0, shares)

    def describe(self) -> dict[str, str]:
        seen = {}
        if self.available is not None:
            seen["(available)"] = (
                f"Sales are divided by {self.available!r} to give demand, and rows in which it is under "
                f"{_SMALLEST_SHARE} are left out. Forecasts are multiplied by it."
            )
        for argument, limit, side in (("floor", self.floor, "below"), ("cap", self.cap, "above")):
            if limit is not None:
                value = f"the column {limit!r}" if isinstance(limit, str) else f"{limit:g}"
                seen[f"({argument})"] = f"No forecast is {side} {value}."
        return seen

    def list_warnings(self) -> list[SkcombineWarning]:
        name, messages = self.available, []
        if self.seems_inverted:
            messages.append(
                f"Every sale came while {name!r} said that the item was unavailable. It must be 1 for in stock or "
                "open, so pass 1 minus the column if it marks stock-outs."
            )
        elif self.unavailable_rows:
            messages.append(
                f"The series has never been available by {name!r}, so nothing is known of its demand, and its sales "
                "are forecast as they were recorded. Fit again once it has been on sale."
            )
        if self.blank_shares:
            messages.append(
                f"X's column {name!r} is blank in {self.blank_shares} rows so far, which are taken as fully "
                "available. Fill them, with 0 where the item could not be sold."
            )
        return [CovariateWarning(message, column=name) for message in messages]


def _check_column(history: History, argument: str, name: Hashable) -> None:
    tables = [X for X in (history.X, history.past_X) if X is not None]
    if (X := next((X for X in tables if name in X.columns), None)) is None:
        has = f"X has the columns {[own for X in tables for own in X.columns]}" if tables else "no X was given"
        raise ValueError(f"{argument} names the column {name!r}, but {has}. Pass it in X, or leave {argument} out.")
    if X.columns.index(name) in dict(X.labelled):
        raise TypeError(f"{argument} names the column {name!r}, which holds text or categories. Convert it to numbers.")
    if X.columns.index(name) in dict(X.blanks):
        raise ValueError(
            f"{argument} names the column {name!r}, whose blanks were read as zeros, because it looks like a column "
            "that marks events. Fill its blanks."
        )


def _read_limit(request: Request, argument: str, limit: float | str | None, unlimited: float) -> Floats:
    """Return a limit at each step. A blank is no limit if the column has had blanks, and is otherwise an oversight."""
    if not isinstance(limit, str):
        return np.full(len(request.steps), unlimited if limit is None else limit)
    values = read_column(request, limit).astype(float)
    if not (is_blank := np.isnan(values)).any():
        return values
    past = read_past_column(request.history, limit).astype(float)
    has_had_blanks = bool(np.isnan(past).any())
    if has_had_blanks and (request.future is not None or request.steps[0] <= 0):
        return np.where(is_blank, unlimited, values)
    outcome = f"there is no {argument}" if has_had_blanks else f"its last value, {past[-1]:g}, stands in"
    notify(
        CovariateWarning(
            f"X has no value of the {argument} {limit!r} for {request.history.label(list_rows(request)[is_blank][0])}, "
            f"so {outcome}. Pass the column up to the end of the horizon.",
            column=limit,
        )
    )
    return np.where(is_blank, unlimited if has_had_blanks else past[-1], values)
