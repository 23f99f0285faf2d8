"""Plots of forecasts from past cutoffs, and of their errors."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skcombine._core.runtime.checks import check_choice, check_integer
from skcombine.plotting._canvas import GREY, INK, axes_for, color, legend, line_width, times_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

    from skcombine.evaluation._matching import Matched
    from skcombine.evaluation._tables import AnyTable

_METRICS = {
    "mae": "mean absolute error",
    "rmse": "root mean squared error",
    "wape": "WAPE",
    "bias": "bias",
    "mase": "MASE",
    "rmsse": "RMSSE",
    "quantile_loss": "quantile loss",
    "coverage": "coverage",
    "value_added": "value added over the seasonal naive",
}
_FRACTIONS = ("wape", "bias", "quantile_loss", "coverage", "value_added")
_SIGNED = ("bias", "value_added")
_MOST_MARKED_STEPS = 30  # The markers of more steps run together.


def _match(forecasts: AnyTable, y: pd.Series | AnyTable) -> Matched:
    from skcombine.evaluation._matching import match_forecasts  # The plots of rules must load without sktime.

    return match_forecasts(forecasts, y)


def _score(matched: Matched, by: list[Hashable], metric: str, sp: int | None) -> pd.DataFrame:
    from skcombine.evaluation._accuracy import score_forecasts

    check_choice("metric", metric, list(_METRICS))
    check_integer("sp", sp, optional=True)
    scores = score_forecasts(matched, by, sp)
    if scores[metric].isna().all():
        raise ValueError(
            f"{metric} is undefined for all these forecasts, which may lack quantiles, demand or history. Choose "
            "another metric, such as 'mae'."
        )
    return scores


def _label_metric(axis: Axis, metric: str) -> None:
    from matplotlib.ticker import PercentFormatter

    axis.set_label_text(_METRICS[metric])
    if metric in _FRACTIONS:
        axis.set_major_formatter(PercentFormatter(1))


def plot_past_forecasts(
    forecasts: AnyTable,
    y: pd.Series | AnyTable,
    series: Hashable = None,
    last: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one series, and each model's forecasts of it from each cutoff.

    Parameters
    ----------
    forecasts, y : as in ``evaluation.accuracy``
    series : name, optional
        The series to draw, if the table has several: its name in y, or a tuple if there are several keys.
    last : int, optional
        The number of periods to show up to the first cutoff. None shows two horizons, and at least 20 periods.
    ax : Axes, optional

    Returns
    -------
    Axes
        Dotted lines mark the cutoffs. The band runs from the lowest quantile to the highest, and is that of the first
        model that has quantiles.
    """
    check_integer("last", last, optional=True)
    matched = _select_series(_match(forecasts, y), series)
    axis, ax = matched.actuals.axis, axes_for(ax)
    last = last or max(2 * int((matched.positions - matched.cutoffs).max()), 20)
    shown = np.arange(matched.cutoffs.min() - last + 1, matched.positions.max() + 1)
    actual = matched.actuals.look_up(np.full(len(shown), matched.series[0]), shown)
    actual[matched.positions - shown[0]] = matched.actual
    times, width = times_for(ax, axis.timestamps(shown)), line_width(shown)
    ax.plot(times, actual, color=GREY, linewidth=width, marker=".", markersize=2.5 * width, label="actual")
    cutoffs, at = np.unique(matched.cutoffs), times[matched.positions - shown[0]]
    for cutoff in cutoffs:
        ax.axvline(times[cutoff - shown[0]], color=GREY, linewidth=0.8, linestyle=":")
    forecast, (models, names) = matched.read_numbers("forecast"), pd.factorize(matched.table["model"])
    quantiles = {level: matched.read_numbers(name) for level, name in matched.quantiles.items()}
    has_band = False
    for model, name in enumerate(names):
        levels = [level for level, values in quantiles.items() if not np.isnan(values[models == model]).all()]
        draws_band = len(levels) > 1 and not has_band
        has_band = has_band or draws_band
        for place, cutoff in enumerate(np.unique(matched.cutoffs[models == model])):
            rows = np.flatnonzero((models == model) & (matched.cutoffs == cutoff))
            rows = rows[np.argsort(matched.positions[rows])]
            marker, label = "o" if len(rows) < 4 else None, None if place else str(name)
            ax.plot(at[rows], forecast[rows], color=color(model), linewidth=width, marker=marker, ms=4, label=label)
            if draws_band:
                bounds = quantiles[levels[0]][rows], quantiles[levels[-1]][rows]
                label = None if place else f"{levels[-1] - levels[0]:.0%} interval"
                if len(rows) > 1:
                    ax.fill_between(at[rows], *bounds, color=color(model), alpha=0.15, linewidth=0, label=label)
                else:
                    ax.vlines(at[rows], *bounds, color=color(model), alpha=0.15, linewidth=8, label=label)
    subject = "Forecasts" if series is None else f"{_join_labels(series)}: forecasts"
    ax.set_title(f"{subject} from {len(cutoffs)} cutoff{'s' * (len(cutoffs) > 1)}", loc="left")
    legend(ax)
    return ax


def _join_labels(name: Hashable) -> str:
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _select_series(matched: Matched, series: Hashable) -> Matched:
    from skcombine.evaluation._tables import show_name

    rows = {show_name(matched.actuals.names[row]): row for row in pd.unique(matched.series) if row >= 0}
    if series is None and len(rows) == 1:
        series = next(iter(rows))
    if series not in rows:
        if not matched.actuals.keys:
            raise ValueError(f"series={series!r} is for a table of several series. Leave it out.")
        doubt = "The table has several series" if series is None else f"The table has no series {series!r} that y has"
        raise ValueError(f"{doubt}. Name one of them, as in series={next(iter(rows))!r}.")
    return matched.select(matched.series == rows[series])


def plot_error_by_step(
    forecasts: AnyTable, y: pd.Series | AnyTable, metric: str = "wape", sp: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each model's score at each step after the cutoff, over all the series and cutoffs.

    Parameters
    ----------
    forecasts, y, sp : as in ``evaluation.accuracy``
    metric : str, default="wape"
        One of the scores that ``accuracy`` returns.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    scores = _score(_match(forecasts, y), ["step"], metric, sp)
    ax = axes_for(ax)
    for model, (name, own) in enumerate(scores.groupby("model", sort=False, observed=True)):
        if own[metric].notna().any():
            steps, marker = times_for(ax, pd.Index(own["step"])), "o" if len(own) <= _MOST_MARKED_STEPS else None
            ax.plot(steps, own[metric].to_numpy(), color=color(model), marker=marker, ms=4, label=str(name))
    if metric == "coverage":
        for nominal in scores["nominal_coverage"].dropna().unique():
            ax.axhline(nominal, color=INK, linewidth=1, linestyle=":")
    if metric in _SIGNED:
        ax.axhline(0, color=INK, linewidth=1, linestyle=":")
    else:
        ax.set_ylim(0, 1.08 * (1 if metric == "coverage" else scores[metric].max() or 1))
    ax.set(xlabel="steps ahead", xlim=(scores["step"].min() - 0.5, scores["step"].max() + 0.5))
    ax.locator_params(axis="x", min_n_ticks=1)
    _label_metric(ax.yaxis, metric)
    ax.set_title("Accuracy by step", loc="left")
    legend(ax)
    return ax


def plot_error_by_series(
    forecasts: AnyTable,
    y: pd.Series | AnyTable,
    metric: str = "wape",
    sp: int | None = None,
    worst: int = 20,
    ax: Axes | None = None,
) -> Axes:
    """Draw each model's score for each series, with the series that the first model forecasts worst at the top.

    Parameters
    ----------
    forecasts, y, sp : as in ``evaluation.accuracy``
    metric : str, default="wape"
        One of the scores that ``accuracy`` returns. "mae" puts the series with the largest errors in units first.
    worst : int, default=20
        The number of series to show.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check_integer("worst", worst)
    matched = _match(forecasts, y)
    if not (keys := matched.actuals.keys):
        raise ValueError("plot_error_by_series needs a table of several series. For one, use plot_error_by_step.")
    scores = _score(matched, keys, metric, sp)
    scores = scores.assign(badness=_measure_badness(scores, metric)).set_index(keys)
    by_model = list(scores.groupby("model", sort=False, observed=True))
    ranked = next(own["badness"].dropna() for _, own in by_model if own["badness"].notna().any())
    shown = ranked.sort_values(ascending=False, kind="stable").index[:worst]
    ax = axes_for(ax, 1.4 + 0.25 * len(shown))
    for model, (name, own) in enumerate(by_model):
        if (values := own[metric].reindex(shown)).notna().any():
            # Later models are hollow and larger, so that they do not hide an equal score.
            fill, size = ("none", 6 + 2 * min(model, 3)) if model else ("full", 6)
            places = np.arange(len(shown))
            ax.plot(values.to_numpy(), places, "o", color=color(model), fillstyle=fill, ms=size, label=str(name))
    if metric in _SIGNED:
        ax.axvline(0, color=INK, linewidth=1, linestyle=":")
    else:
        ax.set_xlim(0, 1.05 * ax.get_xlim()[1])
    ax.set_yticks(range(len(shown)), [_join_labels(name) for name in shown])
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.grid(axis="y", color=GREY, alpha=0.25)
    ax.set_axisbelow(True)
    _label_metric(ax.xaxis, metric)
    extent = f": the worst {len(shown)} of {len(ranked)}" if len(shown) < len(ranked) else ""
    ax.set_title(f"Accuracy by series{extent}", loc="left")
    legend(ax)
    return ax


def _measure_badness(scores: pd.DataFrame, metric: str) -> pd.Series:
    """Return a number that is larger the worse the score is."""
    if metric == "value_added":
        return -scores[metric]
    return (scores[metric] - (scores["nominal_coverage"] if metric == "coverage" else 0)).abs()
