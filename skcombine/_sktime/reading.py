"""A caller's y and X as pandas objects. An array gets its timestamps and names from what the estimator has seen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.data.cleaning import as_floats
from skcombine._sktime.fitted_panel import FittedPanel
from skcombine._sktime.horizon import Steps
from skcombine._sktime.layout import as_pandas


@dataclass(frozen=True)
class Reader:
    fitted: FittedPanel | None = None  # None before the fit
    cutoff: Any = None

    def _next_timestamps(self, count: int) -> pd.Index:
        """An array has no timestamps, so its rows follow the cutoff."""
        if self.fitted is None:
            return pd.RangeIndex(count)
        axis = self.fitted.some_history.axis
        after = int(axis.locate(self.cutoff, "y")[0]) + 1
        return axis.index(after, after + count)

    def y(self, y: Any, index: pd.Index | None = None) -> tuple[Any, str]:
        if not (isinstance(y, np.ndarray) and y.ndim in (1, 2)):
            return as_pandas(y, "y")
        index = self._next_timestamps(len(y)) if index is None else index
        is_one = y.ndim == 1 or y.shape[1] == 1
        stamped = pd.Series(y.ravel(), index) if is_one else pd.DataFrame(y, index)
        if self.fitted is None:
            return stamped, "np.ndarray"
        layout = self.fitted.layout
        if not is_one and len(layout.columns) == y.shape[1]:
            stamped.columns = list(layout.columns)
        return stamped, layout.mtype

    def X(self, X: Any, y: Any, is_used: bool, takes_categories: bool) -> pd.DataFrame | None:
        is_array = isinstance(X, np.ndarray) and X.ndim in (1, 2)
        X = X if is_array else as_pandas(X, "X")[0]
        if not is_used:
            return None
        if is_array:
            if y is not None and len(X) != len(y):
                raise ValueError(f"X is an array of {len(X)} rows, but y has {len(y)}. Pass one row per value of y.")
            X = pd.DataFrame(X, index=self._next_timestamps(len(X)) if y is None else y.index)
            known = None if self.fitted is None else self.fitted.some_history.X
            X = X.set_axis(list(known.columns), axis=1) if known and len(known.columns) == X.shape[1] else X
        X = X.to_frame() if X.ndim == 1 else X
        if not takes_categories:
            for j, (name, dtype) in enumerate(X.dtypes.items()):
                if dtype.kind not in "biuf":
                    as_floats(X.iloc[:, j], f"X's column {name!r}")
        return X


def timestamps_of_actuals(y: np.ndarray, fitted: FittedPanel, horizon: Steps) -> pd.Index | None:
    """Those of the horizon or of the history, if the array is as long as one of them."""
    history = fitted.some_history
    steps, end = horizon.after(history), history.start + len(history)
    if len(y) == len(steps) and not np.array_equal(y.reshape(len(y), -1)[:, 0], history.y, equal_nan=True):
        return history.axis.timestamps(end - 1 + steps)
    return history.axis.index(0, end) if len(y) == end else None
