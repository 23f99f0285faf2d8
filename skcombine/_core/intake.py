"""Overrides of sktime's input hooks, so that every estimator reads data the same way."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sktime.datatypes import VectorizedDF
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skcombine._core.arrays import Ints
from skcombine._core.axis import TimeAxis
from skcombine._core.cleaning import as_floats, check_columns, clean_target
from skcombine._core.history import History

MAX_HORIZON = 10_000_000


def is_panel(data: Any) -> bool:
    return isinstance(data, pd.Series | pd.DataFrame) and isinstance(data.index, pd.MultiIndex)


def horizon_steps(fh: ForecastingHorizon, axis: TimeAxis, count: int) -> Ints:
    """Steps of a horizon from the last of ``count`` rows."""
    values = fh.to_pandas()
    if not fh.is_relative:
        steps = axis.locate(values, "fh") - (count - 1)
    elif isinstance(values, pd.TimedeltaIndex):
        steps = axis.locate(axis.index(count - 1, count)[0] + values, "fh") - (count - 1)
    else:
        steps = np.array(values, dtype=np.int64)
    if steps[-1] > MAX_HORIZON:
        raise ValueError(f"fh reaches {steps[-1]} steps ahead, past the limit of {MAX_HORIZON}. Shorten it.")
    return steps


class Intake(BaseForecaster):
    """Cleans y before sktime checks it, and leaves X to be read against y's stamps."""

    _history: History
    _y_metadata: dict[str, Any]
    _converter_store_y: dict[str, Any]

    def _has_history(self) -> bool:
        return self.is_fitted and not self._is_vectorized

    def _check_X_y(self, X: Any = None, y: Any = None, **options: Any) -> tuple[Any, Any, Any, Any]:
        if isinstance(y, np.ndarray) and y.ndim < 3:
            answers_in_arrays = not self.is_fitted or self._y_metadata["mtype"] == "np.ndarray"
            checked = self._check_X_y(X=X, y=self._stamp_array(y), **options)
            if answers_in_arrays:
                self._y_metadata = {**self._y_metadata, "mtype": "np.ndarray"}
            return checked
        if not all(isinstance(data, pd.Series | pd.DataFrame | None) for data in (y, self._stamp_X(X, y))):
            return super()._check_X_y(X=X, y=y, **options)
        X = self._stamp_X(X, y) if self.get_tag("capability:exogenous") else None
        if X is not None and not self.get_tag("capability:categorical_in_X"):
            for name, dtype in X.dtypes.items():
                if dtype.kind not in "biuf":
                    as_floats(X[name], f"X's column {name!r}")
        if y is None:
            return X, None, None, None
        if X is not None and is_panel(X) != is_panel(y):
            raise TypeError("X and y must be of the same type: both single series or both panels.")
        if is_panel(y):
            return self._check_panel(X, pd.DataFrame(y))
        y = clean_target(y, self._history.axis if self._has_history() else None)
        if y.ndim == 2 and y.shape[1] > 1 and not self.get_tag("capability:multivariate"):
            return self._check_panel(X, y)
        if y.isna().to_numpy().any() and not self.get_tag("capability:missing_values"):
            stamp = TimeAxis.of(y.index).label(np.argwhere(y.isna().to_numpy())[0][0])
            raise ValueError(
                f"{type(self).__name__} cannot handle missing data, but y is NaN at {stamp}. Fill it, e.g. with "
                "y.interpolate() or sktime's Imputer, or use the forecaster inside a combiner."
            )
        return X, super()._check_X_y(y=y, **options)[1], None, None

    def _check_panel(self, X: Any, y: pd.DataFrame) -> tuple[Any, Any, Any, Any]:
        """Describe many series to sktime without checking them: each is checked by its own clone."""
        check_columns(y, "y")
        scitype, mtype = {1: ("Series", "pd.DataFrame"), 2: ("Panel", "pd-multiindex")}.get(
            y.index.nlevels, ("Hierarchical", "pd_multiindex_hier")
        )
        by_column = y.shape[1] > 1 and not self.get_tag("capability:multivariate")
        self._y_metadata = {"scitype": scitype, "mtype": mtype, "feature_names": list(y.columns)}
        self._y_mtype_last_seen = mtype
        schema = VectorizedDF(y, is_scitype=scitype, iterate_cols=by_column, X_orig_mtype=mtype)
        return X, y, None, schema

    def _set_cutoff_from_y(self, y: Any) -> None:
        if is_panel(y):
            # sktime's version rejects the whole panel for one bad series.
            self._cutoff = y.index.unique(-1).dropna().sort_values()[-1:]
        else:
            self._cutoff = y.index[-1:]

    def _next_stamps(self, count: int) -> pd.Index:
        if not self.is_fitted:
            return pd.RangeIndex(count)
        return TimeAxis.of(self.cutoff).index(1, count + 1)

    def _stamp_array(self, y: np.ndarray) -> pd.Series | pd.DataFrame:
        """An array has no stamps, so its rows follow the cutoff."""
        index = self._next_stamps(len(y))
        if y.ndim == 1 or y.shape[1] == 1:
            return pd.Series(y.ravel(), index=index, name=self._history.names[0] if self._has_history() else None)
        return pd.DataFrame(y, index=index)

    def _stamp_X(self, X: Any, y: Any) -> Any:
        if isinstance(X, pd.Series):
            return X.to_frame()
        if not isinstance(X, np.ndarray) or X.ndim > 2:
            return X
        if not isinstance(y, pd.Series | pd.DataFrame):
            index = self._next_stamps(len(X))
        elif len(X) == len(y):
            index = y.index
        else:
            raise ValueError(f"X is an array of {len(X)} rows, but y has {len(y)}. Pass one row per value of y.")
        X = pd.DataFrame(X, index=index)
        known = self._history.X if self._has_history() else None
        return X.set_axis(list(known.columns), axis=1) if known and len(known.columns) == X.shape[1] else X

    def _check_fh(self, fh: Any, pred_int: bool = False) -> Any:
        if fh is not None and not self._is_many_series():
            if not isinstance(fh, ForecastingHorizon):
                fh = ForecastingHorizon(fh)
            # sktime compares such horizons as they are, or through periods, which ignore clock changes.
            compared = self.get_tag("requires-fh-in-fit") or not self.get_tag("capability:insample")
            if compared and not fh.is_relative and getattr(self.cutoff, "tz", None) is not None:
                fh = ForecastingHorizon(horizon_steps(fh, TimeAxis.of(self.cutoff), 1))
            # A copy, since sktime writes the series' frequency into the horizon.
            values = fh.to_pandas()
            if isinstance(values, pd.DatetimeIndex):
                values = pd.DatetimeIndex(values, freq=None)
            fh = ForecastingHorizon(values, is_relative=fh.is_relative)
        return super()._check_fh(fh, pred_int=pred_int)

    def _is_many_series(self) -> bool:
        return self._y_metadata["scitype"] != "Series"
