"""Values that are not demand as they stand: returns, zeros written as a tiny number, and rows of a flagged closure."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import AppendOnlyArray, Flags, Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._zeros import negligible_demand
from skcombine.exceptions import OutlierWarning, SkcombineWarning

_MOST_EPISODES = 3  # more are enough for the members that read X to learn the effect
_MOST_SHARE = 0.25  # of the rows
_DEEPEST = 0.5  # of the demand before and after, which a closure stays under
_FEWEST_AROUND = 12  # rows on each side that it is compared with


@saved("closure")
@dataclass(frozen=True)
class Closure:
    """A rare one that X marks, such as a lockdown. Members that cannot read X would learn it, so all see a gap."""

    column: int
    value: object
    otherwise: object  # the column's usual value
    share: float  # of the usual demand, while it lasted

    @classmethod
    def of(cls, history: History) -> Closure | None:
        y, X = history.y, history.X
        if X is None or not (y < _DEEPEST * np.fmax.reduce(y)).any() or (y < 0).any():
            return None
        for column, values in enumerate(X.rows.values.T):
            codes, labels = pd.factorize(values)
            for code in range(len(labels)) if 2 <= len(labels) <= _MOST_EPISODES + 1 else ():
                rows = np.flatnonzero(is_on := codes == code)
                if not 2 <= len(rows) <= _MOST_SHARE * len(y) or np.count_nonzero(np.diff(rows) > 1) >= _MOST_EPISODES:
                    continue
                reach = max(len(rows), _FEWEST_AROUND)
                is_near = np.convolve(is_on, np.ones(2 * reach + 1))[reach:-reach] > 0
                inside, around = (y[own & ~np.isnan(y)] for own in (is_on, is_near & ~is_on))
                # In intermittent demand, a few zeros in a row are no closure.
                if len(inside) > 1 and len(around) and inside.mean() < _DEEPEST * np.quantile(around, 0.3):
                    return cls(
                        column,
                        labels[code],
                        labels[np.bincount(codes[codes >= 0]).argmax()],
                        float(inside.mean() / around.mean()),
                    )
        return None

    def marked(self, X: Covariates) -> Flags:
        values = X.rows.values[:, self.column]
        return np.asarray(np.where(pd.isna(values), np.nan, values) == self.value)


@saved("readings")
@dataclass(frozen=True)
class Readings:
    """How a series' values are read before any member sees them."""

    negligible: float | None = None  # the value up to which a row had no demand
    closure: Closure | None = None
    returns: int = 0  # This counts the negative rows so far.
    first_row: int = 0  # Values are negligible only from this row on. Earlier ones were left to the outlier detection.

    @classmethod
    def of(cls, history: History) -> Readings:
        negligible = negligible_demand(history.y)
        return cls(negligible, Closure.of(cls(negligible).shown(history)))

    def counting(self, history: History) -> Readings:
        return (
            self
            if self.negligible is None
            else replace(self, returns=int(np.count_nonzero(history.y[self.first_row :] < 0)))
        )

    def warnings(self) -> list[SkcombineWarning]:
        said = f"Negative values of this slow item are read as returns, and so as no demand: {self.returns} so far."
        return [OutlierWarning(f"{said} To forecast the net figure, use Combiner.")] if self.returns else []

    def described(self, history: History) -> dict[str, str]:
        """For ``choices_``."""
        seen = {}
        if self.negligible is not None:
            seen["(no demand)"] = f"Values of {self.negligible:g} or less are read as no demand."
        if self.closure is not None and history.X is not None:
            seen["(closure)"] = (
                f"Rows in which {history.X.columns[self.closure.column]!r} is {self.closure.value} are a closure: they "
                f"are left out, and are forecast as {self.closure.share:.0%} of the usual demand."
            )
        return seen

    def shown(self, history: History) -> History:
        y = history.y
        if self.negligible is not None and (is_none := (y <= self.negligible) & (y != 0))[self.first_row :].any():
            is_none[: self.first_row] = False
            y = np.where(is_none, 0.0, y)
        if self.closure is not None and history.X is not None:
            y = np.where(self.closure.marked(history.X), np.nan, y)
            history = replace(history, X=self.as_open(history.X))
        return history if y is history.y else history.showing(AppendOnlyArray(y))

    def as_open(self, X: Covariates | None) -> Covariates | None:
        if self.closure is None or X is None:
            return X
        rows = X.rows.values.copy()
        rows[self.closure.marked(X), self.closure.column] = self.closure.otherwise
        return X.with_rows(rows)

    def shares(self, X: Covariates | None, rows: Ints) -> Floats:
        """Of the usual demand, in these rows of X."""
        if self.closure is None or X is None:
            return np.ones(len(rows))
        return np.where(self.closure.marked(X)[rows], self.closure.share, 1.0)


AS_GIVEN = Readings()
