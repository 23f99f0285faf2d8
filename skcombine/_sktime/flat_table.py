"""Forecasts and their quantiles as one flat table.

The columns of a forecast table are the series' keys, the time, "forecast", and one for each quantile, such as "0.1".
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from skcombine._core.runtime.checks import check_number

Alpha: TypeAlias = float | Sequence[float] | None

FORECAST = "forecast"
TIME = "time"  # This names the time column if y's index does not.
VARIABLE = "variable"  # This key holds the names of y's columns, if y has several.
_DECIMALS = 12  # A level is rounded to this many decimals, so that 1 - 0.9 is named "0.1".


def read_levels(alpha: Alpha) -> list[float]:
    """Return the distinct levels of the quantiles in ascending order. None asks for no quantiles."""
    levels = [] if alpha is None else np.atleast_1d(alpha).tolist()
    for level in levels:
        check_number("Each level in alpha", level, 0, 1, ends="()")
    return sorted({round(level, _DECIMALS) for level in levels})


def name_quantile(level: float) -> str:
    return np.format_float_positional(round(level, _DECIMALS))


def name_index_levels(names: Sequence[Hashable]) -> list[Hashable]:
    """Return a column's name for each level of an index whose last level is time."""
    defaults = ["series"] if len(names) == 2 else [f"series_{place}" for place in range(len(names) - 1)]
    return [default if name is None else name for name, default in zip(names, [*defaults, TIME], strict=True)]


def check_distinct(columns: Sequence[Hashable]) -> None:
    if repeated := [name for place, name in enumerate(columns) if name in columns[:place]]:
        raise ValueError(
            f"The table of forecasts would have two columns named {repeated[0]!r}, since y has a key or a time of "
            f"that name. Rename it, for example with y.rename_axis(index={{{repeated[0]!r}: 'item'}})."
        )


def flatten_forecasts(
    points: pd.Series | pd.DataFrame, quantiles: pd.DataFrame | None, has_variables: bool = False
) -> pd.DataFrame:
    """Return the forecast table of the results of ``predict`` and ``predict_quantiles``.

    ``has_variables`` says that y had several columns, so that each column of ``points`` is a series of its own. A
    series that is absent from either result has failed, and is left out.
    """
    points = pd.DataFrame(points)
    *keys, time = name_index_levels(points.index.names)
    levels = [] if quantiles is None else list(quantiles.columns.unique(-1))
    check_distinct([*keys, *[VARIABLE] * has_variables, time, FORECAST, *map(name_quantile, levels)])
    if quantiles is not None and not quantiles.index.equals(points.index):
        points = points[points.index.isin(quantiles.index)]
        quantiles = quantiles.reindex(points.index)
    parts = []
    for variable, values in points.items():
        part = points.index.to_frame(index=False, name=[*keys, time] if keys else time)
        part[FORECAST] = values.to_numpy(dtype=float)
        if quantiles is not None:
            if has_variables and variable not in quantiles.columns.unique(0):
                continue
            own = quantiles[variable] if has_variables else quantiles.droplevel(0, axis=1)
            part[list(map(name_quantile, levels))] = own[levels].to_numpy(dtype=float)
        if has_variables:
            part.insert(len(keys), VARIABLE, [variable] * len(part))
            # Columns that end at different times are padded with NaN in ``points``.
            part = part[part[FORECAST].notna()]
        parts.append(part)
    return pd.concat(parts, ignore_index=True)
