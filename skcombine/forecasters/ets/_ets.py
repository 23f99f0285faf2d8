"""Automatic exponential smoothing with a season."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import season_length
from skcombine._core.model.base import RecursiveModel, spread
from skcombine._core.model.capabilities import InputCapabilities, MemberCapabilities
from skcombine._core.runtime.checks import check_choice, check_integer
from skcombine._core.storage.saving import saved
from skcombine._sktime.forecaster import Forecaster
from skcombine.forecasters.ets import _maths_ets as ets
from skcombine.forecasters.features._adjustment import search_start
from skcombine.forecasters.features._maths_averaging import aicc, akaike_weights
from skcombine.forecasters.features._maths_seasonal import decompose

_FORMS = {
    "error": ("additive", "multiplicative"),
    "trend": ("none", "linear", "damped"),
    "seasonal": ("none", "additive", "multiplicative"),
}
_EARLY = 1 / 1.18  # in the starting season, what a year counts beside the year before


@saved("ets")
@dataclass(frozen=True)
class ETSModel(RecursiveModel):
    unit: float
    forms: tuple[tuple[str, ...], ...]
    parameters: Floats
    scaled: Flags
    weights: Floats
    sigmas: Floats
    freedom: int
    initial: Floats
    state: Floats
    seen: int
    first: int = 0  # the row that ``initial`` stands before
    opening: Any = None  # if that is not the first: a rough state, for in-sample predictions of the earlier rows

    def run(self, state: Floats, history: History, start: int) -> tuple[Floats, Floats]:
        first = max(start, self.first)
        state, predicted = ets.run(history.y[first:] / self.unit, self.parameters, self.scaled, state, first)
        return state, self.unit * (self.weights @ predicted)

    def fitted(self, history: History) -> Floats:
        if not self.first:
            return super().fitted(history)
        early = ets.run(history.y[: self.first] / self.unit, self.parameters, self.scaled, self.opening, 0)[1]
        return np.append(self.unit * (self.weights @ early), super().fitted(history))

    def _paths(self, horizon: int) -> Floats:
        return ets.run(np.full(horizon, np.nan), self.parameters, self.scaled, self.state, self.seen)[1]

    def forecasts_from(self, history: History, ends: Ints, horizon: int, future: Covariates | None) -> Floats:
        y, fit = history.y[self.seen :] / self.unit, (self.parameters, self.scaled, self.state, self.seen)
        return self.unit * (self.weights @ ets.paths(y, *fit, ends - self.seen, np.full(horizon, np.nan)))

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.unit * (self.weights @ self._paths(steps[-1]))[steps - 1]

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, levels)[1]

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        paths, is_relative = self._paths(steps[-1]), np.array([form[0] != "additive" for form in self.forms])
        mean = self.weights @ paths
        factors = ets.variance_factors(paths.T.copy(), self.parameters, self.scaled, is_relative, self.state, self.seen)
        # The forms' disagreement counts too.
        variance = self.weights @ (self.sigmas[:, None] ** 2 * factors + (paths - mean) ** 2)
        centre = mean[steps - 1]
        return self.unit * centre, self.unit * spread(centre, np.sqrt(variance[steps - 1]), levels, self.freedom)


class ETSForecaster(Forecaster):
    """Exponential smoothing of level, trend and season, averaged over its forms by AICc.

    Up to 15 of Hyndman's forms are fitted by maximum likelihood. Multiplicative ones need positive
    data, and seasonal ones two seasons. NaN is skipped. A long series is fitted on its last 1,000 rows or
    ten seasons, whichever is more.

    Parameters
    ----------
    sp : int, optional
        Rows in a season. None reads it from the index.
    error : {"additive", "multiplicative"}, optional
    trend : {"none", "linear", "damped"}, optional
    seasonal : {"none", "additive", "multiplicative"}, optional
        None, for any of the three, tries each kind.
    average : bool, default=True
        False uses the best form alone.

    Attributes
    ----------
    forms_ : DataFrame
        The forms in use, with their weights and parameters.

    References
    ----------
    Hyndman, Koehler, Ord and Snyder (2008) for the forms, and Kolassa (2011) for averaging by Akaike weights.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import ETSForecaster
    >>> y = pd.Series([10, 20, 15, 5] * 5) + pd.Series(range(20))
    >>> ETSForecaster(sp=4).fit(y).predict(fh=4).round().tolist()
    [30.0, 41.0, 37.0, 28.0]
    """

    _tags = {"capability:pred_int": True}
    _input = InputCapabilities(gaps="skipped", counts_rows=True)
    _as_member = MemberCapabilities(origins=20)

    def __init__(
        self,
        sp: int | None = None,
        error: str | None = None,
        trend: str | None = None,
        seasonal: str | None = None,
        average: bool = True,
    ) -> None:
        self.sp = sp
        self.error = error
        self.trend = trend
        self.seasonal = seasonal
        self.average = average
        super().__init__()

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_choice("average", self.average, (False, True))
        for name, kinds in _FORMS.items():
            check_choice(name, getattr(self, name), (None, *kinds))

    def _min_points(self, history: History, steps: Ints) -> int:
        period = season_length(self.sp, history.axis) if self.seasonal not in (None, "none") else 0
        return max(2 * period, period + 5 + {"linear": 2, "damped": 3}.get(self.trend or "none", 0))

    def _candidates(self, history: History, period: int) -> _Forms:
        positive, has_seasons = not (history.y <= 0).any(), period > 1 and len(history) >= 2 * period
        if "multiplicative" in (self.error, self.seasonal) and not positive:
            row = int(np.argmax(history.y <= 0))
            raise ValueError(
                f"Multiplicative forms need positive values, but y is {history.y[row]:g} at {history.label(row)}. "
                'Use "additive".'
            )
        if self.seasonal not in (None, "none") and period == 1:
            raise ValueError(f'seasonal="{self.seasonal}" needs a season, and the index has none. Give sp.')
        return _forms(self.error, self.trend, self.seasonal, positive, has_seasons)

    def _estimate(self, history: History, steps: Ints) -> ETSModel:
        known, period = ~np.isnan(history.y), season_length(self.sp, history.axis)
        forms, unit = self._candidates(history, period), float(np.abs(history.y[known]).sum() / known.sum()) or 1.0
        y, period = history.y / unit, period if forms.seasonal.any() else 1
        whole = y if known.all() else imputed(history, self._season(history)).values / unit
        first = search_start(int(np.flatnonzero(known)[-1]) + 1, period)
        first = first if 2 * known[first:].sum() > len(y) - first else 0
        count = int(known[first:].sum())
        seasons, points, scales = _starts(whole[first:], period, forms)
        sizes = forms.sizes + period * (forms.seasonal > 0)
        tried = np.flatnonzero(count > sizes + 1) if count > sizes[0] + 1 else np.zeros(1, dtype=np.int64)
        seasons, points, scales, sizes = seasons[tried], points[tried], scales[tried], sizes[tried]
        scaled, relative = forms.seasonal[tried] == 2, forms.relative[tried]
        deviances = ets.optimise(y[first:], seasons, scaled, relative, points, scales)
        if np.isinf(deviances).all():
            # The usual start predicted a value below zero. One that follows the data closely may not.
            points[:, :3], points[:, 4:] = (1.0, 0.0, 0.0), (whole[first], 0.0)
            deviances = ets.optimise(y[first:], seasons, scaled, relative, points, scales)
        if np.isinf(deviances).all():
            raise ValueError('The multiplicative form predicts values below zero here. Use error="additive".')
        count = max(count, sizes.max() + 2)
        criteria = aicc(deviances, sizes, count)
        kept, weights = akaike_weights(criteria) if self.average else (np.argmin(criteria, keepdims=True), np.ones(1))
        points, sizes, scaled, relative = points[kept], sizes[kept], scaled[kept], relative[kept]
        initial = np.concatenate([points[:, 4:], seasons[kept]], axis=1)
        state, predicted = ets.run(y[first:], points, scaled, initial, first)
        errors = ((y[first:] - predicted) / np.where(relative[:, None], predicted, 1.0))[:, known[first:]]
        sigmas = np.sqrt((errors * errors).sum(axis=1) / errors.shape[1] * count / (count - sizes + 1))
        freedom = int(round(count - weights @ sizes + 1, 6))  # so that rounding errors cannot cost a whole degree
        fit = (points, scaled, weights, sigmas, freedom)
        names = tuple(forms.names[row] for row in tried[kept])
        model = ETSModel(unit, names, *fit, initial, state, len(y))
        if not first:
            return model
        seasons, points, _ = _starts(whole[: len(y) - first], period, forms)
        opening = np.column_stack([points[:, 4] + points[:, 5], np.zeros(len(points)), seasons])[tried[kept]]
        return replace(model, first=first, opening=opening)

    @property
    def forms_(self) -> pd.DataFrame:
        model = self._model
        alpha, beta, gamma, phi = model.parameters[:, :4].T
        table = pd.DataFrame(model.forms, columns=list(_FORMS))
        table = table.assign(weight=model.weights, alpha=alpha, beta=alpha * beta, gamma=(1 - alpha) * gamma, phi=phi)
        return table.sort_values("weight", ascending=False, ignore_index=True)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{"sp": 3}, {"error": "additive", "trend": "damped", "seasonal": "none", "average": False}]


@dataclass(frozen=True)
class _Forms:
    """The forms to try, with a row of each array for each."""

    names: tuple[tuple[str, ...], ...]
    relative: Flags
    seasonal: Ints  # its place among the kinds of season
    sloped: Flags
    sizes: Ints  # parameters, apart from the season's
    guesses: Floats
    scales: Floats  # the last two in units of the series' noise


@cache
def _forms(error: str | None, trend: str | None, seasonal: str | None, positive: bool, has_seasons: bool) -> _Forms:
    given = (error, trend, seasonal)
    choices = [kinds if choice is None else (choice,) for choice, kinds in zip(given, _FORMS.values(), strict=True)]
    names = tuple(
        form
        for form in product(*choices)
        if (positive or "multiplicative" not in form)
        and (has_seasons or form[2] == "none")
        # That pairing is numerically unstable, so it is fitted on request only.
        and (form[::2] != ("additive", "multiplicative") or (error and seasonal))
    )
    errors, trends, seasons = np.transpose(names)
    sloped, damped, ones = trends != "none", trends == "damped", np.ones(len(names))
    kinds = np.array([_FORMS["seasonal"].index(kind) for kind in seasons])
    guesses = np.column_stack([0.4 * ones, 0.1 * sloped, 0.1 * (kinds > 0), 1 - 0.05 * damped, 0 * ones, 0 * ones])
    scales = np.column_stack([0.2 * ones, 0.1 * sloped, 0.1 * (kinds > 0), 0.05 * damped, ones / 2, sloped / 8])
    return _Forms(names, errors == "multiplicative", kinds, sloped, 3 + 2 * sloped + damped, guesses, scales)


def _starts(y: Floats, period: int, forms: _Forms) -> tuple[Floats, Floats, Floats]:
    """Each form's seasonal terms, which favour the early years; its first guess; and its parameters' scales."""
    seasons, kinds = np.zeros((3, period)), set(forms.seasonal.tolist())
    seasons[2] = 1.0
    for kind in kinds - {0}:
        effects = decompose(y, period, kind == 2, _EARLY).effects
        seasons[kind] = np.maximum(1 + effects, 1e-3) if kind == 2 else effects
    points, scales = forms.guesses.copy(), forms.scales.copy()
    ets.guess_states(y, seasons, forms.seasonal, forms.sloped, points, scales)
    return seasons[forms.seasonal], points, scales
