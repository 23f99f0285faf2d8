"""The sktime interface of every forecaster and combiner, over an array-level ``Model``."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from operator import attrgetter
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.base._base import _format_moving_cutoff_predictions

from skcombine._core.arrays import Floats, Ints, Ledger, root_mean_square
from skcombine._core.axis import TimeAxis, zone_name
from skcombine._core.cleaning import clean_target, in_fitted_order
from skcombine._core.history import Drivers, History
from skcombine._core.intake import horizon_steps
from skcombine._core.model import Model, spread
from skcombine._core.panel import Broadcaster
from skcombine._core.saving import Versioned

NO_STEPS = np.empty(0, dtype=np.int64)


def fitted_attribute(field: str) -> Any:
    """A public attribute that reads a field of the fitted model."""
    return property(lambda self: copy.copy(attrgetter(field)(self._fitted_model())))


class Forecaster(Versioned, Broadcaster):
    """Base of all estimators. A subclass gives ``_estimate`` and, if it needs them, the other hooks.

    Combiners call the hooks directly, which spares their members sktime's per-call checks.
    """

    _tags = {
        "authors": "skcombine developers",
        "maintainers": "skcombine developers",
        "requires-fh-in-fit": False,
        "capability:exogenous": False,
        "capability:categorical_in_X": False,
        "capability:update": True,
    }

    _backtest_origins = 50  # how many fits a default backtest may ask for
    _backtest_in_one_pass = False  # estimate at the first origin only, then move the state
    _smaller_model = "choose a simpler model"  # the remedy for a series that is too short

    _model: Any
    _cutoff: Any
    _fh: Any

    # Hooks

    def _check_params(self) -> None:
        """Raise if a parameter is invalid."""

    def _min_points(self, history: History, steps: Ints) -> int:
        """The fewest rows that ``_estimate`` can work with."""
        return 2

    def _estimate(self, history: History, steps: Ints) -> Model:
        """Fit a model without changing ``self``. ``steps`` is the horizon given to ``fit``, if any."""
        raise NotImplementedError

    def _relearn(self, model: Any, history: History, steps: Ints) -> Model:
        """The model after an update with ``update_params=True``."""
        return self._learn(history, steps)

    def _learn(self, history: History, steps: Ints) -> Model:
        needed = self._min_points(history, steps)
        if len(history) < needed:
            raise ValueError(
                f"{type(self).__name__} needs at least {needed} points with these settings, but got "
                f"{len(history)}, ending at {history.label(len(history) - 1)}. Give it a longer series, or "
                f"{self._smaller_model}."
            )
        return self._estimate(history, steps)

    # Saving

    def __getstate__(self) -> dict[str, Any]:
        """sktime's cutoff and horizon are saved without time-zone objects, which tie a pickle to one pandas."""
        state = super().__getstate__()
        if getattr(self._cutoff, "tz", None) is not None and self._cutoff.freq is not None:
            state["_cutoff"] = TimeAxis.of(self._cutoff)
        if self._fh is not None and getattr(stamps := self._fh.to_pandas(), "tz", None) is not None:
            state["_fh"] = (pd.DatetimeIndex(stamps, freq=None).tz_convert(None), zone_name(stamps.tz))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if isinstance(self._cutoff, TimeAxis):
            self._cutoff = self._cutoff.index(0, 1)
        if isinstance(self._fh, tuple):
            stamps, zone = self._fh
            self._fh = ForecastingHorizon(stamps.tz_localize("UTC").tz_convert(zone), is_relative=False)

    # Fitting and updating

    def _fit(self, y: Any, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        self._check_params()
        axis = TimeAxis.of(y.index)
        drivers = None if X is None else Drivers.read(X, axis, 0, len(y), None, complete=True)
        is_frame = y.ndim == 2 or self._y_metadata["mtype"] == "pd.DataFrame"
        names = tuple(self._y_metadata["feature_names"]) if is_frame else (y.name,)
        history = History(Ledger(_values(y)), drivers, axis, names=names)
        steps = NO_STEPS if fh is None else horizon_steps(fh, axis, len(y))
        self._fit_steps = steps[steps > 0]
        self._keep(self._learn(history, self._fit_steps), history)
        for concern in self._model.concerns():
            warnings.warn(concern, stacklevel=3)
        return self

    def _keep(self, model: Model, history: History) -> None:
        self._model, self._history = model, history
        self._cutoff = history.axis.index(len(history) - 1, len(history))

    def _fitted_clone(self, model: Model, history: History, steps: Ints) -> Self:
        """A clone that holds a model which a combiner fitted through the hooks."""
        clone = self.clone()
        clone._check_X_y(y=pd.Series([0.0], name=history.names[0]))
        clone._is_vectorized, clone._fit_steps, clone._state = False, steps, "fitted"
        clone._fh = ForecastingHorizon(steps) if len(steps) else None
        clone._keep(model, history)
        return clone

    def _fitted_model(self) -> Any:
        self.check_is_fitted()
        if self._is_vectorized:
            raise AttributeError(
                f"This {type(self).__name__} was fitted on several series. Read the attribute from each "
                "series' own model in forecasters_."
            )
        return self._model

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        # Fitted state is replaced and never changed in place, but for sktime's converter store.
        before = {**self.__dict__, "_converter_store_y": dict(self._converter_store_y)}
        try:
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Take in new observations. A failed update leaves the estimator as it was.

        Rows that it has seen may be sent again and count once; changed ones replace the old values.
        With ``update_params=False`` estimated parameters stay and only the state moves.
        """
        with self._all_or_nothing():
            self._converter_store_y = dict(self._converter_store_y)
            return super().update(y, X=X, update_params=update_params)

    def update_predict_single(self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True) -> Any:
        """``update``, then ``predict``. ``X`` covers both the new rows and the horizon."""
        with self._all_or_nothing():
            if y is not None and len(y):
                if isinstance(X, np.ndarray):
                    self.update(y, X=X[: len(y)], update_params=update_params)
                    return self.predict(fh=fh, X=X[len(y) :])
                self.update(y, X=X, update_params=update_params)
            return self.predict(fh=fh, X=X)

    def _update(self, y: Any, X: pd.DataFrame | None = None, update_params: bool = True) -> Self:
        old = self._history
        if y.ndim == 2 and max(y.shape[1], len(old.names)) > 1:
            y = in_fitted_order(y, old.names, "y")
        elif isinstance(y, pd.Series) and y.name is None and old.names[0] is not None:
            self._y_metadata = {**self._y_metadata, "feature_names": list(old.names)}
        row = int(old.axis.locate(y.index[:1], "y")[0])
        if row > len(old):
            raise ValueError(
                f"The update starts at {old.label(row)}, which leaves a gap from {old.label(len(old))} on. "
                "Include the absent rows; a combiner or HWTForecaster takes NaN for unknown values."
            )
        if row < 0:
            raise ValueError(
                f"The update starts at {old.label(row)}, before the first fitted row, {old.label(0)}. "
                "Leave out the earlier rows, or fit again on all of them."
            )
        history, revised = old.merged(row, _values(y), self._new_drivers(X, row, row + len(y)))
        model = self._model.replay(history.head(len(old))) if revised else self._model
        known_concerns = set(model.concerns())
        if revised or len(history) > len(old):
            model = self._relearn(model, history, self._fit_steps) if update_params else model.advance(history)
        self._keep(model, history)
        for concern in model.concerns():
            if concern not in known_concerns:
                warnings.warn(concern, stacklevel=4)
        return self

    def _new_drivers(self, X: pd.DataFrame | None, start: int, stop: int) -> Drivers | None:
        history = self._history
        self._check_X_was_fitted(X)
        if history.X is None:
            return None
        first_new = len(history)
        if X is None:
            if stop > first_new:
                raise ValueError(f"The model was fitted with X, so update needs X from {history.label(first_new)} on.")
            return None
        if start < first_new:
            # Resent rows of y need not come with their X.
            Drivers.read(X, history.axis, first_new, max(stop, first_new), history.X, complete=True)
        return Drivers.read(X, history.axis, start, stop, history.X, complete=start == first_new)

    def _check_X_was_fitted(self, X: pd.DataFrame | None) -> None:
        if X is not None and self._history.X is None:
            raise ValueError("X was passed, but the model was fitted without X. Fit with X, or leave it out here.")

    def _predict_moving_cutoff(
        self, y: Any, cv: Any, X: Any = None, update_params: bool = True, reset_forecaster: bool = True
    ) -> Any:
        if self._y_metadata["scitype"] != "Series":
            return super()._predict_moving_cutoff(y, cv, X, update_params, reset_forecaster)
        rolling = copy.copy(self) if reset_forecaster else self
        if self._y_metadata["mtype"] == "pd.DataFrame" and isinstance(y, pd.Series):
            y = y.to_frame(self._y_metadata["feature_names"][0])
        seen = int(TimeAxis.of(y.index).locate(self.cutoff, "y")[0]) + 1
        forecasts, cutoffs, sent = [], [], 0
        with rolling._all_or_nothing():
            for window, _ in cv.split(y):
                stop = int(window[-1]) + 1 if len(window) else 0
                if stop < seen:
                    raise ValueError(
                        f"update_predict would forecast from {TimeAxis.of(y.index).label(stop - 1)}, but the model "
                        f"has seen data up to {self.cutoff[0]}. Pass only the data after the cutoff."
                    )
                forecast = rolling.update_predict_single(y.iloc[sent:stop], cv.get_fh(), X, update_params)
                forecasts.append(forecast)
                cutoffs.append(rolling.cutoff)
                sent = stop
        return _format_moving_cutoff_predictions(forecasts, cutoffs)

    # Predicting

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series | pd.DataFrame:
        values, index = self._evaluate(fh, X, None)
        names = self._history.names
        if self._y_metadata["mtype"] == "pd.DataFrame" or len(names) > 1:
            columns = list(names) if len(names) > 1 else self._y_metadata["feature_names"]
            return pd.DataFrame(values, index=index, columns=columns)
        return pd.Series(values, index=index, name=names[0])

    def _predict_quantiles(self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]) -> pd.DataFrame:
        values, index = self._evaluate(fh, X, np.array(alpha, dtype=float))
        names = self._history.names
        columns = pd.MultiIndex.from_product([names if len(names) > 1 else self._get_varnames(), alpha])
        return pd.DataFrame(values.reshape(len(index), -1), index=index, columns=columns)

    def _request(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> tuple[Ints, Drivers | None]:
        """The horizon as steps, and X for the rows after the cutoff."""
        history, count = self._history, len(self._history)
        steps = horizon_steps(fh, history.axis, count)
        if steps[0] <= -count:
            raise ValueError(
                f"fh reaches back to {history.label(count - 1 + steps[0])}, before the first observation, "
                f"{history.label(0)}. Shorten it."
            )
        self._check_X_was_fitted(X)
        if X is None or steps[-1] < 1:
            return steps, None
        return steps, Drivers.read(X, history.axis, count, count + steps[-1], history.X, complete=False)

    def _evaluate(self, fh: ForecastingHorizon, X: Any, levels: Floats | None) -> tuple[Floats, pd.Index]:
        """Point forecasts, or quantiles at ``levels``, and their stamps."""
        model, history = self._model, self._history
        steps, future = self._request(fh, X)
        rows, ahead = len(history) - 1 + steps, steps[steps > 0]
        parts = []
        with np.errstate(over="ignore", invalid="ignore"):
            if len(ahead) < len(steps):
                parts.append(_in_sample(model, history, rows[steps <= 0], levels))
            if len(ahead) and levels is None:
                parts.append(model.forecast(history, ahead, future))
            elif len(ahead):
                parts.append(model.quantiles(history, ahead, future, levels))
        values = np.concatenate(parts)
        if not np.isfinite(values).all():
            stamp = history.label(rows[np.argwhere(~np.isfinite(values))[0][0]])
            raise ValueError(
                f"{type(self).__name__}'s forecast overflows at {stamp}: the fitted model grows without bound. "
                "Shorten the horizon, or choose a model that suits the series."
            )
        return values, history.axis.stamps(rows)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """``y`` less its predictions; by default for all the data seen. See ``startup_`` for the first few."""
        self.check_is_fitted()
        if isinstance(y, np.ndarray):
            return super().predict_residuals(y=y, X=X)
        if self._is_vectorized:
            return self._residuals_by_series(y, X)
        history = self._history
        if y is None and history.y.ndim == 2:
            y = pd.DataFrame(history.y, index=history.index(), columns=list(history.names))
        elif y is None:
            y = history.series()
        fh = ForecastingHorizon(history.axis.locate(y.index, "y") - (len(history) - 1))
        if self._fh is not None and not self._fh.is_relative:
            # A model with a fixed horizon accepts it only in the form that fit was given.
            fh = ForecastingHorizon(y.index, is_relative=False)
        predicted = np.asarray(copy.copy(self).predict(fh=fh, X=X))
        actual = clean_target(y.sort_index().reset_index(drop=True)).set_axis(y.index.sort_values())
        return actual - predicted.reshape(actual.shape)

    @property
    def startup_(self) -> int:
        """How many first points only start the model. Their in-sample prediction is the value itself."""
        missing = np.isnan(self._fitted_model().fitted(self._history))
        return int(np.cumprod(missing.reshape(len(missing), -1).any(axis=1)).sum())

    def _get_fitted_params(self) -> dict[str, Any]:
        # Reports that cost a pass over the data, or describe a panel, are read on request only.
        on_request = ("startup_", "components_", "failed_series_")
        names = [name for name in dir(self) if name.endswith("_") and name[0] != "_" and name not in on_request]
        found = ((name[:-1], getattr(self, name, self)) for name in names)
        return {name: value for name, value in found if value is not self}


def _values(y: pd.Series | pd.DataFrame) -> Floats:
    values = np.array(y, dtype=np.float64, order="C")
    return values.ravel() if values.size == len(values) else values


def _in_sample(model: Model, history: History, rows: Ints, levels: Floats | None) -> Floats:
    fitted = model.fitted(history)
    centre = np.where(np.isnan(fitted), history.y, fitted)[rows]
    if levels is None:
        return centre
    errors = (history.y - fitted).reshape(len(history), -1)
    scale = np.array([root_mean_square(column) for column in errors.T])
    return spread(centre, scale if centre.ndim == 2 else scale[0], levels)
