"""The fitted rule of a combiner: ours or any scikit-learn regressor, for all steps or for each."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcombine._core.data.arrays import Floats, Ints, magnitude, root_mean_square
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._backtest_table import BacktestTable
from skcombine.combiners.engine._configuration import Plan, WeightsByHorizon
from skcombine.weighting._base import Rule, fill_missing, normalised, with_actuals
from skcombine.weighting._online import OnlineRule

_ALL_STEPS = 0
_REFITS = 20  # how often a fixed rule is refitted to score it on origins that it has not seen


@saved("regressor_rule")
class RegressorRule:
    """Gives any scikit-learn regressor the array-level methods of ``Rule``."""

    def __init__(self, regressor: Any, names: list[str]) -> None:
        self.regressor, self.names = regressor, names

    def _table(self, F: Floats) -> pd.DataFrame:
        # Sorted by name, because trees and the like depend on the order of their features.
        return pd.DataFrame(fill_missing(F, np.ones(F.shape[1])), columns=self.names)[sorted(self.names)]

    def _learn(self, F: Floats, y: Floats) -> None:
        F, y = with_actuals(F, np.where(np.isnan(F).all(axis=1), np.nan, y))
        self.regressor = clone(self.regressor).fit(self._table(F), y)
        # The mean response to a typical error in each member: for a linear model, its coefficients.
        nudge, rows = root_mean_square(F - y[:, None]) or magnitude(y), fill_missing(F[-200:], np.ones(F.shape[1]))
        responses = [self._combine(rows + step) - self._combine(rows - step) for step in nudge * np.eye(F.shape[1])]
        self.weights_ = np.mean(responses, axis=1) / (2 * nudge)

    def _combine(self, F: Floats) -> Floats:
        return np.asarray(self.regressor.predict(self._table(F)), dtype=float).ravel()


def prepare_rule(weighting: Any, names: list[str], kept: list[str]) -> Rule | RegressorRule:
    """An unfitted copy of ``weighting`` for the ``kept`` members."""
    if isinstance(weighting, Rule) and weighting._is_driven_by_hooks():
        weighting._check_params()
        # To clone takes as long as to fit a quick member, and is needless for an unfitted rule of plain settings.
        is_plain = all(isinstance(value, str | float | int | None) for value in vars(weighting).values())
        return (copy.copy if is_plain else clone)(weighting)._for_members(names, kept)
    return RegressorRule(clone(weighting), kept)


@saved("weights")
@dataclass(frozen=True)
class Blend:
    template: Any  # unfitted
    per_step: bool
    rules: dict[int, Any]
    handover: WeightsByHorizon | None = None
    takers: Any = None  # which members the handover goes to
    is_pooled: bool = False  # the rules come from a whole panel, so one series' record does not move them

    @classmethod
    def of(cls, plan: Plan, names: list[str], kept: list[str], weighting: Any = None) -> Blend:
        """Unfitted, for the ``kept`` ones among the members."""
        rule = prepare_rule(plan.weighting if weighting is None else weighting, names, kept)
        if plan.handover is None or not (takers := np.isin(kept, plan.handover.names)).any():
            return cls(rule, plan.per_step, {})
        return cls(rule, plan.per_step, {}, plan.handover, takers)

    @property
    def is_online(self) -> bool:
        return isinstance(self.template, OnlineRule)

    def _groups(self, steps: Ints) -> list[tuple[int, Any]]:
        if not self.per_step:
            return [(_ALL_STEPS, slice(None))]
        return [(int(step), steps == step) for step in np.unique(steps)]

    def fitted(self, record: BacktestTable, y: Floats) -> Blend:
        """Learn afresh from a record of forecasts of the series ``y``."""
        if self.is_pooled:
            return self
        if self.handover is not None and not self.is_online:
            record = record.part(np.flatnonzero(self.handover.is_near(record.steps)))
        rules, actual = {}, y[record.rows]
        for key, rows in self._groups(record.steps):
            if self.is_online or not np.isnan(actual[rows]).all():
                rules[key] = rule = copy.copy(self.template)
                if self.is_online:
                    rule._start(record.forecasts.shape[1])
                    rule._continue(record.forecasts[rows], actual[rows])
                else:
                    rule._learn(record.forecasts[rows], actual[rows])
        if not rules:
            raise ValueError("y is NaN at every point of the backtest, so no weights can be learned. Fill or trim it.")
        return replace(self, rules=rules)

    def continued(self, later: BacktestTable, y: Floats) -> Blend:
        """An online rule after further rows."""
        rules, actual = dict(self.rules), y[later.rows]
        for key, rows in self._groups(later.steps):
            rule = copy.copy(rules.get(key, self.template))
            if key not in rules:
                rule._start(later.forecasts.shape[1])
            rule._continue(later.forecasts[rows], actual[rows])
            rules[key] = rule
        return replace(self, rules=rules)

    def rule_for(self, step: int) -> Any:
        return self.rules[min(self.rules, key=lambda key: (abs(key - step), key))]

    def combine(self, F: Floats, steps: Ints) -> Floats:
        """NaN for a row in which no member has a forecast."""
        combined = np.full(len(F), np.nan)
        usable = np.flatnonzero(~np.isnan(F).all(axis=1))
        for key, rows in self._groups(steps[usable]) if len(usable) else []:
            combined[usable[rows]] = self.rule_for(key)._combine(F[usable[rows]])
        if self.handover is not None:
            far_weights = self._far_weights()
            far = fill_missing(F[usable], far_weights) @ far_weights
            combined[usable] += self.handover.shares(steps[usable]) * (far - combined[usable])
        return combined

    def _far_weights(self) -> Floats:
        return normalised((np.maximum(self.weights, 0) + 1e-12) * self.takers)

    def weights_at(self, steps: Ints) -> Floats:
        """Shape (steps, members)."""
        weights = np.array([self.rule_for(step).weights_ for step in steps])
        if self.handover is None:
            return weights
        return weights + self.handover.shares(steps)[:, None] * (self._far_weights() - weights)

    @property
    def weights(self) -> Floats:
        return np.mean([rule.weights_ for rule in self.rules.values()], axis=0)

    def path(self, record: BacktestTable) -> Floats:
        path = np.empty(record.forecasts.shape)
        for key, rows in self._groups(record.steps):
            path[rows] = self.rules[key].weight_path_
        return path

    def unseen(self, record: BacktestTable, y: Floats, most_origins: int | None = None) -> Floats:
        """The combination at each row, from weights that knew only what was known at its origin.

        It is NaN for the first origins, which only train the weights, and before the last ``most_origins``.
        """
        if self.is_pooled or not getattr(self.template, "_learns", True):
            return self.combine(record.forecasts, record.steps)
        combined = np.full(len(record), np.nan)
        origins, rows = np.unique(record.ends), record.rows
        origins = origins[min(-(-len(origins) // 3), 50) :][-(most_origins or len(origins)) :]
        if not len(origins):
            return combined
        by_origin = np.argsort(record.ends, kind="stable")
        sorted_ends = record.ends[by_origin]
        blend, learned = replace(self, rules={}), 0
        for block in np.array_split(origins, len(origins) if self.is_online else min(len(origins), _REFITS)):
            known = int(np.searchsorted(rows, block[0]))
            if self.is_online and known > learned:
                blend, learned = blend.continued(record.part(slice(learned, known)), y), known
            elif not self.is_online and known:
                try:
                    blend = self.fitted(record.part(slice(known)), y)
                except ValueError:
                    continue  # too few rows for this rule as yet, so these origins only train it
            if blend.rules:
                chosen = by_origin[slice(*np.searchsorted(sorted_ends, [block[0], block[-1] + 1]))]
                combined[chosen] = blend.combine(record.forecasts[chosen], record.steps[chosen])
        return combined
