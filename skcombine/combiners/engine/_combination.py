"""A fitted combination, from its stages. It is itself a model, so combiners nest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._backtest import run_backtest
from skcombine.combiners.engine._backtest_table import BacktestTable
from skcombine.combiners.engine._configuration import Plan
from skcombine.combiners.engine._distribution import combined_quantiles
from skcombine.combiners.engine._observations import PointInTimeView
from skcombine.combiners.engine._updates import UpdatingEnsemble, check_actuals
from skcombine.combiners.engine._weights import Blend, prepare_rule
from skcombine.diagnostics._redundancy import FAR_WORSE, far_worse_members, redundant_members
from skcombine.preparation.outliers._detection import OutlierDetection


@saved("combination")
class Combination(UpdatingEnsemble):
    @classmethod
    def fit(
        cls,
        plan: Plan,
        history: History,
        fit_steps: Ints,
        season: Season,
        detection: OutlierDetection | None = None,
        rule_for: Callable[[BacktestTable, Floats, list[str]], Any] | None = None,
    ) -> Combination:
        """``rule_for`` replaces the plan's rule by one that suits the backtest, the actuals and the members' names."""
        past, names = PointInTimeView.of(history, season, detection), [member.name for member in plan.members]
        if rule_for is None:
            prepare_rule(plan.weighting, names, names)  # refuses bad settings before the backtest's cost
        trial, data, history = run_backtest(plan, past, fit_steps), past.now, past.now.raw
        record, schedule = trial.record, trial.schedule
        near = record if plan.handover is None else record.part(np.flatnonzero(plan.handover.is_near(record.steps)))
        notes = [f"{failure} It was dropped; see dropped_." for failure in trial.failures.values()]
        if plan.cv is None and not plan.one_pass and len(fit_steps) and fit_steps[-1] > record.steps.max():
            notes.append(
                f"The backtest reaches {record.steps.max()} of the {fit_steps[-1]} steps of fh. To cover them all, "
                f"the series needs at least {schedule.folds[0].end + fit_steps[-1]} points."
            )
        survivors = [member.name for member in trial.members]
        screened = {}
        if plan.screen == FAR_WORSE:
            screened = far_worse_members(near.forecasts, history.y[near.rows], near.ends, near.overlap, survivors)
            screened = {
                name: why for name, why in screened.items() if not plan.handover or name not in plan.handover.names
            }
        elif plan.screen is not None:
            backtest = record.view(history, survivors, plan.in_sample)
            screened = redundant_members(backtest, plan.screen, plan.screen_level)
        kept = [column for column, name in enumerate(survivors) if name not in screened]
        record, models = record.of_members(kept), tuple(trial.models[column] for column in kept)
        plan = replace(plan, members=tuple(trial.members[column] for column in kept))
        if detection is not None and (changes := detection.level_shifts()):
            pairs = zip(plan.members, models, strict=True)
            models = tuple(model and member.with_level_shifts(changes, model, data) for member, model in pairs)
        if rule_for is not None:
            plan = replace(plan, weighting=rule_for(near.of_members(kept), history.y, [survivors[j] for j in kept]))
        if plan.intervals != "backtest" and not any(member.has_intervals for member in plan.members):
            raise ValueError(f'intervals="{plan.intervals}" needs a member that has intervals. Use "backtest".')
        check_actuals(plan, record, history)
        blend = Blend.of(plan, names, [member.name for member in plan.members]).fitted(record, history.y)
        return cls(
            plan=plan,
            models=models,
            record=record,
            blend=blend,
            imputed=data.imputed,
            steps=schedule.steps,
            fit_steps=fit_steps,
            stride=schedule.stride,
            open_origins=((len(history), models),),
            estimated_at=len(history),
            dropped={**trial.failures, **screened},
            notes=tuple(notes),
            season=season,
            detection=detection,
        )

    def reweighted(self, weighting: Any, history: History) -> Combination:
        blend = Blend.of(self.plan, self.names, self.names, weighting).fitted(self.record, self.observed(history).raw.y)
        return replace(self, blend=blend, plan=replace(self.plan, weighting=weighting))

    def compressible(self) -> Combination:
        return replace(self, record=self.record.rounded())

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return combined_quantiles(self, history, steps, future, levels)
