"""Moving the bottom series' forecasts so that the overridden nodes have their given values.

With r the reconciled forecasts, the result b minimises sum((b - r)^2 / |r|), subject to C b = v for the overridden
totals and to each series' bounds. An overridden bottom series has both its bounds at its value. Under one total this
shares the change out in proportion to the forecasts, and a series that lies under no overridden total does not move.
The solution is b = clip(r + |r| C' x), where the multipliers x are found by Newton's method with a line search.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve

from skcombine._core.data.arrays import Floats, magnitude, root_mean_square
from skcombine._sktime.fitted_panel import FittedPanel
from skcombine.combiners.hierarchy._reconciliation import NEGLIGIBLE
from skcombine.combiners.hierarchy._structure import Structure
from skcombine.combiners.hierarchy._totals import count_lags
from skcombine.combiners.overrides._bounds import describe_limits
from skcombine.combiners.overrides._reading import describe_series

_MOST_ITERATIONS = 50  # A few are enough unless the overrides contradict each other.


def check_overrides(structure: Structure, fitted: FittedPanel) -> None:
    """Refuse overrides that contradict each other, that make demand negative, or that lie before the cutoff."""
    lags, overrides = count_lags(structure.nodes, fitted.histories), fitted.overrides or {}
    by_step: dict[int, Floats] = {}
    for place, key in enumerate(structure.nodes):
        history = fitted.histories[key]
        for position, value in overrides.get(key, {}).items():
            if (step := position + 1 - history.start - len(history) - lags[key]) < 1:
                raise ValueError(
                    f"The override{describe_series(key, fitted.layout)} is for {history.axis.label(position)}, which "
                    "the hierarchy has already reached. Override later dates only, and send the past with update."
                )
            by_step.setdefault(step, np.full(len(structure.nodes), np.nan))[place] = value
    histories = [fitted.histories[key] for key in structure.bottom]
    sizes = np.array([root_mean_square(history.y) for history in histories])
    bounds = np.array([(-np.inf if (history.y < 0).any() else 0.0, np.inf) for history in histories])
    for step, wanted in by_step.items():
        apply_overrides(structure, fitted, step, sizes, wanted, bounds, sizes)


def apply_overrides(
    structure: Structure,
    fitted: FittedPanel,
    step: int,
    forecasts: Floats,
    wanted: Floats,
    bounds: Floats,
    sizes: Floats,
) -> Floats:
    """Return the bottom series' forecasts at one step from the cutoff, after the overrides.

    ``wanted`` has a value or NaN for each node, and ``bounds`` is (bottom series, 2). If the free parts of a total are
    all forecast to be zero, they share the total by their ``sizes``.
    """

    def refuse(node: int, reason: str) -> ValueError:
        latest, whose = fitted.find_latest(), describe_series(structure.nodes[node], fitted.layout)
        return ValueError(
            f"The override{whose} for {latest.label(len(latest) - 1 + step)}, {wanted[node]:g}, cannot hold. {reason}"
        )

    summing, count, own = structure.summing, len(structure.totals), wanted[len(structure.totals) :]
    if (is_outside := (own < bounds[:, 0]) | (own > bounds[:, 1])).any():
        raise refuse(count + (place := int(is_outside.argmax())), describe_limits(*bounds[place]))
    low, high = np.where(np.isnan(own), bounds.T, own)
    start = np.clip(forecasts, low, high)
    if not len(fixed := np.flatnonzero(~np.isnan(wanted[:count]))):
        return start
    constraints, targets = summing[fixed], wanted[fixed]
    weights, is_free = np.abs(start) * (low < high), low < high
    spare = is_free * (sizes + NEGLIGIBLE * magnitude(sizes))
    # The second attempt lets every series move, including those whose forecast is zero.
    for may_move in (constraints.T @ (constraints @ weights == 0) > 0, is_free):
        found, misses = _solve(
            constraints, targets, start, np.where(may_move & (weights == 0), spare, weights), low, high
        )
        if misses.max() <= NEGLIGIBLE:
            return found
    node = int(misses.argmax())
    least, most = (float((constraints[[node]] @ ends)[0]) for ends in (low, high))
    reason = "It contradicts the overrides of other totals over the same series."
    if not least <= targets[node] <= most:
        reach = f"at least {least:g}" if targets[node] < least else f"at most {most:g}"
        reason = (
            f"Given their own overrides and bounds, its parts add up to {f'{least:g}' if least == most else reach}."
        )
    raise refuse(int(fixed[node]), f"{reason} Change it, or fix fewer rows and let the others follow.")


def _solve(
    constraints: csr_array, targets: Floats, start: Floats, weights: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Return the solution, and the share by which it misses each target."""
    scales = np.abs(targets) + constraints @ (np.abs(start) + weights)
    scales[scales == 0] = 1.0
    ridge, unbounded = diags_array(NEGLIGIBLE * scales), start

    def measure_gaps(values: Floats) -> Floats:
        return np.asarray(targets - constraints @ np.clip(values, low, high))

    def measure_slope(length: float, values: Floats, change: Floats, step: Floats) -> float:
        return float(step @ measure_gaps(values + length * change))

    for _ in range(_MOST_ITERATIONS):
        if (np.abs(gaps := measure_gaps(unbounded)) <= np.finfo(float).eps * scales).all():
            break
        # The ridge keeps the matrix regular when some overrides repeat what others say.
        slopes = diags_array(weights * ((low <= unbounded) & (unbounded <= high)))
        step = np.atleast_1d(spsolve((constraints @ slopes @ constraints.T + ridge).tocsc(), gaps))
        line = (unbounded, weights * (constraints.T @ step), step)
        overshoots = measure_slope(1.0, *line) < 0 < measure_slope(0.0, *line)
        unbounded = unbounded + (brentq(measure_slope, 0, 1, line, disp=False) if overshoots else 1.0) * line[1]
    found = np.clip(unbounded, low, high)
    # A total of zero must leave exact zeros, and not rounding errors.
    found[np.abs(found) < NEGLIGIBLE * weights] = 0.0
    return found, np.abs(targets - constraints @ found) / scales
