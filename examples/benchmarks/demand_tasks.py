"""Twelve tasks of real demand: AutoCombiner's scaled quantile loss over Chronos-2's, and its calibration.

Chronos-2's losses are read from the folder's table of tasks. With --chronos it is run here, and timed too.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _data import DECILES
from _tasks import Task, covariates, read_task, specifications
from _tools import show

import skcombine as sk

CONTEXT = 2048  # rows that Chronos-2 reads


def ours(task: Task, pretrained: str | None) -> tuple[np.ndarray, float]:
    model, began = sk.AutoCombiner(holidays=task.spec["holidays"] or None, pretrained=pretrained), time.process_time()
    found = [
        model.predict_quantiles(X=covariates(future), alpha=DECILES.tolist()).loc[future.index]
        for future in task.walk(model)
    ]
    return np.reshape(found, (len(found), len(task.series), -1, len(DECILES))), time.process_time() - began


def chronos(task: Task) -> tuple[np.ndarray, float]:
    """Its makers' pipeline, with cross-learning and the known covariates."""
    from chronos import Chronos2Pipeline

    def arrays(rows: pd.DataFrame) -> dict[str, np.ndarray]:
        return {
            name: np.asarray(column, np.float32 if column.dtype.kind in "biuf" else str)
            for name, column in rows.items()
        }

    pipeline, horizon, found, seconds = (
        Chronos2Pipeline.from_pretrained("amazon/chronos-2"),
        task.spec["horizon"],
        [],
        0.0,
    )
    for start in task.starts:
        inputs = []
        for own in task.series.values():
            past, ahead = arrays(own[: task.grid[start - 1]][-CONTEXT:]), arrays(own[task.grid[start] :][:horizon])
            del ahead["value"]
            inputs.append(
                {"target": past.pop("value")} | ({"past_covariates": past, "future_covariates": ahead} if past else {})
            )
        seconds -= time.process_time()
        quantiles = pipeline.predict_quantiles(
            inputs, int(horizon), DECILES.tolist(), batch_size=100, cross_learning=True
        )[0]
        seconds += time.process_time()
        found.append([own[0].numpy() for own in quantiles])
    return np.array(found, dtype=float), seconds


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=Path, help="the folder with demand/")
parser.add_argument("tasks", nargs="*", help="their names; all by default")
parser.add_argument("--pretrained", action="store_true", help="add Chronos-2 to the pool")
parser.add_argument("--chronos", action="store_true", help="run Chronos-2 alone as well")
arguments = parser.parse_args()
warnings.simplefilter("ignore")
sk.compile_kernels()

table = {}
for name in arguments.tasks or specifications(arguments.data).index:
    task, peer = read_task(arguments.data, name), {}
    quantiles, seconds = ours(task, "amazon/chronos-2" if arguments.pretrained else None)
    (loss, miss), reference = task.scores(quantiles), task.spec["chronos2_sql"]
    if arguments.chronos:
        quantiles, peer["Chronos-2's seconds"] = chronos(task)
        reference = task.scores(quantiles)[0]
    table[name] = {"loss over Chronos-2's": loss / reference, "miss": miss, "CPU seconds": seconds} | peer
    print(name, *(f"{value:.3f}" for value in table[name].values()), flush=True)
table = pd.DataFrame(table).T
whole = [np.exp(np.log(table.iloc[:, 0]).mean()), table["miss"].mean(), *table.iloc[:, 2:].sum()]
show(
    "By task, and then the geometric mean, the mean and the sums",
    pd.concat([table, pd.DataFrame([whole], ["all"], table.columns)]),
)
