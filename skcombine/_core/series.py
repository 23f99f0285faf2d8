"""One fitted series: fitting it, updating it and forecasting it, on arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcombine._core.arrays import Floats, Ints, root_mean_square
from skcombine._core.history import Drivers, History
from skcombine._core.learner import Learner
from skcombine._core.model import Model, spread
from skcombine._core.notices import notify
from skcombine._core.saving import saved


@saved("series")
@dataclass(frozen=True)
class Fit:
    model: Any
    history: History
    steps: Ints  # the horizon given to fit


def fit_series(learner: Learner, history: History, steps: Ints) -> Fit:
    model = learner._learn(history, steps)
    for concern in model.concerns():
        notify(concern)
    return Fit(model, history.unseated(), steps)


def update_series(learner: Learner, fit: Fit, history: History, revised: bool, estimate: bool) -> Fit:
    """The fit on a longer ``history``, in which rows that it has seen may have been ``revised``."""
    seen = len(fit.history)
    model = fit.model.replay(history.head(seen)) if revised else fit.model
    known_concerns = set(model.concerns())
    if revised or len(history) > seen:
        model = learner._relearn(model, history, fit.steps) if estimate else model.advance(history)
    for concern in model.concerns():
        if concern not in known_concerns:
            notify(concern)
    return replace(fit, model=model, history=history.unseated())


def forecast_series(name: str, fit: Fit, steps: Ints, future: Drivers | None, levels: Floats | None) -> Floats:
    """Point forecasts, or quantiles at ``levels``. Steps of 0 or less are in-sample."""
    model, history = fit.model, fit.history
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
        stamp = history.label(rows[np.argwhere(~np.isfinite(values))[0][0]])
        raise ValueError(
            f"{name}'s forecast overflows at {stamp}: the fitted model grows without bound. "
            "Shorten the horizon, or choose a model that suits the series."
        )
    return values


def _in_sample(model: Model, history: History, rows: Ints, levels: Floats | None) -> Floats:
    fitted = model.fitted(history)
    centre = np.where(np.isnan(fitted), history.y, fitted)[rows]
    if levels is None:
        return centre
    errors = (history.y - fitted).reshape(len(history), -1)
    scale = np.array([root_mean_square(column) for column in errors.T])
    return spread(centre, scale if centre.ndim == 2 else scale[0], levels)
