"""The state of a fitted combination, and its point forecasts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model
from skcombine._core.runtime.warnings import notify
from skcombine.combiners.engine._backtest_table import BacktestTable
from skcombine.combiners.engine._configuration import Plan, require_survivors
from skcombine.combiners.engine._members import MemberFailure
from skcombine.combiners.engine._observations import Observed, PointInTimeView
from skcombine.combiners.engine._weights import Blend
from skcombine.preparation.outliers._detection import OutlierDetection

Models = tuple[Model | None, ...]  # None for a member that is out after a failure


@dataclass(frozen=True)
class Ensemble(Model):
    plan: Plan  # with the members in use only
    models: Models
    record: BacktestTable
    blend: Blend
    imputed: AppendOnlyArray  # the series as members that need every value see it
    steps: Ints  # of the backtest
    fit_steps: Ints
    stride: int
    open_origins: tuple[tuple[int, Models], ...]  # origins whose forecasts still wait for actuals
    estimated_at: int
    dropped: dict[str, str]
    notes: tuple[str, ...] = ()
    pool: Any = None  # AutoCombiner's notes on its choice of members
    season: Season | None = None  # that fills respect
    detection: OutlierDetection | None = None
    error_shape: Floats | None = None  # borrowed from a panel

    def observed(self, history: History) -> Observed:
        return Observed(history if self.detection is None else history.showing(self.detection.values), self.imputed)

    def point_in_time(self, history: History) -> PointInTimeView:
        return PointInTimeView(history, self.season or Season.of(history.axis), self.detection, self.observed(history))

    def set_aside(self) -> Ints:
        own = super().set_aside() if self.detection is None else self.detection.aside
        of_members = [rows for model in self.models if model and len(rows := model.set_aside())]
        return np.unique(np.concatenate([own, *of_members])) if of_members else own

    @property
    def names(self) -> list[str]:
        return [member.name for member in self.plan.members]

    @property
    def member_steps(self) -> Ints:
        return np.union1d(self.steps, self.fit_steps)

    def warnings(self) -> list[str]:
        pairs = zip(self.names, self.models, strict=True)
        own = [f"Member {name!r}: {warning}" for name, model in pairs if model for warning in model.warnings()]
        return [*self.notes, *own]

    def member_forecasts(
        self, models: Models, data: Observed, steps: Ints, future: Covariates | None, failures: dict[str, str]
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

    def forecast_table(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        failures: dict[str, str] = {}
        forecasts = self.member_forecasts(self.models, self.observed(history), steps, future, failures)
        empty = np.isnan(forecasts).all(axis=1)
        if empty.any():
            timestamp = history.label(len(history) - 1 + steps[empty][0])
            require_survivors(0, failures or {"": f"None of {self.names} has a forecast for {timestamp}."})
        for failure in failures.values():
            notify(f"{failure} This forecast is made without it.")
        return forecasts

    def bounded(self, values: Floats) -> Floats:
        return np.maximum(values, 0) if self.plan.non_negative else values

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.bounded(self.blend.combine(self.forecast_table(history, steps, future), steps))

    def fitted_table(self, history: History) -> Floats:
        data, absent = self.observed(history), np.full(len(history), np.nan)
        pairs = zip(self.plan.members, self.models, strict=True)
        return np.column_stack([member.fitted(model, data) if model else absent for member, model in pairs])

    def fitted(self, history: History) -> Floats:
        return self.bounded(self.blend.combine(self.fitted_table(history), np.ones(len(history), dtype=int)))
