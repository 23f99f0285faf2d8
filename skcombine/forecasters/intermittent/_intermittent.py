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
_REMEMBERED = 2000  # rows; older ones have no weight left, and this bounds the cost of a forecast
_MOST_BLOCKS = 24  # sizes that IMAPA averages over

Smoother = tuple[int, float, bool]  # block size, alpha, and whether it starts from the mean


@saved("intermittent")
@dataclass(frozen=True)
class IntermittentModel(Model):
    method: str
    smoothers: tuple[Smoother, ...]
    beta: float
    season: Season
    factors: Floats  # by slot
    weights: Floats | None = None  # of the smoothers; None for equal ones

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
        self._checked(history, max(len(history) - _REMEMBERED, 0))  # now, rather than at the next predict
        return self

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.rate(history) * self._factors(history, len(history), len(history) + steps[-1])[steps - 1]

    def forecasts_from(self, history: History, ends: Ints, horizon: int, future: Covariates | None) -> Floats | None:
        if len(history) > _REMEMBERED:
            return None  # each origin has forgotten other rows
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
    """Demand that is zero in many periods, such as for spare parts.

    The point forecast is the mean, which is what stock is planned on. The quantiles are those of no order or one
    of a gamma-distributed size, so the median is often zero. They are whole packs if all orders have been.

    Parameters
    ----------
    method : {"auto", "croston", "sba", "tsb", "adida", "imapa"}, default="auto"
        "auto" averages smoothings from slow to quick by their likelihood, and that with IMAPA. It has a season if
        the data show one. The others are as published, and have none.
    alpha : float in (0, 1], optional
        Smoothing of order sizes, or of totals. None is 0.1 for Croston, SBA and TSB, and for ADIDA and IMAPA the
        value from 0.1 to 0.3 with the least squared error.
    beta : float in (0, 1], optional
        Smoothing of the intervals, or for TSB of the chance of an order. None is ``alpha``.
    sp : int, optional
        Rows in a season. None reads it from the index.
    outliers : {"auto", "keep"}, default="auto"
        "auto" sets aside sentinels and orders of absurd size; see ``AnomalyScreen``.

    Attributes
    ----------
    rate_ : float
        Mean demand per period at the cutoff, before any season.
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
    """Blocks as long as the mean interval between orders; or of every size up to that."""
    orders = np.flatnonzero(y[~np.isnan(y)])
    interval = round((orders[-1] + 1) / len(orders)) if len(orders) else 1
    sizes = np.unique(np.linspace(1, interval, _MOST_BLOCKS).round()) if every_size else [interval]
    return [(int(size), float(alpha or _best_alpha(y[-_REMEMBERED:], int(size))), False) for size in sizes]


def _likelihoods(y: Floats, smoothers: list[Smoother]) -> Floats:
    """How well each foretold the demand, as if it came in orders of the mean size at a Poisson rate."""
    if not len(sizes := y[y > 0]):
        return np.ones(len(smoothers))
    orders = y / (sizes @ (sizes / sizes.sum()))
    floor = 0.2 * np.nanmean(orders)  # no lull makes an order impossible
    rates = np.array([intermittent.smooth_totals(orders, *one)[:-1] for one in smoothers]) * 0.8 + floor
    logs = np.nansum(orders[1:] * np.log(rates) - rates, axis=1)
    return np.exp(logs - logs.max())


def _best_alpha(y: Floats, size: int) -> float:
    losses = intermittent.block_losses(y, size, _SEARCHED)
    return _SEARCHED[np.argmax(losses <= losses.min() * (1 + 1e-9))]


def _seasonal_factors(history: History, season: Season) -> Floats:
    """Each slot's mean over the whole mean, shrunk by how much of their spread noise explains; or [1] for none."""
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
