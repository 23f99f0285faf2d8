"""X over the horizon, and what stands in for values that were not given."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Cells, Floats, Ints, magnitude
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import CovariateWarning

_FEWEST_ROWS, _CYCLES = 100, 8  # A missing covariate is estimated from this many latest rows or cycles, if more.
_SLOT_PENALTY = 0.5  # Each slot of the season is shrunk towards the mean as if by this many rows.
_CLEAR_OF_ZERO = 0.2  # A column has stayed well above zero if its lowest value is over this share of its highest.


def future_rows(history: History, future: Covariates | None, count: int, needed: Ints, instead: str) -> Cells | None:
    """Return X for the next ``count`` rows, with NaN where it was not given. Warn if a needed row lacks a value.

    A column that has never varied, such as a shop's size, keeps its value and draws no warning.
    """
    X = history.X
    if X is None:
        return None
    rows = np.full((count, len(X.columns)), np.nan, dtype=X.rows.values.dtype)
    if future is not None:
        rows[: len(future.rows)] = future.rows.values[:count]
    absent = pd.isna(rows[needed])
    for column in np.flatnonzero(absent.any(axis=0)):
        past = X.rows.values[:, column]
        if len(past := past[~pd.isna(past)]) > 1 and (past == past[0]).all():
            rows[pd.isna(rows[:, column]), column], absent[:, column] = past[0], False
    if absent.any():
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


def warn_of_strange_value(history: History, place: int, ahead: Cells, steps: Ints, has_siblings: bool) -> None:
    """Warn if the values of a numeric column at these steps are far from all that the series has had.

    A value is far if it lies further outside the past's range than that range is wide, or if it is zero or less in a
    column that has stayed well above zero, as a price does.
    """
    assert history.X is not None
    column, past, values = history.X.columns[place], history.X.rows.values[:, place].astype(float), ahead.astype(float)
    low, high = np.fmin.reduce(past), np.fmax.reduce(past)
    is_far = (values < 2 * low - high) | (values > 2 * high - low)
    if has_siblings:  # A column that has hardly moved in one series may have shown its effect in the siblings.
        is_far &= (low < high) & ((values < low - abs(low) / 2) | (values > high + abs(high) / 2))
    if _CLEAR_OF_ZERO * high < low < high:
        is_far |= values <= 0
    if not is_far.any():
        return
    if low == high:
        outcome = f"has always been {low:g}, so its effect is unknown and is left out"
    else:
        outcome = f"has only been from {low:g} to {high:g}, so its effect is carried only part of the way"
    value = f"{values[is_far][0]:g} at {history.label(len(history) - 1 + steps[is_far][0])}"
    notify(CovariateWarning(f"X's column {column!r} is {value}, but {outcome}. Check the value.", column=column))


def expected_rows(
    history: History, future: Covariates | None, steps: Ints, further: int = 0, has_siblings: bool = True
) -> Cells | None:
    """Return X up to the last step, with each missing number estimated from the season and the other columns.

    A linear model then forecasts as if it had been fitted without that column. ``further`` rows follow as they are.
    """
    rows = future_rows(history, future, int(steps[-1]) + further, steps - 1, "the covariates' usual values")
    if rows is None or history.X is None:
        return rows
    for place in range(rows.shape[1]):
        if place not in dict(history.X.labelled):
            warn_of_strange_value(history, place, rows[steps - 1, place], steps, has_siblings)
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
    """Return the values as one column, standardised by the first ``count``, or as none if those do not vary."""
    numbers = values.astype(float) / magnitude(values.astype(float))
    past = numbers[:count][~np.isnan(numbers[:count])]
    if not len(past) or past.std() < 1e-9:
        return np.zeros((len(values), 0))
    return np.nan_to_num((numbers - past.mean()) / past.std())[:, None]
