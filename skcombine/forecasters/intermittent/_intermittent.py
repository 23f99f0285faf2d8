"""Forecasts of demand that is zero in many periods."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model
from skcombine._core.runtime.checks import check_choice, check_integer, check_number
from skcombine._core.storage.saving import saved
from skcombine.forecasters.intermittent import _maths as intermittent
from skcombine.preparation.outliers._filtered_forecaster import OutlierFilteredForecaster

_METHODS = ("auto", "croston", "sba", "tsb", "adida", "imapa")
_CLASSIC_ALPHA = 0.1
_SEARCHED = np.linspace(0.1, 0.3, 11)
_BLENDED = (0.01, 0.1, 0.2, 0.3)
# A forecast reads only this many of the latest rows, which bounds its cost. Older rows have a negligible weight.
_REMEMBERED = 2000
_MOST_BLOCKS = 24  # IMAPA averages over at most this many block sizes.

# A smoother is a block size, a smoothing constant alpha, and whether the level starts as the running mean.
Smoother = tuple[int, float, bool]


@saved("intermittent")
@dataclass(frozen=True)
class IntermittentModel(Model):
    method: str
    smoothers: tuple[Smoother, ...]
    beta: float
    season: Season
    factors: Floats  # There is one multiplicative seasonal factor for each slot of the season.
    weights: Floats | None = None  # There is one weight for each smoother. None means equal weights.

    def _factors(self, history: History, start: int, stop: int) -> Floats:
        if len(self.factors) == 1:
            return np.ones(stop - start)
        return self.factors[self.season.counter(history, start, stop) % len(self.factors)]

    def _checked(self, history: History, start: int) -> Floats:
        y = history.y[start:]
        if (y < 0).any():
            row = start + int(np.argmax(y < 0))
            raise ValueError(
                f"Intermittent demand cannot be negative, but y is {history.y[row]:g} at {history.label(row)}. "
                "Count returns apart, e.g. with y.clip(lower=0)."
            )
        return y

    def _rates(self, history: History, start: int) -> Floats:
        factors = self._factors(history, start, len(history))
        y = self._checked(history, start) / np.where(factors > 0, factors, np.nan)
        alpha = self.smoothers[0][1]
        if self.method in ("croston", "sba", "tsb"):
            bias = 1 - self.beta / 2 if self.method == "sba" else 1.0
            return bias * intermittent.croston(y, alpha, self.beta, self.method == "tsb")
        weights = np.ones(len(self.smoothers)) if self.weights is None else self.weights
        sizes, alphas, from_mean = map(np.array, zip(*self.smoothers, strict=True))
        return intermittent.blend(y, sizes, alphas, from_mean, weights / weights.sum())

    def rate(self, history: History) -> float:
        return float(self._rates(history, max(len(history) - _REMEMBERED, 0))[-1])

    def advance(self, history: History) -> IntermittentModel:
        # Negative demand is refused now, during the fit or the update, rather than at the next forecast.
        self._checked(history, max(len(history) - _REMEMBERED, 0))
        return self

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.rate(history) * self._factors(history, len(history), len(history) + steps[-1])[steps - 1]

    def forecasts_from(self, history: History, ends: Ints, horizon: int, future: Covariates | None) -> Floats | None:
        if len(history) > _REMEMBERED:
            return None  # Each origin would read a different window of rows, so one pass cannot serve all the origins.
        factors = self._factors(history, ends[0], len(history) + horizon)
        return self._rates(history, 0)[ends - 1, None] * factors[(ends - ends[0])[:, None] + np.arange(horizon)]

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, levels)[1]

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        rates = self.forecast(history, steps, future)
        return rates, intermittent.order_quantiles(rates, history.y[-_REMEMBERED:], levels)

    def fitted(self, history: History) -> Floats:
        return np.append(np.nan, self._rates(history, 0)[:-1]) * self._factors(history, 0, len(history))


class IntermittentForecaster(OutlierFilteredForecaster):
    """A forecaster of demand that is zero in many periods, such as the demand for spare parts.

    The point forecast is the mean, because stock is planned on the mean. For the quantiles, a period has either no
    order or one order of a gamma-distributed size, so the median is often zero. If all past orders were multiples of
    one pack size, the quantiles are multiples of that size too.

    Parameters
    ----------
    method : {"auto", "croston", "sba", "tsb", "adida", "imapa"}, default="auto"
        "auto" weights several exponential smoothings, from slow to quick, by their likelihood, and averages the result
        with IMAPA. It also applies seasonal factors if the data show a season. The other methods are as published, and
        are not seasonal.
    alpha : float in (0, 1], optional
        The smoothing constant of the order sizes, or of the aggregated demand. None means 0.1 for Croston, SBA and TSB.
        For ADIDA and IMAPA, None chooses the value from 0.1 to 0.3 with the least squared error.
    beta : float in (0, 1], optional
        The smoothing constant of the intervals between orders or, for TSB, of the probability of an order. None uses
        ``alpha``.
    sp : int, optional
        The number of rows in a season. None infers the number from the index.
    outliers : {"auto", "keep"}, default="auto"
        "auto" treats sentinel values and orders of absurd size as missing; see ``AnomalyScreen``.

    Attributes
    ----------
    rate_ : float
        The mean demand per period at the cutoff, before any seasonal factor is applied.
    anomalies_ : DataFrame

    References
    ----------
    Croston (1972); Syntetos and Boylan (2005) for SBA; Teunter, Syntetos and Babai (2011); Nikolopoulos and
    others (2011) for ADIDA; Petropoulos and Kourentzes (2015) for IMAPA.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import IntermittentForecaster
    >>> IntermittentForecaster("croston").fit(pd.Series([0, 0, 6] * 5)).predict(fh=2).tolist()
    [2.0, 2.0]
    """

    _tags = {"capability:pred_int": True}

    def __init__(
        self,
        method: str = "auto",
        alpha: float | None = None,
        beta: float | None = None,
        sp: int | None = None,
        outliers: str = "auto",
    ) -> None:
        self.method = method
        self.alpha = alpha
        self.beta = beta
        self.sp = sp
        self.outliers = outliers
        super().__init__()

    def _check_params(self) -> None:
        check_choice("method", self.method, _METHODS)
        check_number("alpha", self.alpha, 0, 1, ends="(]", optional=True)
        check_number("beta", self.beta, 0, 1, ends="(]", optional=True)
        check_integer("sp", self.sp, optional=True)
        check_choice("outliers", self.outliers, ("auto", "keep"))

    def _min_points(self, history: History, steps: Ints) -> int:
        return 2

    def _estimate(self, history: History, steps: Ints) -> Model:
        y, season, factors = history.y, Season.of(history.axis, self.sp), np.ones(1)
        smoothers = [(1, float(self.alpha or _CLASSIC_ALPHA), self.method == "auto")]
        if self.method in ("adida", "imapa"):
            smoothers = _aggregated(y, self.method == "imapa", self.alpha)
        elif self.method == "auto":
            factors = _seasonal_factors(history, season)
        beta = float(self.beta or smoothers[0][1])
        model = IntermittentModel(self.method, tuple(smoothers), beta, season, factors).advance(history)
        if self.method != "auto" or self.alpha:
            return model
        smoothers, blocks = [(1, alpha, True) for alpha in _BLENDED], _aggregated(y, True, None)
        weights = _likelihoods(y[-_REMEMBERED:], smoothers)
        weights = np.append(weights / weights.sum(), np.full(len(blocks), 1 / len(blocks)))
        return replace(model, smoothers=(*smoothers, *blocks), weights=weights)

    @property
    def rate_(self) -> float:
        return self._model.rate(self._shown())

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"method": "tsb", "alpha": 0.2}]


def _aggregated(y: Floats, every_size: bool, alpha: float | None) -> list[Smoother]:
    """Return the smoothers of ADIDA or, if ``every_size``, those of IMAPA.

    ADIDA has one smoother, whose block size is the mean interval between orders. IMAPA has a smoother for each block
    size from 1 to that interval, thinned evenly to at most ``_MOST_BLOCKS`` sizes.
    """
    orders = np.flatnonzero(y[~np.isnan(y)])
    interval = round((orders[-1] + 1) / len(orders)) if len(orders) else 1
    sizes = np.unique(np.linspace(1, interval, _MOST_BLOCKS).round()) if every_size else [interval]
    return [(int(size), float(alpha or _best_alpha(y[-_REMEMBERED:], int(size))), False) for size in sizes]


def _likelihoods(y: Floats, smoothers: list[Smoother]) -> Floats:
    """Return the likelihood of each smoother's one-step predictions, divided by the largest of the likelihoods.

    Demand is converted to a number of orders by dividing it by the size-weighted mean order, sum(y^2) / sum(y). That
    number k is treated as Poisson with the predicted rate r, so the log-likelihood is ``sum(k log(r) - r)``.
    """
    if not len(sizes := y[y > 0]):
        return np.ones(len(smoothers))
    orders = y / (sizes @ (sizes / sizes.sum()))
    # The floor keeps the rate positive, so an order is possible after any run of zeros.
    floor = 0.2 * np.nanmean(orders)
    rates = np.array([intermittent.smooth_totals(orders, *one)[:-1] for one in smoothers]) * 0.8 + floor
    logs = np.nansum(orders[1:] * np.log(rates) - rates, axis=1)
    return np.exp(logs - logs.max())


def _best_alpha(y: Floats, size: int) -> float:
    losses = intermittent.block_losses(y, size, _SEARCHED)
    return _SEARCHED[np.argmax(losses <= losses.min() * (1 + 1e-9))]


def _seasonal_factors(history: History, season: Season) -> Floats:
    """Return a multiplicative factor for each slot of the season, or [1] if the season is not significant.

    Let m be a slot's mean divided by the overall mean, and F the statistic of a one-way analysis of variance over the
    slots. The slot's factor is ``1 + max(1 - 1 / F, 0) * (m - 1)``, which shrinks m towards 1 by the share of the
    variance between slots that noise explains.
    """
    period = season.period if len(history) >= 4 * season.rows else season.short
    known = ~np.isnan(history.y)
    slots, y = (season.counter(history, 0, len(history)) % period)[known], history.y[known]
    counts = np.bincount(slots, minlength=period)
    present = int((counts > 0).sum())
    if present < 2 or len(y) < 2 * present or y.sum() <= 0:
        return np.ones(1)
    y = y / y.mean()
    means = np.where(counts > 0, np.bincount(slots, y, period) / np.maximum(counts, 1), 1.0)
    between, within = counts @ (means - 1) ** 2 / (present - 1), np.sum((y - means[slots]) ** 2) / (len(y) - present)
    if between < 1e-20 or fdtrc(present - 1, len(y) - present, between / max(within, 1e-24)) > 0.005:
        return np.ones(1)
    return 1 + max(1 - within / between, 0) * (means - 1)
