"""Conversion of a caller's y and X to pandas. An array gets its timestamps and names from the data seen so far."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeGuard

import numpy as np
import pandas as pd

from skcombine._core.data.cleaning import as_floats
from skcombine._sktime.fitted_panel import FittedPanel
from skcombine._sktime.horizon import Steps
from skcombine._sktime.layout import Data, as_pandas


@dataclass(frozen=True)
class Reader:
    fitted: FittedPanel | None = None  # This is None before the fit.
    cutoff: pd.Index | None = None

    def _next_timestamps(self, count: int) -> pd.Index:
        """Return ``count`` timestamps for an array's rows. They follow the cutoff, or start at 0 before the fit."""
        if self.fitted is None:
            return pd.RangeIndex(count)
        axis = self.fitted.some_history.axis
        after = int(axis.locate(self.cutoff, "y")[0]) + 1
        return axis.index(after, after + count)

    def _panel(self, array: np.ndarray, what: str, index: pd.Index | None) -> pd.DataFrame:
        """Convert a 3D array that arrives after the fit to a panel.

        sktime's own conversion would number the rows from 0, so that they would replace the rows already seen.
        """
        assert self.fitted is not None
        names, levels = list(dict.fromkeys(key[0] for key in self.fitted.histories)), self.fitted.layout.levels
        if self.fitted.layout.mtype != "numpy3D" and len(array) != len(names):
            raise ValueError(
                f"{what} is an array of {len(array)} series, but {len(names)} are fitted. Pass a frame with names."
            )
        index = self._next_timestamps(array.shape[2]) if index is None else index
        columns = as_pandas(array, what)[0].columns
        frames = [pd.DataFrame(series.T, index, columns) for series in array]
        keys = range(len(array)) if self.fitted.layout.mtype == "numpy3D" else names
        return pd.concat(frames, keys=keys, names=levels)

    def _is_later_panel(self, data: Data) -> TypeGuard[np.ndarray]:
        is_panel = self.fitted is not None and len(self.fitted.layout.levels) > 1
        return is_panel and isinstance(data, np.ndarray) and data.ndim == 3

    def y(self, y: Data, index: pd.Index | None = None) -> tuple[pd.Series | pd.DataFrame, str]:
        if self._is_later_panel(y):
            return self._panel(y, "y", index), "numpy3D"
        if not (isinstance(y, np.ndarray) and y.ndim in (1, 2)):
            return as_pandas(y, "y")
        index = self._next_timestamps(len(y)) if index is None else index
        is_one = y.ndim == 1 or y.shape[1] == 1
        dated = pd.Series(y.ravel(), index) if is_one else pd.DataFrame(y, index)
        if self.fitted is None:
            return dated, "np.ndarray"
        layout = self.fitted.layout
        if not is_one and len(layout.columns) == y.shape[1]:
            dated.columns = list(layout.columns)
        return dated, layout.mtype

    def X(
        self, X: Data, y: pd.Series | pd.DataFrame | None, is_used: bool, takes_categories: bool
    ) -> pd.DataFrame | None:
        if self._is_later_panel(X):
            frame = self._panel(X, "X", None)
        elif not (isinstance(X, np.ndarray) and X.ndim in (1, 2)):
            frame = pd.DataFrame(as_pandas(X, "X")[0])
        elif is_used:
            if y is not None and len(X) != len(y):
                raise ValueError(f"X is an array of {len(X)} rows, but y has {len(y)}. Pass one row per value of y.")
            frame = pd.DataFrame(X, index=self._next_timestamps(len(X)) if y is None else y.index)
            known = None if self.fitted is None else self.fitted.some_history.X
            if known and len(known.columns) == frame.shape[1]:
                frame = frame.set_axis(list(known.columns), axis=1)
        if not is_used:
            return None
        if not takes_categories:
            for j, (name, dtype) in enumerate(frame.dtypes.items()):
                if dtype.kind not in "biuf":
                    as_floats(frame.iloc[:, j], f"X's column {name!r}")
        return frame


def timestamps_of_actuals(y: np.ndarray, fitted: FittedPanel, horizon: Steps) -> pd.Index | None:
    """Return the timestamps of the horizon or of the history if the array is as long as one of them, or else None."""
    history = fitted.some_history
    steps, end = horizon.after(history), history.start + len(history)
    if len(y) == len(steps) and not np.array_equal(y.reshape(len(y), -1)[:, 0], history.y, equal_nan=True):
        return history.axis.timestamps(end - 1 + steps)
    return history.axis.index(0, end) if len(y) == end else None
