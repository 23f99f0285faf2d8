"""Plots of a combiner's backtest errors."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from skcombine.plotting._canvas import (
    GREY,
    INK,
    axes_for,
    color,
    holds_many,
    legend,
    one_series,
    times_for,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_error_by_horizon(model: Any, ax: Axes | None = None, series: Hashable = None) -> Axes:
    """Draw the mean absolute backtest error at each step, on the origins that a combiner's ``summary`` scores.

    Parameters
    ----------
    model : fitted combiner
    ax : Axes, optional
    series : name, optional
        The series to draw, if the model holds several.

    Returns
    -------
    Axes
    """
    forecasts, actual, basis = one_series(model, series)[0]._scored_forecasts()
    errors = forecasts.sub(actual.to_numpy(), axis=0).abs().groupby(level="step").mean()
    ax = axes_for(ax)
    styles = [{"color": color(j), "linewidth": 1} for j in range(errors.shape[1] - 2)]
    styles += [{"color": GREY, "linestyle": ":"}, {"color": INK, "linewidth": 2.5}]
    for (name, values), style in zip(errors.items(), styles, strict=True):
        ax.plot(
            times_for(ax, errors.index), values, marker="o" if len(errors) < 20 else None, ms=4, label=name, **style
        )
    ax.set(xlabel="steps ahead", ylabel="mean absolute error", ylim=(0, None))
    ax.set_title(f"Backtest error ({basis})", loc="left")
    legend(ax)
    return ax


def plot_member_errors(model: Any, ax: Axes | None = None) -> Axes:
    """Draw each member's backtest error as a ratio to the combination's, across the series of a panel.

    Parameters
    ----------
    model : combiner, fitted on several series
    ax : Axes, optional

    Returns
    -------
    Axes
        Each box spans the middle half of the series, and its whiskers span the middle 90%.
    """
    if not (hasattr(model, "summary") and holds_many(model)):
        raise ValueError(
            "plot_member_errors needs a combiner fitted on several series. For one, use plot_error_by_horizon."
        )
    from skcombine.combiners._scores import COMBINATION, relative_errors  # Rules' plots must load without sktime.

    ratios = relative_errors(model.summary()).drop(columns=COMBINATION)
    ax = axes_for(ax, 1.4 + 0.4 * ratios.shape[1])
    for place, (_, values) in enumerate(ratios.items()):
        low, first, median, third, high = values.clip(lower=0.01).quantile([0.05, 0.25, 0.5, 0.75, 0.95])
        ax.hlines(place, low, high, color=GREY, linewidth=1)
        ax.hlines(place, first, third, color=color(place), linewidth=10)
        ax.plot(median, place, color=INK, marker="|", markersize=14)
    ax.axvline(1, color=INK, linewidth=1, linestyle=":")
    ax.set_yticks(range(ratios.shape[1]), ratios.columns)
    ax.yaxis.set_inverted(True)
    ax.set_xscale("log", base=2)
    if ax.get_xlim()[1] < 8 * ax.get_xlim()[0]:  # The range holds too few powers of two for a log scale.
        ax.set_xscale("linear")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlabel("mean absolute error over the combination's")
    ax.set_title(f"Members' errors across {len(ratios)} series", loc="left")
    return ax
