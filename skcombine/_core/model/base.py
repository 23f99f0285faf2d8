"""The interface of a fitted model, below the sktime interface."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import ONLY, Covariates, History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.questions import NOTHING, POINTS, PastOrigins, Prediction, Question, Request, Requests
from skcombine._core.runtime.workers import Workers
from skcombine.exceptions import SkcombineWarning

NO_ROWS = np.empty(0, dtype=np.int64)


class OutlierReport(Protocol):
    def report(self, history: History) -> pd.DataFrame: ...


class Model:
    """A model's estimated parameters and current state, in a frozen dataclass.

    Methods return a new model rather than change this one. A failed update is therefore harmless, and a combiner can
    keep the model of an earlier origin without copying it. ``history`` always ends at the origin, and ``steps`` are
    ascending and at least 1.
    """

    def advance(self, history: History) -> Model:
        """Return the model after the rows of ``history`` that it has not yet seen, with the same parameters."""
        return self

    def replay(self, history: History) -> Model:
        """Return the model as ``advance`` does, but allow for revisions of rows that the model has already seen."""
        return self.advance(history)

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        raise NotImplementedError

    def forecasts_from(self, history: History, ends: Ints, horizon: int, future: Covariates | None) -> Floats | None:
        """Return the forecasts that the model would make after advancing to each origin, as (origins, horizon).

        ``ends`` counts the rows that are known at each origin. ``history`` runs to the last origin, and ``future`` is X
        from there on, as far as the backtest has actuals. The result is None if the model has no quicker way than to
        advance and forecast at each origin in turn.
        """
        return None

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        """Return the quantile forecasts, with shape (steps, levels)."""
        raise NotImplementedError

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        """Return the point forecasts and the quantiles together, for a combination.

        The quantiles need not be whole counts, since the combination rounds its own quantiles.
        """
        return self.forecast(history, steps, future), self.quantiles(history, steps, future, levels)

    def fitted(self, history: History) -> Floats:
        """Return the in-sample predictions, with NaN where the model is still starting up."""
        raise NotImplementedError

    def apply_bounds(self, values: Floats, history: History) -> Floats:
        """Return the values clipped to the bounds that the model's forecasts obey, such as a floor at zero."""
        return values

    def apply_limits(self, quantiles: Floats, history: History, steps: Ints) -> Floats:
        """Return the in-sample quantiles at these steps within their rows' own limits, such as a cap."""
        return quantiles

    def warnings(self) -> list[SkcombineWarning]:
        """Return the model's warnings for the user. The warnings of a backtest's temporary models are not shown."""
        return []

    def set_aside(self) -> Ints:
        """Return the rows that the model treats as outliers."""
        return NO_ROWS

    def outliers(self) -> OutlierReport | None:
        """Return the findings of the model's own outlier detection, or None if the model has none."""
        return None

    def suspect_covariates(self, history: History) -> list[pd.DataFrame]:
        """Return a table for each column of X in which the model has found outliers."""
        return []

    def with_level_shifts(self, changes: list[tuple[int, int]]) -> Model:
        """Return a model that will treat these spans of rows as level shifts when it is replayed."""
        return self

    def without_holidays(self, first_day: int) -> Model:
        """Return a model that forecasts as if there were no holidays from ``first_day`` on, in days since 1970."""
        return self

    def predict_many(
        self, requests: Requests, question: Question, panel: Panel, workers: Workers
    ) -> dict[Key, Prediction]:
        """Forecast all the series that share this model. A model that is quicker in batches overrides this method."""
        return workers.run_each(answer, {key: (self, request, question) for key, request in requests.items()})

    def predict_from_origins(self, tasks: Sequence[PastOrigins], levels: Floats, panel: Panel) -> list[Prediction]:
        """Forecast from past origins, which only a zero-shot learner's model can do.

        The first axis of each array is the origin, and NaN marks an origin without a forecast.
        """
        raise NotImplementedError


def answer(model: Model, request: Request, question: Question) -> Prediction:
    """Return the point forecasts, the quantiles or both from one series' model, as the question asks."""
    history, steps, future, holidays_until = request
    if holidays_until is not None:
        model = model.without_holidays(holidays_until)
    if question.levels is None:
        return Prediction(model.forecast(history, steps, future), NOTHING)
    if question.is_for_mixing:
        return Prediction(*model.forecast_and_quantiles(history, steps, future, question.levels))
    return Prediction(NOTHING, model.quantiles(history, steps, future, question.levels))


class BatchModel(Model):
    """A model that only has to implement ``predict_many``. A single forecast is a batch of one, without siblings."""

    def _predict_one(self, history: History, steps: Ints, future: Covariates | None, question: Question) -> Prediction:
        workers, requests = Workers(), {ONLY: Request(history, steps, future)}
        predictions = self.predict_many(requests, question, Panel({ONLY: history}), workers)
        workers.pass_on(ONLY)
        return predictions[ONLY]

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self._predict_one(history, steps, future, POINTS).point

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return self._predict_one(history, steps, future, Question(levels)).quantiles

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        return self._predict_one(history, steps, future, Question(levels, is_for_mixing=True))


class Wrapper(Model):
    """A model that transforms the series before passing it to an ``inner`` model."""

    inner: Model

    def shown(self, history: History) -> History:
        raise NotImplementedError

    def around(self, inner: Model) -> Model:
        return replace(self, inner=inner)  # type: ignore[type-var]

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.inner.forecast(self.shown(history), steps, future)

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return self.inner.quantiles(self.shown(history), steps, future, levels)

    def fitted(self, history: History) -> Floats:
        return self.inner.fitted(self.shown(history))

    def apply_bounds(self, values: Floats, history: History) -> Floats:
        return self.inner.apply_bounds(values, self.shown(history))

    def warnings(self) -> list[SkcombineWarning]:
        return self.inner.warnings()

    def with_level_shifts(self, changes: list[tuple[int, int]]) -> Model:
        inner = self.inner.with_level_shifts(changes)
        return self if inner is self.inner else self.around(inner)

    def without_holidays(self, first_day: int) -> Model:
        inner = self.inner
        return self if (changed := inner.without_holidays(first_day)) is inner else self.around(changed)


def unwrapped(model: Model, history: History) -> tuple[Model, History]:
    """Return the innermost model, and the history as that model sees it."""
    while isinstance(model, Wrapper):
        history, model = model.shown(history), model.inner
    return model, history


class RecursiveModel(Model):
    """A model whose ``state``, after ``seen`` rows, follows from ``initial`` by a recursion."""

    initial: Any
    state: Any
    seen: int

    def run(self, state: Any, history: History, start: int) -> tuple[Any, Floats]:
        """Return the state after the rows from ``start`` on, and the one-step predictions of those rows."""
        raise NotImplementedError

    def advance(self, history: History) -> Self:
        if len(history) == self.seen:
            return self
        state = self.run(self.state, history, self.seen)[0]
        return replace(self, state=state, seen=len(history))  # type: ignore[type-var]

    def replay(self, history: History) -> Self:
        return replace(self, state=self.initial, seen=0).advance(history)  # type: ignore[type-var]

    def fitted(self, history: History) -> Floats:
        return self.run(self.initial, history, 0)[1]


def spread(centre: Floats, scale: Floats, levels: Floats, freedom: float | None = None) -> Floats:
    """Return ``centre + scale * q``, with the levels on a new last axis.

    q is the quantile of the standard normal distribution, or of Student's t with ``freedom`` degrees of freedom.
    """
    standard = _standard_quantiles(tuple(levels.tolist()), freedom)
    return centre[..., None] + np.asarray(scale)[..., None] * standard


def spread_by_series(centres: Floats, scales: Floats, levels: Floats, freedoms: Ints) -> Floats:
    """Return Student's t quantiles as (series, steps, levels), with each series' own degrees of freedom."""
    wanted = tuple(levels.tolist())
    standard = np.array([_standard_quantiles(wanted, freedom) for freedom in freedoms.tolist()])
    return centres[:, :, None] + scales[:, :, None] * standard[:, None, :]


@lru_cache(maxsize=1024)
def _standard_quantiles(levels: tuple[float, ...], freedom: float | None) -> Floats:
    """Return the quantiles of the standard normal distribution or of Student's t.

    The result is cached, since each t quantile needs a numerical search and a panel's series ask for the same ones.
    """
    standard = ndtri(levels) if freedom is None else stdtrit(max(freedom, 1), levels)
    return np.where(np.equal(levels, 0.5), 0.0, standard)


def future_numbers(future: Covariates | None, rows: Ints) -> Floats:
    """Return the future X at these rows, where row 0 is step 1, for a model that was fitted with X."""
    if future is None:
        raise ValueError("The model was fitted with X, so predict needs X for the forecast horizon. Pass X.")
    return future.numbers(rows)
