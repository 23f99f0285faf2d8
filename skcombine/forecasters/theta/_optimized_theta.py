"""The optimised Theta method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints, root_mean_square
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import History
from skcombine._core.data.seasons import season_length
from skcombine._core.model.capabilities import InputCapabilities
from skcombine._core.runtime.checks import check_integer, check_number
from skcombine._core.storage.saving import saved
from skcombine._sktime.forecaster import Forecaster, fitted_attribute
from skcombine.forecasters.features._adjustment import AdjustedModel, Adjustment
from skcombine.forecasters.theta import _maths as theta


@saved("theta")
@dataclass(frozen=True)
class ThetaModel(AdjustedModel):
    adjustment: Adjustment
    alpha: float
    share: float
    offset: float
    sigma: float
    freedom: int
    initial: Floats
    state: Floats
    seen: int

    @property
    def theta(self) -> float:
        return 1 / (1 - self.share) if self.share < 1 else np.inf

    def run(self, state: Floats, history: History, start: int) -> tuple[Floats, Floats]:
        state, predicted = theta.run(
            self.adjustment.forward(history, start) - self.offset, state, self.alpha, self.share
        )
        predicted[: max(2 - start, 0)] = np.nan
        return state, self.restored(predicted + self.offset, start)

    def paths(self, history: History, ends: Ints, horizon: int) -> Floats:
        y = self.adjustment.forward(history, self.seen) - self.offset if len(history) > self.seen else np.empty(0)
        unknown = np.full(horizon, np.nan)
        return self.offset + theta.paths(y, self.state, self.alpha, self.share, ends - self.seen, unknown)

    def scales(self, horizon: int) -> Floats:
        ahead = np.arange(horizon)
        # The last term is the uncertainty of the drift, which is estimated from the rows seen.
        return self.sigma * np.sqrt(1 + ahead * self.alpha**2 + ((ahead + 1) * self.alpha) ** 2 / self.seen)


class OptimizedThetaForecaster(Forecaster):
    """The dynamic optimised Theta method (Fiorucci and others, 2016): smoothing with a cautious trend.

    A significant season is taken out first and put back after.

    Parameters
    ----------
    sp : int, optional
        Rows in a season. None reads it from the index.
    theta : float of at least 1, optional
        The share of the trend that is carried on is ``1 - 1 / theta``; 2 is the classical method.
        None estimates it.
    power : float in [0, 1], default=1
        Model this power of the series; 0 is the logarithm.
    alpha : float in (0, 1], optional
        How much of each error the level takes up. None estimates it, between 0.1 and 0.99.

    Attributes
    ----------
    alpha_, theta_ : float

    References
    ----------
    Assimakopoulos and Nikolopoulos (2000); Fiorucci and others (2016).

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import OptimizedThetaForecaster
    >>> OptimizedThetaForecaster(sp=2).fit(pd.Series([10, 20] * 6)).predict(fh=[1, 2]).round().tolist()
    [10.0, 20.0]
    """

    _tags = {"capability:pred_int": True}
    _input = InputCapabilities(gaps="skipped", counts_rows=True)

    alpha_ = fitted_attribute("alpha")
    theta_ = fitted_attribute("theta")

    def __init__(
        self, sp: int | None = None, theta: float | None = None, power: float = 1.0, alpha: float | None = None
    ) -> None:
        self.sp = sp
        self.theta = theta
        self.power = power
        self.alpha = alpha
        super().__init__()

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_number("theta", self.theta, 1, optional=True)
        check_number("power", self.power, 0, 1)
        check_number("alpha", self.alpha, 0, 1, ends="(]", optional=True)

    def _min_points(self, history: History, steps: Ints) -> int:
        return 3

    def _estimate(self, history: History, steps: Ints) -> ThetaModel:
        whole = history.showing(imputed(history, self._season(history)))
        adjustment = Adjustment.fit(whole, season_length(self.sp, history.axis), self.power)
        y = adjustment.forward(history)
        known = int((~np.isnan(y)).sum())
        # Measured from the first point, the starting level no longer depends on theta.
        offset = float(y[np.isnan(y).argmin()])
        y = y - offset
        # With under six points the trend's share cannot be told from the starting level.
        share = 1 - 1 / self.theta if self.theta else np.nan if known > 5 else 0.5
        level, alpha, share = map(float, theta.optimise(y, self.alpha or np.nan, share))
        initial = theta.start(level)
        state, predicted = theta.run(y, initial, alpha, share)
        freedom = max(known - 4, 1)
        sigma = root_mean_square((y - predicted)[2:]) * np.sqrt(max(known - 2, 1) / freedom)
        return ThetaModel(adjustment, alpha, share, offset, sigma, freedom, initial, state, len(y))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"sp": 3, "theta": 2.0, "power": 0.5}]
