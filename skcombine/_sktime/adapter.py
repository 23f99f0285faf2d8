"""Our adapter to sktime, which implements sktime's public methods over a ``FittedPanel`` of series.

The public methods are our own, so that input is read in one way and a panel arrives whole. Of sktime's hooks, only the
documented ones (``_fit``, ``_predict`` and so on) are overridden or called.
The adapter uses these private names of sktime's, because sktime offers no public way to do the same:

- ``_state``, ``_cutoff`` and ``_fh`` are set, since sktime's properties ``state``, ``cutoff`` and ``fh`` read them.
- ``_y`` and ``_X`` are kept under the config ``remember_data``, as that config's documentation promises.
- ``_pretrained_attrs`` lists the attributes that sktime's ``clone`` carries over from ``pretrain``.
- ``_HeterogenousMetaEstimator`` draws named members in notebooks. sktime exports the class for that purpose.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sktime.base import _HeterogenousMetaEstimator
from sktime.datatypes import update_data
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon
from sktime.utils.validation.forecasting import check_alpha, check_cv

from skcombine._core.data.arrays import Floats
from skcombine._core.data.cleaning import check_not_long, without_text
from skcombine._core.data.history import Key
from skcombine._core.model.distribution import FINE_LEVELS
from skcombine._core.model.learner import Learner
from skcombine._core.model.predictions import warn_of_negative_forecast
from skcombine._core.model.questions import Requests
from skcombine._core.runtime.warnings import caller, collecting, filter_list_kept, filters_kept, notify
from skcombine._core.storage import format_1
from skcombine._core.storage.saving import Versioned
from skcombine._sktime.absorbing import absorb_rows
from skcombine._sktime.archive import SavesAtomically
from skcombine._sktime.fitted_panel import FittedPanel, Job
from skcombine._sktime.flat_table import Alpha, flatten_forecasts, read_levels
from skcombine._sktime.horizon import HorizonLike, Steps, own_horizon, restored_horizon, saved_horizon
from skcombine._sktime.layout import FRAME_TYPES, Data, Layout, as_pandas
from skcombine._sktime.parameters import KeepsMappings, unwrapped
from skcombine._sktime.reading import Reader, timestamps_of_actuals
from skcombine._sktime.spreading import CONFIG, Work
from skcombine.exceptions import CovariateWarning, UsageWarning

if TYPE_CHECKING:
    from sktime.split.base import BaseSplitter

    from skcombine._sktime.quantile_distribution import QuantileDistribution

Result = TypeVar("Result")


class NamedMembers(_HeterogenousMetaEstimator):
    _steps_attr = "forecasters"


@cache
def _made_by_constructor() -> frozenset[str]:
    return frozenset([*vars(Adapter()), "_fitted", "_pretrained_attrs", "_y_metadata", "_y_mtype_last_seen"])


class Adapter(Versioned, SavesAtomically, KeepsMappings, BaseForecaster):
    """An sktime forecaster that holds a ``FittedPanel`` of series. A subclass implements ``_learner``."""

    _tags = {
        "authors": "skcombine developers",
        "maintainers": "skcombine developers",
        "requires-fh-in-fit": False,
        "capability:exogenous": False,
        "capability:categorical_in_X": False,
        "capability:update": True,
        "capability:missing_values": True,
        "y_inner_mtype": ["pd.Series", *FRAME_TYPES],
        "X_inner_mtype": FRAME_TYPES,
    }
    _config = {"remember_data": False, **CONFIG}

    _sums_levels: ClassVar[bool] = False  # Whether the estimator treats the levels of the index as a hierarchy.

    _fitted: FittedPanel
    _cutoff: pd.Index
    _fh: ForecastingHorizon | None
    _state: str
    _y: Data | None = None
    _X: Data | None = None

    def __init__(self) -> None:
        self._derived: dict[str, Any] = {}
        super().__init__()

    def _learner(self) -> Learner:
        raise NotImplementedError

    def _once(self, name: str, derive: Callable[[], Result]) -> Result:
        """Return a value that depends only on the parameters. It is cached, so that all the series share it."""
        if name not in self._derived:
            self._derived[name] = derive()
        return self._derived[name]

    # State

    def _hold(self, fitted: FittedPanel, fh: ForecastingHorizon | None) -> Self:
        self._fitted, self._fh, self._state, self._cutoff = fitted, fh, "fitted", fitted.find_cutoff()
        return self

    def _is_many(self) -> bool:
        self.check_is_fitted()
        return self._fitted.layout.is_many

    def _saved_state(self) -> dict[str, object]:
        params = {name: unwrapped(value) for name, value in self.get_params(deep=False).items()}
        pretrained, tags = self.get_pretrained_params(deep=False), self.get_class_tags()
        known = {*params, *pretrained, *_made_by_constructor()}
        return {
            "params": params,
            "config": self.get_config(),
            "tags": {name: value for name, value in self.get_tags().items() if value != tags.get(name)},
            "other": {name: value for name, value in vars(self).items() if name not in known},
            "pretrained": pretrained,
            "state": self._state,
            "horizon": saved_horizon(self._fh),
            "roster": self._fitted if self.is_fitted else None,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **state["params"])
        self.set_config(**state["config"]).set_tags(**state["tags"]).__dynamic_tags__()
        self.__dict__.update(state["other"])
        self._keep_pretrained(state["pretrained"])
        self._state, self._fh = state["state"], restored_horizon(state["horizon"])
        if state["roster"] is not None:
            self._hold(state["roster"], self._fh)

    def _from_format_1(self, state: dict[str, Any]) -> dict[str, Any]:
        return format_1.forecaster_state(state, self.get_param_names())

    def _keep_pretrained(self, learned: dict[str, Any]) -> None:
        if learned:
            self.__dict__.update(learned, _pretrained_attrs=list(learned), _state="pretrained")

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        # A shallow copy is enough, since fitted state is replaced and never changed in place.
        before = dict(vars(self))
        try:
            with filter_list_kept:
                yield
        except BaseException:
            self.__dict__ = before
            raise

    # Input

    def _job(self, method: str, fh: ForecastingHorizon | None) -> Job:
        work = Work(method, self.get_config(), self._fitted.layout.is_many, self._series_jobs())
        return Job(self._learner(), type(self).__name__, work, Steps(fh))

    def _series_jobs(self) -> int | None:
        """Return the number of processes for a panel's series, if the estimator has a parameter that sets it."""
        return None

    def _is_called_directly(self) -> bool:
        """Return whether the caller is outside sktime.

        The difference matters because sktime's pipelines, searches and ensembles pass X to every component, whether or
        not the component uses X.
        """
        return not caller().startswith("sktime.")

    def _reader(self) -> Reader:
        return Reader(self._fitted, self._cutoff) if self.is_fitted else Reader()

    def _read_X(self, X: Data | None, y: Data | None = None) -> pd.DataFrame | None:
        if X is None:
            return None
        return self._reader().X(X, y, self.get_tag("capability:exogenous"), self.get_tag("capability:categorical_in_X"))

    def _horizon(self, fh: HorizonLike, in_sample_tag: str = "capability:insample") -> ForecastingHorizon | None:
        """Return the horizon of this call, and store it as the default for later calls."""
        name, is_fixed = type(self).__name__, self.get_tag("requires-fh-in-fit")
        if fh is not None:
            fh = own_horizon(fh)
            if not (is_fixed and self.is_fitted):
                self._fh = fh
            elif not np.array_equal(Steps(fh).after(seen := self._fitted.some_history), Steps(self._fh).after(seen)):
                raise ValueError(
                    f"A different forecasting horizon `fh` has been provided from the one seen in `fit`, but this "
                    f"{name} was fitted for that one alone. Fit it again with the new one."
                )
        elif self._fh is None and (is_fixed or self.is_fitted):
            where = "`fit`" if is_fixed else "either `fit` or `predict`"
            raise ValueError(f"The forecasting horizon `fh` must be passed to {where} of this {name}. Pass fh.")
        if self.is_fitted:
            self._check_out_of_sample(in_sample_tag)
        return self._fh

    def _is_out_of_sample(self, fh: ForecastingHorizon) -> bool:
        steps = Steps(fh)
        return all(steps.after(history)[0] > 0 for history in self._fitted.histories.values())

    def _check_out_of_sample(self, in_sample_tag: str) -> None:
        if self._fh is not None and not self.get_tag(in_sample_tag) and not self._is_out_of_sample(self._fh):
            raise NotImplementedError(
                f"{type(self).__name__} can not perform in-sample prediction with these settings. "
                "Ask for steps after the cutoff."
            )

    def _requests(self, job: Job, X: pd.DataFrame | None) -> Requests:
        return self._fitted.read_requests(job, X)

    def _ahead(self, method: str, fh: HorizonLike, X: Data | None) -> tuple[Job, Requests]:
        """Return the job and the requests for a method that has no in-sample results.

        The horizon ``fh`` does not become the default of later forecasts.
        """
        if fh is not None and not self._is_out_of_sample(own_horizon(fh)):
            raise ValueError(f"{method} is for the steps after the cutoff. Leave the others out of fh.")
        job = self._job(method, copy.copy(self)._horizon(fh))
        return job, self._requests(job, self._read_X(X))

    def _remember(self, y: Data, X: Data | None) -> None:
        if self.get_config()["remember_data"]:
            for name, data in (("_y", y), ("_X", X)):
                old = getattr(self, name, None) if self.is_fitted else None
                setattr(self, name, data if old is None else update_data(old, data))

    # Fitting and updating

    def fit(self, y: Data, X: Data | None = None, fh: HorizonLike = None) -> Self:
        """Fit the forecaster on one series or on many.

        Parameters
        ----------
        y : Series, DataFrame, array or any of sktime's panel types
        X : DataFrame or array, optional
            Covariates, which are matched to y by timestamp. An X without series' names is shared by every series.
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
        """Call ``fit``, and then ``predict``.

        Parameters
        ----------
        y, X, fh : as in ``fit``
        X_pred : DataFrame or array, optional
            The covariates for the horizon, if ``X`` does not reach that far.

        Returns
        -------
        Series, DataFrame or array
            The result has the same form as y.
        """
        return self.fit(y, X=X, fh=fh).predict(X=X if X_pred is None else X_pred)

    def update(self, y: Data, X: Data | None = None, update_params: bool = True) -> Self:
        """Add new observations and new series. A failed update leaves the estimator as it was.

        Parameters
        ----------
        y, X : as in ``fit``
            Rows that the estimator has seen may be sent again, and count once. Changed values replace the old ones.
        update_params : bool, default=True
            False keeps the estimated parameters, and updates only the state.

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
        """Warn if one of sktime's wrappers sends an update that ends before the cutoff.

        The wrappers send old rows to move the cutoff back, as in their ``update_predict``, but our cutoff never moves
        back.
        """
        if self._is_called_directly():
            return
        # Timestamps of another type cannot be compared. The update itself refuses them, and gives the reason.
        with suppress(TypeError):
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
        """Call ``update``, and then ``predict``.

        Parameters
        ----------
        y, update_params : as in ``update``
        fh : as in ``predict``
        X : DataFrame or array, optional
            The covariates for both the new rows and the horizon.

        Returns
        -------
        Series, DataFrame or array
            The result has the same form as y.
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
            The splitter gives the ends of the windows and the horizon. None forecasts one step after each row.
        reset_forecaster : bool, default=True
            Whether to update a copy, so that this estimator stays as it was.

        Returns
        -------
        Series or DataFrame
            The forecasts. If the horizon has several steps, there is a column for each cutoff.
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
        with filters_kept:  # sktime's splitters leave warning filters behind.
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

    # Forecasting

    def predict(self, fh: HorizonLike = None, X: Data | None = None) -> Data:
        """Return the point forecasts.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon, optional
            3 means steps 1 to 3, and steps of 0 or less are in-sample. None uses the last horizon given.
        X : DataFrame or array, optional
            The covariates up to the end of the horizon.

        Returns
        -------
        Series, DataFrame or array
            The result has the same form as y.
        """
        self.check_is_fitted()
        with filter_list_kept:
            return self._fitted.layout.in_given_form(self._predict(fh=self._horizon(fh), X=self._read_X(X)))

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series | pd.DataFrame:
        job = self._job("predict", fh)
        requests = self._requests(job, X)
        return self._squeezed(self._fitted.make_frame(requests, self._points(job, requests)))

    def _forecast(
        self, job: Job, requests: Requests, levels: Floats | None = None, only: Collection[Key] | None = None
    ) -> dict[Key, Floats]:
        """Return the point forecasts or the quantiles that the user gets. A combiner applies its overrides here."""
        return self._fitted.predict(job, requests, levels, only)

    def _points(self, job: Job, requests: Requests) -> dict[Key, Floats]:
        points = self._forecast(job, requests)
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
        """Return the quantile forecasts.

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
        quantiles = self._forecast(job, requests, levels)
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
        """Return central prediction intervals.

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
        """Return the variance of a normal distribution that has the forecast's interquartile range.

        The variance is ``((q75 - q25) / (2 * z)) ** 2``, where q25 and q75 are the forecast's quartiles, and z is the
        upper quartile of the standard normal distribution.

        Parameters
        ----------
        fh, X : as in ``predict``
        cov : bool, default=False
            This argument exists only for sktime's interface. Covariances between steps are not computed.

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
        """Return the forecast as a distribution that has the quantiles of ``predict_quantiles``.

        Parameters
        ----------
        fh, X : as in ``predict``
        marginal : bool, default=True
            False gives a combiner's 1,000 sample paths, so that ``sample`` draws whole futures. Other forecasters'
            distributions are always marginal.

        Returns
        -------
        distribution
            The distribution has skpro's interface, such as ``quantile``, ``cdf``, ``pmf``, ``sample``, ``loc`` and
            ``plot``, and sktime's ``CRPS`` can score it. Its quantiles are exact at every percentile and at the usual
            ends of prediction intervals, and are interpolated linearly in between.
        """
        return self._probabilistic(self._predict_proba, "probabilistic predictions", fh, X, marginal=marginal)

    def _predict_proba(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, marginal: bool = True
    ) -> QuantileDistribution:
        with filters_kept:  # skpro is slow to import, and may add warning filters as it loads.
            from skcombine._sktime.quantile_distribution import QuantileDistribution

        table = self._predict_quantiles(fh, X, FINE_LEVELS.tolist())
        quantiles = np.sort(table.to_numpy().reshape(len(table), -1, len(FINE_LEVELS)), axis=2)
        return QuantileDistribution(quantiles, table.index, table.columns.unique(0))

    def predict_residuals(self, y: Data | None = None, X: Data | None = None) -> Data:
        """Return the residuals, which are the actuals minus their predictions. See ``startup_`` for the first few.

        Parameters
        ----------
        y : as in ``fit``, optional
            None means all the data seen so far. An array is matched by its length to those data or to the horizon.
            An array of any other length is taken to follow the cutoff.
        X : as in ``predict``

        Returns
        -------
        Series, DataFrame or array
            The result has the same form as y.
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
