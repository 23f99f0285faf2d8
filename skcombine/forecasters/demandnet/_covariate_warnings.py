"""Warnings about covariates that DemandNet cannot use as they were given."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import CovariateWarning
from skcombine.forecasters.demandnet._alignment import has_varied
from skcombine.forecasters.features._future_covariates import warn_of_strange_value


def warn_of_future_covariates(history: History, steps: Ints, future: Covariates | None, has_siblings: bool) -> None:
    """Warn of each column whose values over the horizon are missing, or are unlike its past."""
    if (past := history.X) is None:
        return
    ahead = np.full((int(steps[-1]), len(past.columns)), np.nan, dtype=past.rows.values.dtype)
    if future is not None:
        ahead[: len(future.rows)] = future.rows.values[: len(ahead)]
    rows = len(history) - 1 + steps
    for place, name in enumerate(past.columns):
        values = ahead[steps - 1, place]
        if (is_missing := pd.isna(values)).any() and has_varied(past, place):
            _warn_of_missing_value(None if future is None else name, history.label(rows[is_missing.argmax()]))
        elif place not in dict(past.labelled):
            warn_of_strange_value(history, place, values, steps, has_siblings)


def _warn_of_missing_value(column: Hashable, when: str) -> None:
    cause = "X was given to fit but not to predict" if column is None else f"X has no value of {column!r} for {when}"
    remedy = "Pass X up to the end of the horizon, or name the column in past_only."
    notify(CovariateWarning(f"{cause}, so the forecast is made without it there. {remedy}", column=column))
