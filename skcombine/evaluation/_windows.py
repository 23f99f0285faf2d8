"""The rows of y and X that a forecaster may see at each cutoff."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Ints
from skcombine._core.data.cleaning import time_index
from skcombine.evaluation._actuals import Actuals
from skcombine.evaluation._tables import read_names


def choose_cutoffs(actuals: Actuals, horizon: int, n_windows: int, step: int) -> Ints:
    """Return the cutoffs' positions in ascending order. The last window ends at the last value of y."""
    first, last = actuals.starts.min(), actuals.ends.max()
    if last - horizon - step * (n_windows - 1) < first:
        raise ValueError(
            f"{n_windows} windows of {horizon} steps, {step} apart, take up {horizon + step * (n_windows - 1)} "
            f"periods, and y has only {last - first + 1}, so none are left to fit on. Lower n_windows, step or fh."
        )
    return last - horizon - step * np.arange(n_windows)[::-1]


@dataclass(frozen=True)
class WindowCutter:
    actuals: Actuals
    columns: list[Hashable]  # These are y's own columns. If there are several, they are the actuals' last key.
    X: pd.DataFrame | None
    X_positions: Ints

    def find_members(self, cutoff: int) -> Flags:
        """Return which series have started by the cutoff, and have not ended before it."""
        return (self.actuals.starts <= cutoff) & (self.actuals.ends >= cutoff)

    def cut_y(self, members: Flags, firsts: Ints, cutoff: int) -> pd.DataFrame:
        """Return these series in the form of y, each from its first position up to the cutoff, with NaN in gaps."""
        actuals, rows = self.actuals, np.flatnonzero(members)
        series, positions = np.nonzero(np.arange(cutoff + 1) >= firsts[rows, None])
        values, times = actuals.values[rows[series], positions], actuals.axis.index(0, cutoff + 1).rename(actuals.time)
        if not actuals.keys:
            return pd.DataFrame({self.columns[0]: values}, times[positions[0] :])
        labels = [pd.factorize(pd.Index(level)) for level in zip(*(actuals.names[row] for row in rows), strict=True)]
        index = pd.MultiIndex(
            [*(distinct for _, distinct in labels), times],
            [*(codes[series] for codes, _ in labels), positions],
            names=[*actuals.keys, actuals.time],
        )
        if len(self.columns) == 1:
            return pd.DataFrame({self.columns[0]: values}, index)
        wide = pd.Series(values, index).unstack(-2).rename_axis(columns=None)[list(labels[-1][1])]
        return wide.set_axis(times[positions.min() :]) if wide.index.nlevels == 1 else wide

    def cut_X(self, first: int, last: int) -> pd.DataFrame | None:
        """Return the rows of X from one position to another, both included."""
        return None if self.X is None else self.X[(self.X_positions >= first) & (self.X_positions <= last)]


def make_cutter(actuals: Actuals, y: pd.DataFrame, X: pd.DataFrame | None, first_cutoff: int) -> WindowCutter:
    if X is None:
        return WindowCutter(actuals, list(y.columns), None, np.empty(0, dtype=np.int64))
    if X.index.nlevels not in (1, y.index.nlevels):
        raise TypeError("X and y must be of the same type: both single series, or panels with the same levels.")
    if not len(X):
        raise ValueError("X has no rows. Pass the covariates, or leave X out.")
    codes, times = pd.factorize(X.index.get_level_values(-1), use_na_sentinel=False)
    positions, is_off_grid = (part[codes] for part in actuals.axis.nearest(time_index(times, "X"), "X"))
    X, positions = X[~is_off_grid], positions[~is_off_grid]
    if X.index.nlevels > 1:
        X, positions = _fill_unscored_rows(actuals, X, positions, first_cutoff)
    return WindowCutter(actuals, list(y.columns), X, positions)


def _fill_unscored_rows(
    actuals: Actuals, X: pd.DataFrame, positions: Ints, first_cutoff: int
) -> tuple[pd.DataFrame, Ints]:
    """Repeat a series' previous row of X wherever a window has neither X nor y for it.

    A series that ends inside a window has no X for the remaining steps, and many forecasters would refuse the whole
    horizon. The forecasts for those steps have no actual, so they are never scored.
    """
    depth, width = X.index.nlevels - 1, actuals.values.shape[1]
    labels = X.index.to_frame(index=False, name=list(range(depth + 1)))
    series, names = read_names(labels, list(range(depth)), "X")
    numbers = {name: number for number, name in enumerate(names)}
    in_X = np.array([numbers.get(name[:depth], -1) for name in actuals.names])
    rows, gaps = np.nonzero(np.isnan(actuals.values[:, first_cutoff + 1 :]) & (in_X >= 0)[:, None])
    inside = np.flatnonzero((positions >= 0) & (positions < width))
    if not len(rows) or not len(inside):
        return X, positions
    # A cell's number orders the rows by series and then by time.
    cells = series[inside] * width + positions[inside]
    order = np.argsort(cells, kind="stable")
    wanted = np.setdiff1d(in_X[rows] * width + gaps + first_cutoff + 1, cells)
    places = np.searchsorted(cells[order], wanted) - 1
    has_previous = (places >= 0) & (cells[order][places] // width == wanted // width)
    if not has_previous.any():
        return X, positions
    added, at = X.iloc[inside[order[places[has_previous]]]], wanted[has_previous] % width
    levels = [*(added.index.get_level_values(level) for level in range(depth)), actuals.axis.timestamps(at)]
    added = added.set_axis(pd.MultiIndex.from_arrays(levels, names=X.index.names))
    return pd.concat([X, added]), np.concatenate([positions, at])
