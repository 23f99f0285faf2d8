"""Fit the model and forecast, and account for every series of the table."""

from __future__ import annotations

import argparse
from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from skcombine._core.runtime.warnings import collecting, notify
from skcombine._sktime.flat_table import FORECAST, read_levels
from skcombine.cli._input import Task
from skcombine.cli._messages import explaining_errors, reword
from skcombine.combiners import AutoCombiner
from skcombine.combiners._assessment import Assessment, assess
from skcombine.combiners._base_combiner import BaseCombiner
from skcombine.exceptions import SeriesFailureWarning


@dataclass(frozen=True)
class Result:
    task: Task
    model: BaseCombiner
    forecasts: pd.DataFrame  # This is a forecast table.
    rows: dict[Hashable, pd.Index]  # These are each series' rows in ``forecasts``.
    assessment: Assessment
    failures: dict[Hashable, str]  # For each series that has no forecast, this says why.

    @property
    def time(self) -> Hashable:
        return self.forecasts.columns[self.forecasts.columns.get_loc(FORECAST) - 1]

    def get_forecast(self, name: Hashable) -> pd.DataFrame:
        """Return one series' point forecasts and quantiles, indexed by time."""
        return self.forecasts.loc[self.rows[name], self.time :].set_index(self.time)


def make_model(flags: argparse.Namespace, task: Task) -> BaseCombiner:
    holidays = flags.holidays
    if holidays is not None and "," in holidays:
        holidays = [code.strip() for code in holidays.split(",")]
    arguments = {
        "sp": flags.season,
        "holidays": holidays,
        "outliers": flags.outliers,
        "n_jobs": flags.jobs,
        "pretrained": flags.pretrained,
        "preset": flags.preset,
    }
    given = {name: value for name, value in arguments.items() if value is not None} | task.arguments
    return AutoCombiner().set_params(**given)


def fit_and_forecast(flags: argparse.Namespace, task: Task) -> Result:
    default = (0.1, 0.9) if flags.interval_layout else (0.1, 0.5, 0.9)
    reasons: dict[Hashable, str] = {}
    with explaining_errors(), collecting() as warnings:
        model = make_model(flags, task).set_config(**{"panel:on_error": "report"})
        model.fit(task.y, task.X, fh=task.horizon)
        levels = read_levels(default if flags.quantiles is None else flags.quantiles)
        forecasts = model.predict_table(X=task.X, alpha=levels or None)
    for warning in warnings:
        if isinstance(warning, SeriesFailureWarning):
            reasons |= dict.fromkeys(warning.series, str(warning))
        else:
            notify(warning)
    reasons |= model.failed_series_.to_dict()
    keys = list(forecasts.columns[: forecasts.columns.get_loc(FORECAST) - 1])
    rows = (
        dict(forecasts.groupby(keys if len(keys) > 1 else keys[0], sort=False, observed=True).groups)
        if keys
        else {(): forecasts.index}
    )
    failures = {
        name: reword(reasons[name]) if name in reasons else "It has rows only for the future, and no history."
        for name in _list_series(task)
        if name not in rows
    }
    return Result(task, model, forecasts, rows, assess(model), failures)


def _list_series(task: Task) -> list[Hashable]:
    """Return the names of all the series in the table, as the model names them. A lone series is named ()."""
    index, targets = task.table.index, [(name,) for name in task.y.columns]
    keys = index.droplevel(-1).unique().tolist() if index.nlevels > 1 else [()]
    names = (
        (*(key if isinstance(key, tuple) else (key,)), *target)
        for key in keys
        for target in (targets if len(targets) > 1 else [()])
    )
    return [name[0] if len(name) == 1 else name for name in names]
