"""The fitted rule of a combiner: ours or any scikit-learn regressor, for all steps or for each."""

from __future__ import annotations

import copy
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcombine._core.data.arrays import Flags, Floats, Ints, magnitude, root_mean_square
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._backtest_table import BacktestTable
from skcombine.combiners.engine._configuration import WeightsByHorizon, WeightSettings
from skcombine.combiners.engine._member_quantiles import quantile_sample
from skcombine.weighting._base import Regressor, Rule, fill_missing, normalised, with_actuals
from skcombine.weighting._online import OnlineRule
from skcombine.weighting._quantile_loss import QuantileLossWeights
from skcombine.weighting._quantile_sample import QuantileSample

NEGLIGIBLE = 0.002  # a weight that moves a forecast by too little to be worth the member's time
_TINY = 1e-12  # keeps members in the running whose weights are all zero
_ALL_STEPS = 0
_REFITS = 20  # how often a fixed rule is refitted to score it on origins that it has not seen


@saved("regressor_rule")
class RegressorRule:
    """Gives any scikit-learn regressor the array-level methods of ``Rule``."""

    _learns = True
    weights_: Floats

    def __init__(self, regressor: Regressor, names: list[str]) -> None:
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


FittedRule = Rule | RegressorRule


def prepare_rule(weighting: Regressor, names: list[str], kept: list[str]) -> FittedRule:
    """An unfitted copy of ``weighting`` for the ``kept`` members."""
    if isinstance(weighting, Rule) and weighting._is_driven_by_hooks():
        weighting._check_params()
        # To clone takes as long as to fit a quick member, and is needless for an unfitted rule of plain settings.
        is_plain = all(isinstance(value, str | float | int | dict | None) for value in vars(weighting).values())
        return (copy.copy if is_plain else clone)(weighting)._for_members(names, kept)
    return RegressorRule(clone(weighting), kept)


@saved("weights")
@dataclass(frozen=True)
class CombinationWeights:
    template: FittedRule  # unfitted
    per_step: bool
    rules: dict[int, FittedRule]  # by step; empty until it is fitted
    by_horizon: WeightsByHorizon | None = None
    takers: Flags | None = None  # which members far steps go to
    is_pooled: bool = False  # the rules come from a whole panel, so one series' backtest does not move them
    names: tuple[str, ...] = ()
    log_odds: dict[str, float] | None = None  # by member, from the panel that the series is shrunk towards

    @classmethod
    def of(cls, settings: WeightSettings, names: Sequence[str], kept: Sequence[str]) -> CombinationWeights:
        """Unfitted, for the ``kept`` ones among the members."""
        weights = cls(prepare_rule(settings.rule, list(names), list(kept)), settings.per_step, {}, names=tuple(kept))
        if settings.by_horizon is None or not (takers := np.isin(kept, settings.by_horizon.names)).any():
            return weights
        return replace(weights, by_horizon=settings.by_horizon, takers=takers)

    @property
    def unfitted_rule(self) -> Regressor:
        return self.template.regressor if isinstance(self.template, RegressorRule) else self.template

    def families(self) -> tuple[str, ...]:
        """Series with the same families of members are alike enough to be pooled."""
        rule = self.template
        return tuple(sorted(set(map(str, rule._families())) if isinstance(rule, QuantileLossWeights) else self.names))

    def near(self, sample: QuantileSample) -> QuantileSample:
        """The rows that the rule learns from."""
        if self.by_horizon is None or not len(sample.steps):
            return sample
        return sample.part(self.by_horizon.is_near(sample.steps))

    @property
    def is_online(self) -> bool:
        return isinstance(self.template, OnlineRule)

    def _groups(self, steps: Ints) -> list[tuple[int, slice | Flags]]:
        if not self.per_step:
            return [(_ALL_STEPS, slice(None))]
        return [(int(step), steps == step) for step in np.unique(steps)]

    def fitted(self, table: BacktestTable, y: Floats, sample: QuantileSample | None = None) -> CombinationWeights:
        """Learn afresh from a backtest of the series ``y``. ``sample`` is its quantiles, if they are at hand."""
        if self.is_pooled:
            return self
        if isinstance(self.template, QuantileLossWeights):
            sample = self.near(quantile_sample(table, y) if sample is None else sample)
            groups = self._groups(sample.steps) or [(_ALL_STEPS, slice(None))]
            return replace(
                self, rules={key: self.template._on(sample.part(rows), self.log_odds) for key, rows in groups}
            )
        if self.by_horizon is not None and not self.is_online:
            table = table.part(np.flatnonzero(self.by_horizon.is_near(table.steps)))
        rules, actual = {}, y[table.rows]
        for key, rows in self._groups(table.steps):
            if self.is_online or not np.isnan(actual[rows]).all():
                rules[key] = rule = copy.copy(self.template)
                if isinstance(rule, OnlineRule):
                    rule._start(table.forecasts.shape[1])
                    rule._continue(table.forecasts[rows], actual[rows])
                else:
                    rule._learn(table.forecasts[rows], actual[rows])
        if not rules:
            raise ValueError("y is NaN at every point of the backtest, so no weights can be learned. Fill or trim it.")
        return replace(self, rules=rules)

    def continued(self, later: BacktestTable, y: Floats) -> CombinationWeights:
        """An online rule after further rows."""
        rules, actual = dict(self.rules), y[later.rows]
        for key, rows in self._groups(later.steps):
            rule = copy.copy(rules.get(key, self.template))
            assert isinstance(rule, OnlineRule)
            if key not in rules:
                rule._start(later.forecasts.shape[1])
            rule._continue(later.forecasts[rows], actual[rows])
            rules[key] = rule
        return replace(self, rules=rules)

    def rule_for(self, step: int) -> FittedRule:
        return self.rules[min(self.rules, key=lambda key: (abs(key - step), key))]

    def combine(self, F: Floats, steps: Ints) -> Floats:
        """NaN for a row in which no member has a forecast."""
        combined = np.full(len(F), np.nan)
        usable = np.flatnonzero(~np.isnan(F).all(axis=1))
        for key, rows in self._groups(steps[usable]) if len(usable) else []:
            combined[usable[rows]] = self.rule_for(key)._combine(F[usable[rows]])
        if self.by_horizon is not None:
            far = np.zeros(len(usable))
            for share, weights in self._far_mixes(steps[usable]):
                far += share * (fill_missing(F[usable], weights) @ weights)
            combined[usable] += self.by_horizon.shares(steps[usable]) * (far - combined[usable])
        return combined

    def _far_weights(self, exempt: Collection[str]) -> Floats:
        weights = np.maximum(self.mean, 0)
        takers = normalised(np.where(True if self.takers is None else self.takers, weights + _TINY, 0.0))
        if not exempt:
            return takers
        kept = normalised(weights) * np.isin(self.names, list(exempt))
        return kept + (1 - kept.sum()) * takers

    def _far_mixes(self, steps: Ints) -> list[tuple[Floats, Floats]]:
        """The weights for far steps, with and without the direct members; and the share of each, by step."""
        rule = self.by_horizon
        assert rule is not None
        kept = rule.kept_by_direct(steps) if rule.direct else np.ones(len(steps))
        mixes = [(kept, self._far_weights(rule.exempt))]
        return mixes + [(1 - kept, self._far_weights(set(rule.exempt) - set(rule.direct)))] * bool(rule.direct)

    def at(self, steps: Ints) -> Floats:
        """Shape (steps, members)."""
        if self.per_step:
            weights = np.array([self.rule_for(step).weights_ for step in steps]).reshape(len(steps), -1)
        else:
            weights = np.tile(self.rules[_ALL_STEPS].weights_, (len(steps), 1))
        if self.by_horizon is None:
            return weights
        far = sum(np.outer(share, mix) for share, mix in self._far_mixes(steps))
        return weights + self.by_horizon.shares(steps)[:, None] * (far - weights)

    def convex_at(self, steps: Ints) -> Floats:
        """The same without negative weights, for the members' spreads. They need not add up to one."""
        return np.maximum(self.at(steps), 0)

    def members_in_use(self) -> Flags:
        """Under quantile-loss weights, a member with next to no weight is not asked for a forecast."""
        if not isinstance(self.template, QuantileLossWeights):
            return np.ones(len(self.mean), dtype=bool)
        # Over all the steps, so that one step's forecast does not depend on which others are asked for.
        weights = np.max([rule.weights_ for rule in self.rules.values()], axis=0)
        if self.by_horizon is not None:
            weights = np.max([weights, *(mix for _, mix in self._far_mixes(np.ones(1, dtype=int)))], axis=0)
        return weights >= min(NEGLIGIBLE, weights.max())

    @property
    def mean(self) -> Floats:
        return np.mean([rule.weights_ for rule in self.rules.values()], axis=0)

    def path(self, table: BacktestTable) -> Floats:
        path = np.empty(table.forecasts.shape)
        for key, rows in self._groups(table.steps):
            rule = self.rules[key]
            assert isinstance(rule, OnlineRule)
            path[rows] = rule.weight_path_
        return path

    def unseen(
        self, table: BacktestTable, y: Floats, most_origins: int | None = None, rows: Flags | None = None
    ) -> Floats:
        """The combination at each row, from weights that knew only what was known at its origin.

        It is NaN for the first origins, which only train the weights, and before the last ``most_origins``.
        It may be NaN outside the ``rows`` that are wanted.
        """
        if self.is_pooled or not self.template._learns:
            return self.combine(table.forecasts, table.steps)
        combined = np.full(len(table), np.nan)
        origins, targets = np.unique(table.ends), table.rows
        origins = origins[min(-(-len(origins) // 3), 50) :][-(most_origins or len(origins)) :]
        if not len(origins):
            return combined
        by_origin = np.argsort(table.ends, kind="stable")
        sorted_ends = table.ends[by_origin]
        weights, learned = replace(self, rules={}), 0
        for block in np.array_split(origins, len(origins) if self.is_online else min(len(origins), _REFITS)):
            if rows is not None and not self.is_online and not rows[np.isin(table.ends, block)].any():
                continue
            known = int(np.searchsorted(targets, block[0]))
            if self.is_online and known > learned:
                weights, learned = weights.continued(table.part(slice(learned, known)), y), known
            elif not self.is_online and known:
                try:
                    weights = self.fitted(table.part(slice(known)), y)
                except ValueError:
                    continue  # too few rows for this rule as yet, so these origins only train it
            if weights.rules:
                chosen = by_origin[slice(*np.searchsorted(sorted_ends, [block[0], block[-1] + 1]))]
                combined[chosen] = weights.combine(table.forecasts[chosen], table.steps[chosen])
        return combined
