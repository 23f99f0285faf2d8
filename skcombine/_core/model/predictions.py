"""The forecasts that go to the user: in-sample and ahead, checked for overflow and for a wrong sign."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints, magnitude, root_mean_square
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model, spread
from skcombine._core.model.panel_model import PanelModel
from skcombine._core.model.questions import POINTS, Question, Requests
from skcombine._core.runtime.warnings import notify
from skcombine._core.runtime.workers import Workers
from skcombine.exceptions import ForecastWarning


def select_steps_ahead(requests: Requests) -> Requests:
    """Return the requests without their in-sample steps, which are those of 0 or less."""
    return {
        key: request if request.steps[0] > 0 else request._replace(steps=request.steps[request.steps > 0])
        for key, request in requests.items()
        if request.steps[-1] > 0
    }


def predict_values(
    name: str,
    model: PanelModel,
    requests: Requests,
    levels: Floats | None,
    panel: Panel,
    workers: Workers,
    with_points: bool = False,
) -> dict[Key, Floats]:
    """Return each series' point forecasts, or its quantiles at ``levels``. Steps of 0 or less are in-sample.

    ``with_points`` puts the point forecasts in a column before the quantiles. Most models give both in one pass.
    """

    def complete(key: Key) -> Floats:
        if with_points and levels is not None:
            return np.concatenate([complete_part(key, None)[..., None], complete_part(key, levels)], axis=-1)
        return complete_part(key, levels)

    def complete_part(key: Key, levels: Floats | None) -> Floats:
        history, steps = requests[key].history, requests[key].steps
        parts = [] if key not in ahead else [ahead[key].point if levels is None else ahead[key].quantiles]
        if steps[0] <= 0:
            parts.insert(0, _predict_in_sample(model.get_model(key), history, steps[steps <= 0], levels))
        values = np.concatenate(parts) if len(parts) > 1 else parts[0]
        if not np.isfinite(values).all():
            timestamp = history.label(len(history) - 1 + steps[np.argwhere(~np.isfinite(values))[0][0]])
            raise ValueError(
                f"{name}'s forecast overflows at {timestamp}: the fitted model grows without bound. "
                "Shorten the horizon, or choose a model that suits the series."
            )
        return values

    asked = select_steps_ahead(requests)
    with np.errstate(over="ignore", invalid="ignore"):
        ahead = model.predict(asked, Question(levels), panel, workers) if asked else {}
        if with_points and (lacking := {key: asked[key] for key, own in ahead.items() if not own.point.size}):
            points = model.predict(lacking, POINTS, panel, workers)
            ahead = {key: own for key, own in ahead.items() if key not in lacking} | {
                key: ahead[key]._replace(point=own.point) for key, own in points.items()
            }
        return workers.run_each(complete, {key: (key,) for key in requests if key in ahead or key not in asked})


def warn_of_negative_forecast(name: str, history: History, steps: Ints, values: Floats) -> None:
    """Warn if a point forecast after the cutoff is negative, although the series never was."""
    if steps[-1] <= 0 or values.min() >= 0:
        return
    steps, values = steps[steps > 0], values[steps > 0]
    below = (values < -1e-9 * magnitude(history.y)) & ~(history.y < 0).any(axis=0)
    if below.any():
        timestamp = history.label(len(history) - 1 + steps[np.argwhere(below)[0, 0]])
        notify(
            ForecastWarning(
                f"{name}'s forecast is negative at {timestamp}, but the series never was. To stop at zero, use a "
                "combiner with non_negative=True."
            )
        )


def _predict_in_sample(model: Model, history: History, steps: Ints, levels: Floats | None) -> Floats:
    fitted, rows = model.fitted(history), len(history) - 1 + steps
    centre = np.where(np.isnan(fitted), history.y, fitted)[rows]
    if np.isnan(centre).any():  # The series has a gap while the model is starting up.
        centre = np.where(np.isnan(centre), imputed(history, Season.of(history.axis)).values[rows], centre)
    if levels is None:
        return centre
    errors = (history.y - fitted).reshape(len(history), -1)
    scale = np.array([root_mean_square(column) for column in errors.T])
    quantiles = model.apply_bounds(spread(centre, scale if centre.ndim == 2 else scale[0], levels), history)
    return model.apply_limits(quantiles, history, steps)
