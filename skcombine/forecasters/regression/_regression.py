"""Dynamic regression on covariates and holidays, with a level and a season that change over time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Cells, Floats, Ints, magnitude, root_mean_square
from skcombine._core.data.calendar import Calendar, Holidays
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import YEAR
from skcombine._core.model.base import Model, RecursiveModel, spread
from skcombine._core.model.capabilities import InputCapabilities, MemberCapabilities
from skcombine._core.runtime.checks import check_choice, check_integer
from skcombine._core.storage.saving import saved
from skcombine.forecasters.features._future_covariates import expected_rows, future_rows
from skcombine.forecasters.features._terms import Terms, covariate_codes
from skcombine.forecasters.regression import _maths as regression
from skcombine.preparation.outliers._filtered_forecaster import OutlierFilteredForecaster

# These limit how much of the latest history is used to choose the hyperparameters; see ``_choice_rows``.
_CHOICE_ROWS, _CHOICE_YEARS = 4000, 5
_DRIFT = 0.02  # Each coefficient follows a random walk, whose variance in a year is this share of its prior variance.
_CHUNK = 20_000  # The filter holds at most this many rows of the design matrix in memory at once.


@saved("regression")
@dataclass(frozen=True)
class RegressionModel(RecursiveModel):
    terms: Terms
    # A model of log(y) raises smaller values to this floor before taking the logarithm. None means a model of y itself.
    floor: float | None
    centre: float
    unit: float
    # The trend's column rises by one over this many rows. In a forecast, the trend's slope decays as exp(-step / span).
    span: int
    fading: float = 0.0
    variance: float = 1.0
    noise: Any = None
    initial: Any = None
    state: Any = None
    seen: int = 0
    # If True, a missing covariate is estimated from the other covariates. If False, it takes its usual value.
    estimates_X: bool = False
    shifts: tuple[int, ...] = ()  # At each of these rows a level shift begins, so the filter forgets the level there.

    def with_level_shifts(self, changes: list[tuple[int, int]]) -> RegressionModel:
        shifts = tuple(first for first, _ in changes)
        return self if shifts == self.shifts else replace(self, shifts=shifts)

    def scaled(self, y: Floats) -> Floats:
        return ((y if self.floor is None else np.log(np.maximum(y, self.floor))) - self.centre) / self.unit

    def restored(self, values: Floats) -> Floats:
        values = self.centre + self.unit * values
        return values if self.floor is None else np.exp(values)

    def without_holidays(self, first_day: int) -> RegressionModel:
        if (calendar := self.terms.calendar) is None:
            return self
        return replace(self, terms=replace(self.terms, calendar=calendar.until(first_day)))

    def _fading_trend(self, start: int, stop: int) -> Floats:
        return (start - 1) / self.span + 1 - np.exp((start - 1 - np.arange(start, stop)) / self.span)

    def blocks(
        self, history: History, start: int, stop: int, X: Cells | None = None
    ) -> list[tuple[str, Floats, Floats]]:
        X = history.X.rows.values[start:stop] if X is None and history.X else X
        is_future = start >= len(history)
        time = self._fading_trend(start, stop) if is_future else np.arange(start, stop) / self.span
        return [("trend", time[:, None], np.ones(1)), *self.terms.blocks(history, start, stop, X)]

    def design(self, history: History, start: int, stop: int, X: Cells | None = None) -> Floats:
        return np.hstack([np.ones((stop - start, 2)), *(table for _, table, _ in self.blocks(history, start, stop, X))])

    def run(self, state: Any, history: History, start: int) -> tuple[Any, Floats]:
        mean, covariance, parts = state[0].copy(), state[1].copy(), []
        firsts = {*range(start, len(history), _CHUNK), *(row for row in self.shifts if start <= row < len(history))}
        for low, high in pairwise([*sorted(firsts), len(history)]):
            covariance[0, 0] += regression.DIFFUSE * (low in self.shifts)
            data = (self.design(history, low, high), self.scaled(history.y[low:high]))
            parts.append(regression.run(*data, mean, covariance, self.noise, self.fading, self.variance))
        predicted = self.restored(np.concatenate(parts))
        predicted[: 1 if start == 0 else 0] = np.nan
        return (mean, covariance), predicted

    def ahead(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        if self.estimates_X:
            X = expected_rows(history, future, steps, has_siblings=False)
        else:
            X = future_rows(history, future, int(steps[-1]), steps - 1, "the covariates' usual values")
        design = self.design(history, len(history), len(history) + int(steps[-1]), X)[steps - 1]
        design[:, 1] = self.fading ** (steps - 1)
        return design

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.restored(self.ahead(history, steps, future) @ self.state[0])

    def forecasts_from(self, history: History, ends: Ints, horizon: int, future: Covariates | None) -> Floats | None:
        X = None
        if history.X is not None:
            if future is None:
                return None
            X = np.concatenate([history.X.rows.values[self.seen :], future.rows.values])
            if pd.isna(X).any():
                return None  # Each origin must estimate the missing covariates from its own past.
            # Steps beyond the series' end are not scored, so the last row may stand in for them.
            X = X[np.minimum(np.arange(len(history) - self.seen + horizon), len(X) - 1)]
        design, y = self.design(history, self.seen, len(history) + horizon, X), self.scaled(history.y[self.seen :])
        (mean, covariance), found = (part.copy() for part in self.state), []
        fading, trend = self.fading ** np.arange(horizon), self._fading_trend(1, 1 + horizon)
        for done, stop in pairwise([0, *(ends - self.seen)]):
            regression.run(design[done:stop], y[done:stop], mean, covariance, self.noise, self.fading, self.variance)
            ahead = design[stop : stop + horizon].copy()
            ahead[:, 1], ahead[:, 2] = fading, (self.seen + stop - 1) / self.span + trend
            found.append(ahead @ mean)
        return self.restored(np.array(found))

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, levels)[1]

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        design, (mean, covariance) = self.ahead(history, steps, future), self.state
        drifting = np.delete(design**2 * self.noise, 1, axis=1).sum(axis=1) * (steps - 1)
        errors = (1 - design[:, 1] ** 2) / (1 - self.fading**2)
        variances = np.einsum("si,si->s", design @ covariance, design) + drifting + errors
        scale = np.sqrt(self.variance * np.maximum(variances, 0)) * (self.variance > regression.EXACT)
        centre = design @ mean
        return self.restored(centre), self.restored(spread(centre, scale, levels, max(len(history) // 2, 3)))


class RegressionForecaster(OutlierFilteredForecaster):
    """A regression on covariates and holidays with a moving level and season, for sales with prices and promotions.

    The coefficient of each column of X is shrunk by an amount that is estimated from the data, so a useless or
    redundant column costs little accuracy. Text and categorical columns need no encoding. A dated series of weekly or
    finer rows gets a yearly cycle once it spans a year. The model also detects and uses peaks that fall on the same
    days of each month or year and, in monthly data, trading-day effects. ``update(update_params=False)`` continues to
    update the coefficients, at a constant cost per row.

    Parameters
    ----------
    sp : int, optional
        The number of rows in a season. None infers the number from the index.
    holidays : str, list, dict of date to name, or DataFrame, optional
        The holidays, given as in ``HWTForecaster``. In weekly or monthly data, the regressor is the number of holidays
        in each period.
    log : bool, optional
        Whether to model the logarithm of y, so that effects multiply and forecasts are medians. None chooses the form
        with the higher likelihood. In a model of the logarithm, the positive columns of X enter as logarithms too, if
        that raises the likelihood further.
    outliers : {"auto", "keep"}, default="auto"
        "auto" treats outliers as missing; see ``AnomalyScreen``.

    Attributes
    ----------
    log_ : bool
    effects_ : Series
        The effect of each column of X, or of each label of a categorical column. An effect is the change in y, or in
        its logarithm, when the column rises by one unit near its mean.
    anomalies_ : DataFrame

    References
    ----------
    Harvey (1989) for regression in state space, and MacKay (1992) for the shrinkage.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import RegressionForecaster
    >>> X = pd.DataFrame({"deal": [0, 0, 1, 0, 0, 0, 1, 1, 0] * 4})
    >>> model = RegressionForecaster().fit(100 + 50 * X["deal"][:32], X)
    >>> model.predict(fh=3, X=X).round().tolist()
    [100.0, 150.0, 150.0]
    """

    _tags = {"capability:exogenous": True, "capability:categorical_in_X": True, "capability:pred_int": True}
    _input = InputCapabilities(gaps="skipped", lenient_X=True)
    _as_member = MemberCapabilities(origins=20)

    def __init__(
        self, sp: int | None = None, holidays: Holidays = None, log: bool | None = None, outliers: str = "auto"
    ) -> None:
        self.sp = sp
        self.holidays = holidays
        self.log = log
        self.outliers = outliers
        super().__init__()

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_choice("log", self.log, (None, False, True))
        check_choice("outliers", self.outliers, ("auto", "keep"))

    def _min_points(self, history: History, steps: Ints) -> int:
        return 4

    def _estimate(self, history: History, steps: Ints) -> Model:
        season, count, step = self._season(history), len(history), history.axis.step_days()
        calendar = Calendar.for_series(self.holidays, history)
        terms = Terms.of(history, season, calendar)
        known = history.y[~np.isnan(history.y)]
        if self.log:
            history.logs()  # This call raises an error that names the timestamp if any value is zero or negative.
        may_log, floor = bool(known.min() > 0) and self.log is not False, float(known.min()) / 2
        blank = RegressionModel(terms, None, 0.0, 1.0, max(count // 2, 4), estimates_X=True)
        forms = [(terms, [None] * (not self.log) + [floor] * may_log)]
        if may_log and terms.covariates:
            elastic = replace(terms, covariates=covariate_codes(history, in_logs=True))
            forms += [(elastic, [floor])] * any(code.floor for code in elastic.covariates)
        if calendar is not None and history.axis.kind != "period" and 3 < (step or 0) < 15:
            forms += [(replace(form, ends_week=True), floors) for form, floors in forms]
        start = max(count - _choice_rows(step, terms), 0)
        fits = [fit for form, floors in forms for fit in _fits(replace(blank, terms=form), floors, history, start)]
        _, model, choice = min(fits, key=lambda fit: fit[0])
        per_year = YEAR / step if step else 12 * season.rows if season.rows < 8 else season.rows
        noise = np.concatenate(
            [[choice.level_variance, 1.0, 0.0], np.minimum(choice.priors[1:], 100) * _DRIFT / max(per_year, 12)]
        )
        priors = np.concatenate(
            [[max(regression.DIFFUSE, 10 / choice.variance), 1 / (1 - choice.fading**2)], choice.priors]
        )
        initial = (np.zeros(len(priors)), np.diag(priors))
        initial[0][0] = model.scaled(known[:1])[0]
        fitted = replace(
            model, fading=choice.fading, variance=choice.variance, noise=noise, initial=initial, state=initial
        )
        return fitted.advance(history)

    @property
    def log_(self) -> bool:
        return self._model.floor is not None

    @property
    def effects_(self) -> pd.Series:
        model, X = self._model, self._history.X
        names, scales = [], []
        for code in model.terms.covariates:
            name = X.columns[code.column]  # type: ignore[union-attr]
            names += [name] if code.labels is None else [f"{name}={label}" for label in code.labels]
            scales += [code.step] * len(code.usual)
        coefficients = model.state[0][len(model.state[0]) - len(names) :]
        return pd.Series(model.unit * coefficients / np.array(scales), index=names, name="effect", dtype=float)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"sp": 3, "log": False, "outliers": "keep"}]


def _choice_rows(step: float | None, terms: Terms) -> int:
    if not (step and terms.yearly):
        return _CHOICE_ROWS
    return max(min(_CHOICE_ROWS, round(max(_CHOICE_YEARS * YEAR / step, 1000))), round(2 * YEAR / step))


def _fits(blank: RegressionModel, floors: list[Any], history: History, start: int) -> list[tuple[Any, ...]]:
    """Return the deviance, the model and the chosen hyperparameters for each entry of ``floors``.

    A floor of None stands for a model of y itself, and a number for a model of log(y). All the models share one design
    matrix.
    """
    known, models = history.y[~np.isnan(history.y)], []
    for floor in floors:
        values = known if floor is None else np.log(known)
        unit = root_mean_square(values - values.mean())
        unit = unit if unit > 1e-12 * magnitude(values) else magnitude(values)
        models.append(replace(blank, floor=floor, centre=float(values.mean()), unit=unit))
    _, tables, shapes = zip(*blank.blocks(history, start, len(history)), strict=True)
    groups, y = np.repeat(np.arange(len(tables)), [len(shape) for shape in shapes]), history.y[start:]
    targets = np.column_stack([model.scaled(y) for model in models])
    choices, scored = regression.choose(np.hstack(tables), targets, groups, np.concatenate(shapes)), y[~np.isnan(y)][1:]
    fits = []
    for model, choice in zip(models, choices, strict=True):
        # Adding the log-Jacobian of the scaling and of the logarithm makes the models' likelihoods comparable.
        slopes = len(scored) * np.log(model.unit) + (0.0 if model.floor is None else np.log(scored).sum())
        fits.append((round(choice.deviance + 2 * slopes, 6), model, choice))
    return fits
