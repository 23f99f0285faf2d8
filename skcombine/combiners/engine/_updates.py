"""Carrying a combination on through new rows: score the open origins, learn, and move the members."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model, unwrapped
from skcombine._core.runtime.warnings import collecting
from skcombine.combiners.engine._backtest_table import LEVELS, BacktestTable, Spreads
from skcombine.combiners.engine._configuration import Configuration, require_survivors
from skcombine.combiners.engine._forecasts import Ensemble, Models
from skcombine.combiners.engine._members import Member, MemberFailure
from skcombine.combiners.engine._observations import Observed, PointInTimeView
from skcombine.combiners.engine._origins import Fold
from skcombine.weighting._base import Rule
from skcombine.weighting._losses import check_no_zeros

_RENEWAL = 10  # origins after which the members' quantiles are taken again, since updates may estimate anew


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
        is_current = origins[-1][0] == len(data) and not self.panel_models()
        models = origins[-1][1] if is_current else replayed(self.models, len(data))
        return replace(self, imputed=data.imputed, models=models, open_origins=origins)._noting(failures)

    def updated(self, history: History, estimate: bool) -> Self:
        """Walk through the new rows origin by origin, so that a batch gives what single rows would.

        Fixed weights stay as they are.
        """
        state = self
        while (seen := len(state.imputed)) < len(history):
            next_origin = state.open_origins[-1][0] + self.stride
            state = state._stepped(history.head(min(next_origin, len(history))), seen, estimate)
        return state

    def _stepped(self, history: History, seen: int, estimate: bool) -> Self:
        """Take in the rows from ``seen`` on, which end at or before the next origin."""
        detection, unchanged = (None, seen) if self.detection is None else self.detection.advanced(history)
        raw = history if detection is None else history.showing(detection.values)
        data = Observed(raw, imputed(raw, self._season(history), self.imputed, unchanged))
        failures: dict[str, str] = {}
        past, models = self.point_in_time(history.head(seen)), self.models
        scored, table = self._score(past, history, failures), self._with_new_spreads(past, history)
        if unchanged < seen:
            models = self._each(models, failures, lambda member, model: model and member.replay(model, data.head(seen)))
        return replace(self, detection=detection, models=models, table=table)._learned(
            data, seen, scored, estimate, failures
        )

    def _learned(
        self, data: Observed, seen: int, scored: BacktestTable, estimate: bool, failures: dict[str, str]
    ) -> Self:
        history, stop = data.raw, len(data)
        check_actuals(self.config, scored, history)
        weights = self.weights.continued(scored, history.y) if self.weights.is_online and len(scored) else self.weights

        every, estimated_at = self.config.backtest.refit_every, self.estimated_at
        is_due = estimate and stop - estimated_at >= every
        if is_due:
            estimated_at = max(stop - (stop - estimated_at) % every, seen + 1)

        shifts = None if self.detection is None else self.detection.level_shifts()

        def moved(member: Member, model: Model | None) -> Model | None:
            if self._is_spared(member):
                return model and member.advance(model, data)
            if is_due and model is None:
                model = member.learn(data.head(estimated_at), self.member_steps)
            elif is_due and model is not None:
                if every > 1 and isinstance(unwrapped(model, history)[0], Ensemble):
                    model = member.advance(model, data.head(estimated_at - 1))
                model = member.relearn(model, data.head(estimated_at), self.member_steps)
            model = model and member.advance(model, data)
            return model and (model if shifts is None else member.with_level_shifts(shifts, model, data))

        models = self._each(self.models, failures, moved)
        origins = self.open_origins
        config = self.config
        if config.distribution.non_negative and not config.distribution.floor_stays and (history.y[seen:] < 0).any():
            config = replace(config, distribution=replace(config.distribution, non_negative=False))
        if stop == origins[-1][0] + self.stride:
            pairs = zip(config.members, models, strict=True)
            origins += ((stop, tuple(None if self._is_spared(member) else model for member, model in pairs)),)
        origins = (*(origin for origin in origins[:-1] if origin[0] + self.steps[-1] > stop), origins[-1])
        return replace(
            self,
            models=models,
            table=self.table.extended(scored),
            weights=weights,
            imputed=data.imputed,
            open_origins=origins,
            estimated_at=estimated_at,
            config=config,
        )._noting(failures)

    def _is_spared(self, member: Member) -> bool:
        """Whether it is left out of the backtest of new rows, and estimated by the panel's stage alone."""
        return self.config.backtest.spares_costly and member.learns_across_series

    def _each(
        self, models: Models, failures: dict[str, str], action: Callable[[Member, Model | None], Model | None]
    ) -> Models:
        results = []
        for member, model in zip(self.config.members, models, strict=True):
            try:
                results.append(action(member, model))
            except MemberFailure as failure:
                self.config.failed(failures, member.name, failure)
                results.append(None)
        require_survivors(
            sum(model is not None for model in results) + sum(map(self._is_spared, self.config.members)), failures
        )
        return tuple(results)

    def _noting(self, failures: dict[str, str]) -> Self:
        if not (failures or self.dropped):
            return self
        out = {name for name, model in zip(self.names, self.models, strict=True) if model is None}
        still = {name: why for name, why in self.dropped.items() if name in out or name not in self.names}
        new = {name: why for name, why in failures.items() if name not in self.dropped}
        notes = tuple((f"{why} It sits out until it works again; see dropped_.", name) for name, why in new.items())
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
            return self.table.part(slice(0))
        return BacktestTable.of(np.concatenate(ends), np.concatenate(steps), np.concatenate(tables))

    def _with_new_spreads(self, past: PointInTimeView, longer: History) -> BacktestTable:
        """Now and then, the members' quantiles at an origin whose horizon has just passed, so that its X is known."""
        if self.table.spreads is None:
            return self.table
        horizon = int(self.steps[-1])
        latest = max((int(one.ends[-1]) for one in self.table.spreads if one is not None), default=len(longer))
        table = self.table
        for end, models in self.open_origins:
            if len(past.now) < end + horizon <= len(longer) and end >= latest + max(horizon, _RENEWAL * self.stride):
                pairs, fold = zip(self.config.members, models, strict=True), Fold(0, end, self.steps)
                table = table.with_later_spreads([_spreads(*pair, past.at(end), fold, longer) for pair in pairs])
                latest = end
        return table


def _spreads(member: Member, model: Model | None, data: Observed, fold: Fold, longer: History) -> Spreads | None:
    if model is None or not member.has_intervals:
        return None
    horizon = int(fold.steps[-1])
    try:
        with collecting():
            future = longer.covariates_after(fold.end, horizon)
            point, quantiles = member.distribution(model, data, fold.steps, future, LEVELS, False)
            return None if quantiles is None else Spreads.at(fold, point, quantiles, horizon)
    except MemberFailure:
        return None  # its earlier ones stand, and a forecast that needs its quantiles will report the failure


def check_actuals(config: Configuration, table: BacktestTable, history: History) -> None:
    if isinstance(rule := config.weighting.rule, Rule):
        rows = table.rows
        check_no_zeros(rule._loss, history.y[rows], lambda row: history.label(rows[row]))
