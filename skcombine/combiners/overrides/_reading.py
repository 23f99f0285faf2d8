"""Reading a caller's table of overrides."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from skcombine._core.data.axis import TimeAxis
from skcombine._core.data.cleaning import as_floats
from skcombine._core.data.history import Key
from skcombine._core.data.tables import TablePart
from skcombine._sktime.fitted_panel import FittedPanel, Overrides
from skcombine._sktime.flat_table import FORECAST, VARIABLE, name_index_levels
from skcombine._sktime.layout import Layout, label

_REMEDY = "Pass some rows of the result of predict or predict_table, with changed values."


def read_overrides(forecasts: pd.Series | pd.DataFrame, fitted: FittedPanel) -> Overrides:
    """Return the new values of each series by their positions on its time axis. NaN stands for no override."""
    if not isinstance(forecasts, pd.Series | pd.DataFrame):
        raise TypeError(
            f"The overrides must be a Series or a DataFrame, but are a {type(forecasts).__name__}. {_REMEDY}"
        )
    layout, overrides = fitted.layout, Overrides()
    table = _arrange_like_predictions(forecasts, layout, fitted.some_history.axis)
    for _, column in table.items():
        as_floats(column, "The table of overrides")  # It refuses text and infinite values.
    for key, part in layout.split(table).items() if len(table) else ():
        if key not in fitted.histories:
            raise ValueError(
                f"The overrides name the series {label(key)!r}, which this model does not forecast. Use the names that "
                f"predict gives, such as {label(fitted.first_key)!r}."
            )
        if own := _read_series(key, part, fitted):
            overrides[key] = own
    if not overrides:
        raise ValueError(f"The overrides hold no values. {_REMEDY} To remove all overrides, pass None.")
    return overrides


def describe_series(key: Key, layout: Layout) -> str:
    """Return the words that name a series in a message, or nothing if the model holds only one."""
    return f" of {label(key)!r}" if layout.is_many else ""


def _arrange_like_predictions(forecasts: pd.Series | pd.DataFrame, layout: Layout, axis: TimeAxis) -> pd.DataFrame:
    table, keys = pd.DataFrame(forecasts), name_index_levels(layout.levels)
    if {*keys, FORECAST} <= set(table.columns):  # The table is a flat one, as predict_table makes them.
        table = _read_text_dates(table, keys[-1], axis)
        is_long = layout.by_column and VARIABLE in table.columns
        table = (
            table.pivot(index=keys, columns=VARIABLE, values=FORECAST) if is_long else table.set_index(keys)[[FORECAST]]
        )
    if table.index.nlevels != len(layout.levels):
        raise ValueError(
            f"The index of the overrides has {table.index.nlevels} levels, but that of the forecasts has "
            f"{len(layout.levels)}: {keys}. Keep them all, for example by selecting with .loc[[name]], not .loc[name]."
        )
    if table.shape[1] > 1 and not layout.by_column:
        raise ValueError(f"The overrides have the columns {list(table.columns)}, but the forecast has one. {_REMEDY}")
    names: list[Hashable] = list(table.index.names)
    is_reordered = names != list(layout.levels) and set(names) == set(layout.levels) and None not in names
    return table.reorder_levels(list(layout.levels)) if is_reordered else table


def _read_text_dates(table: pd.DataFrame, name: Hashable, axis: TimeAxis) -> pd.DataFrame:
    """Return the table with its times as dates, if a trip through a CSV file has left them as ISO text."""
    if axis.kind == "integer" or not pd.api.types.is_string_dtype(table[name]):
        return table
    table = table.copy()
    try:
        if axis.kind == "period":
            table[name] = pd.PeriodIndex(table[name], freq=axis.freq)
        else:
            has_offsets = table[name].str.contains(r":\d\d(?:[+-]\d\d:?\d\d|Z)$").all()
            table[name] = pd.to_datetime(table[name], format="ISO8601", utc=bool(has_offsets))
    except ValueError as error:
        raise ValueError(
            f"The column {name!r} of the overrides is text, but not in the form 2025-01-31. Convert it to dates."
        ) from error
    return table


def _read_series(key: Key, part: TablePart, fitted: FittedPanel) -> dict[int, float]:
    history, whose = fitted.histories[key], describe_series(key, fitted.layout)
    index = part.table.index[part.rows].get_level_values(-1)
    values, found = part.values(), dict[int, float]()
    positions = history.axis.locate(index, f"The override{whose}")
    for position, value in zip(positions.tolist(), values.tolist(), strict=True):
        if np.isnan(value):
            continue
        if position < history.start + len(history):
            raise ValueError(
                f"The override{whose} is for {history.axis.label(position)}, but the series is known up to "
                f"{history.label(len(history) - 1)}. Override later dates only, and correct the past with update."
            )
        if found.setdefault(position, value) != value:
            raise ValueError(
                f"There are two overrides{whose} for {history.axis.label(position)}: {found[position]:g} and "
                f"{value:g}. Keep one."
            )
    return found
