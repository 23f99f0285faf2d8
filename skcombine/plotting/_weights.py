"""Plots of the members' weights."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcombine._core.runtime.checks import check_integer
from skcombine.plotting._canvas import (
    axes_for,
    color,
    holds_many,
    legend,
    one_series,
    times_for,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_BANDS = 150  # A plot of the weights through time can show this many periods apart.


def _rule_and_names(model: Any) -> tuple[list[Any], list[str]]:
    """Return the fitted rules and the members' names, of a combiner or of a rule that was fitted alone."""
    if hasattr(type(model), "weighting_"):
        rules = model.weighting_
        return list(rules.values()) if isinstance(rules, dict) else [rules], list(model.weights_.index)
    names = getattr(model, "feature_names_in_", range(len(model.weights_)))
    return [model], [str(name) for name in names]


def _bars(ax: Axes | None, names: list[str], values: ArrayLike, title: str, pattern: str) -> Axes:
    ax = axes_for(ax, 1.2 + 0.4 * len(names))
    bars = ax.barh(range(len(names)), values, color=[color(j) for j in range(len(names))], height=0.65)
    ax.bar_label(bars, fmt=pattern, padding=3)
    ax.set_yticks(range(len(names)), names)
    ax.yaxis.set_inverted(True)
    ax.margins(x=0.15)
    ax.set_title(title, loc="left")
    return ax


def plot_weights(model: Any, ax: Axes | None = None, series: Hashable = None) -> Axes:
    """Draw a bar for each member's weight.

    Parameters
    ----------
    model : fitted combiner or rule
    ax : Axes, optional
    series : name, optional
        The series to draw, if the model holds several. None shows the mean weights over all the series.

    Returns
    -------
    Axes
    """
    if series is None and holds_many(model):
        weights = model.weights_
        return _bars(ax, list(weights), weights.mean(), f"Mean weights across {len(weights)} series", "{:.3f}")
    model = one_series(model, series)[0]
    names = _rule_and_names(model)[1]
    return _bars(ax, names, np.asarray(model.weights_), "Weights", "{:.3f}")


def plot_shapley(model: Any, ax: Axes | None = None, series: Hashable = None) -> Axes:
    """Draw a bar for each member's Shapley share of the error.

    Parameters
    ----------
    model : fitted combiner or rule, with Shapley weights
    ax : Axes, optional
    series : name, optional
        The series to draw, if the model holds several.

    Returns
    -------
    Axes
    """
    rules, names = _rule_and_names(one_series(model, series)[0])
    if not hasattr(rules[0], "shapley_values_"):
        raise ValueError("plot_shapley needs Shapley weights. Fit a ShapleyCombiner or ShapleyWeights.")
    values = np.mean([rule.shapley_values_ for rule in rules], axis=0)
    shares = values / values.sum() if values.sum() else np.zeros(len(values))
    return _bars(ax, names, 100 * shares, "Shapley share of the error, % (less is better)", "{:.1f}")


def plot_weight_path(model: Any, last: int | None = None, ax: Axes | None = None, series: Hashable = None) -> Axes:
    """Draw the members' weights through time, as stacked areas.

    Parameters
    ----------
    model : fitted combiner or rule, with time-varying weights
    last : int, optional
        Show only this many last periods. If there are more than 150, they are averaged in groups.
    ax : Axes, optional
    series : name, optional
        The series to draw, if the model holds several.

    Returns
    -------
    Axes
    """
    check_integer("last", last, optional=True)
    model = one_series(model, series)[0]
    names = _rule_and_names(model)[1]
    if not hasattr(model, "weight_path_"):
        raise ValueError("plot_weight_path needs a time-varying rule, such as FuzzyWeights or MLPolyWeights.")
    path = pd.DataFrame(model.weight_path_).groupby(level=0).mean().iloc[-(last or 0) :]
    size, title = -(-len(path) // _MOST_BANDS), "Weights in force"
    if size > 1:
        path = path.groupby(np.arange(len(path)) // size).mean().set_axis(path.index[::size])
        title += f", as means of {size} periods"
    ax = axes_for(ax, 3.2)
    colors = [color(j) for j in range(len(names))]
    ax.stackplot(times_for(ax, path.index), path.to_numpy().T, labels=names, colors=colors, step="mid", alpha=0.85)
    ax.margins(0)
    ax.set_title(title, loc="left")
    legend(ax, reverse=True)
    return ax
