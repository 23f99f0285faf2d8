"""Totals and peaks over the horizon, from AutoCombiner's sample paths, on the tasks that have several windows."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _data import DECILES
from _tasks import Task, covariates, read_task, specifications
from _tools import show

import skcombine as sk


def window(paths: np.ndarray, actual: np.ndarray) -> dict[str, np.ndarray]:
    """By series, from paths as (series, steps, paths). NaN where an actual is missing."""
    shuffled = np.random.default_rng(0).permuted(paths, axis=2)
    draws = {
        "total": paths.sum(axis=1),
        "peak": paths.max(axis=1),
        "independent": shuffled.sum(axis=1),
        "summed": np.sort(paths, axis=2).sum(axis=1),
    }
    found = {}
    for name, values in draws.items():
        truth = (actual.max(axis=1) if name == "peak" else actual.sum(axis=1))[:, None]
        errors = truth - np.quantile(values, DECILES, axis=1).T
        found[f"{name} loss"] = (errors * (DECILES - (errors < 0))).mean(axis=1)
        found[f"{name} cover"] = 100 * ((errors[:, 0] >= 0) & (errors[:, -1] <= 0)) + 0 * truth[:, 0]
    return found


def scores(task: Task, windows: list[dict[str, np.ndarray]]) -> dict[str, float]:
    means = {name: np.array([one[name] for one in windows]) for name in windows[0]}
    loss = {name: np.nanmean(means[f"{name} loss"] / task.scales()) for name in ("total", "independent", "summed")}
    covers = {
        f"{name} cover": np.nanmean(means[f"{name} cover"]) for name in ("total", "peak", "independent", "summed")
    }
    return covers | {f"loss over {name}": loss["total"] / loss[name] for name in ("independent", "summed")}


def summary(table: pd.DataFrame) -> pd.DataFrame:
    misses, ratios = (table.filter(like="cover") - 80).abs().mean(), np.exp(np.log(table.filter(like="loss")).mean())
    return pd.concat([table, pd.concat([misses, ratios]).to_frame("mean miss, or geometric mean").T])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with demand/")
    parser.add_argument("tasks", nargs="*", help="their names; by default all that have several windows")
    parser.add_argument("--earlier", action="store_true", help="score the windows on which settings are chosen")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    table = {}
    for name in arguments.tasks or specifications(arguments.data).query("windows > 1").index:
        task, found = read_task(arguments.data, name, arguments.earlier), []
        model, shape = sk.AutoCombiner(holidays=task.spec["holidays"] or None), (len(task.series), task.spec["horizon"])
        for future in task.walk(model):
            paths = model.predict_paths(X=covariates(future), random_state=0).loc[future.index]
            found.append(window(paths.to_numpy().reshape(*shape, -1), future["value"].to_numpy().reshape(shape)))
        table[name] = scores(task, found)
    show("Cover of the 80% intervals, and the total's quantile loss over others'", summary(pd.DataFrame(table).T))
