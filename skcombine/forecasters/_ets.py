"""Automatic exponential smoothing with a season."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.arrays import Flags, Floats, Ints, root_mean_square
from skcombine._core.checks import check_choice, check_integer
from skcombine._core.gaps import filled
from skcombine._core.history import Drivers, History
from skcombine._core.learner import Needs
from skcombine._core.model import RecursiveModel, spread
from skcombine._core.saving import saved
from skcombine._core.seasons import season_length
from skcombine._sktime.forecaster import Forecaster
from skcombine.forecasters._adjustment import RECENT
from skcombine.forecasters._maths import ets
from skcombine.forecasters._maths.averaging import aicc, akaike_weights
from skcombine.forecasters._maths.seasonal import decompose

_FORMS = {
    "error": ("additive", "multiplicative"),
    "trend": ("none", "linear", "damped"),
    "seasonal": ("none", "additive", "multiplicative"),
}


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

    def run(self, state: Floats, history: History, start: int) -> tuple[Floats, Floats]:
        state, predicted = ets.run(history.y[start:] / self.unit, self.parameters, self.scaled, state, start)
        return state, self.unit * (self.weights @ predicted)

    def _paths(self, horizon: int) -> Floats:
        return ets.run(np.full(horizon, np.nan), self.parameters, self.scaled, self.state, self.seen)[1]

    def forecast(self, history: History, steps: Ints, future: Drivers | None) -> Floats:
        return self.unit * (self.weights @ self._paths(steps[-1]))[steps - 1]

    def quantiles(self, history: History, steps: Ints, future: Drivers | None, levels: Floats) -> Floats:
        paths, period = self._paths(steps[-1]), self.state.shape[1] - 2
        mean, places = self.weights @ paths, 2 + (self.seen + np.arange(steps[-1])) % period
        variance = self.weights @ (paths - mean) ** 2  # the forms' disagreement counts too
        for k, path in enumerate(paths):
            seasons = self.state[k, places] if self.scaled[k] else np.ones(len(path))
            factors = ets.variance_factors(self.parameters[k], period, path, seasons, self.forms[k][0] != "additive")
            variance += self.weights[k] * self.sigmas[k] ** 2 * factors
        return self.unit * spread(mean[steps - 1], np.sqrt(variance[steps - 1]), levels, self.freedom)


class ETSForecaster(Forecaster):
    """Exponential smoothing of level, trend and season, averaged over its forms by AICc.

    Up to 15 of Hyndman's forms are fitted by maximum likelihood. Multiplicative ones need positive
    data, and seasonal ones two seasons. NaN is skipped.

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

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import ETSForecaster
    >>> y = pd.Series([10, 20, 15, 5] * 5) + pd.Series(range(20))
    >>> ETSForecaster(sp=4).fit(y).predict(fh=4).round().tolist()
    [30.0, 41.0, 37.0, 28.0]
    """

    _tags = {"capability:pred_int": True}
    _needs = Needs(origins=20, gaps="skipped", counts_rows=True)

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

    def _candidates(self, history: History, period: int) -> list[tuple[str, ...]]:
        positive, has_seasons = np.nanmin(history.y) > 0, period > 1 and len(history) >= 2 * period
        if "multiplicative" in (self.error, self.seasonal) and not positive:
            row = int(np.argmax(history.y <= 0))
            raise ValueError(
                f"Multiplicative forms need positive values, but y is {history.y[row]:g} at {history.label(row)}. "
                'Use "additive".'
            )
        if self.seasonal not in (None, "none") and period == 1:
            raise ValueError(f'seasonal="{self.seasonal}" needs a season, and the index has none. Give sp.')
        choices = [kinds if getattr(self, name) is None else (getattr(self, name),) for name, kinds in _FORMS.items()]
        return [
            (error, trend, seasonal)
            for error, trend, seasonal in product(*choices)
            if (positive or "multiplicative" not in (error, seasonal))
            and (has_seasons or seasonal == "none")
            # That pairing is numerically unstable, so it is fitted on request only.
            and ((error, seasonal) != ("additive", "multiplicative") or (self.error and self.seasonal))
        ]

    def _estimate(self, history: History, steps: Ints) -> ETSModel:
        count = int((~np.isnan(history.y)).sum())
        period, unit = season_length(self.sp, history.axis), np.nanmean(np.abs(history.y)) or 1.0
        y, candidates = history.y / unit, self._candidates(history, period)
        period = period if any(form[2] != "none" for form in candidates) else 1
        whole = filled(history, self._season(history)).values / unit
        starts = {kind: _start(whole, period, kind) for kind in {form[2] for form in candidates}}
        fits = []
        for form in candidates:
            seasons, mean, intercept, slope, noise = starts[form[2]]
            sloped, damped, seasonal = form[1] != "none", form[1] == "damped", form[2] != "none"
            guess = [
                0.4,
                0.1 * sloped,
                0.1 * seasonal,
                1 - 0.05 * damped,
                intercept if sloped else mean,
                slope * sloped,
            ]
            moves = [0.2, 0.1 * sloped, 0.1 * seasonal, -0.05 * damped, noise / 2, noise / 8 * sloped]
            size = 3 + 2 * sloped + damped + period * seasonal
            if count > size + 1 or form == candidates[0]:
                kinds = (form[2] == "multiplicative", form[0] == "multiplicative")
                x, deviance = ets.optimise(y, seasons, *kinds, np.array(guess), np.array(moves))
                fits.append((form, x, np.concatenate([x[4:], seasons]), deviance, size))
        forms, parameters, initial, deviances, sizes = map(np.array, zip(*fits, strict=True))
        count = max(count, sizes.max() + 2)
        criteria = aicc(deviances, sizes, count)
        if criteria.min() > 1e29:
            raise ValueError('The multiplicative form predicts values below zero here. Use error="additive".')
        kept, weights = akaike_weights(criteria) if self.average else (np.argmin(criteria, keepdims=True), np.ones(1))
        forms, parameters, initial, sizes = forms[kept], parameters[kept], initial[kept], sizes[kept]
        scaled = forms[:, 2] == "multiplicative"
        state, predicted = ets.run(y, parameters, scaled, initial, 0)
        errors = (y - predicted) / np.where(forms[:, :1] == "additive", 1.0, predicted)
        sigmas = np.array([root_mean_square(row) for row in errors]) * np.sqrt(count / (count - sizes + 1))
        fit = (parameters, scaled, weights, sigmas, int(count - weights @ sizes + 1))
        return ETSModel(float(unit), tuple(map(tuple, forms.tolist())), *fit, initial, state, len(y))

    @property
    def forms_(self) -> pd.DataFrame:
        model = self._model
        alpha, beta, gamma, phi = model.parameters[:, :4].T
        table = pd.DataFrame(model.forms, columns=list(_FORMS))
        table = table.assign(weight=model.weights, alpha=alpha, beta=alpha * beta, gamma=(1 - alpha) * gamma, phi=phi)
        return table.sort_values("weight", ascending=False, ignore_index=True)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [{"sp": 3}, {"error": "additive", "trend": "damped", "seasonal": "none", "average": False}]


def _start(y: Floats, period: int, seasonal: str) -> tuple[Floats, float, float, float, float]:
    """Seasonal terms that favour the early years; then the adjusted series' first level, line and noise."""
    scaled, seasons = seasonal == "multiplicative", np.zeros(period)
    if seasonal != "none":
        seasons = decompose(y, period, scaled, 1 / RECENT).effects
        seasons = np.maximum(1 + seasons, 1e-3) if scaled else seasons
    repeated = seasons[np.arange(len(y)) % period]
    adjusted = y / repeated if scaled else y - repeated
    first = adjusted[: max(10, period)]
    time = np.arange(len(first)) - (len(first) - 1) / 2
    slope = float(time @ first / (time @ time))
    return seasons, first[:4].mean(), first.mean() - slope * (len(first) + 1) / 2, slope, np.diff(adjusted).std() + 1e-9
