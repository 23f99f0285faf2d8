"""Plots of forecasts, weights and errors. Each draws on the axes that it is given, and returns them."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.runtime.checks import check_integer, import_extra

__all__ = [
    "plot_components",
    "plot_error_by_horizon",
    "plot_forecast",
    "plot_member_errors",
    "plot_response",
    "plot_shapley",
    "plot_weight_path",
    "plot_weights",
]

_INK = "#1b2a41"
_GREY = "#8a929c"
_COLORS = [f"C{j}" for j in range(10) if j != 7]  # the seventh is the grey of the actuals
_MOST_BANDS = 150  # that a weight path can show apart


def _pyplot() -> Any:
    return import_extra("matplotlib.pyplot", "plot", "Plotting")


def _color(member: int) -> str:
    return _COLORS[member % len(_COLORS)]


def _axes(ax: Any, height: float = 4.0) -> Any:
    if ax is None:
        ax = _pyplot().subplots(figsize=(8, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _times(ax: Any, index: pd.Index) -> Any:
    """Timestamps that matplotlib can draw, as the local clock shows them; and fitting ticks for them."""
    from matplotlib import dates, ticker

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        return np.asarray(index)
    # Days name their month. By default the last tick's month stands for the whole axis.
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    formatter = dates.ConciseDateFormatter(locator)
    formatter.formats[2] = formatter.zero_formats[2] = formatter.zero_formats[3] = "%d %b"
    formatter.offset_formats[2] = formatter.offset_formats[3] = "%Y"
    ax.xaxis.set(major_locator=locator, major_formatter=formatter)
    return index.tz_localize(None).to_numpy()


def _width(values: Any) -> float:
    """Of a line: thinner for many points, which would otherwise run together."""
    return float(np.clip(15 / np.sqrt(max(len(values), 1)), 0.3, 1.5))


def _legend(ax: Any, **options: Any) -> None:
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), **options)


def _holds_many(model: Any) -> bool:
    return hasattr(model, "_is_many") and model._is_many()


def _one_series(model: Any, series: Any, X: Any = None) -> tuple[Any, Any]:
    """The model and X of the series to draw."""
    if _holds_many(model):
        return model._one_series(series, X)
    if series is not None:
        raise ValueError(f"series={series!r} is for a model that was fitted on several series. Leave it out.")
    return model, X


def _rule_and_names(model: Any) -> tuple[list[Any], list[str]]:
    """The fitted rule or rules of a combiner, or a bare rule, and the members' names."""
    if hasattr(type(model), "weighting_"):
        rules = model.weighting_
        return list(rules.values()) if isinstance(rules, dict) else [rules], list(model.weights_.index)
    names = getattr(model, "feature_names_in_", range(len(model.weights_)))
    return [model], [str(name) for name in names]


def _bars(ax: Any, names: list[str], values: Any, title: str, pattern: str) -> Any:
    ax = _axes(ax, 1.2 + 0.4 * len(names))
    bars = ax.barh(range(len(names)), values, color=[_color(j) for j in range(len(names))], height=0.65)
    ax.bar_label(bars, fmt=pattern, padding=3)
    ax.set_yticks(range(len(names)), names)
    ax.yaxis.set_inverted(True)
    ax.margins(x=0.15)
    ax.set_title(title, loc="left")
    return ax


def plot_forecast(
    model: Any,
    fh: Any = None,
    X: Any = None,
    coverage: Sequence[float] = (0.8, 0.95),
    last: int | None = None,
    actual: pd.Series | None = None,
    ax: Any = None,
    series: Any = None,
    members: bool = True,
) -> Any:
    """The series, the forecast with its intervals and, for a combiner, each member's forecast.

    Parameters
    ----------
    model : fitted skcombine forecaster or combiner
    fh, X : as in ``predict``
    coverage : sequence of float, default=(0.8, 0.95)
    last : int, optional
        Points of history to show; by default three horizons, and at least 40.
    actual : Series, optional
        What happened afterwards; with ``series``, it may be the whole panel's.
    ax : Axes, optional
    series : name, optional
        Which one, of a model that holds several: its name in y, or a tuple in a hierarchy.
    members : bool, default=True
        Whether to draw a combiner's members.

    Returns
    -------
    Axes
    """
    check_integer("last", last, optional=True)
    model, X = _one_series(model, series, X)
    if actual is not None and series is not None:
        actual = _part_for(series, actual)
    model = copy.copy(model)  # predict would store the horizon on the caller's model
    forecast = pd.DataFrame(model.predict(fh=fh, X=X))
    if forecast.shape[1] > 1:
        raise ValueError("plot_forecast draws one variable. Fit on it as y, with the others as X.")
    history = model._history
    timestamps = history.axis.timestamps(
        history.start + len(history) - 1 + model._job("predict", model.fh).steps.after(history)
    )
    past = history.series().iloc[-(last or max(3 * len(forecast), 40)) :]
    ax = _axes(ax)
    times, marker = _times(ax, timestamps), "o" if len(forecast) < 4 else None
    ax.plot(_times(ax, past.index), past, color=_GREY, linewidth=_width(past), label="actual")
    if actual is not None:
        ax.plot(_times(ax, actual.index), actual, color=_GREY, marker=".", ms=4 * _width(actual), linestyle="none")
    if hasattr(type(model), "anomalies_"):
        _mark_suspects(ax, past, model.anomalies_.loc[past.index[0] :])
    is_combiner = hasattr(model, "predict_members")
    if is_combiner and members:
        for j, (name, values) in enumerate(model.predict_members(X=X).items()):
            ax.plot(
                times, values, color=_color(j), linewidth=1, linestyle="--", marker=marker, markersize=3, label=name
            )
    label = "combination" if is_combiner else "forecast"
    ax.plot(times, forecast.iloc[:, 0], color=_INK, linewidth=1.4 * _width(times), marker=marker, label=label)
    for rank, level in enumerate(sorted(np.atleast_1d(coverage)) if model.get_tag("capability:pred_int") else ()):
        bounds = model.predict_interval(X=X, coverage=float(level)).to_numpy().T
        style = {"color": _INK, "alpha": 0.16 / (rank + 1), "label": f"{level:.0%} interval"}
        if len(times) > 1:
            ax.fill_between(times, *bounds, linewidth=0, **style)
        else:
            ax.vlines(times, *bounds, linewidth=10, **style)
    ax.set_ylabel("" if past.name is None else str(past.name))
    if series is not None:
        ax.set_title(str(series), loc="left")
    _legend(ax)
    return ax


def _part_for(series: Any, actual: Any) -> pd.Series:
    """Of actuals that may be a panel or a wide table."""
    if actual.ndim == 2:
        actual = actual.iloc[:, 0] if actual.shape[1] == 1 else actual.stack().swaplevel()
    return actual.loc[series] if actual.index.nlevels > 1 else actual


def _mark_suspects(ax: Any, past: pd.Series, suspect: pd.DataFrame) -> None:
    """Crosses at the readings that were set aside. One far off the scale stands at its edge, with its value."""
    if len(suspect):
        kept = pd.concat([past.drop(suspect.index), suspect["expected"]])
        room = 0.25 * ((kept.max() - kept.min()) or abs(kept.max()))
        shown = suspect["value"].clip(kept.min() - room, kept.max() + room)
        ax.lines[0].set_ydata(past.mask(past.index.isin(suspect.index)))
        ax.relim()
        ax.plot(_times(ax, suspect.index), shown, color="C3", marker="x", linestyle="none", label="set aside")
        off_scale = suspect["value"][shown != suspect["value"]][-5:]
        for time, (timestamp, value) in zip(_times(ax, off_scale.index), off_scale.items(), strict=True):
            ax.annotate(f"  {value:g}", (time, shown[timestamp]), color="C3", fontsize="small", va="center")


def plot_weights(model: Any, ax: Any = None, series: Any = None) -> Any:
    """A bar for each member's weight.

    Parameters
    ----------
    model : fitted combiner or rule
    ax : Axes, optional
    series : name, optional
        Which one, of a model that holds several. None shows the mean over them.

    Returns
    -------
    Axes
    """
    if series is None and _holds_many(model):
        weights = model.weights_
        return _bars(ax, list(weights), weights.mean(), f"Mean weights across {len(weights)} series", "{:.3f}")
    model = _one_series(model, series)[0]
    names = _rule_and_names(model)[1]
    return _bars(ax, names, np.asarray(model.weights_), "Weights", "{:.3f}")


def plot_shapley(model: Any, ax: Any = None, series: Any = None) -> Any:
    """A bar for each member's Shapley share of the error.

    Parameters
    ----------
    model : fitted combiner or rule, with Shapley weights
    ax : Axes, optional
    series : name, optional
        Which one, of a model that holds several.

    Returns
    -------
    Axes
    """
    rules, names = _rule_and_names(_one_series(model, series)[0])
    if not hasattr(rules[0], "shapley_values_"):
        raise ValueError("plot_shapley needs Shapley weights. Fit a ShapleyCombiner or ShapleyWeights.")
    values = np.mean([rule.shapley_values_ for rule in rules], axis=0)
    shares = values / values.sum() if values.sum() else np.zeros(len(values))
    return _bars(ax, names, 100 * shares, "Shapley share of the error, % (less is better)", "{:.1f}")


def plot_weight_path(model: Any, last: int | None = None, ax: Any = None, series: Any = None) -> Any:
    """Weights through time, stacked.

    Parameters
    ----------
    model : fitted combiner or rule, with time-varying weights
    last : int, optional
        Show only this many last periods. Over 150 are averaged in groups.
    ax : Axes, optional
    series : name, optional
        Which one, of a model that holds several.

    Returns
    -------
    Axes
    """
    check_integer("last", last, optional=True)
    model = _one_series(model, series)[0]
    names = _rule_and_names(model)[1]
    if not hasattr(model, "weight_path_"):
        raise ValueError("plot_weight_path needs a time-varying rule, such as FuzzyWeights or MLPolyWeights.")
    path = pd.DataFrame(model.weight_path_).groupby(level=0).mean().iloc[-(last or 0) :]
    size, title = -(-len(path) // _MOST_BANDS), "Weights in force"
    if size > 1:
        path = path.groupby(np.arange(len(path)) // size).mean().set_axis(path.index[::size])
        title += f", as means of {size} periods"
    ax = _axes(ax, 3.2)
    colors = [_color(j) for j in range(len(names))]
    ax.stackplot(_times(ax, path.index), path.to_numpy().T, labels=names, colors=colors, step="mid", alpha=0.85)
    ax.margins(0)
    ax.set_title(title, loc="left")
    _legend(ax, reverse=True)
    return ax


def plot_error_by_horizon(model: Any, ax: Any = None, series: Any = None) -> Any:
    """Mean absolute backtest error at each step, on the origins that a combiner's ``summary`` scores.

    Parameters
    ----------
    model : fitted combiner
    ax : Axes, optional
    series : name, optional
        Which one, of a model that holds several.

    Returns
    -------
    Axes
    """
    forecasts, actual, basis = _one_series(model, series)[0]._scored_forecasts()
    errors = forecasts.sub(actual.to_numpy(), axis=0).abs().groupby(level="step").mean()
    ax = _axes(ax)
    styles = [{"color": _color(j), "linewidth": 1} for j in range(errors.shape[1] - 2)]
    styles += [{"color": _GREY, "linestyle": ":"}, {"color": _INK, "linewidth": 2.5}]
    for (name, values), style in zip(errors.items(), styles, strict=True):
        ax.plot(_times(ax, errors.index), values, marker="o" if len(errors) < 20 else None, ms=4, label=name, **style)
    ax.set(xlabel="steps ahead", ylabel="mean absolute error", ylim=(0, None))
    ax.set_title(f"Backtest error ({basis})", loc="left")
    _legend(ax)
    return ax


def plot_member_errors(model: Any, ax: Any = None) -> Any:
    """For a combiner fitted on a panel: how each member's backtest error compares with the combination's.

    Parameters
    ----------
    model : combiner, fitted on several series
    ax : Axes, optional

    Returns
    -------
    Axes
        A box holds the middle half of the series, and its whiskers nine in ten.
    """
    if not (hasattr(model, "summary") and _holds_many(model)):
        raise ValueError(
            "plot_member_errors needs a combiner fitted on several series. For one, use plot_error_by_horizon."
        )
    from skcombine.combiners._scores import COMBINATION, relative_errors  # here, since rules alone need no sktime

    ratios = relative_errors(model.summary()).drop(columns=COMBINATION)
    ax = _axes(ax, 1.4 + 0.4 * ratios.shape[1])
    for place, (_, values) in enumerate(ratios.items()):
        low, first, median, third, high = values.clip(lower=0.01).quantile([0.05, 0.25, 0.5, 0.75, 0.95])
        ax.hlines(place, low, high, color=_GREY, linewidth=1)
        ax.hlines(place, first, third, color=_color(place), linewidth=10)
        ax.plot(median, place, color=_INK, marker="|", markersize=14)
    ax.axvline(1, color=_INK, linewidth=1, linestyle=":")
    ax.set_yticks(range(ratios.shape[1]), ratios.columns)
    ax.yaxis.set_inverted(True)
    ax.set_xscale("log", base=2)
    if ax.get_xlim()[1] < 8 * ax.get_xlim()[0]:  # too few powers of two to read it by
        ax.set_xscale("linear")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlabel("mean absolute error over the combination's")
    ax.set_title(f"Members' errors across {len(ratios)} series", loc="left")
    return ax


def plot_components(
    model: Any, last: int | None = None, axes: Any = None, fh: Any = None, X: Any = None, series: Any = None
) -> Any:
    """The parts of a ``LoadForecaster``'s forecast, or of an ``HWTForecaster``'s history, a panel each.

    Parameters
    ----------
    model : fitted LoadForecaster or HWTForecaster
    last : int, optional
        Show only this many last rows.
    axes : array of Axes, optional
    fh, X : as in ``predict``, for a ``LoadForecaster``
    series : name, optional
        Which one, of a model that holds several.

    Returns
    -------
    ndarray of Axes
        Parts that are zero throughout are left out.
    """
    check_integer("last", last, optional=True)
    model, X = _one_series(model, series, X)
    is_forecast = hasattr(model, "predict_components")
    parts = (model.predict_components(fh, X) if is_forecast else model.components_).iloc[-(last or 0) :]
    parts = parts.loc[:, parts.abs().max() > 1e-12 * parts.iloc[:, 0].abs().max()]
    count = parts.shape[1]
    if axes is None:
        axes = _pyplot().subplots(count, sharex=True, figsize=(8, 0.6 + 1.1 * count), layout="constrained")[1]
    axes = np.ravel(axes)
    if len(axes) < count:
        raise ValueError(f"The components {list(parts.columns)} need {count} axes, but got {len(axes)}.")
    for ax, (name, values) in zip(axes, parts.items(), strict=False):
        _axes(ax).plot(_times(ax, parts.index), values, color=_INK, linewidth=_width(values))
        ax.set_ylabel(str(name).replace("_", " "))
    return axes


def plot_response(model: Any, column: Any = None, ax: Any = None, series: Any = None) -> Any:
    """Daily mean load against the weather, with the curve that a fitted ``LoadForecaster`` has learned.

    Parameters
    ----------
    model : fitted LoadForecaster
    column : column name, optional
        One of ``model.weather_``; by default the first.
    ax : Axes, optional
    series : name, optional
        Which one, of a model that holds several.

    Returns
    -------
    Axes
        The curve is the effect of weather that lasts for days, apart from the season's own, so it may lie off the
        days' cloud where the two go together.
    """
    model = _one_series(model, series)[0]
    names = getattr(model, "weather_", [])
    if not names or (column is not None and column not in names):
        raise ValueError(f"plot_response needs a LoadForecaster that was fitted with weather. This one has {names}.")
    column = names[0] if column is None else column
    days, curve = model._response(names.index(column))
    ax = _axes(ax)
    ax.plot(days.index, days, color=_GREY, marker=".", markersize=3, linestyle="none", alpha=0.6, label="days")
    ax.plot(curve.index, curve, color=_INK, linewidth=2, label="learned effect")
    ax.set(xlabel=str(column), ylabel="daily mean load")
    _legend(ax)
    return ax
