"""X over the horizon, and what stands in for values that were not given."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Cells, Floats, Ints, magnitude
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import CovariateWarning

_FEWEST_ROWS, _CYCLES = 100, 8  # the latest, from which a missing covariate is estimated
_SLOT_PENALTY = 0.5  # in rows: how far a slot of the season is shrunk towards the mean


def future_rows(history: History, future: Covariates | None, count: int, needed: Ints, instead: str) -> Cells | None:
    """X for the next ``count`` rows, NaN where it was not given. Warns if that is so in a row that is needed."""
    X = history.X
    if X is None:
        return None
    rows = np.full((count, len(X.columns)), np.nan, dtype=X.rows.values.dtype)
    if future is not None:
        rows[: len(future.rows)] = future.rows.values[:count]
    if (absent := pd.isna(rows[needed])).any():
        row, column = np.argwhere(absent)[0]
        what = (
            "X was given to fit but not to predict"
            if future is None
            else f"X has no value of {X.columns[column]!r} for {history.label(len(history) + needed[row])}"
        )
        notify(
            CovariateWarning(
                f"{what}, so the forecast is made without it, on {instead}. Pass X up to the end of the horizon, "
                "or name the column in past_only.",
                column=None if future is None else X.columns[column],
            )
        )
    return rows


def expected_rows(history: History, future: Covariates | None, steps: Ints, further: int = 0) -> Cells | None:
    """X up to the last step, with each missing number estimated from the season and the columns that were given.

    A linear model then forecasts as if it had been fitted without that column. ``further`` rows follow as they are.
    """
    rows = future_rows(history, future, int(steps[-1]) + further, steps - 1, "the covariates' usual values")
    if rows is None or history.X is None:
        return rows
    is_missing = pd.isna(rows) & (np.arange(len(rows)) < steps[-1])[:, None]
    if not is_missing.any():
        return rows
    season, labelled = Season.of(history.axis), dict(history.X.labelled)
    count = min(max(_FEWEST_ROWS, _CYCLES * season.rows), len(history))
    table = np.concatenate([history.X.rows.values[-count:], rows])
    slots = season.counter(history, len(history) - count, len(history) + len(rows)) % season.short
    is_given = ~is_missing[steps - 1].any(axis=0)
    parts = [
        _indicators(table[:, j]) if j in labelled else _standard(table[:, j], count) for j in np.flatnonzero(is_given)
    ]
    design = np.hstack([_indicators(slots), *parts])
    for j in np.flatnonzero(is_missing.any(axis=0)):
        if j not in labelled and len(known := np.flatnonzero(~pd.isna(table[:count, j]))):
            values, past = table[known, j].astype(float), design[known]
            gram = past.T @ past + _SLOT_PENALTY * np.eye(past.shape[1])
            guesses = values.mean() + design[count:] @ np.linalg.solve(gram, past.T @ (values - values.mean()))
            # A column that moves in steps, such as a price, stays where it has lately been.
            if 2 * np.count_nonzero(values[1:] == values[:-1]) > len(values):
                guesses[:] = np.median(values[-max(season.short, 7) :])
            rows[is_missing[:, j], j] = np.clip(guesses, values.min(), values.max())[is_missing[:, j]]
    return rows


def _indicators(labels: Cells) -> Floats:
    codes, found = pd.factorize(labels)
    return (codes[:, None] == np.arange(len(found))) * 1.0


def _standard(values: Cells, count: int) -> Floats:
    """By the first ``count``."""
    numbers = values.astype(float) / magnitude(values.astype(float))
    past = numbers[:count][~np.isnan(numbers[:count])]
    if not len(past) or past.std() < 1e-9:
        return np.zeros((len(values), 0))
    return np.nan_to_num((numbers - past.mean()) / past.std())[:, None]
