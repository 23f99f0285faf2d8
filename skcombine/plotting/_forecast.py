"""Plots of a forecast and of its components."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skcombine._core.data.series_names import describe_series
from skcombine._core.runtime.checks import check_integer
from skcombine.plotting._canvas import (
    GREY,
    INK,
    axes_for,
    color,
    legend,
    line_width,
    one_series,
    pyplot,
    times_for,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skcombine._sktime.horizon import HorizonLike


def plot_forecast(
    model: Any,
    fh: HorizonLike = None,
    X: pd.DataFrame | None = None,
    coverage: Sequence[float] = (0.8, 0.95),
    last: int | None = None,
    actual: pd.Series | None = None,
    ax: Axes | None = None,
    series: Hashable = None,
    members: bool = True,
) -> Axes:
    """Draw the series, its forecast and intervals and, for a combiner, each member's forecast.

    Parameters
    ----------
    model : fitted skcombine forecaster or combiner
    fh, X : as in ``predict``
    coverage : sequence of float, default=(0.8, 0.95)
    last : int, optional
        The number of past points to show. None shows three horizons, and at least 40 points.
    actual : Series, optional
        The values that followed the cutoff. With ``series``, they may be those of the whole panel.
    ax : Axes, optional
    series : name, optional
        The series to draw, if the model holds several: its name in y, or a tuple in a hierarchy.
    members : bool, default=True
        Whether to draw a combiner's members.

    Returns
    -------
    Axes
    """
    check_integer("last", last, optional=True)
    whole = model
    model, X = one_series(whole, series, X)
    if actual is not None and series is not None:
        actual = _part_for(series, actual)
    model = copy.copy(model)  # Otherwise predict would store the horizon on the caller's model.
    forecast = pd.DataFrame(model.predict(fh=fh, X=X))
    if forecast.shape[1] > 1:
        raise ValueError("plot_forecast draws one variable. Fit on it as y, with the others as X.")
    history = model._history
    timestamps = history.axis.timestamps(
        history.start + len(history) - 1 + model._job("predict", model.fh).steps.after(history)
    )
    past = history.series().iloc[-(last or max(3 * len(forecast), 40)) :]
    ax = axes_for(ax)
    times, marker = times_for(ax, timestamps), "o" if len(forecast) < 4 else None
    ax.plot(times_for(ax, past.index), past, color=GREY, linewidth=line_width(past), label="actual")
    if actual is not None:
        ax.plot(
            times_for(ax, actual.index), actual, color=GREY, marker=".", ms=4 * line_width(actual), linestyle="none"
        )
    if hasattr(type(model), "anomalies_"):
        mark_outliers(ax, past, model.anomalies_.loc[past.index[0] :])
    is_combiner = hasattr(model, "predict_members")
    if is_combiner and members:
        for j, (name, values) in enumerate(model.predict_members(X=X).items()):
            ax.plot(times, values, color=color(j), linewidth=1, linestyle="--", marker=marker, markersize=3, label=name)
    label = "combination" if is_combiner else "forecast"
    ax.plot(times, forecast.iloc[:, 0], color=INK, linewidth=1.4 * line_width(times), marker=marker, label=label)
    for rank, level in enumerate(sorted(np.atleast_1d(coverage)) if model.get_tag("capability:pred_int") else ()):
        bounds = model.predict_interval(X=X, coverage=float(level)).to_numpy().T
        style = {"color": INK, "alpha": 0.16 / (rank + 1), "label": f"{level:.0%} interval"}
        if len(times) > 1:
            ax.fill_between(times, *bounds, linewidth=0, **style)
        else:
            ax.vlines(times, *bounds, linewidth=10, **style)
    ax.set_ylabel("" if past.name is None else str(past.name), parse_math=False)
    if series is not None:
        ax.set_title(describe_series(series, whole._fitted.layout.levels[:-1]), loc="left", parse_math=False)
    legend(ax)
    return ax


def _part_for(series: Hashable, actual: pd.Series | pd.DataFrame) -> pd.Series:
    """Return one series' actuals, from a Series, a panel or a wide table."""
    if actual.ndim == 2:
        actual = actual.iloc[:, 0] if actual.shape[1] == 1 else actual.stack().swaplevel()
    return actual.loc[series] if actual.index.nlevels > 1 else actual


def mark_outliers(ax: Axes, past: pd.Series, suspect: pd.DataFrame) -> None:
    """Draw a cross at each outlier, and take the outliers out of the axes' first line, which must be ``past``.

    An outlier that is far off the scale is drawn at the scale's edge, with its value beside it.
    """
    if len(suspect):
        kept = pd.concat([past.drop(suspect.index), suspect["expected"]])
        room = 0.25 * ((kept.max() - kept.min()) or abs(kept.max()))
        shown = suspect["value"].clip(kept.min() - room, kept.max() + room)
        ax.lines[0].set_ydata(past.mask(past.index.isin(suspect.index)))
        ax.relim()
        ax.plot(times_for(ax, suspect.index), shown, color="C3", marker="x", linestyle="none", label="set aside")
        off_scale = suspect["value"][shown != suspect["value"]][-5:]
        for time, (timestamp, value) in zip(times_for(ax, off_scale.index), off_scale.items(), strict=True):
            ax.annotate(f"  {value:g}", (time, shown[timestamp]), color="C3", fontsize="small", va="center")


def plot_components(
    model: Any,
    last: int | None = None,
    axes: Sequence[Axes] | np.ndarray | None = None,
    fh: HorizonLike = None,
    X: pd.DataFrame | None = None,
    series: Hashable = None,
) -> np.ndarray:
    """Draw the components of a combiner's or a ``LoadForecaster``'s forecast, or of an ``HWTForecaster``'s history.

    Parameters
    ----------
    model : fitted combiner, LoadForecaster or HWTForecaster
    last : int, optional
        Show only this many last rows.
    axes : array of Axes, optional
    fh, X : as in ``predict``, for a forecast
    series : name, optional
        The series to draw, if the model holds several.

    Returns
    -------
    ndarray of Axes
        There is one for each component. A component that is zero throughout is left out.
    """
    check_integer("last", last, optional=True)
    model, X = one_series(model, series, X)
    is_forecast = hasattr(model, "predict_components")
    parts = (model.predict_components(fh, X) if is_forecast else model.components_).iloc[-(last or 0) :]
    parts = parts.loc[:, (parts.abs().max() > 1e-12 * parts.iloc[:, 0].abs().max()) | (np.arange(parts.shape[1]) == 0)]
    count = parts.shape[1]
    if axes is None:
        axes = pyplot().subplots(count, sharex=True, figsize=(8, 0.6 + 1.1 * count), layout="constrained")[1]
        for ax in np.ravel(axes)[2:] if "baseline" in parts else ():
            ax.sharey(np.ravel(axes)[1])  # The effects share a scale, so that a tiny one looks tiny.
    axes = np.ravel(axes)
    if len(axes) < count:
        raise ValueError(f"The components {list(parts.columns)} need {count} axes, but got {len(axes)}.")
    for ax, (name, values) in zip(axes, parts.items(), strict=False):
        axes_for(ax).plot(times_for(ax, parts.index), values, color=INK, linewidth=line_width(values))
        ax.set_ylabel(str(name).replace("_", " "))
    return axes


def plot_response(model: Any, column: Hashable = None, ax: Axes | None = None, series: Hashable = None) -> Axes:
    """Draw the daily mean load against the weather, with the curve that a fitted ``LoadForecaster`` has learned.

    Parameters
    ----------
    model : fitted LoadForecaster
    column : column name, optional
        One of ``model.weather_``; by default the first.
    ax : Axes, optional
    series : name, optional
        The series to draw, if the model holds several.

    Returns
    -------
    Axes
        The curve shows the effect of weather that lasts for several days, without the effect of the time of year.
        Where the weather and the time of year are correlated, the curve may therefore lie off the cloud of days.
    """
    model = one_series(model, series)[0]
    names = getattr(model, "weather_", [])
    if not names or (column is not None and column not in names):
        raise ValueError(f"plot_response needs a LoadForecaster that was fitted with weather. This one has {names}.")
    column = names[0] if column is None else column
    days, curve = model._response(names.index(column))
    ax = axes_for(ax)
    ax.plot(days.index, days, color=GREY, marker=".", markersize=3, linestyle="none", alpha=0.6, label="days")
    ax.plot(curve.index, curve, color=INK, linewidth=2, label="learned effect")
    ax.set(xlabel=str(column), ylabel="daily mean load")
    legend(ax)
    return ax
