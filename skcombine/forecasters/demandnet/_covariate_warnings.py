"""Warnings about covariates that DemandNet cannot use as they were given."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import CovariateWarning
from skcombine.forecasters.demandnet._alignment import has_varied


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
            known = past.rows.values[:, place].astype(float)
            _warn_of_strange_value(history, name, known, values.astype(float), rows, has_siblings)


def _warn_of_missing_value(column: Hashable, when: str) -> None:
    cause = "X was given to fit but not to predict" if column is None else f"X has no value of {column!r} for {when}"
    remedy = "Pass X up to the end of the horizon, or name the column in past_only."
    notify(CovariateWarning(f"{cause}, so the forecast is made without it there. {remedy}", column=column))


def _warn_of_strange_value(
    history: History, column: Hashable, past: Floats, ahead: Floats, rows: Ints, has_siblings: bool
) -> None:
    """Warn of a value that lies further outside the past's range than that range is wide."""
    low, high = np.fmin.reduce(past), np.fmax.reduce(past)
    is_far = (ahead < 2 * low - high) | (ahead > 2 * high - low)
    if is_far.any() and has_siblings:
        # A column that has hardly moved in one series may have shown its effect in the siblings.
        is_far &= (low < high) & ((ahead < low - abs(low) / 2) | (ahead > high + abs(high) / 2))
    if not is_far.any():
        return
    if low == high:
        outcome = f"has always been {low:g}, so its effect is unknown and is left out"
    else:
        outcome = f"has only been from {low:g} to {high:g}, so its effect is carried only part of the way"
    value = f"{ahead[is_far][0]:g} at {history.label(rows[is_far.argmax()])}"
    notify(CovariateWarning(f"X's column {column!r} is {value}, but {outcome}. Check the value.", column=column))
