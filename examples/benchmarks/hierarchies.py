"""HierarchicalCombiner on three public hierarchies: weighted quantile loss, over all levels and at the bottom.

hierarchicalforecast's MinT is run beside it, if that and statsforecast are installed.
"""

import argparse
import copy
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from _data import DECILES
from _tasks import Task, covariates, read_task
from _tools import show

import skcombine as sk

LEVELS = {
    "aus_tourism": [[], ["state"], ["state", "region"], ["purpose"], ["state", "purpose"]],
    "pbs": [
        *([], ["concession"], ["type"], ["atc1"], ["atc1", "atc2"]),
        *(["concession", "type"], ["concession", "type", "atc1"]),
    ],
    "grocery_promotions": [[], ["store"], ["upc"]],
}
METHODS = ("wls_sd", "wls_var", "wls_str", "ols", "mint_shrink", "bottom_up")


def with_totals(rows: pd.Series, levels: list[list[str]]) -> list[pd.Series]:
    """The values of each level's nodes, named as sktime names them."""
    table, names = rows.reset_index(), rows.index.names
    return [
        table.assign(**{name: "__total" for name in names[:-1] if name not in level})
        .groupby(names)["value"]
        .sum(min_count=1)
        for level in [*levels, names[:-1]]
    ]


def losses(quantiles: pd.DataFrame, actuals: list[pd.Series]) -> np.ndarray:
    """By level: twice the pinball loss, the sum of the actuals, how many lie in the 80% interval, and their count."""
    found = []
    for actual in (one.dropna() for one in actuals):
        errors = actual.to_numpy()[:, None] - quantiles.loc[actual.index].to_numpy()
        inside = (errors[:, 0] >= 0) & (errors[:, -1] <= 0)
        found.append(
            [2 * (errors * (DECILES - (errors < 0))).mean(axis=1).sum(), actual.abs().sum(), inside.sum(), len(actual)]
        )
    return np.array(found)


def scores(windows: list[np.ndarray]) -> dict[str, float]:
    loss, size, inside, count = np.sum(windows, axis=0).T
    return {"WQL": np.mean(loss / size), "bottom WQL": loss[-1] / size[-1], "80% cover": 100 * np.mean(inside / count)}


def mint(task: Task, start: int, levels: list[list[str]]) -> pd.DataFrame:
    """AutoETS, reconciled by MinT with shrinkage, with normal intervals."""
    from hierarchicalforecast.core import HierarchicalReconciliation
    from hierarchicalforecast.methods import MinTrace
    from hierarchicalforecast.utils import aggregate
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    rows = task.between(0, start)["value"]
    names = rows.index.names[:-1]
    table = rows.unstack().fillna(0.0).stack().rename("y").reset_index().rename(columns={"stamp": "ds"})
    spec = [["all", *level] for level in [*levels, names]]
    y, summing, tags = aggregate(table.assign(all="all"), spec)
    widths, forecaster = [20, 40, 60, 80], StatsForecast([AutoETS(int(task.spec["lag"]))], task.spec["freq"])
    base = forecaster.forecast(df=y, h=int(task.spec["horizon"]), fitted=True, level=widths)
    found = HierarchicalReconciliation([MinTrace("mint_shrink")]).reconcile(
        Y_hat_df=base, Y_df=forecaster.forecast_fitted_values(), S_df=summing, tags=tags, level=widths
    )
    point = "AutoETS/MinTrace_method-mint_shrink"
    columns = [*(f"{point}-lo-{width}" for width in widths[::-1]), point, *(f"{point}-hi-{width}" for width in widths)]
    labels = table[names].drop_duplicates().assign(all="all")
    nodes = {
        "/".join(row[name] for name in level): tuple(row[name] if name in level else "__total" for name in names)
        for level in spec
        for _, row in labels.iterrows()
    }
    index = [(*nodes[node], stamp) for node, stamp in zip(found["unique_id"], found["ds"], strict=True)]
    return found[columns].set_axis(pd.MultiIndex.from_tuples(index))


def under_each_method(model: sk.HierarchicalCombiner, X: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    found = {"unreconciled": model.forecaster_.predict_quantiles(X=X, alpha=DECILES.tolist())}
    for method in METHODS:
        other = copy.copy(model)
        other.method = method  # the fit does not depend on it, and set_params would discard that
        found[method] = other.predict_quantiles(X=X, alpha=DECILES.tolist())
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with demand/")
    parser.add_argument("--earlier", action="store_true", help="score the windows on which settings are chosen")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    sk.compile_kernels()

    for name, levels in LEVELS.items():
        task, model = read_task(arguments.data, name, arguments.earlier), sk.HierarchicalCombiner(levels=levels)
        found: dict[str, list[np.ndarray]] = {}
        for start, future in zip(task.starts, task.walk(model), strict=True):
            forecasts = under_each_method(model, X := covariates(future))
            if X is None and find_spec("hierarchicalforecast") and find_spec("statsforecast"):
                forecasts["hierarchicalforecast's MinT"] = mint(task, start, levels)
            for method, quantiles in forecasts.items():
                found.setdefault(method, []).append(losses(quantiles, with_totals(future["value"], levels)))
        table = pd.DataFrame({method: scores(windows) for method, windows in found.items()}).T
        if X is not None:  # X has no rows for the totals, so only the unreconciled bottom series are comparable.
            table.loc["unreconciled", ["WQL", "80% cover"]] = np.nan
        show(name, table, digits=4)
