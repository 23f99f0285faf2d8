"""A fitted combination, from its stages. It is itself a model, so combiners nest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skcombine._core.arrays import Floats, Ints
from skcombine._core.history import Drivers, History
from skcombine._core.saving import saved
from skcombine.combiners._engine.backtest import run_backtest
from skcombine.combiners._engine.intervals import combined_quantiles
from skcombine.combiners._engine.members import carried_forward
from skcombine.combiners._engine.plan import Plan
from skcombine.combiners._engine.record import Record
from skcombine.combiners._engine.updates import UpdatingEnsemble, check_actuals
from skcombine.combiners._engine.weights import Blend, prepare_rule
from skcombine.diagnostics._redundancy import FAR_WORSE, far_worse_members, redundant_members


@saved("combination")
class Combination(UpdatingEnsemble):
    @classmethod
    def fit(
        cls, plan: Plan, history: History, fit_steps: Ints, rule_for: Callable[[Record], Any] | None = None
    ) -> Combination:
        """``rule_for`` replaces the plan's rule by one that suits the backtest."""
        notes = _missing_value_notes(plan, history)
        data, names = carried_forward(history), [member.name for member in plan.members]
        prepare_rule(plan.weighting, names, names)  # refuses bad settings before the backtest's cost
        trial = run_backtest(plan, data, fit_steps)
        record, schedule = trial.record, trial.schedule
        notes += [f"{failure} It was dropped; see dropped_." for failure in trial.failures.values()]
        if plan.cv is None and len(fit_steps) and fit_steps[-1] > record.steps.max():
            notes.append(
                f"The backtest reaches {record.steps.max()} of the {fit_steps[-1]} steps of fh. To cover them all, "
                f"the series needs at least {schedule.folds[0].end + fit_steps[-1]} points."
            )
        survivors = [member.name for member in trial.members]
        screened = {}
        if plan.screen == FAR_WORSE:
            screened = far_worse_members(
                record.forecasts, history.y[record.rows], record.ends, record.overlap, survivors
            )
        elif plan.screen is not None:
            backtest = record.view(history, survivors, plan.in_sample)
            screened = redundant_members(backtest, plan.screen, plan.screen_level)
        kept = [column for column, name in enumerate(survivors) if name not in screened]
        record, models = record.of_members(kept), tuple(trial.models[column] for column in kept)
        plan = replace(plan, members=tuple(trial.members[column] for column in kept))
        if rule_for is not None:
            plan = replace(plan, weighting=rule_for(record))
        if plan.intervals != "backtest" and not any(member.has_intervals for member in plan.members):
            raise ValueError(f'intervals="{plan.intervals}" needs a member that has intervals. Use "backtest".')
        check_actuals(plan, record, history)
        rule = prepare_rule(plan.weighting, names, [member.name for member in plan.members])
        blend = Blend(rule, plan.per_step, {}).fitted(record, history.y)
        return cls(
            plan=plan,
            models=models,
            record=record,
            blend=blend,
            filled=data.filled,
            steps=schedule.steps,
            fit_steps=fit_steps,
            stride=schedule.stride,
            open_origins=((len(history), models),),
            estimated_at=len(history),
            dropped={**trial.failures, **screened},
            notes=tuple(notes),
        )

    def reweighted(self, weighting: Any, history: History) -> Combination:
        rule = prepare_rule(weighting, self.names, self.names)
        blend = Blend(rule, self.plan.per_step, {}).fitted(self.record, history.y)
        return replace(self, blend=blend, plan=replace(self.plan, weighting=weighting))

    def quantiles(self, history: History, steps: Ints, future: Drivers | None, levels: Floats) -> Floats:
        return combined_quantiles(self, history, steps, future, levels)


def _missing_value_notes(plan: Plan, history: History) -> list[str]:
    missing = np.isnan(history.y)
    needy = [member.name for member in plan.members if not member.takes_missing]
    if not (needy and missing.any()):
        return []
    if missing[0]:
        raise ValueError(
            f"y starts with a missing value (NaN), at {history.label(0)}, and there is no earlier one to fill it "
            "with. Start the series at y.first_valid_index()."
        )
    return [
        f"y has {missing.sum()} missing values, the first at {history.label(np.argmax(missing))}. They teach the "
        f"weights nothing, and the members {needy} see the previous value in their place."
    ]
