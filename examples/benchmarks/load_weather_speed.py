"""LoadForecaster's cost on Victoria's half-hours: against LightGBM, against HWTForecaster, and over thirty years."""

import resource
import warnings
from collections.abc import Callable
from itertools import count

import _lightgbm
import numpy as np
import pandas as pd
from _data import grids
from _tools import data_folder, seconds

from skcombine import HWTForecaster, LoadForecaster

warnings.simplefilter("ignore")
grid = grids(data_folder(__doc__))["Victoria"]
y, X = grid.load, grid.weather


def daily_step(model: LoadForecaster | HWTForecaster, covariates: pd.DataFrame | None) -> Callable[[], object]:
    model.fit(y[: 48 * 731], covariates, fh=48)
    starts = count(48 * 731, 48)

    def step() -> object:
        start = next(starts)
        known = None if covariates is None else covariates[start : start + 96]
        return model.update(y[start : start + 48], known, update_params=False).predict(X=known)

    return step


timestamps = pd.date_range("1985", periods=10 * len(y), freq="30min", tz=y.index.tz)
long_y, long_X = (data.iloc[np.arange(len(timestamps)) % (48 * 1092)].set_axis(timestamps) for data in (y, X))
three, thirty = seconds(
    lambda: LoadForecaster(grid.holidays).fit(y, X),
    lambda: LoadForecaster(grid.holidays).fit(long_y, long_X),
    repeats=3,
)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(f"Thirty years cost {thirty / three:.1f} times three, and the process peaks at {peak:.0f} MB")

table, base = _lightgbm.features(grid, y)
ours, theirs = seconds(lambda: LoadForecaster(grid.holidays).fit(y, X), lambda: _lightgbm.fit(table, base, y))
print(f"Three years fit in {ours:.2f} s: {ours / theirs:.2f} of the time of LightGBM, whose features are ready")
steps = [
    daily_step(LoadForecaster(grid.holidays), X),
    *(daily_step(HWTForecaster(holidays=days), None) for days in (grid.holidays, None)),
]
ours, with_holidays, plain = seconds(*steps, repeats=300)
print(f"A day's update and forecast take {1000 * ours:.1f} ms: {ours / with_holidays:.2f} times HWTForecaster's")
print(f"with the same holidays, and {ours / plain:.2f} times its without")
