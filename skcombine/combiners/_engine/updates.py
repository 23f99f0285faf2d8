"""Carrying a combination on through new rows: score the open origins, learn, and move the members."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np

from skcombine._core.arrays import Floats, Ledger
from skcombine._core.history import History
from skcombine._core.model import Model
from skcombine.combiners._engine.forecasts import Ensemble, Models
from skcombine.combiners._engine.members import Member, MemberFailure, Observed
from skcombine.combiners._engine.plan import Plan, require_survivors
from skcombine.combiners._engine.record import Record
from skcombine.weighting._losses import check_no_zeros


class UpdatingEnsemble(Ensemble):
    def advance(self, history: History) -> Self:
        return self.updated(history, estimate=False)

    def replay(self, history: History) -> Self:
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

    def updated(self, history: History, estimate: bool) -> Self:
        """Walk through the new rows origin by origin, so that a batch gives what single rows would."""
        state = self
        while (seen := len(state.filled)) < len(history):
            next_origin = state.open_origins[-1][0] + self.stride
            state = state._stepped(history.head(min(next_origin, len(history))), seen, estimate)
        if estimate and not self.blend.is_online:
            state = replace(state, blend=state.blend.fitted(state.record, history.y))
        return state

    def _stepped(self, history: History, seen: int, estimate: bool) -> Self:
        """Take in the rows from ``seen`` on, which end at or before the next origin."""
        stop = len(history)
        failures: dict[str, str] = {}
        data = Observed(history, self.filled.extended(self._fill(history, seen)))
        scored = self._score(data, seen, failures)
        check_actuals(self.plan, scored, history)
        blend = self.blend.continued(scored, history.y) if self.blend.is_online and len(scored) else self.blend

        every, estimated_at = self.plan.refit_every, self.estimated_at
        is_due = estimate and stop - estimated_at >= every
        if is_due:
            estimated_at = max(stop - (stop - estimated_at) % every, seen + 1)

        def moved(member: Member, model: Model | None) -> Model | None:
            if is_due and model is None:
                model = member.learn(data.head(estimated_at), self.member_steps)
            elif is_due and model is not None:
                if every > 1 and isinstance(model, Ensemble):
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

    def _noting(self, failures: dict[str, str], history: History) -> Self:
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


def check_actuals(plan: Plan, record: Record, history: History) -> None:
    rows = record.rows
    check_no_zeros(getattr(plan.weighting, "loss", None), history.y[rows], lambda row: history.label(rows[row]))
