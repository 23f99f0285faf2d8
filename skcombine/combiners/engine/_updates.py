"""Carrying a combination on through new rows: score the open origins, learn, and move the members."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numpy as np

from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model
from skcombine._core.runtime.warnings import collecting
from skcombine.combiners.engine._backtest_table import BacktestTable
from skcombine.combiners.engine._configuration import Plan, require_survivors
from skcombine.combiners.engine._forecasts import Ensemble, Models
from skcombine.combiners.engine._members import Member, MemberFailure
from skcombine.combiners.engine._observations import Observed, PointInTimeView
from skcombine.weighting._losses import check_no_zeros


class UpdatingEnsemble(Ensemble):
    def advance(self, history: History) -> Self:
        return self.updated(history, estimate=False)

    def replay(self, history: History) -> Self:
        """Members see the revised values. Forecasts already scored, and what they taught, stand."""
        past = history.head(len(self.imputed))
        detection = self.detection and self.detection.detector.on(past)
        revised = replace(self, detection=detection)
        data = revised.observed(past)
        return revised._rebuilt(Observed(data.raw, imputed(data.raw, self._season(past)))).advance(history)

    def _season(self, history: History) -> Season:
        return self.season or Season.of(history.axis)

    def _rebuilt(self, data: Observed) -> Self:
        failures: dict[str, str] = {}

        def replayed(models: Models, end: int) -> Models:
            return self._each(models, failures, lambda member, model: model and member.replay(model, data.head(end)))

        origins = tuple((end, replayed(models, end)) for end, models in self.open_origins)
        models = origins[-1][1] if origins[-1][0] == len(data) else replayed(self.models, len(data))
        return replace(self, imputed=data.imputed, models=models, open_origins=origins)._noting(failures)

    def updated(self, history: History, estimate: bool) -> Self:
        """Walk through the new rows origin by origin, so that a batch gives what single rows would."""
        state = self
        while (seen := len(state.imputed)) < len(history):
            next_origin = state.open_origins[-1][0] + self.stride
            state = state._stepped(history.head(min(next_origin, len(history))), seen, estimate)
        if estimate and not self.blend.is_online:
            state = replace(state, blend=state.blend.fitted(state.record, state.observed(history).raw.y))
        return state

    def _stepped(self, history: History, seen: int, estimate: bool) -> Self:
        """Take in the rows from ``seen`` on, which end at or before the next origin."""
        detection, unchanged = (None, seen) if self.detection is None else self.detection.advanced(history)
        raw = history if detection is None else history.showing(detection.values)
        data = Observed(raw, imputed(raw, self._season(history), self.imputed, unchanged))
        failures: dict[str, str] = {}
        scored, models = self._score(self.point_in_time(history.head(seen)), history, failures), self.models
        if unchanged < seen:
            models = self._each(models, failures, lambda member, model: model and member.replay(model, data.head(seen)))
        return replace(self, detection=detection, models=models)._learned(data, seen, scored, estimate, failures)

    def _learned(
        self, data: Observed, seen: int, scored: BacktestTable, estimate: bool, failures: dict[str, str]
    ) -> Self:
        history, stop = data.raw, len(data)
        check_actuals(self.plan, scored, history)
        blend = self.blend.continued(scored, history.y) if self.blend.is_online and len(scored) else self.blend

        every, estimated_at = self.plan.refit_every, self.estimated_at
        is_due = estimate and stop - estimated_at >= every
        if is_due:
            estimated_at = max(stop - (stop - estimated_at) % every, seen + 1)

        changes = None if self.detection is None else self.detection.level_shifts()

        def moved(member: Member, model: Model | None) -> Model | None:
            if is_due and model is None:
                model = member.learn(data.head(estimated_at), self.member_steps)
            elif is_due and model is not None:
                if every > 1 and isinstance(getattr(model, "inner", model), Ensemble):
                    model = member.advance(model, data.head(estimated_at - 1))
                model = member.relearn(model, data.head(estimated_at), self.member_steps)
            model = model and member.advance(model, data)
            return model and (model if changes is None else member.with_level_shifts(changes, model, data))

        models = self._each(self.models, failures, moved)
        origins = self.open_origins
        lifts_floor = not self.plan.floor_stays and (history.y[seen:] < 0).any()
        if stop == origins[-1][0] + self.stride:
            origins += ((stop, models),)
        origins = (*(origin for origin in origins[:-1] if origin[0] + self.steps[-1] > stop), origins[-1])
        return replace(
            self,
            models=models,
            record=self.record.extended(scored),
            blend=blend,
            imputed=data.imputed,
            open_origins=origins,
            estimated_at=estimated_at,
            plan=replace(self.plan, non_negative=False) if lifts_floor else self.plan,
        )._noting(failures)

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

    def _noting(self, failures: dict[str, str]) -> Self:
        if not (failures or self.dropped):
            return self
        out = {name for name, model in zip(self.names, self.models, strict=True) if model is None}
        still = {name: why for name, why in self.dropped.items() if name in out or name not in self.names}
        new = {name: why for name, why in failures.items() if name not in self.dropped}
        notes = tuple(f"{why} It sits out until it works again; see dropped_." for why in new.values())
        return replace(self, dropped={**still, **failures}, notes=self.notes[-20:] + notes)

    def _score(self, past: PointInTimeView, longer: History, failures: dict[str, str]) -> BacktestTable:
        """What the open origins forecast for the new rows. Each uses the models and verdicts that it had then."""
        ends, steps, tables = [], [], []
        for end, models in self.open_origins:
            due = self.steps[(end + self.steps > len(past.now)) & (end + self.steps <= len(longer))]
            if len(due):
                future = longer.covariates_after(end, int(due[-1]))
                with collecting():  # the update has said what its X lacks
                    tables.append(self.member_forecasts(models, past.at(end), due, future, failures))
                ends.append(np.full(len(due), end))
                steps.append(due)
        if not tables:
            return self.record.part(slice(0))
        return BacktestTable.of(np.concatenate(ends), np.concatenate(steps), np.concatenate(tables))


def check_actuals(plan: Plan, record: BacktestTable, history: History) -> None:
    rows = record.rows
    check_no_zeros(getattr(plan.weighting, "loss", None), history.y[rows], lambda row: history.label(rows[row]))
