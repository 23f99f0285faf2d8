"""One fitted series: fitting it, updating it and forecasting it, on arrays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skcombine._core.data.arrays import Floats, Ints, magnitude, root_mean_square
from skcombine._core.data.arrivals import Arrival
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model, Wrapper, spread
from skcombine._core.model.learner import Fit, Learner
from skcombine._core.model.wrappers import ImputedModel
from skcombine._core.runtime.warnings import notify
from skcombine._core.storage.packing import packed
from skcombine.exceptions import ForecastWarning, GapWarning, OutlierWarning


def fit_series(learner: Learner, arrival: Arrival, steps: Ints, pack: bool = False) -> Fit:
    history = arrival.history
    model = learner._learn_locally(history, steps)
    _notify_gaps(arrival, 0, learner._input.gaps != "skipped")
    notify_set_aside(history, model.set_aside())
    for warning in model.warnings():
        notify(warning)
    return Fit(packed(model) if pack else model, history.without_panel(), steps)


def update_series(learner: Learner, fit: Fit, arrival: Arrival, estimate: bool, pack: bool = False) -> Fit:
    """The fit on a longer history, in which rows that it has seen may have been revised."""
    fit = fit.unpacked()
    history, model, seen, gaps = arrival.history, fit.model, len(fit.history), learner._input.gaps
    if gaps == "imputed" and not isinstance(model, Wrapper) and np.isnan(history.y[seen:]).any():
        model = ImputedModel(model, learner._season(history), fit.history.targets)
    model = model.replay(history.head(seen)) if arrival.revised else model
    known_warnings = set(map(str, model.warnings()))
    if arrival.revised or len(history) > seen:
        model = learner._relearn_locally(model, history, fit.steps) if estimate else model.advance(history)
    _notify_gaps(arrival, seen, gaps == "imputed")
    if len(aside := model.set_aside()):
        notify_set_aside(history, np.setdiff1d(aside, fit.model.set_aside()))
    for warning in model.warnings():
        if str(warning) not in known_warnings:
            notify(warning)
    return replace(fit, model=packed(model) if pack else model, history=history.without_panel())


def _notify_gaps(arrival: Arrival, start: int, are_imputed: bool) -> None:
    history, fate = arrival.history, "Models that need a value get a seasonal forecast from the rows before; see gaps_."
    if len(arrival.absent):
        notify(
            GapWarning(
                f"y has {len(arrival.absent)} absent rows, the first being {history.label(arrival.absent[0])}. "
                f"They are taken as gaps, not as zeros. {fate}"
            )
        )
    elif are_imputed and len(missing := np.argwhere(np.isnan(history.y[start:]))):
        notify(
            GapWarning(
                f"y has {len(missing)} missing values, the first at {history.label(start + missing[0, 0])}. {fate}"
            )
        )


def notify_set_aside(history: History, rows: Ints, remedy: str = 'Set outliers="keep"') -> None:
    if len(rows):
        notify(
            OutlierWarning(
                f"Suspect readings were set aside: {len(rows)}, the first being {history.y[rows[0]]:g} at "
                f"{history.label(rows[0])}. See anomalies_. {remedy} to use them as they are."
            )
        )


def forecast_series(
    name: str, fit: Fit, steps: Ints, future: Covariates | None, levels: Floats | None, is_final: bool = True
) -> Floats:
    """Point forecasts, or quantiles at ``levels``. Steps of 0 or less are in-sample.

    A forecast that ``is_final`` goes to the user as it is, so a negative one draws a warning.
    """
    model, history = fit.model.unpacked(), fit.history
    rows, ahead = len(history) - 1 + steps, steps[steps > 0]
    parts = []
    with np.errstate(over="ignore", invalid="ignore"):
        if len(ahead) < len(steps):
            parts.append(_in_sample(model, history, rows[steps <= 0], levels))
        if len(ahead) and levels is None:
            parts.append(model.forecast(history, ahead, future))
        elif len(ahead) and levels is not None:
            parts.append(model.quantiles(history, ahead, future, levels))
    values = np.concatenate(parts)
    if not np.isfinite(values).all():
        timestamp = history.label(rows[np.argwhere(~np.isfinite(values))[0][0]])
        raise ValueError(
            f"{name}'s forecast overflows at {timestamp}: the fitted model grows without bound. "
            "Shorten the horizon, or choose a model that suits the series."
        )
    if is_final and levels is None and len(ahead) and values[-len(ahead) :].min() < 0:
        _notify_negative(name, history, ahead, values[-len(ahead) :])
    return values


def _notify_negative(name: str, history: History, steps: Ints, values: Floats) -> None:
    below = (values < -1e-9 * magnitude(history.y)) & ~(history.y < 0).any(axis=0)
    if below.any():
        timestamp = history.label(len(history) - 1 + steps[np.argwhere(below)[0, 0]])
        notify(
            ForecastWarning(
                f"{name}'s forecast is negative at {timestamp}, but the series never was. To stop at zero, use a "
                "combiner with non_negative=True."
            )
        )


def _in_sample(model: Model, history: History, rows: Ints, levels: Floats | None) -> Floats:
    fitted = model.fitted(history)
    centre = np.where(np.isnan(fitted), history.y, fitted)[rows]
    if np.isnan(centre).any():  # a gap while the model was starting up
        centre = np.where(np.isnan(centre), imputed(history, Season.of(history.axis)).values[rows], centre)
    if levels is None:
        return centre
    errors = (history.y - fitted).reshape(len(history), -1)
    scale = np.array([root_mean_square(column) for column in errors.T])
    return model.apply_bounds(spread(centre, scale if centre.ndim == 2 else scale[0], levels), history)
