"""The time and memory of fitting Holt-Winters-Taylor with four cycles."""

import resource
import sys
from functools import partial
from importlib.util import find_spec

import numba
import numpy as np
import pandas as pd
from _data import singapore
from _tools import data_folder, seconds

from skcombine import HWTForecaster
from skcombine.forecasters.hwt import _maths as hwt
from skcombine.forecasters.hwt import _maths_search as hwt_search

y = singapore(data_folder(__doc__))[: 48 * 728]
model = HWTForecaster(("day", "week", "month", "year"))
twenty_years = pd.Series(np.tile(y, 10), index=pd.date_range("2000-01-03", periods=10 * len(y), freq="30min"))

long, short = seconds(partial(model.fit, twenty_years), partial(model.fit, y))
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(
    f"Two years: {short:.2f} s. Twenty years: {long / short:.1f} times that, the whole process peaking at {peak:.0f} MB"
)


@numba.njit(fastmath={"contract", "nsz"})
def scalar_loss(
    y: np.ndarray,
    slots: np.ndarray,
    table: np.ndarray,
    state: np.ndarray,
    p: np.ndarray,
    memory: float,
    origins: np.ndarray,
) -> float:
    """The search's objective for one candidate, as a plain compiled loop."""
    table, done, loss = table.copy(), 0, 0.0
    level, trend, carry, scale, reach = state
    for origin in origins:
        for t in range(done, origin):
            error = y[t] - level - trend
            for c in range(slots.shape[1]):
                error -= table[slots[t, c]]
            used = min(max(error, -p[3] * scale), p[3] * scale)
            level, trend = level + trend + p[0] * used, trend + p[0] * p[1] * used
            carry = min(max(error, min(carry, 0.0) - reach * scale), max(carry, 0.0) + reach * scale)
            scale += memory * (abs(error) - scale)
            for c in range(slots.shape[1]):
                table[slots[t, c]] += p[4 + c] * used
        done, faded = origin, carry
        for t in range(origin, origin + 48):
            faded *= p[2]
            forecast = level + (t - origin + 1) * trend + faded
            for c in range(slots.shape[1]):
                forecast += table[slots[t, c]]
            loss += abs(forecast - y[t])
    return loss / (48 * len(origins))


# This part reaches below the public interface, to time the kernel alone.
fitted, history = model._model, model._history
values, origins = fitted.taught_values(history), np.arange(48 * 28, len(y), 48)
start = (fitted.slots(history, 0, len(y)), fitted.initial.table, fitted.initial.scalars)
problem = hwt_search.Problem(values, values, *start, fitted.memory, False, origins, 48)
lanes = partial(problem.losses, np.tile(fitted.parameters, (hwt.LANES, 1)), hwt_search.scratch_space(problem))
scalar = partial(scalar_loss, values, *start, fitted.parameters, fitted.memory, origins)
np.testing.assert_allclose(lanes(), scalar(), rtol=1e-4)
together, alone = seconds(lanes, scalar, repeats=30)
print(f"Vector lanes on one core: {alone * hwt.LANES / together:.1f} times a scalar loop's candidate-steps a second")

if find_spec("statsforecast"):
    from statsforecast.models import MSTL

    ours, theirs = seconds(partial(model.fit, y), partial(MSTL([48, 336]).fit, y.to_numpy()), repeats=1)
    print(f"statsforecast's MSTL([48, 336]): {theirs:.1f} s, {theirs / ours:.0f} times as long")
