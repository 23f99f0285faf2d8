"""How a series' recorded sales are turned into the demand that its members see, and their forecasts back into sales."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Flags
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.questions import Request
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._zeros import negligible_demand
from skcombine.exceptions import OutlierWarning, SkcombineWarning
from skcombine.preparation.availability._daylight import SolarTime
from skcombine.preparation.availability._declared import DeclaredLimits
from skcombine.preparation.availability._flags import ClosureFlags, mark_equal
from skcombine.preparation.availability._opening_hours import OpeningHours
from skcombine.preparation.availability._rule import AvailabilityRule, Bounds
from skcombine.preparation.availability._yearly_closures import YearlyClosures


@saved("closure")
@dataclass(frozen=True)
class Closure(AvailabilityRule):
    """A rare closure that a value of X marks. Only the saved models of earlier releases hold one."""

    column: int
    value: object
    otherwise: object  # The members see this usual value of the column instead.
    share: float  # The sales during the closure were this share of the usual demand.

    def _mark_closed(self, X: Covariates) -> Flags:
        return mark_equal(X.rows.values[:, self.column], self.value)

    def show(self, history: History) -> History:
        if history.X is None:
            return history
        targets = AppendOnlyArray(np.where(self._mark_closed(history.X), np.nan, history.y))
        return replace(history, targets=targets, X=self.show_future(history.X))

    def show_future(self, future: Covariates | None) -> Covariates | None:
        if future is None:
            return None
        rows = future.rows.values.copy()
        rows[self._mark_closed(future), self.column] = self.otherwise
        return future.with_rows(rows)

    def compute_bounds(self, request: Request) -> Bounds:
        history, steps, future, _ = request
        X, rows = (future, steps - 1) if steps[0] > 0 else (history.X, len(history) - 1 + steps)
        return Bounds() if X is None else Bounds(np.where(self._mark_closed(X)[rows], self.share, 1.0))


@saved("readings")
@dataclass(frozen=True)
class Readings:
    """Returns and placeholders for zero are read as zero first. Each rule then sees what the rule before it shows."""

    negligible: float | None = None  # A row with this value or less had no demand.
    closure: Closure | None = None
    returns: int = 0  # This counts the negative rows so far.
    first_row: int = 0  # Values are negligible only from this row on. Earlier ones were left to the outlier detection.
    rules: tuple[AvailabilityRule, ...] = ()

    @classmethod
    def find(cls, history: History, declared: DeclaredLimits | None, calendar: Calendar | None) -> Readings:
        """Return the declared limits together with all that the data show."""
        readings = cls(negligible_demand(history.y))
        shown, rules = readings.show(history), list[AvailabilityRule]()
        # The opening hours come first, because they must not mistake the rows that other rules hide for absent ones.
        for find in (
            OpeningHours.find,
            lambda shown: declared and declared.fit(shown),
            ClosureFlags.find,
            lambda shown: YearlyClosures.find(shown, calendar),
            SolarTime.find,
        ):
            if (rule := find(shown)) is not None:
                shown = rule.show(shown)
                rules.append(rule)
        return replace(readings, rules=tuple(rules))

    @property
    def _all_rules(self) -> tuple[AvailabilityRule, ...]:
        return self.rules if self.closure is None else (self.closure, *self.rules)

    def count_returns(self, history: History) -> Readings:
        if self.negligible is None:
            return self
        return replace(self, returns=int(np.count_nonzero(history.y[self.first_row :] < 0)))

    def advance(self, history: History, seen: int) -> Readings:
        """Return the readings after the rows from number ``seen`` on."""
        rules: list[AvailabilityRule] = []
        shown = self._zero_negligible(history) if self.rules else history
        for rule in self.rules:
            shown = rules[-1].show(shown) if rules else shown
            rules.append(rule.advance(shown, seen))
        return replace(self.count_returns(history), rules=tuple(rules))

    def show(self, history: History) -> History:
        return reduce(lambda shown, rule: rule.show(shown), self._all_rules, self._zero_negligible(history))

    def _zero_negligible(self, history: History) -> History:
        if self.negligible is None:
            return history
        is_negligible = (history.y <= self.negligible) & (history.y != 0)
        is_negligible[: self.first_row] = False
        if not is_negligible.any():
            return history
        return history.showing(AppendOnlyArray(np.where(is_negligible, 0.0, history.y)))

    def show_clock(self, history: History) -> History:
        """Return the history with its own values, on the clock by which the members count the slots of its season."""
        return next((rule.show(history) for rule in self.rules if isinstance(rule, SolarTime)), history)

    def show_future(self, future: Covariates | None) -> Covariates | None:
        return reduce(lambda shown, rule: rule.show_future(shown), self._all_rules, future)

    def compute_bounds(self, request: Request) -> Bounds:
        return reduce(Bounds.intersect, (rule.compute_bounds(request) for rule in self._all_rules), Bounds())

    def warnings(self) -> list[SkcombineWarning]:
        warnings = [warning for rule in self.rules for warning in rule.list_warnings()]
        if self.returns:
            warnings.append(
                OutlierWarning(
                    f"Negative values of this slow item are read as returns, and so as no demand: {self.returns} so "
                    "far. To forecast the net figure, use Combiner."
                )
            )
        return warnings

    def described(self, history: History) -> dict[str, str]:
        """Return the rows of ``choices_`` that say how the series is read."""
        seen = {name: text for rule in self.rules for name, text in rule.describe().items()}
        if self.negligible is not None:
            seen["(no demand)"] = f"Values of {self.negligible:g} or less are read as no demand."
        return seen


AS_GIVEN = Readings()
