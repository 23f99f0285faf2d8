"""Another library's forecaster, run on a panel in the way that ours are."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import Model
from skcombine._core.model.learner import Learner
from skcombine._core.model.wrappers import ImputedModel
from skcombine._sktime.adapter import Adapter
from skcombine._sktime.fitted_panel import Job
from skcombine._sktime.forecaster import learns_across_series
from skcombine._sktime.foreign import ForeignLearner, ForeignModel
from skcombine._sktime.foreign_pooled import PooledLearner

_INHERITED_TAGS = ("capability:exogenous", "capability:categorical_in_X", "capability:pred_int", "requires-fh-in-fit")


@dataclass(frozen=True)
class _CheckedModel(ForeignModel):
    """A ``ForeignModel`` that raises if a forecast is NaN.

    Some of sktime's forecasters return NaN, and do not raise, if a series is too short for them.
    """

    def replay(self, history: History) -> ForeignModel:
        return _CheckedModel(**vars(super().replay(history)))

    def _ask(self, method: str, history: History, steps: Ints, future: Covariates | None, **options: object) -> Floats:
        values = super()._ask(method, history, steps, future, **options)
        if np.isnan(values).any():
            raise ValueError(
                f"{type(self.forecaster).__name__}'s {method} gave NaN after {len(history)} points. The series may be "
                "too short for it."
            )
        return values


@dataclass(frozen=True)
class _ImputingLearner(ForeignLearner):
    """A ``ForeignLearner`` that imputes gaps as a combiner does, since most of sktime's forecasters refuse NaN."""

    def _learn(self, history: History, steps: Ints) -> Model:
        if not np.isnan(history.y).any():
            return _CheckedModel(**vars(super()._learn(history, steps)))
        season = self._season(history)
        values = imputed(history, season)
        return ImputedModel(_CheckedModel(**vars(super()._learn(history.showing(values), steps))), season, values)


class HostedForecaster(Adapter):
    """Give any sktime forecaster our handling of panels.

    One series may then fail without stopping the others, gaps and clock changes are dealt with, and ``update`` always
    takes in the new rows, if necessary by fitting again.
    """

    def __init__(self, forecaster: BaseForecaster) -> None:
        self.forecaster = forecaster
        super().__init__()

    def __dynamic_tags__(self) -> None:
        self.set_tags(**{name: self.forecaster.get_tag(name) for name in _INHERITED_TAGS})

    def _learner(self) -> Learner:
        kind = PooledLearner if learns_across_series(self.forecaster) else _ImputingLearner
        return kind(self.forecaster)

    def _job(self, method: str, fh: ForecastingHorizon | None) -> Job:
        """Return the job under the name of the hosted forecaster, so that messages name what the user chose."""
        return replace(super()._job(method, fh), name=type(self.forecaster).__name__)
