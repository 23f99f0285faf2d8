"""The interface of the rules that tell a series' sales from its demand."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple, Self

import numpy as np

from skcombine._core.data.arrays import Cells, Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.distribution import as_counts, item_size
from skcombine._core.model.questions import Request
from skcombine.exceptions import SkcombineWarning

SIGNIFICANCE = 0.002  # A pattern of zeros or gaps counts as a closure if chance would give it less often than this.


class Bounds(NamedTuple):
    """The sales of each row are clip(share * demand, floor, cap). A number stands for all the rows."""

    share: Floats | float = 1.0
    floor: Floats | float = -np.inf
    cap: Floats | float = np.inf
    keeps_counts: bool = False  # The quantiles of a series of counts are made whole again afterwards.

    def intersect(self, other: Bounds) -> Bounds:
        floor, cap = np.maximum(self.floor, other.floor), np.minimum(self.cap, other.cap)
        return Bounds(self.share * other.share, floor, cap, self.keeps_counts or other.keeps_counts)

    def apply(self, demand: Floats) -> Floats:
        """Return the sales for demand of the shape (rows,) or (rows, levels)."""
        # Adding zero drops the sign of a negative zero.
        return np.asarray(np.clip(demand.T * self.share, self.floor, self.cap).T + 0.0)

    def apply_to_quantiles(self, demand: Floats, y: Floats) -> Floats:
        """Do the same for quantiles. Paths are rounded if ``y`` is counts, so its limits move in to whole items."""
        if not self.keeps_counts or not (unit := item_size(y) or float((y[~np.isnan(y)] % 1 == 0).all())):
            return self.apply(demand)
        floor, cap = (np.round(limit / unit, 9) for limit in (self.floor, self.cap))
        floor, cap = np.maximum(unit * np.ceil(floor), self.floor), np.minimum(unit * np.floor(cap), self.cap)
        limits = Bounds(1.0, np.where(floor <= cap, floor, self.floor), np.where(floor <= cap, cap, self.cap))
        is_partial = np.asarray(self.share < 1)[..., None]
        sales = Bounds(self.share).apply(demand)
        return limits.apply(np.where(is_partial, as_counts(sales, y), sales))


class AvailabilityRule:
    """A frozen record that turns past sales into demand for the members, and their forecasts back into sales.

    An update never changes how a rule shows the earlier rows. The members' states therefore stay valid, and one batch
    of rows gives what single rows would.
    """

    def advance(self, history: History, seen: int) -> Self:
        """Return the rule after the rows from number ``seen`` on."""
        return self

    def show(self, history: History) -> History:
        """Return the history of demand, with NaN in the rows whose sales say nothing about it."""
        return history

    def show_future(self, future: Covariates | None) -> Covariates | None:
        """Return the future X as the members are to see it."""
        return future

    def compute_bounds(self, request: Request) -> Bounds:
        """Return the bounds at the request's steps. Those are either all in-sample or all after the cutoff."""
        return Bounds()

    def describe(self) -> dict[str, str]:
        """Return the rule's rows of ``choices_``."""
        return {}

    def list_warnings(self) -> list[SkcombineWarning]:
        return []


def read_past_column(history: History, name: Hashable) -> Cells:
    X = next(X for X in (history.X, history.past_X) if X is not None and name in X.columns)
    return X.get_column(name)


def read_column(request: Request, name: Hashable) -> Cells:
    """Return a column of X at the request's steps, with NaN where it was not given."""
    history, steps, future, _ = request
    if steps[0] <= 0:
        return read_past_column(history, name)[list_rows(request)]
    if future is None or name not in future.columns:
        return np.full(len(steps), np.nan)
    given = future.get_column(name)
    return np.append(given, np.nan)[np.minimum(steps - 1, len(given))]


def list_rows(request: Request) -> Ints:
    """Return the numbers of the request's rows in its history."""
    return len(request.history) - 1 + request.steps


def estimate_rate(events: int, trials: int) -> float:
    """Return Laplace's estimate of a probability, which is above zero even if there has been no event."""
    return (events + 1) / (trials + 2)
