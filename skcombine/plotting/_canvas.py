"""The plots share these axes, colours and date ticks, and this way to choose one series of a panel."""

from __future__ import annotations

from collections.abc import Hashable, Sized
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skcombine._core.runtime.checks import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes


INK = "#1b2a41"
GREY = "#8a929c"
# The first nine colours are matplotlib's defaults without their grey, which is the colour of the actuals. Each later
# one was chosen to lie as far as possible, in CIELAB, from the earlier ones and from INK, GREY and white.
_COLORS = (
    *("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#bcbd22", "#17becf"),
    *("#005533", "#0033bb", "#00ddaa", "#ff0077", "#eebb88", "#886600"),
    *("#880044", "#aa11aa", "#ff8888", "#99bb77", "#2288ff"),
)


def pyplot() -> ModuleType:
    return import_extra("matplotlib.pyplot", "plot", "Plotting")


def color(member: int) -> str:
    """Return the colour of the member at this position. The first twenty all differ."""
    return _COLORS[member % len(_COLORS)]


def axes_for(ax: Axes | None, height: float = 4.0) -> Axes:
    """Return the given axes, or those of a new figure, without their top and right frame lines."""
    if ax is None:
        ax = pyplot().subplots(figsize=(8, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def times_for(ax: Axes, index: pd.Index) -> np.ndarray:
    """Return an index as values that matplotlib can draw, on the local clock, and give the axes suitable ticks."""
    from matplotlib import dates, ticker

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        return np.asarray(index)
    # Each day's tick names its month, because matplotlib would otherwise label the whole axis with the last month.
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    formatter = dates.ConciseDateFormatter(locator)
    formatter.formats[2] = formatter.zero_formats[2] = formatter.zero_formats[3] = "%d %b"
    formatter.offset_formats[2] = formatter.offset_formats[3] = "%Y"
    ax.xaxis.set(major_locator=locator, major_formatter=formatter)
    return index.tz_localize(None).to_numpy()


def line_width(values: Sized) -> float:
    """Return the width for a line through these values. Many points get a thin line, so that they stay apart."""
    return float(np.clip(15 / np.sqrt(max(len(values), 1)), 0.3, 1.5))


def legend(ax: Axes, **options: object) -> None:
    """Put the legend to the right of the axes, where it hides no data."""
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), **options)


def holds_many(model: Any) -> bool:
    return hasattr(model, "_is_many") and model._is_many()


def one_series(model: Any, series: Hashable, X: pd.DataFrame | None = None) -> tuple[Any, Any]:
    """Return the model of the series to draw, and that series' part of X."""
    from skcombine.combiners import HierarchicalCombiner  # The plots of rules must load without sktime.

    if holds_many(model):
        return model._one_series(series, X)
    if series is None and isinstance(model, HierarchicalCombiner):
        return model.forecaster_, X  # A single series is not reconciled, so its base forecaster is drawn.
    if series is not None:
        raise ValueError(f"series={series!r} is for a model that was fitted on several series. Leave it out.")
    return model, X
