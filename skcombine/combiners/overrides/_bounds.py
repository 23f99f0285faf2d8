"""The floor and the cap of a fitted series, for the steps that change its forecasts after the engine has made them."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.data.history import Key
from skcombine._core.model.questions import Request
from skcombine._core.runtime.warnings import collecting
from skcombine._sktime.fitted_panel import FittedPanel
from skcombine.combiners.engine._active_periods import ActivePeriods
from skcombine.combiners.engine._combination import FittedCombination
from skcombine.preparation.availability._declared import DeclaredLimits


def compute_limits(fitted: FittedPanel, key: Key, request: Request, for_quantiles: bool) -> Floats:
    """Return the declared floor and cap as (steps, 2). Both are zero where the series is declared unavailable.

    The limits on the quantiles of a series of counts are moved in to whole items.
    """
    unlimited = np.tile([-np.inf, np.inf], (len(request.steps), 1))
    if (active := _get_active_periods(fitted, key)) is None:
        return unlimited
    with collecting():  # The forecast itself has warned of any values that X lacks.
        bounds = active.compute_bounds(request)._replace(share=1.0)
    return bounds.apply_to_quantiles(unlimited, request.history.y) if for_quantiles else bounds.apply(unlimited)


def list_unlimited_values(fitted: FittedPanel, key: Key) -> dict[Hashable, float]:
    """Return the columns of X that hold a series' availability, floor or cap, and the value that lifts each limit."""
    active, lifted = _get_active_periods(fitted, key), {"available": 1.0, "floor": -np.inf, "cap": np.inf}
    rules = [rule for rule in (active.readings.rules if active else ()) if isinstance(rule, DeclaredLimits)]
    return {name: lifted[argument] for rule in rules for argument, name in rule.columns.items()}


def _get_active_periods(fitted: FittedPanel, key: Key) -> ActivePeriods | None:
    combination = next(model for model in fitted.models.values() if key in model.keys)
    assert isinstance(combination, FittedCombination)
    return combination.get_state(key).cleaning.active


def describe_limits(low: float, high: float) -> str:
    """Return why an override outside these limits is refused, and the remedy."""
    if low == high == 0:
        return "The series is unavailable then, or capped at zero. Change X, or the override."
    return f"The series must lie between {low:g} and {high:g} then. Change the override, or the floor or the cap."
