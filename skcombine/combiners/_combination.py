"""A fitted combination. It is itself a model, so combiners nest."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcombine._core.arrays import Floats, Ints, Ledger
from skcombine._core.history import Drivers, History
from skcombine._core.model import Model
from skcombine.combiners._blend import Blend, prepare_rule
from skcombine.combiners._intervals import ordered
from skcombine.combiners._member import Member, MemberFailure, Observed, carried_forward
from skcombine.combiners._plan import Plan, require_survivors
from skcombine.combiners._record import Record
from skcombine.combiners._uncertainty import backtest_offsets, member_offsets
from skcombine.diagnostics._redundancy import FAR_WORSE, far_worse_members, redundant_members
from skcombine.weighting._losses import check_no_zeros

Models = tuple[Model | None, ...]  # None for a member that is out after a failure


@dataclass(frozen=True)
class Combination(Model):
    plan: Plan  # with the members in use only
    models: Models
    record: Record
    blend: Blend
    filled: Ledger  # the series as members that need every value see it
    steps: Ints  # of the backtest
    fit_steps: Ints
    stride: int
    open_origins: tuple[tuple[int, Models], ...]  # origins whose forecasts still wait for actuals
    estimated_at: int
    dropped: dict[str, str]
    notes: tuple[str, ...] = ()
    pool: Any = None  # AutoCombiner's notes on its choice of members

    @classmethod
    def fit(
        cls, plan: Plan, history: History, fit_steps: Ints, rule_for: Callable[[Record], Any] | None = None
    ) -> Combination:
        """``rule_for`` replaces the plan's rule by one that suits the backtest."""
        notes = _missing_value_notes(plan, history)
        data, names = carried_forward(history), [member.name for member in plan.members]
        prepare_rule(plan.weighting, names, names)  # refuses bad settings before the backtest's cost
        trial = plan.run(data, fit_steps)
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
        _check_actuals(plan, record, history)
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

    @property
    def names(self) -> list[str]:
        return [member.name for member in self.plan.members]

    @property
    def member_steps(self) -> Ints:
        return np.union1d(self.steps, self.fit_steps)

    def concerns(self) -> list[str]:
        pairs = zip(self.names, self.models, strict=True)
        own = [f"Member {name!r}: {concern}" for name, model in pairs if model for concern in model.concerns()]
        return [*self.notes, *own]

    # Forecasting

    def member_forecasts(
        self, models: Models, data: Observed, steps: Ints, future: Drivers | None, failures: dict[str, str]
    ) -> Floats:
        """Shape (steps, members), NaN for a member that sits out."""
        forecasts = np.full((len(steps), len(models)), np.nan)
        for column, (member, model) in enumerate(zip(self.plan.members, models, strict=True)):
            try:
                if model is not None:
                    forecasts[:, column] = member.forecast(model, data, steps, future, self.plan.may_sit_out)
            except MemberFailure as failure:
                self.plan.failed(failures, member.name, failure)
        return forecasts

    def forecast_table(self, history: History, steps: Ints, future: Drivers | None) -> Floats:
        failures: dict[str, str] = {}
        forecasts = self.member_forecasts(self.models, Observed(history, self.filled), steps, future, failures)
        empty = np.isnan(forecasts).all(axis=1)
        if empty.any():
            stamp = history.label(len(history) - 1 + steps[empty][0])
            require_survivors(0, failures or {"": f"None of {self.names} has a forecast for {stamp}."})
        for failure in failures.values():
            warnings.warn(f"{failure} This forecast is made without it.", stacklevel=2)
        return forecasts

    def bounded(self, values: Floats) -> Floats:
        return np.maximum(values, 0) if self.plan.non_negative else values

    def forecast(self, history: History, steps: Ints, future: Drivers | None) -> Floats:
        return self.bounded(self.blend.combine(self.forecast_table(history, steps, future), steps))

    def fitted_table(self, history: History) -> Floats:
        data, absent = Observed(history, self.filled), np.full(len(history), np.nan)
        pairs = zip(self.plan.members, self.models, strict=True)
        return np.column_stack([member.fitted(model, data) if model else absent for member, model in pairs])

    def fitted(self, history: History) -> Floats:
        return self.bounded(self.blend.combine(self.fitted_table(history), np.ones(len(history), dtype=int)))

    def quantiles(self, history: History, steps: Ints, future: Drivers | None, levels: Floats) -> Floats:
        centre, estimates = self.forecast(history, steps, future), []
        if self.plan.intervals != "members":
            estimates.append(backtest_offsets(self, history, steps, centre, levels))
        if self.plan.intervals != "backtest":
            estimates.append(member_offsets(self, history, steps, future, levels))
        offsets = ordered(np.mean(estimates, axis=0), levels)
        return self.bounded(centre[:, None] + offsets)

    # Updating

    def advance(self, history: History) -> Combination:
        return self.updated(history, estimate=False)

    def replay(self, history: History) -> Combination:
        """Members see the revised values. Forecasts already scored, and what they taught, stand."""
        seen = len(self.filled)
        past = history.head(seen)
        data = Observed(past, Ledger(np.where(np.isnan(past.y), self.filled.values, past.y)))
        failures: dict[str, str] = {}

        def replayed(models: Models, end: int) -> Models:
            return self._each(models, failures, lambda member, model: model and member.replay(model, data.head(end)))

        origins = tuple((end, replayed(models, end)) for end, models in self.open_origins)
        models = origins[-1][1] if origins[-1][0] == seen else replayed(self.models, seen)
        revised = replace(self, filled=data.filled, models=models, open_origins=origins)
        return revised._noting(failures, past).advance(history)

    def updated(self, history: History, estimate: bool) -> Combination:
        """Walk through the new rows origin by origin, so that a batch gives what single rows would."""
        state = self
        while (seen := len(state.filled)) < len(history):
            next_origin = state.open_origins[-1][0] + self.stride
            state = state._stepped(history.head(min(next_origin, len(history))), seen, estimate)
        if estimate and not self.blend.is_online:
            state = replace(state, blend=state.blend.fitted(state.record, history.y))
        return state

    def _stepped(self, history: History, seen: int, estimate: bool) -> Combination:
        """Take in the rows from ``seen`` on, which end at or before the next origin."""
        stop = len(history)
        failures: dict[str, str] = {}
        data = Observed(history, self.filled.extended(self._fill(history, seen)))
        scored = self._score(data, seen, failures)
        _check_actuals(self.plan, scored, history)
        blend = self.blend.continued(scored, history.y) if self.blend.is_online and len(scored) else self.blend

        every, estimated_at = self.plan.refit_every, self.estimated_at
        is_due = estimate and stop - estimated_at >= every
        if is_due:
            estimated_at = max(stop - (stop - estimated_at) % every, seen + 1)

        def moved(member: Member, model: Model | None) -> Model | None:
            if is_due and model is None:
                model = member.learn(data.head(estimated_at), self.member_steps)
            elif is_due and model is not None:
                if every > 1 and isinstance(model, Combination):
                    model = member.advance(model, data.head(estimated_at - 1))
                model = member.relearn(model, data.head(estimated_at), self.member_steps)
            return model and member.advance(model, data)

        models = self._each(self.models, failures, moved)
        origins = self.open_origins
        if stop == origins[-1][0] + self.stride:
            origins += ((stop, models),)
        origins = (*(origin for origin in origins[:-1] if origin[0] + self.steps[-1] > stop), origins[-1])
        return replace(
            self,
            models=models,
            record=self.record.extended(scored),
            blend=blend,
            filled=data.filled,
            open_origins=origins,
            estimated_at=estimated_at,
            plan=replace(self.plan, non_negative=False) if (history.y[seen:] < 0).any() else self.plan,
        )._noting(failures, history)

    def _each(self, models: Models, failures: dict[str, str], action: Any) -> Models:
        results = []
        for member, model in zip(self.plan.members, models, strict=True):
            try:
                results.append(action(member, model))
            except MemberFailure as failure:
                self.plan.failed(failures, member.name, failure)
                results.append(None)
        require_survivors(sum(model is not None for model in results), failures)
        return tuple(results)

    def _noting(self, failures: dict[str, str], history: History) -> Combination:
        if not (failures or self.dropped):
            return self
        out = {name for name, model in zip(self.names, self.models, strict=True) if model is None}
        still = {name: why for name, why in self.dropped.items() if name in out or name not in self.names}
        new = {name: why for name, why in failures.items() if name not in self.dropped}
        notes = tuple(f"{why} It sits out until it works again; see dropped_." for why in new.values())
        return replace(self, dropped={**still, **failures}, notes=self.notes[-20:] + notes)

    def _score(self, data: Observed, seen: int, failures: dict[str, str]) -> Record:
        """What the open origins forecast for the new rows. Each uses the models that it had then."""
        ends, steps, tables = [], [], []
        for end, models in self.open_origins:
            due = self.steps[(end + self.steps > seen) & (end + self.steps <= len(data))]
            if len(due):
                future = data.raw.drivers_after(end, int(due[-1]))
                tables.append(self.member_forecasts(models, data.head(end), due, future, failures))
                ends.append(np.full(len(due), end))
                steps.append(due)
        if not tables:
            return self.record.part(slice(0))
        return Record.of(np.concatenate(ends), np.concatenate(steps), np.concatenate(tables))

    def _fill(self, history: History, seen: int) -> Floats:
        """The new rows, with the members' median forecast from the last origin in place of NaN."""
        values = history.y[seen:].copy()
        end, models = self.open_origins[-1]
        past = Observed(history.head(end), Ledger(self.filled.values[:end]))
        lenient = replace(self, plan=replace(self.plan, on_error="drop")) if np.isnan(values).any() else self
        for row in np.flatnonzero(np.isnan(values)):
            step = np.array([seen + row - end + 1])
            # Members with a fixed horizon may not offer this step. If none does, the last value carries on.
            forecasts = lenient.member_forecasts(models, past, step, history.drivers_after(end, step[0]), {})
            previous = values[row - 1] if row else self.filled.values[-1]
            values[row] = previous if np.isnan(forecasts).all() else np.nanmedian(forecasts)
        return values


def _check_actuals(plan: Plan, record: Record, history: History) -> None:
    rows = record.rows
    check_no_zeros(getattr(plan.weighting, "loss", None), history.y[rows], lambda row: history.label(rows[row]))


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
