"""The state of a fitted combination, and its point forecasts."""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Flags, Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model, PanelModels, Request
from skcombine._core.runtime.warnings import attribute_to_member, notify
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._backtest_table import BacktestTable
from skcombine.combiners.engine._calibration import Calibration
from skcombine.combiners.engine._configuration import Configuration, require_survivors
from skcombine.combiners.engine._members import MemberFailure
from skcombine.combiners.engine._observations import Observed, PointInTimeView
from skcombine.combiners.engine._origins import Fold
from skcombine.combiners.engine._weights import CombinationWeights
from skcombine.exceptions import MemberFailureWarning, ModelFitWarning, SkcombineWarning
from skcombine.preparation.outliers._detection import OutlierDetection

Models = tuple[Model | None, ...]  # None for a member that is out after a failure, or waits for the panel's stage


@saved("pool_notes")
@dataclass(frozen=True)
class Choices:
    """Why the members are the ones that they are."""

    period: int
    reasons: dict[str, str]  # for each member considered, why it is in or out; and in brackets, what was seen
    signature: tuple[object, ...] | None = None  # of the series' features; None never asks for other members


@saved("panel_prior")
@dataclass(frozen=True)
class PanelPrior:
    """What the like series of a panel have shown together. Each is shrunk towards it."""

    log_odds: dict[str, float]  # by member, against the rule's own prior
    calibration: Calibration | None


PanelPriors = dict[tuple[str, ...], PanelPrior]  # by the families of members that those series have


@dataclass(frozen=True)
class Ensemble(Model):
    config: Configuration  # with the members in use only
    models: Models
    table: BacktestTable
    weights: CombinationWeights  # without rules until it has been weighed
    imputed: AppendOnlyArray  # the series as members that need every value see it
    steps: Ints  # of the backtest
    fit_steps: Ints
    stride: int
    open_origins: tuple[tuple[int, Models], ...]  # origins whose forecasts still wait for actuals
    estimated_at: int
    dropped: dict[str, str]
    notes: tuple[str | tuple[str, str], ...] = ()  # A note of a failure is paired with the member's name.
    choices: Choices | None = None
    season: Season | None = None  # that imputation respects
    detection: OutlierDetection | None = None
    error_shape: Floats | None = None  # borrowed from a panel
    calibration: Calibration | None = None
    priors: PanelPriors | None = None
    # The members that it was given, since a rule may name them by position. Empty keeps the selection as it is.
    listed: tuple[str, ...] = ()
    folds: tuple[Fold, ...] = ()  # of the backtest, while panel members still have to go through them

    def observed(self, history: History) -> Observed:
        return Observed(history if self.detection is None else history.showing(self.detection.values), self.imputed)

    def point_in_time(self, history: History) -> PointInTimeView:
        return PointInTimeView(history, self.season or Season.of(history.axis), self.detection, self.observed(history))

    def outliers(self) -> OutlierDetection | None:
        return self.detection

    def set_aside(self) -> Ints:
        own = super().set_aside() if self.detection is None else self.detection.aside
        of_members = [rows for model in self.models if model and len(rows := model.set_aside())]
        return np.unique(np.concatenate([own, *of_members])) if of_members else own

    @property
    def names(self) -> list[str]:
        return self.config.names

    @property
    def member_steps(self) -> Ints:
        return np.union1d(self.steps, self.fit_steps)

    def warnings(self) -> list[SkcombineWarning]:
        pairs = zip(self.names, self.models, strict=True)
        of_members = [attribute_to_member(name, one) for name, model in pairs if model for one in model.warnings()]
        own = [
            ModelFitWarning(note) if isinstance(note, str) else MemberFailureWarning(note[0], member=note[1])
            for note in self.notes
        ]
        return [*own, *of_members]

    def without_holidays(self, first_day: int) -> Self:
        models = tuple(model and model.without_holidays(first_day) for model in self.models)
        return self if all(map(operator.is_, models, self.models)) else replace(self, models=models)

    def panel_models(self) -> PanelModels:
        pairs = zip(self.config.members, self.models, strict=True)
        return {member.name: model for member, model in pairs if model and member.learns_across_series}

    def with_panel_models(self, models: PanelModels) -> Self:
        if not any(member.learns_across_series for member in self.config.members):
            return self
        if self.detection is not None:
            shifts = self.detection.level_shifts()
            models = {name: one.with_level_shifts(shifts) if one.is_stateless else one for name, one in models.items()}
        pairs = zip(self.config.members, self.models, strict=True)
        own = tuple(models.get(member.name) if member.learns_across_series else model for member, model in pairs)
        # They are scored in updates unless the backtest spares them.
        origins = self.open_origins if self.config.backtest.spares_costly else ((len(self.imputed), own),)
        return replace(self, models=own, open_origins=origins)

    def requests(self, request: Request) -> list[tuple[Model, Request]]:
        # Of a member that has no weight here too, so that its batches do not depend on the weights.
        data, pairs = self.observed(request.history), zip(self.config.members, self.models, strict=True)
        return [
            part
            for member, model in pairs
            if model is not None and model.is_batched
            for part in model.requests(member.request(data, request.steps, request.future))
        ]

    def member_forecasts(
        self, models: Models, data: Observed, steps: Ints, future: Covariates | None, failures: dict[str, str]
    ) -> Floats:
        """Shape (steps, members), NaN for a member that sits out."""
        forecasts = np.full((len(steps), len(models)), np.nan)
        for column, (member, model) in enumerate(zip(self.config.members, models, strict=True)):
            try:
                if model is not None:
                    forecasts[:, column] = member.forecast(model, data, steps, future, self.config.may_sit_out)
            except MemberFailure as failure:
                self.config.failed(failures, member.name, failure)
        return forecasts

    def forecast_table(
        self, history: History, steps: Ints, future: Covariates | None, asked: Flags | None = None
    ) -> Floats:
        """The forecasts of all the members, or of the ``asked`` ones unless they all fail."""
        failures: dict[str, str] = {}
        models = self.models if asked is None else self.only(asked)
        forecasts = self.member_forecasts(models, self.observed(history), steps, future, failures)
        if asked is not None and not asked.all() and np.isnan(forecasts).all(axis=1).any():
            return self.forecast_table(history, steps, future)
        self.report_failures(forecasts, history, steps, failures)
        return forecasts

    def only(self, asked: Flags) -> Models:
        return tuple(model if is_asked else None for model, is_asked in zip(self.models, asked, strict=True))

    def report_failures(self, forecasts: Floats, history: History, steps: Ints, failures: dict[str, str]) -> None:
        empty = np.isnan(forecasts).all(axis=1)
        if empty.any():
            timestamp = history.label(len(history) - 1 + steps[empty][0])
            require_survivors(0, failures or {"": f"None of {self.names} has a forecast for {timestamp}."})
        for name, failure in failures.items():
            notify(MemberFailureWarning(f"{failure} This forecast is made without it.", member=name))

    def bounded(self, values: Floats) -> Floats:
        return np.maximum(values, 0) if self.config.distribution.non_negative else values

    def apply_bounds(self, values: Floats, history: History) -> Floats:
        return self.bounded(values)

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        table = self.forecast_table(history, steps, future, self.weights.members_in_use())
        if self.config.distribution.is_calibrated:
            table = self.bounded(table)  # as each member's quantiles are, or the forecast would leave their median
        return self.bounded(self.weights.combine(table, steps))

    def fitted_table(self, history: History) -> Floats:
        """Under cv="auto" a member that has no in-sample predictions sits out."""
        data, columns = self.observed(history), []
        for member, model in zip(self.config.members, self.models, strict=True):
            is_able = model is not None and (member.has_fitted or not self.config.backtest.spares_costly)
            columns.append(member.fitted(model, data) if model and is_able else np.full(len(history), np.nan))
        return np.column_stack(columns)

    def fitted(self, history: History) -> Floats:
        return self.bounded(self.weights.combine(self.fitted_table(history), np.ones(len(history), dtype=int)))
