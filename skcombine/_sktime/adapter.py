"""sktime's methods for fitting and updating, which complete its forecaster interface."""

from __future__ import annotations

import copy
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.utils.validation.forecasting import check_cv

from skcombine._core.data.cleaning import check_not_long, without_text
from skcombine._core.runtime.warnings import filter_list_kept, filters_kept, notify
from skcombine._sktime.absorbing import absorb_rows
from skcombine._sktime.fitted_panel import FittedPanel
from skcombine._sktime.horizon import HorizonLike
from skcombine._sktime.layout import Data, Layout
from skcombine._sktime.predicting import Predicting
from skcombine.exceptions import CovariateWarning, UsageWarning

if TYPE_CHECKING:
    from sktime.split.base import BaseSplitter


class Adapter(Predicting):
    """sktime's forecaster interface over a ``FittedPanel`` of series. A subclass gives ``_learner``."""

    def fit(self, y: Data, X: Data | None = None, fh: HorizonLike = None) -> Self:
        """Fit on one series or on many.

        Parameters
        ----------
        y : Series, DataFrame, array or any of sktime's panel types
        X : DataFrame or array, optional
            Covariates, matched to y by timestamp. One without series' names serves every series of a panel.
        fh : int, list or ForecastingHorizon, optional
            The horizon to fit for, and the default of later forecasts.

        Returns
        -------
        self
        """
        with filter_list_kept:
            learned = self.get_pretrained_params(deep=False)
            self.reset()
            self._keep_pretrained(learned)
            y, mtype = self._reader().y(y)
            check_not_long(y)
            y = without_text(y)
            given, X, fh = X, self._read_X(X, y), self._horizon(fh)
            if given is not None and X is None and self._is_called_directly():
                notify(
                    CovariateWarning(
                        f"{type(self).__name__} ignores X with these settings. Leave X out, or use AutoCombiner."
                    )
                )
            self._fitted = FittedPanel(Layout.of(y, mtype, self.get_tag("capability:multivariate")))
            self._remember(y, X)
            self._fit(y=y, X=X, fh=fh)
            self._check_out_of_sample("capability:insample")
            self._state = "fitted"
        return self

    def _fit(self, y: Data, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        job = self._job("fit", fh)
        job.learner._check_params()
        self._fitted = absorb_rows(self._fitted, job, y, X, estimate=True)
        self._cutoff = self._fitted.find_cutoff()
        return self

    def fit_predict(self, y: Data, X: Data | None = None, fh: HorizonLike = None, X_pred: Data | None = None) -> Data:
        """``fit``, then ``predict``.

        Parameters
        ----------
        y, X, fh : as in ``fit``
        X_pred : DataFrame or array, optional
            The covariates for the horizon, if ``X`` does not reach that far.

        Returns
        -------
        Series, DataFrame or array
            In the form of y.
        """
        return self.fit(y, X=X, fh=fh).predict(X=X if X_pred is None else X_pred)

    def update(self, y: Data, X: Data | None = None, update_params: bool = True) -> Self:
        """Take in new observations, and new series. A failed update leaves the estimator as it was.

        Parameters
        ----------
        y, X : as in ``fit``
            Rows that it has seen may be sent again and count once; changed ones replace the old values.
        update_params : bool, default=True
            False keeps the estimated parameters, and moves the state only.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        if y is None or (hasattr(y, "__len__") and not len(y)):
            notify(
                UsageWarning(f"An empty y was passed to the update of {type(self).__name__}, so nothing was updated.")
            )
            return self
        with self._all_or_nothing():
            y, mtype = self._reader().y(y)
            y = without_text(y)
            X = self._read_X(X, y)
            self._check_not_behind(y)
            self._fitted = replace(self._fitted, layout=self._fitted.layout.after_update(y, mtype))
            self._remember(y, X)
            self._update(y=y, X=X, update_params=update_params)
        return self

    def _check_not_behind(self, y: pd.Series | pd.DataFrame) -> None:
        """sktime's wrappers send old rows to move the cutoff back, as their ``update_predict`` does."""
        if self._is_called_directly():
            return
        with suppress(TypeError):  # timestamps of another kind, which the update refuses with the reason
            if (last := y.index.get_level_values(-1).max()) < self._cutoff[0]:
                notify(
                    UsageWarning(
                        f"The update ends at {last}, but the cutoff of {type(self).__name__} stays at "
                        f"{self._cutoff[0]}, so forecasts start from there. In update_predict, pass only the data "
                        "after the cutoff."
                    )
                )

    def _update(self, y: Data, X: pd.DataFrame | None = None, update_params: bool = True) -> Self:
        self._fitted = absorb_rows(self._fitted, self._job("update", self._fh), y, X, update_params)
        self._cutoff = self._fitted.find_cutoff()
        return self

    def update_predict_single(
        self, y: Data | None = None, fh: HorizonLike = None, X: Data | None = None, update_params: bool = True
    ) -> Data:
        """``update``, then ``predict``.

        Parameters
        ----------
        y, update_params : as in ``update``
        fh : as in ``predict``
        X : DataFrame or array, optional
            The covariates for both the new rows and the horizon.

        Returns
        -------
        Series, DataFrame or array
            In the form of y.
        """
        with self._all_or_nothing():
            if y is not None and len(y):
                if isinstance(X, np.ndarray):
                    self.update(y, X=X[: len(y)], update_params=update_params)
                    return self.predict(fh=fh, X=X[len(y) :])
                self.update(y, X=X, update_params=update_params)
            return self.predict(fh=fh, X=X)

    def update_predict(
        self,
        y: Data,
        cv: BaseSplitter | None = None,
        X: Data | None = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Data:
        """Roll through new data: update to the end of each window, and forecast from there.

        Parameters
        ----------
        y, X, update_params : as in ``update``
        cv : sktime splitter, optional
            Its windows' ends and its horizon. None forecasts one step after each row.
        reset_forecaster : bool, default=True
            Leave this estimator as it was.

        Returns
        -------
        Series or DataFrame
            With a horizon of several steps, a column for each cutoff.
        """
        from sktime.split import ExpandingWindowSplitter

        self.check_is_fitted()
        cv = ExpandingWindowSplitter(initial_window=1) if cv is None else check_cv(cv)
        y = self._reader().y(y)[0]
        X, rolling = self._read_X(X, y), copy.copy(self) if reset_forecaster else self
        if self._fitted.layout.mtype == "pd.DataFrame" and y.ndim == 1:
            y = y.to_frame(self._fitted.layout.columns[0])
        y = y if y.index.is_monotonic_increasing else y.sort_index()
        times = y.index.get_level_values(-1)
        sent, forecasts, cutoffs = np.zeros(len(y), dtype=bool), [], []
        with filters_kept:  # sktime's splitters leave filters behind.
            ends = [times[window].max() if len(window) else None for window, _ in cv.split(y)]
        with rolling._all_or_nothing():
            for end in ends:
                due = sent if end is None else times <= end
                if not (sent.any() or due[times <= self._cutoff[0]].all()):
                    raise ValueError(
                        f"update_predict would forecast from before {times[~due].min()}, but the model has seen "
                        f"data up to {self._cutoff[0]}. Pass only the data after the cutoff."
                    )
                forecasts.append(rolling.update_predict_single(y[due & ~sent], cv.get_fh(), X, update_params))
                cutoffs.append(rolling.cutoff[0])
                sent = due
        if not forecasts:
            return pd.DataFrame()
        joined = (
            pd.concat(forecasts) if len(forecasts[0]) == 1 else pd.concat(forecasts, axis=1, keys=cutoffs, sort=False)
        )
        return joined if joined.index.is_monotonic_increasing else joined.sort_index()
