"""mlforecast with LightGBM, set up with the parts that its guides describe.

Those are lags, rolling and expanding means, date features, scaling by series, the known covariates, and conformal
intervals from two windows. LightGBM keeps its default settings, on one thread.
"""

import time

import numpy as np
import pandas as pd
from _tasks import Task

# For the first letter of each frequency: the lags, the widths of the rolling means, and the date features.
FEATURES = {
    "D": ([1, 2, 7, 14, 21, 28, 364], [7, 28], ["dayofweek", "day", "month"]),
    "W": ([1, 2, 3, 4, 52], [4, 13], ["week", "month"]),
    "M": ([1, 2, 3, 12, 24], [3, 12], ["month"]),
    "Q": ([1, 2, 3, 4, 8], [4, 8], ["quarter"]),
}
COVERAGES = [20, 40, 60, 80]
WINDOWS = 2


def lay_out(task: Task, start: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the past and the future as long tables. Gaps and short series are filled, as mlforecast needs."""
    horizon, parts = int(task.spec["horizon"]), []
    for number, own in enumerate(task.series.values()):
        first = min(task.grid.get_loc(own.index[0]), max(start - (WINDOWS + 2) * horizon, 0))
        own = own.reindex(task.grid[first : start + horizon])
        own.loc[task.grid[start] :, "value"] = np.nan
        parts.append(own.assign(value=own["value"].interpolate()).bfill().assign(unique_id=number))
    table = pd.concat(parts).rename_axis("ds").reset_index().rename(columns={"value": "y"})
    for name in table.columns[table.dtypes == "object"]:
        table[name] = table[name].astype("category")
    is_past = table["ds"] < task.grid[start]
    return table[is_past], table[~is_past].drop(columns="y")


def run_mlforecast(task: Task) -> tuple[np.ndarray, float]:
    """Return the deciles as (windows, series, steps, 9), and the CPU seconds."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import ExpandingMean, RollingMean
    from mlforecast.target_transforms import LocalStandardScaler
    from mlforecast.utils import PredictionIntervals

    (lags, widths, dates), horizon = FEATURES[task.spec["freq"][0]], int(task.spec["horizon"])
    names = [*(f"m-lo-{one}" for one in COVERAGES[::-1]), "m", *(f"m-hi-{one}" for one in COVERAGES)]
    found, seconds = [], 0.0
    for start in task.starts:
        past, future = lay_out(task, start)
        seconds -= time.process_time()
        model = MLForecast(
            {"m": LGBMRegressor(n_jobs=1, verbosity=-1, random_state=0)},
            task.spec["freq"],
            lags,
            {1: [ExpandingMean(), *(RollingMean(width, min_samples=1) for width in widths)]},
            dates,
            target_transforms=[LocalStandardScaler()],
        )
        model.fit(past, static_features=[], dropna=False, prediction_intervals=PredictionIntervals(WINDOWS, horizon))
        made = model.predict(horizon, level=COVERAGES, X_df=future if future.shape[1] > 2 else None)
        seconds += time.process_time()
        found.append(np.maximum(np.sort(made.sort_values(["unique_id", "ds"])[names].to_numpy()), 0))
    return np.reshape(found, (len(found), len(task.series), horizon, len(names))), seconds
