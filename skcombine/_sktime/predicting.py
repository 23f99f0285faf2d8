"""sktime's methods for forecasts, quantiles and residuals."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sktime.forecasting.base import ForecastingHorizon
from sktime.utils.validation.forecasting import check_alpha

from skcombine._core.data.arrays import Floats
from skcombine._core.data.history import Key
from skcombine._core.model.distribution import FINE_LEVELS
from skcombine._core.model.predictions import warn_of_negative_forecast
from skcombine._core.model.questions import Requests
from skcombine._core.runtime.warnings import collecting, filter_list_kept, filters_kept, notify
from skcombine._sktime.adapter_base import AdapterBase
from skcombine._sktime.fitted_panel import Job
from skcombine._sktime.flat_table import Alpha, flatten_forecasts, read_levels
from skcombine._sktime.horizon import HorizonLike, Steps
from skcombine._sktime.layout import Data, as_pandas
from skcombine._sktime.reading import timestamps_of_actuals
from skcombine.exceptions import UsageWarning

if TYPE_CHECKING:
    from skcombine._sktime.quantile_distribution import QuantileDistribution

Result = TypeVar("Result")


class Predicting(AdapterBase):
    def predict(self, fh: HorizonLike = None, X: Data | None = None) -> Data:
        """Forecast.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon, optional
            3 means steps 1 to 3, and steps of 0 or less are in-sample. None is the last one given.
        X : DataFrame or array, optional
            The covariates up to the end of the horizon.

        Returns
        -------
        Series, DataFrame or array
            In the form of y.
        """
        self.check_is_fitted()
        with filter_list_kept:
            return self._fitted.layout.in_given_form(self._predict(fh=self._horizon(fh), X=self._read_X(X)))

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series | pd.DataFrame:
        job = self._job("predict", fh)
        requests = self._requests(job, X)
        return self._squeezed(self._fitted.make_frame(requests, self._points(job, requests)))

    def _points(self, job: Job, requests: Requests) -> dict[Key, Floats]:
        points = self._fitted.predict(job, requests)
        tasks = {key: (job.name, *requests[key][:2], values) for key, values in points.items()}
        job.work.run_each(warn_of_negative_forecast, tasks)
        job.work.report(len(self._fitted.histories))
        return points

    def _squeezed(self, frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
        layout = self._fitted.layout
        if layout.is_many or layout.mtype == "pd.DataFrame" or frame.shape[1] > 1:
            return frame
        return pd.Series(frame.to_numpy()[:, 0], index=frame.index, name=self._fitted.some_history.names[0], copy=True)

    def _probabilistic(
        self, hook: Callable[..., Result], what: str, fh: HorizonLike, X: Data | None, **options: object
    ) -> Result:
        if not self.get_tag("capability:pred_int"):
            raise NotImplementedError(f"{type(self).__name__} has no {what}. Put it in a Combiner, which does.")
        self.check_is_fitted()
        with filter_list_kept:
            return hook(fh=self._horizon(fh, "capability:pred_int:insample"), X=self._read_X(X), **options)

    def predict_quantiles(
        self, fh: HorizonLike = None, X: Data | None = None, alpha: float | list[float] | None = None
    ) -> pd.DataFrame:
        """Forecast quantiles.

        Parameters
        ----------
        fh, X : as in ``predict``
        alpha : float or list of float, default=[0.05, 0.95]

        Returns
        -------
        DataFrame
            A column for each variable and level.
        """
        alpha = check_alpha([0.05, 0.95] if alpha is None else alpha, name="alpha")
        return self._probabilistic(self._predict_quantiles, "quantile predictions", fh, X, alpha=alpha)

    def _predict_quantiles(self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]) -> pd.DataFrame:
        job, levels = self._job("predict_quantiles", fh), np.array(alpha, dtype=float)
        requests = self._requests(job, X)
        quantiles = self._fitted.predict(job, requests, levels)
        job.work.report(len(self._fitted.histories))
        return self._fitted.make_frame(requests, quantiles, levels.tolist())

    def predict_table(
        self, fh: HorizonLike = None, X: Data | None = None, alpha: Alpha = (0.1, 0.5, 0.9)
    ) -> pd.DataFrame:
        """Forecast, and return the point forecasts and their quantiles as one flat table.

        Parameters
        ----------
        fh, X : as in ``predict``
        alpha : float, list of float or None, default=(0.1, 0.5, 0.9)
            The levels of the quantiles. None asks for no quantiles. A forecaster that has no quantiles warns, and
            leaves their columns out.

        Returns
        -------
        DataFrame
            A row for each series and step. The columns are the series' keys, the time, "forecast", and one for each
            quantile, named "0.1" and so on. The keys and the time are named as in y's index, or else "series" and
            "time". If y has several columns, the key "variable" holds their names.
        """
        self.check_is_fitted()
        levels, quantiles = read_levels(alpha), None
        with filter_list_kept, collecting() as warnings:
            points = self._predict(fh=self._horizon(fh), X=self._read_X(X))
            if levels and self.get_tag("capability:pred_int"):
                quantiles = self.predict_quantiles(fh, X, levels)
            elif levels:
                notify(
                    UsageWarning(
                        f"{type(self).__name__} has no quantiles, so the table has none. Pass alpha=None, or put the "
                        "forecaster in a Combiner, which has them."
                    )
                )
        # Both calls read X, so they may have given the same warning.
        for warning in {str(warning): warning for warning in warnings}.values():
            notify(warning)
        return flatten_forecasts(points, quantiles, has_variables=len(self._fitted.layout.columns) > 1)

    def predict_interval(
        self, fh: HorizonLike = None, X: Data | None = None, coverage: float | list[float] = 0.9
    ) -> pd.DataFrame:
        """Forecast central intervals.

        Parameters
        ----------
        fh, X : as in ``predict``
        coverage : float or list of float, default=0.9

        Returns
        -------
        DataFrame
            A "lower" and an "upper" column for each variable and coverage.
        """
        coverage = check_alpha(coverage, name="coverage")
        return self._probabilistic(self._predict_interval, "prediction intervals", fh, X, coverage=coverage)

    def _predict_interval(self, fh: ForecastingHorizon, X: pd.DataFrame | None, coverage: list[float]) -> pd.DataFrame:
        bounds = self._predict_quantiles(fh, X, [0.5 + side * level / 2 for level in coverage for side in (-1, 1)])
        bounds.columns = pd.MultiIndex.from_product([bounds.columns.unique(0), coverage, ["lower", "upper"]])
        return bounds

    def predict_var(self, fh: HorizonLike = None, X: Data | None = None, cov: bool = False) -> pd.DataFrame:
        """The variance of a normal with the forecast's quartiles.

        Parameters
        ----------
        fh, X : as in ``predict``
        cov : bool, default=False
            For sktime's interface. Covariances between steps are not computed.

        Returns
        -------
        DataFrame
            A column for each variable.
        """
        return self._probabilistic(self._predict_var, "variance predictions", fh, X, cov=cov)

    def _predict_var(self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False) -> pd.DataFrame:
        quartiles = self._predict_quantiles(fh, X, [0.25, 0.75])
        widths = quartiles.to_numpy()[:, 1::2] - quartiles.to_numpy()[:, ::2]
        return pd.DataFrame((widths / (2 * ndtri(0.75))) ** 2, quartiles.index, quartiles.columns.unique(0))

    def predict_proba(
        self, fh: HorizonLike = None, X: Data | None = None, marginal: bool = True
    ) -> QuantileDistribution:
        """The forecast as a distribution, with the quantiles of ``predict_quantiles``.

        Parameters
        ----------
        fh, X : as in ``predict``
        marginal : bool, default=True
            False gives a combiner's 1,000 sample paths, so that ``sample`` draws whole futures. Other forecasters'
            distributions are always marginal.

        Returns
        -------
        distribution
            It has skpro's interface, such as ``quantile``, ``cdf``, ``pmf``, ``sample``, ``loc`` and ``plot``, and
            sktime's ``CRPS`` can score it. It is exact at every percent and at the usual ends of prediction
            intervals, and linear in between.
        """
        return self._probabilistic(self._predict_proba, "probabilistic predictions", fh, X, marginal=marginal)

    def _predict_proba(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, marginal: bool = True
    ) -> QuantileDistribution:
        with filters_kept:  # skpro is slow to import, and may add filters as it loads.
            from skcombine._sktime.quantile_distribution import QuantileDistribution

        table = self._predict_quantiles(fh, X, FINE_LEVELS.tolist())
        quantiles = np.sort(table.to_numpy().reshape(len(table), -1, len(FINE_LEVELS)), axis=2)
        return QuantileDistribution(quantiles, table.index, table.columns.unique(0))

    def predict_residuals(self, y: Data | None = None, X: Data | None = None) -> Data:
        """Actuals less their predictions. See ``startup_`` for the first few.

        Parameters
        ----------
        y : as in ``fit``, optional
            None is all the data seen. An array as long as that stands for it; any other, for the horizon.
        X : as in ``predict``

        Returns
        -------
        Series, DataFrame or array
            In the form of y.
        """
        self.check_is_fitted()
        actuals, array = None, y if isinstance(y, np.ndarray) and y.ndim < 3 else None
        if array is not None:
            actuals = self._reader().y(array, timestamps_of_actuals(array, self._fitted, Steps(self._fh)))[0]
        elif y is not None:
            actuals = as_pandas(y, "y")[0]
        with filter_list_kept:
            residuals = self._fitted.compute_residuals(self._job("predict_residuals", None), actuals, self._read_X(X))
        if array is not None:
            return residuals.to_numpy(copy=True).reshape(array.shape)
        if self._fitted.layout.is_many or residuals.shape[1] > 1 or (actuals is not None and actuals.ndim == 2):
            return residuals
        return residuals.iloc[:, 0].rename(self._fitted.some_history.names[0] if actuals is None else actuals.name)
