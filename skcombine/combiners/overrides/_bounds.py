"""The floor and the cap of a fitted series, for the steps that change its forecasts after the engine has made them."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.data.history import Key
from skcombine._core.model.questions import Request
from skcombine._core.runtime.warnings import collecting
from skcombine._sktime.fitted_panel import FittedPanel
from skcombine.combiners.engine._combination import FittedCombination


def compute_limits(fitted: FittedPanel, key: Key, request: Request, for_quantiles: bool) -> Floats:
    """Return the declared floor and cap as (steps, 2). Both are zero where the series is declared unavailable.

    The limits on the quantiles of a series of counts are moved in to whole items.
    """
    combination = next(model for model in fitted.models.values() if key in model.keys)
    assert isinstance(combination, FittedCombination)
    unlimited = np.tile([-np.inf, np.inf], (len(request.steps), 1))
    if (active := combination.get_state(key).cleaning.active) is None:
        return unlimited
    with collecting():  # The forecast itself has warned of any values that X lacks.
        bounds = active.compute_bounds(request)._replace(share=1.0)
    return bounds.apply_to_quantiles(unlimited, request.history.y) if for_quantiles else bounds.apply(unlimited)


def describe_limits(low: float, high: float) -> str:
    """Return why an override outside these limits is refused, and the remedy."""
    if low == high == 0:
        return "The series is unavailable then, or capped at zero. Change X, or the override."
    return f"The series must lie between {low:g} and {high:g} then. Change the override, or the floor or the cap."
