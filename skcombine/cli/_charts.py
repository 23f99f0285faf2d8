"""The report's plots. Names stand in the HTML around a plot, because matplotlib's font lacks many scripts."""

from __future__ import annotations

import base64
import io
from typing import TYPE_CHECKING

import pandas as pd

from skcombine._core.runtime.warnings import quiet
from skcombine._sktime.flat_table import FORECAST
from skcombine.cli._fitting import Result
from skcombine.plotting import plot_forecast
from skcombine.plotting._canvas import GREY, INK, axes_for, line_width, times_for
from skcombine.plotting._forecast import mark_outliers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDE, NARROW = (10.0, 3.2), (5.0, 2.5)  # These sizes are in inches.
_BLUE = "#1f63a8"


def draw_chart(
    past: pd.Series, forecast: pd.DataFrame, outliers: pd.DataFrame | None, size: tuple[float, float]
) -> str:
    """Return a data URI of an SVG plot. ``forecast`` has the point forecast, and then any quantiles in order."""
    from matplotlib import rc_context, ticker

    ax = _make_axes(size)
    ax.plot(times_for(ax, past.index), past, color=GREY, linewidth=line_width(past))
    if outliers is not None:
        mark_outliers(ax, past, outliers.loc[past.index[0] :])
    # A value with a gap on both sides has no line through it, so it needs a marker.
    known = pd.Series(ax.lines[0].get_ydata(), past.index, dtype=float)
    alone = known[known.shift().isna() & known.shift(-1).isna()]
    ax.plot(times_for(ax, alone.index), alone, ".", color=GREY, markersize=3)
    times, marker = times_for(ax, forecast.index), "o" if len(forecast) < 4 else None
    ax.plot(times, forecast[FORECAST], color=_BLUE, linewidth=1.2 * line_width(past), marker=marker, markersize=4)
    if forecast.shape[1] > 2:
        bounds = forecast.iloc[:, 1], forecast.iloc[:, -1]
        if len(times) > 1:
            ax.fill_between(times, *bounds, color=_BLUE, alpha=0.18, linewidth=0)
        else:
            ax.vlines(times, *bounds, color=_BLUE, alpha=0.18, linewidth=10)
    if size == NARROW and not pd.api.types.is_integer_dtype(past.index):
        locator = ax.xaxis.get_major_locator()
        locator.maxticks = dict.fromkeys(locator.maxticks, 6)
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:z,.10g}"))
    ax.tick_params(labelsize=9, colors=INK)
    ax.xaxis.get_offset_text().set_fontsize(9)
    ax.grid(axis="y", color=GREY, alpha=0.2)
    file = io.BytesIO()
    with rc_context({"svg.hashsalt": "skcombine"}):  # With a fixed salt and no date, equal runs give equal files.
        ax.figure.savefig(file, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()


def draw_picture(result: Result) -> bytes:
    """Return a PNG picture of the first series' forecast."""
    ax, file, first = _make_axes((8, 4)), io.BytesIO(), next(iter(result.rows))
    with quiet():  # The forecast's warnings have been given already, and the font may lack the letters of a name.
        plot_forecast(result.model, X=result.task.X, series=None if first == () else first, members=False, ax=ax)
        ax.figure.savefig(file, format="png")
    return file.getvalue()


def _make_axes(size: tuple[float, float]) -> Axes:
    from matplotlib.figure import Figure  # A figure that pyplot does not manage needs no screen.

    return axes_for(Figure(figsize=size, layout="constrained").subplots())
