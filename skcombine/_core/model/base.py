"""What a fitted model is, below the sktime interface."""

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
    """Estimated parameters and current state, in a frozen dataclass.

    Methods return a new model rather than change this one. That makes a failed update harmless, and
    lets a combiner keep the model of an earlier origin for free. ``history`` always ends at the
    origin, and ``steps`` are ascending and at least 1.
    """

    def advance(self, history: History) -> Model:
        """The model after the rows of ``history`` that it has not seen, with the same parameters."""
        return self

    def replay(self, history: History) -> Model:
        """Like ``advance``, but rows that it has seen may have been revised."""
        return self.advance(history)

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        raise NotImplementedError

    def forecasts_from(self, history: History, ends: Ints, horizon: int, future: Covariates | None) -> Floats | None:
        """Shape (ends, horizon): what it would forecast after advancing to each of these counts of rows.

        ``history`` runs to the last of them, and ``future`` is X from there on, as far as the backtest has actuals.
        None if it has no quicker way than to advance and forecast in turn.
        """
        return None

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        """Shape (steps, levels)."""
        raise NotImplementedError

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        """Both at once, for a combination. The quantiles need not be whole counts, since it rounds its own."""
        return self.forecast(history, steps, future), self.quantiles(history, steps, future, levels)

    def fitted(self, history: History) -> Floats:
        """In-sample predictions, NaN where the model is still starting up."""
        raise NotImplementedError

    def apply_bounds(self, values: Floats, history: History) -> Floats:
        """Return the values within the bounds that its forecasts keep, such as a floor at zero."""
        return values

    def apply_limits(self, quantiles: Floats, history: History, steps: Ints) -> Floats:
        """Return the in-sample quantiles at these steps within their rows' own limits, such as a cap."""
        return quantiles

    def warnings(self) -> list[SkcombineWarning]:
        """Warnings for the user. Those of a backtest's passing models are not shown."""
        return []

    def set_aside(self) -> Ints:
        """The rows whose readings it holds suspect."""
        return NO_ROWS

    def outliers(self) -> OutlierReport | None:
        """What its own outlier detection has found, if it has any."""
        return None

    def suspect_covariates(self, history: History) -> list[pd.DataFrame]:
        """A table for each column of X in which it has set readings aside."""
        return []

    def with_level_shifts(self, changes: list[tuple[int, int]]) -> Model:
        """A model that will take these spans of rows as changes of level when it is replayed."""
        return self

    def without_holidays(self, first_day: int) -> Model:
        """A model that forecasts as if there were no holidays from this day on, counted from 1970."""
        return self

    def predict_many(
        self, requests: Requests, question: Question, panel: Panel, workers: Workers
    ) -> dict[Key, Prediction]:
        """Answer for all the series that share this model. A model that is quicker on many at once overrides this."""
        return workers.run_each(answer, {key: (self, request, question) for key, request in requests.items()})

    def predict_from_origins(self, tasks: Sequence[PastOrigins], levels: Floats, panel: Panel) -> list[Prediction]:
        """Answer for a zero-shot learner. The arrays have the origins as a first axis, with NaN for no forecast."""
        raise NotImplementedError


def answer(model: Model, request: Request, question: Question) -> Prediction:
    """Ask one series' model a question."""
    history, steps, future, holidays_until = request
    if holidays_until is not None:
        model = model.without_holidays(holidays_until)
    if question.levels is None:
        return Prediction(model.forecast(history, steps, future), NOTHING)
    if question.is_for_mixing:
        return Prediction(*model.forecast_and_quantiles(history, steps, future, question.levels))
    return Prediction(NOTHING, model.quantiles(history, steps, future, question.levels))


class BatchModel(Model):
    """A model that gives ``predict_many`` alone. A single forecast is a batch of one series, without siblings."""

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
    """A model that shows the series to an ``inner`` one in another shape."""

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
    """The innermost model, and the history as it sees it."""
    while isinstance(model, Wrapper):
        history, model = model.shown(history), model.inner
    return model, history


class RecursiveModel(Model):
    """A model whose ``state``, after ``seen`` rows, follows from ``initial`` by a recursion."""

    initial: Any
    state: Any
    seen: int

    def run(self, state: Any, history: History, start: int) -> tuple[Any, Floats]:
        """The state after the rows from ``start`` on, and their one-step predictions."""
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
    """Normal quantiles, or Student's with this many degrees of freedom, along a new last axis."""
    standard = _standard_quantiles(tuple(levels.tolist()), freedom)
    return centre[..., None] + np.asarray(scale)[..., None] * standard


def spread_by_series(centres: Floats, scales: Floats, levels: Floats, freedoms: Ints) -> Floats:
    """Return Student's quantiles as (series, steps, levels), with each series' own degrees of freedom."""
    wanted = tuple(levels.tolist())
    standard = np.array([_standard_quantiles(wanted, freedom) for freedom in freedoms.tolist()])
    return centres[:, :, None] + scales[:, :, None] * standard[:, None, :]


@lru_cache(maxsize=1024)
def _standard_quantiles(levels: tuple[float, ...], freedom: float | None) -> Floats:
    """Each of Student's is a search, and the series of a panel ask for the same."""
    standard = ndtri(levels) if freedom is None else stdtrit(max(freedom, 1), levels)
    return np.where(np.equal(levels, 0.5), 0.0, standard)


def future_numbers(future: Covariates | None, rows: Ints) -> Floats:
    """Future X at these rows (0 is step 1), for a model that was fitted with X."""
    if future is None:
        raise ValueError("The model was fitted with X, so predict needs X for the forecast horizon. Pass X.")
    return future.numbers(rows)
