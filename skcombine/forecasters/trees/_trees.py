"""A quantile regression forest for a whole panel, or for one long series."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from skcombine._core.data.calendar import Holidays
from skcombine._core.model.capabilities import MemberCapabilities
from skcombine._core.runtime.checks import RandomState, check_choice, check_integer, generator
from skcombine.forecasters._panel_forecaster import MOST_ROWS_EACH, PanelForecaster, Training, default_horizon
from skcombine.forecasters.trees._inputs import Inputs
from skcombine.forecasters.trees._model import TreeModel
from skcombine.forecasters.trees._regression import on_best_scale

_ORIGINS = 28  # The forest's forecasts are quick, so on a long series it is scored on four weeks of origins.


class TreeForecaster(PanelForecaster):
    """A quantile regression forest on lags, the calendar and covariates, over a whole panel or one long series.

    A ridge regression follows the level, the seasons and the covariates, and extremely randomised trees learn its
    residuals. The quantiles come from similar training rows, so they follow the time of day, are skewed where the
    errors are skewed, and are exactly zero where demand was zero. A column of X that is constant within each series
    tells the series apart. The time and memory of training are bounded, however large the panel is. The model should
    have a thousand points or more in all.
    ``update(update_params=False)`` does not retrain.

    Parameters
    ----------
    sp : int, optional
        The number of rows in a season. None infers the number from the index.
    holidays : str, list, dict of date to name, or DataFrame, optional
        As in ``HWTForecaster``.
    random_state : int, generator or None, default=0
    past_only : list, optional
        Columns of X that are known only up to the origin.
    n_estimators : int, default=32
        The number of trees.
    outliers : {"auto", "keep"}, default="auto"
        "auto" treats outliers as missing; see ``AnomalyScreen``.
    warm_start : bool, default=False
        In a combiner with ``cv="auto"``, grow half the trees for the backtest and keep them for the final fit.

    Attributes
    ----------
    anomalies_ : DataFrame

    References
    ----------
    Meinshausen (2006) for quantile regression forests, and Geurts, Ernst and Wehenkel (2006) for the trees.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcombine import TreeForecaster
    >>> sales = pd.Series(np.tile([10.0, 20, 30, 20, 40, 0, 0], 60), pd.date_range("2024-01-01", periods=420))
    >>> TreeForecaster().fit(sales, fh=7).predict().round().tolist()
    [10.0, 20.0, 30.0, 20.0, 40.0, 0.0, 0.0]
    """

    _tags = {
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:pred_int": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }
    _as_member = MemberCapabilities(origins=_ORIGINS, one_pass=True)

    def __init__(
        self,
        sp: int | None = None,
        holidays: Holidays = None,
        random_state: RandomState = 0,
        *,
        past_only: Sequence[Hashable] | None = None,
        n_estimators: int = 32,
        outliers: str = "auto",
        warm_start: bool = False,
    ) -> None:
        self.sp = sp
        self.holidays = holidays
        self.random_state = random_state
        self.past_only = past_only
        self.n_estimators = n_estimators
        self.outliers = outliers
        self.warm_start = warm_start
        super().__init__()

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_integer("n_estimators", self.n_estimators)
        check_choice("outliers", self.outliers, ("auto", "keep"))
        check_choice("warm_start", self.warm_start, (False, True))

    def _train(self, training: Training) -> TreeModel:
        histories = [one.window(max(len(one) - MOST_ROWS_EACH, 0), len(one)) for one in training.histories]
        longest = max(histories, key=len)
        season, count = self._season(longest), self.n_estimators
        horizon = int(training.steps[-1]) if len(training.steps) else default_horizon(season)
        inputs, rng = Inputs.of(histories, season, self._calendar(longest)), generator(self.random_state)
        earlier = training.earlier if self.warm_start else None
        if isinstance(earlier, TreeModel) and earlier.inputs.has_columns_of(inputs):
            model, count = earlier, count // 2
        else:
            model = TreeModel(on_best_scale(inputs, histories, horizon, int(rng.integers(2**62))), horizon)
            count = -(-count // 2) if self.warm_start and training.is_backtest else count
        return model.trained(histories, count, rng, training.workers.is_parallel)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{"n_estimators": 2}, {"sp": 3, "n_estimators": 3, "outliers": "keep"}]
