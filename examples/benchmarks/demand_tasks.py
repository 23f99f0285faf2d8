"""Twenty tasks of real demand: our scaled quantile loss over Chronos-2's, our calibration, and the time taken.

Chronos-2's losses are read from the folder's table of tasks. With --chronos it is run here, and timed too. Only the
models' own calls are timed, and not the cutting of the tables.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _data import DECILES
from _mlforecast import FEATURES, run_mlforecast
from _tasks import Task, covariates, read_task, specifications
from _tools import show
from sktime.forecasting.base import BaseForecaster

import skcombine as sk
from skcombine._core.data.calendar import Calendar

CONTEXT = 2048  # Chronos-2 reads this many rows.
TAILS = [0.95, 0.99]
MODELS = {
    "default": (sk.AutoCombiner, {}),
    "fast": (sk.AutoCombiner, {"preset": "fast"}),
    "pretrained": (sk.AutoCombiner, {"pretrained": "amazon/chronos-2"}),
    "demandnet": (sk.DemandNetForecaster, {}),
    "fine-tuned": (sk.DemandNetForecaster, {"fine_tune": True}),
}


def run_ours(task: Task, model: BaseForecaster) -> tuple[np.ndarray, float]:
    """Return the deciles and the tails as (windows, series, steps, levels), and the CPU seconds."""
    found, seconds = [], []
    for future in task.walk(model, seconds):
        X, began = covariates(future), time.process_time()
        quantiles = model.predict_quantiles(X=X, alpha=[*DECILES, *TAILS])
        seconds.append(time.process_time() - began)
        found.append(quantiles.loc[future.index])
    return np.reshape(found, (len(found), len(task.series), task.spec["horizon"], -1)), sum(seconds)


def flag_holidays(task: Task) -> dict[str, pd.Series]:
    """Return the task's holidays as a covariate, if it has any and its rows are daily or finer."""
    if not task.spec["holidays"] or task.spec["freq"][0] in "WMQ":
        return {}
    days = task.grid.tz_localize(None).to_numpy().astype("datetime64[D]").astype(np.int64)
    calendar = Calendar.of(task.spec["holidays"], range(task.grid[0].year, task.grid[-1].year + 1))
    return {"holiday": pd.Series(calendar.is_holiday(days) * 1.0, task.grid)}


def run_chronos(task: Task) -> tuple[np.ndarray, float]:
    """Run its makers' pipeline, with cross-learning, the known covariates, and the holidays that our models get."""
    from chronos import Chronos2Pipeline

    def to_arrays(rows: pd.DataFrame) -> dict[str, np.ndarray]:
        return {
            name: np.asarray(column, np.float32 if column.dtype.kind in "biuf" else str)
            for name, column in rows.items()
        }

    pipeline, horizon = Chronos2Pipeline.from_pretrained("amazon/chronos-2"), int(task.spec["horizon"])
    holidays, found, seconds = flag_holidays(task), [], 0.0
    tables = [own.assign(**holidays) for own in task.series.values()]
    for start in task.starts:
        inputs = []
        for own in tables:
            past = to_arrays(own[: task.grid[start - 1]][-CONTEXT:])
            ahead = to_arrays(own[task.grid[start] :][:horizon].drop(columns="value"))
            target = past.pop("value")
            inputs.append({"target": target} | ({"past_covariates": past, "future_covariates": ahead} if past else {}))
        seconds -= time.process_time()
        quantiles = pipeline.predict_quantiles(inputs, horizon, DECILES.tolist(), batch_size=100, cross_learning=True)[
            0
        ]
        seconds += time.process_time()
        found.append([own[0].numpy() for own in quantiles])
    return np.array(found, dtype=float), seconds


def score(task: Task, quantiles: np.ndarray, seconds: float, reference: float) -> dict[str, float]:
    loss, miss = task.scores(quantiles[..., : len(DECILES)])
    exceeded = task.measure_exceedances(quantiles[..., len(DECILES) :])
    tails = {f"% above {level:.0%}": share for level, share in zip(TAILS, exceeded, strict=False)}
    return {"loss over Chronos-2's": loss / reference, "miss": miss, **tails, "CPU seconds": seconds}


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=Path, help="the folder with demand/")
parser.add_argument("tasks", nargs="*", help="their names; all by default")
for name, (kind, settings) in MODELS.items():
    described = f"{kind.__name__}({', '.join(f'{key}={value!r}' for key, value in settings.items())})"
    parser.add_argument(f"--{name}", dest="models", action="append_const", const=name, help=f"run {described}")
parser.add_argument("--chronos", action="store_true", help="run Chronos-2 alone as well")
parser.add_argument("--mlforecast", action="store_true", help="run mlforecast as well, on daily and coarser tasks")
arguments = parser.parse_args()
models = arguments.models or ["default"]
warnings.simplefilter("ignore")
if {"default", "fast", "pretrained"} & set(models):
    sk.compile_kernels()

tables: dict[str, dict[str, dict[str, float]]] = {}
for name in arguments.tasks or specifications(arguments.data).index:
    task, results = read_task(arguments.data, name), {}
    reference = task.spec["chronos2_sql"]
    if arguments.chronos:
        results["Chronos-2"] = run_chronos(task)
        reference = task.scores(results["Chronos-2"][0])[0]
    if arguments.mlforecast and task.spec["freq"][0] in FEATURES:
        results["mlforecast"] = run_mlforecast(task)
    for model in models:
        kind, settings = MODELS[model]
        results[model] = run_ours(task, kind(holidays=task.spec["holidays"] or None, **settings))
    for model, result in results.items():
        row = tables.setdefault(model, {})[name] = score(task, *result, reference)
        print(name, model, *(f"{value:.3f}" for value in row.values()), flush=True)
for model, rows in tables.items():
    table = pd.DataFrame(rows).T
    table.loc["all"] = [np.exp(np.log(table.iloc[:, 0]).mean()), *table.iloc[:, 1:-1].mean(), table.iloc[:, -1].sum()]
    show(f"{model}: by task, and then the geometric mean of the losses, the other means, and the total time", table)
