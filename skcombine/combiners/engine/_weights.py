"""A block's weights: one array if the rule learns from quantiles, and otherwise a fitted rule for each series."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.blocks import SHARED, SeriesArrays
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._configuration import WeightsByHorizon, WeightSettings
from skcombine.combiners.engine._rules import FittedRule, RegressorRule, prepare_rule
from skcombine.combiners.engine._scored import MOST_ROWS, BacktestTable, ScoredBacktests
from skcombine.weighting._base import Regressor, fill_missing
from skcombine.weighting._online import OnlineRule
from skcombine.weighting._quantile_loss import LearnsFromQuantiles, share_among_knots
from skcombine.weighting._quantile_sample import QuantileSample

_NEGLIGIBLE = 0.002  # A smaller weight moves a forecast by too little to be worth the member's time.
_TINY = 1e-12  # This keeps members in the running whose weights are all zero.
_ALL_STEPS = 0  # This is the step under which a rule for all the steps is filed.
_REFITS = 20  # A fixed rule is refitted this often to score it on origins that it has not seen.
_MOST_TRAINING_ORIGINS = 50  # The first third of the origins, up to this many, only train the weights.

Rules = dict[int, FittedRule]  # They are filed by step.


@dataclass(frozen=True)
class Weights(SeriesArrays):
    """What both kinds share, including the handing over of far steps. ``steps`` is (rows,) or (series, rows)."""

    template: FittedRule = field(metadata=SHARED)  # It is not fitted.
    names: tuple[str, ...] = field(metadata=SHARED)
    per_step: bool = field(metadata=SHARED)
    by_horizon: WeightsByHorizon | None = field(metadata=SHARED)
    is_pooled: bool = field(metadata=SHARED)  # The weights come from a whole panel, so no one series moves them.
    log_odds: dict[str, float] | None = field(metadata=SHARED)  # The series are shrunk towards these of their panel.
    long_range_shares: Floats

    def fit(self, scored: ScoredBacktests) -> tuple[Self, dict[int, Exception]]:
        """Learn afresh. Return the weights, and the errors of the series that failed, by their places."""
        raise NotImplementedError

    def fit_table(self, table: BacktestTable) -> Self:
        """Learn the weights of one series from its point forecasts."""
        raise NotImplementedError

    def get_rules(self, place: int) -> Rules:
        raise NotImplementedError

    @property
    def mean(self) -> Floats:
        """The mean over the steps, as (series, members)."""
        raise NotImplementedError

    def _get_learned(self, steps: Ints) -> Floats:
        """Return what the rule has learned, as (series, rows, members). ``steps`` is (series, rows)."""
        raise NotImplementedError

    def _combine_learned(self, F: Floats, steps: Ints) -> Floats:
        raise NotImplementedError

    def _combine_unseen(self, scored: ScoredBacktests, is_wanted: Flags, most_origins: int | None) -> Floats:
        raise NotImplementedError

    def flag_members_in_use(self) -> Flags:
        """Flag, as (series, members), the members that must be asked for a forecast."""
        return np.ones(self.mean.shape, dtype=bool)

    def list_families(self) -> tuple[str, ...]:
        """Return what series must agree in to share a prior."""
        return tuple(sorted(self.names))

    def label_layout(self) -> bytes:
        """Return what the weights of two blocks with the same rule must agree in to be joined."""
        return b""

    @property
    def is_online(self) -> bool:
        return isinstance(self.template, OnlineRule)

    @property
    def unfitted_rule(self) -> Regressor:
        return self.template.regressor if isinstance(self.template, RegressorRule) else self.template

    def at(self, steps: Ints) -> Floats:
        """Return (series, rows, members)."""
        steps = self._broadcast(steps)
        weights = self._get_learned(steps)
        if self.by_horizon is None:
            return weights
        far = sum(share[:, :, None] * mix[:, None] for share, mix in self._list_far_mixes(steps))
        return weights + self._compute_handed_over(steps)[:, :, None] * (far - weights)

    def combine(self, F: Floats, steps: Ints) -> Floats:
        """Combine (series, rows, members). A row in which no member has a forecast gives NaN."""
        steps, is_empty = self._broadcast(steps), np.isnan(F).all(axis=2)
        combined = self._combine_learned(F, steps)
        if self.by_horizon is not None:
            far = sum(share * _apply_linear(F, mix[:, None]) for share, mix in self._list_far_mixes(steps))
            combined = combined + self._compute_handed_over(steps) * (far - combined)
        return np.where(is_empty, np.nan, combined)

    def combine_unseen(self, scored: ScoredBacktests, is_wanted: Flags, most_origins: int | None = None) -> Floats:
        """Combine each of ``scored.rows`` with weights that knew only what was known at its origin.

        The result is NaN at the first origins, which only train the weights, and before the last ``most_origins``.
        It may be NaN in the rows that are not wanted.
        """
        if self.is_pooled or not self.template._learns:
            return self.combine(scored.rows.forecasts, scored.rows.steps)
        return self._combine_unseen(scored, is_wanted, most_origins)

    def _split_origins(self, ends: Ints, most_origins: int | None) -> list[Ints]:
        """Return the runs of origins that are combined with the same weights in ``combine_unseen``."""
        origins = np.unique(ends)
        origins = origins[min(-(-len(origins) // 3), _MOST_TRAINING_ORIGINS) :][-(most_origins or len(origins)) :]
        return (
            np.array_split(origins, len(origins) if self.is_online else min(len(origins), _REFITS))
            if len(origins)
            else []
        )

    def _flag_near(self, steps: Ints, is_row: Flags) -> Flags:
        """Flag the rows that the rule learns from. Far steps are handed over, whatever the backtest says of them."""
        if self.by_horizon is None:
            return is_row
        nearest = np.where(is_row, steps, np.inf).min(axis=-1, keepdims=True, initial=np.inf)
        return is_row & (steps <= np.maximum(self.by_horizon.reach, nearest))

    def _broadcast(self, steps: Ints) -> Ints:
        return steps if steps.ndim == 2 else steps[None].repeat(len(self.long_range_shares), axis=0)

    def _compute_handed_over(self, steps: Ints) -> Floats:
        assert self.by_horizon is not None
        return self.long_range_shares[:, None] * self.by_horizon.compute_progress(steps)

    def _list_far_mixes(self, steps: Ints) -> list[tuple[Floats, Floats]]:
        """Return the weights for far steps, with and without the direct members; and the share of each, by step."""
        rule = self.by_horizon
        assert rule is not None
        if not rule.direct:
            return [(np.ones(steps.shape), self._compute_far_weights(rule, rule.exempt))]
        kept, later = rule.compute_share_kept_by_direct(steps), set(rule.exempt) - set(rule.direct)
        return [
            (kept, self._compute_far_weights(rule, rule.exempt)),
            (1 - kept, self._compute_far_weights(rule, later)),
        ]

    def _compute_far_weights(self, rule: WeightsByHorizon, exempt: Collection[str]) -> Floats:
        weights = np.maximum(self.mean, 0)
        takers = _normalize((weights + _TINY) * [name in rule.names for name in self.names])
        kept = _normalize(weights) * [name in exempt for name in self.names]
        return kept + (1 - kept.sum(axis=1, keepdims=True)) * takers


def make_weights(
    settings: WeightSettings, listed: Sequence[str], kept: Sequence[str], long_range_shares: Floats
) -> Weights:
    """Return unfitted weights for the ``kept`` members. A rule may name the ``listed`` ones by their positions."""
    template, by_horizon = prepare_rule(settings.rule, list(listed), list(kept)), settings.by_horizon
    by_horizon = by_horizon if by_horizon is not None and set(kept) & set(by_horizon.names) else None
    common, count = (
        (template, tuple(kept), settings.per_step, by_horizon, False, None, long_range_shares),
        len(long_range_shares),
    )
    if isinstance(template, LearnsFromQuantiles):
        return ArrayWeights(
            *common, np.array([_ALL_STEPS]), np.zeros((count, 1, len(kept))), np.zeros((count, 1), dtype=bool)
        )
    return RuleWeights(*common, ({},) * count)


@saved("array_weights")
@dataclass(frozen=True)
class ArrayWeights(Weights):
    """Convex weights from a rule that learns from quantiles. A step without weights takes those of the nearest."""

    steps: Ints = field(metadata=SHARED)  # Unless the weights are per step, this holds ``_ALL_STEPS`` alone.
    values: Floats  # The shape is (series, steps, members).
    has_values: Flags  # The shape is (series, steps).
    is_interpolated: bool = field(default=False, metadata=SHARED)  # The steps are knots of a smooth curve.

    @property
    def rule(self) -> LearnsFromQuantiles:
        assert isinstance(self.template, LearnsFromQuantiles)
        return self.template

    def select_near_rows(self, sample: QuantileSample) -> QuantileSample:
        is_near = self._flag_near(sample.steps, sample.is_used)
        return sample if np.array_equal(is_near, sample.is_used) else replace(sample, is_used=is_near)

    def fit(self, scored: ScoredBacktests) -> tuple[Self, dict[int, Exception]]:
        return self.fit_sample(self.select_near_rows(scored.sample), scored.backtests.steps), {}

    def fit_table(self, table: BacktestTable) -> Self:
        table = table.take(
            np.flatnonzero(~np.isnan(table.actual) & ~np.isnan(table.forecasts).all(axis=1))[-MOST_ROWS:]
        )
        sample = QuantileSample.from_points(table.forecasts, table.actual, table.steps)
        return self.fit_sample(self.select_near_rows(sample), np.unique(table.steps))

    def fit_sample(self, sample: QuantileSample, steps: Ints) -> Self:
        if not self.per_step and len(knots := self.rule._list_knots(int(steps.max(initial=1)))):
            values = self.rule._weigh_at_knots(sample, self.log_odds, knots)
            has_values = np.ones(values.shape[:2], dtype=bool)
            return replace(self, steps=knots, values=values, has_values=has_values, is_interpolated=True)
        samples = (
            [replace(sample, is_used=sample.is_used & (sample.steps == step)) for step in steps]
            if self.per_step
            else [sample]
        )
        values = np.stack([self.rule._weigh_block(own, self.log_odds) for own in samples], axis=1)
        has_values = np.column_stack([own.is_used.any(axis=1) for own in samples])
        has_values[:, 0] |= ~has_values.any(axis=1)  # A series without any row has the prior.
        steps = steps if self.per_step else np.array([_ALL_STEPS])
        return replace(self, steps=steps, values=values, has_values=has_values, is_interpolated=False)

    def get_rules(self, place: int) -> Rules:
        rules = {}
        if self.is_interpolated:
            rules[_ALL_STEPS] = copy.copy(self.template)
            rules[_ALL_STEPS].weights_ = self.mean[place]
            return rules
        for column in np.flatnonzero(self.has_values[place]):
            rules[int(self.steps[column])] = rule = copy.copy(self.template)
            rule.weights_ = self.values[place, column]
        return rules

    @property
    def mean(self) -> Floats:
        if self.is_interpolated:
            shares = share_among_knots(np.arange(1, self.steps[-1] + 1), self.steps).mean(axis=0)
            return np.asarray((self.values * shares[:, None]).sum(axis=1))
        return (self.values * self.has_values[:, :, None]).sum(axis=1) / self.has_values.sum(axis=1, keepdims=True)

    def _get_learned(self, steps: Ints) -> Floats:
        if len(self.steps) == 1:
            return self.values.repeat(steps.shape[1], axis=1)
        if self.is_interpolated:
            return np.asarray((share_among_knots(steps, self.steps)[..., None] * self.values[:, None]).sum(axis=2))
        distances = np.where(self.has_values[:, None], np.abs(steps[:, :, None] - self.steps), np.inf)
        return self.values[np.arange(len(steps))[:, None], distances.argmin(axis=2)]

    def _combine_learned(self, F: Floats, steps: Ints) -> Floats:
        return _apply_linear(F, self._get_learned(steps))

    def flag_members_in_use(self) -> Flags:
        """A member is judged over all the steps, so that a step's forecast does not depend on the horizon."""
        weights = (self.values * self.has_values[:, :, None]).max(axis=1)
        if self.by_horizon is not None:
            weights = np.max([weights, *(mix for _, mix in self._list_far_mixes(np.ones((1, 1))))], axis=0)
        return weights >= np.minimum(_NEGLIGIBLE, weights.max(axis=1, keepdims=True))

    def label_layout(self) -> bytes:
        return self.steps.tobytes()

    def list_families(self) -> tuple[str, ...]:
        return tuple(sorted(set(map(str, self.rule._list_families()))))

    def _combine_unseen(self, scored: ScoredBacktests, is_wanted: Flags, most_origins: int | None) -> Floats:
        rows, sample = scored.rows, self.select_near_rows(scored.sample)
        # Each series' runs that have a wanted row, as their first and last origins. They are fitted side by side.
        spans = []
        for ends, is_row, own in zip(rows.ends, rows.is_row, is_wanted, strict=True):
            wanted = set(ends[own].tolist())
            spans.append(
                [
                    run[[0, -1]]
                    for run in self._split_origins(ends[is_row], most_origins)
                    if wanted.intersection(run.tolist())
                ]
            )
        combined = np.full(rows.actual.shape, np.nan)
        for turn in range(max(map(len, spans))):
            firsts, lasts = np.array([own[turn] if turn < len(own) else (0, -1) for own in spans]).T[:, :, None]
            weights = self.fit_sample(sample.restrict(sample.times < firsts), scored.backtests.steps)
            is_due = rows.is_row & (rows.ends >= firsts) & (rows.ends <= lasts) & (rows.times[:, :1] < firsts)
            combined[is_due] = weights.combine(rows.forecasts, rows.steps)[is_due]
        return combined


@saved("rule_weights")
@dataclass(frozen=True)
class RuleWeights(Weights):
    """Any other rule, fitted on each series' point forecasts. A step without a rule takes that of the nearest."""

    rules: tuple[Rules, ...]

    def fit(self, scored: ScoredBacktests) -> tuple[Self, dict[int, Exception]]:
        rules, errors = [], {}
        for place in range(len(self.rules)):
            try:
                rules.append(self._fit_rules(scored.rows.get_table(place)))
            except Exception as error:
                rules.append({})
                errors[place] = error
        return replace(self, rules=tuple(rules)), errors

    def fit_table(self, table: BacktestTable) -> Self:
        return replace(self, rules=(self._fit_rules(table),))

    def _group_by_step(self, steps: Ints) -> Iterator[tuple[int, slice | Flags]]:
        if not self.per_step:
            yield _ALL_STEPS, slice(None)
            return
        for step in np.unique(steps).tolist():
            yield step, steps == step

    def _fit_rules(self, table: BacktestTable) -> Rules:
        if self.is_online:
            rules = self.continue_rules({}, table)
        else:
            table, rules = table.take(self._flag_near(table.steps, np.ones(len(table), dtype=bool))), {}
            for step, rows in self._group_by_step(table.steps):
                if not np.isnan(table.actual[rows]).all():
                    rules[step] = copy.copy(self.template)
                    rules[step]._learn(table.forecasts[rows], table.actual[rows])
        if not rules:
            raise ValueError("y is NaN at every point of the backtest, so no weights can be learned. Fill or trim it.")
        return rules

    def continue_rules(self, rules: Rules, later: BacktestTable) -> Rules:
        """Return one series' time-varying rules after further rows."""
        rules = dict(rules)
        for step, rows in self._group_by_step(later.steps):
            rule = copy.copy(rules.get(step, self.template))
            assert isinstance(rule, OnlineRule)
            if step not in rules:
                rule._start(later.forecasts.shape[1])
            rule._continue(later.forecasts[rows], later.actual[rows])
            rules[step] = rule
        return rules

    def get_rules(self, place: int) -> Rules:
        return self.rules[place]

    def get_path(self, place: int, steps: Ints) -> Floats:
        """Return the weights that a time-varying rule had at each row of a series' table, which has these steps."""
        path = np.empty((len(steps), len(self.names)))
        for step, rows in self._group_by_step(steps):
            rule = self.rules[place][step]
            assert isinstance(rule, OnlineRule)
            path[rows] = rule.weight_path_
        return path

    @property
    def mean(self) -> Floats:
        return np.array([np.mean([rule.weights_ for rule in rules.values()], axis=0) for rules in self.rules])

    def _get_learned(self, steps: Ints) -> Floats:
        weights = np.empty((*steps.shape, len(self.names)))
        for place, rules in enumerate(self.rules):
            for step, rows in self._group_by_step(steps[place]):
                weights[place, rows] = _find_nearest(rules, step).weights_
        return weights

    def _combine_learned(self, F: Floats, steps: Ints) -> Floats:
        combined = np.full(steps.shape, np.nan)
        for place, rules in enumerate(self.rules):
            usable = np.flatnonzero(~np.isnan(F[place]).all(axis=1))
            for step, rows in self._group_by_step(steps[place, usable]) if len(usable) else ():
                combined[place, usable[rows]] = _find_nearest(rules, step)._combine(F[place, usable[rows]])
        return combined

    def _combine_unseen(self, scored: ScoredBacktests, is_wanted: Flags, most_origins: int | None) -> Floats:
        combined = np.full(scored.rows.actual.shape, np.nan)
        for place in range(len(self.rules)):
            table, own, rules, learned = scored.rows.get_table(place), self.take(np.array([place])), Rules(), 0
            by_origin, times = np.argsort(table.ends, kind="stable"), table.times
            sorted_ends = table.ends[by_origin]
            for run in self._split_origins(table.ends, most_origins):
                rows = by_origin[slice(*np.searchsorted(sorted_ends, [run[0], run[-1] + 1]))]
                known = int(np.searchsorted(times, run[0]))
                if self.is_online and known > learned:
                    rules, learned = self.continue_rules(rules, table.take(slice(learned, known))), known
                elif not self.is_online:
                    if not (known and is_wanted[place, rows].any()):
                        continue
                    try:
                        rules = self._fit_rules(table.take(slice(known)))
                    except ValueError:
                        continue  # The rule has too few rows as yet, so these origins only train it.
                if rules:
                    combined[place, rows] = replace(own, rules=(rules,)).combine(
                        table.forecasts[None, rows], table.steps[rows]
                    )[0]
        return combined


def _find_nearest(rules: Rules, step: int) -> FittedRule:
    return rules.get(step) or rules[min(rules, key=lambda own: (abs(own - step), own))]


def _apply_linear(F: Floats, weights: Floats) -> Floats:
    return np.asarray((fill_missing(F, weights) * weights).sum(axis=-1))


def _normalize(scores: Floats) -> Floats:
    totals = scores.sum(axis=1, keepdims=True)
    return np.divide(scores, totals, out=np.full(scores.shape, 1 / scores.shape[1]), where=totals > 0)
