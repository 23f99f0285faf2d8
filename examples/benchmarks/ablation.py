"""What each member and each rule of AutoCombiner is worth: the loss and the CPU time without it.

The data are simulated panels and the twenty tasks' windows before the test's, cut to a few series and windows each.
A row is run only on the sets in which its member or rule takes part. Its loss is the geometric mean, over those sets,
of the scaled quantile loss over the default's, and its time is relative to the default's on the same sets.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from _data import DECILES
from _tasks import Task, covariates, read_task, specifications
from _tools import show

import skcombine as sk
from skcombine.combiners import _cleaning
from skcombine.combiners.engine._zeros import read_zeros
from skcombine.datasets import make_demand
from skcombine.weighting import EqualWeights

MOST_SERIES, MOST_HOURLY_SERIES, MOST_UPDATES = 40, 3, 6
SIMULATED = {"MS": (72, 12, 12), "W": (160, 13, 1), "D": (500, 28, 7), "h": (24 * 70, 24, 24)}  # rows, horizon and lag
ENGINE = "skcombine.combiners.engine"


@dataclass(frozen=True)
class Row:
    settings: dict[str, object] = field(default_factory=dict)
    change: Callable[[], AbstractContextManager[object]] = nullcontext
    needs: str | None = None  # The row is run on the sets whose ``choices_`` have this name. None means all the sets.


def leave_out(name: str) -> Row:
    return Row({"exclude": [name]}, needs=name)


def replace_code(target: str, value: object, needs: str | None = None) -> Row:
    return Row(change=lambda: patch(target, value), needs=needs)


def ignore_zeros(needs: str, **fields: object) -> Row:
    return replace_code(
        f"{_cleaning.__name__}.read_zeros", lambda *given: replace(read_zeros(*given), **fields), needs=needs
    )


MEMBERS = ("network", "trees", "theta", "arima", "seasonal_naive", "naive", "regression", "load", "hwt", "intermittent")
ROWS = {
    **{f"without {name}": leave_out(name) for name in (*MEMBERS, "siblings")},
    "equal weights": Row({"weighting": EqualWeights()}),
    "the same weights at every step": replace_code("skcombine.weighting._quantile_loss._KNOTS", 1),
    "no shrinkage towards the panel": replace_code("skcombine.weighting._quantile_loss._PANEL_EVIDENCE", 0.0),
    "no calibration": replace_code(f"{ENGINE}._calibration._REGIME_VARIANCE", np.inf),
    "no trimming in the mix": replace_code(f"{ENGINE}._calibration.mix_quantile_offsets.__defaults__", (0.0,)),
    "no bound on the tails": replace_code(f"{ENGINE}._distribution._FEWEST_FOR_A_RANGE", np.inf),
    "no outlier detection": Row({"outliers": "keep"}),
    "no launches": ignore_zeros("(launch)", launch=0),
    "no stops": ignore_zeros("(stopped)", stop=0),
    "no closed times": ignore_zeros("(closed)", closed=()),
    "no short seasons": ignore_zeros("(short season)", is_seasonal=False),
    "no recurring days": replace_code(
        "skcombine.combiners.auto._auto_combiner.add_recurring_days", lambda series, history: series, "(calendar)"
    ),
    "no rescaling after a level shift": replace_code(
        f"{ENGINE}._asking.at_new_level", lambda history, *_, **__: history
    ),
    "no solar time": replace_code(f"{ENGINE}._readings.SolarTime.find", lambda history: None, "(sun)"),
    'preset="fast"': Row({"preset": "fast"}),
    "with the network fine-tuned": Row({"exclude": ["network"], "fine_tune": True}),
}


def cut_down(task: Task) -> Task:
    most = MOST_SERIES if task.spec["refit"] else MOST_HOURLY_SERIES
    names = list(task.series)[:: -(-len(task.series) // most)]
    starts = task.starts[-1:] if task.spec["refit"] else task.starts[-MOST_UPDATES:]
    return replace(task, series={name: task.series[name] for name in names}, starts=starts)


def simulate(freq: str) -> Task:
    rows, horizon, lag = SIMULATED[freq]
    y, X = make_demand(MOST_HOURLY_SERIES if freq == "h" else MOST_SERIES, rows, freq, covariates=True, random_state=0)
    table, grid = y.set_axis(["value"], axis=1).join(X), y.index.unique(-1).sort_values()
    start, series = len(grid) - horizon, {}
    for name, own in table.groupby(level=0):
        own = own.droplevel(0).loc[own["value"].first_valid_index()[1] :]
        if own["value"][: grid[start - 1]].diff(lag).abs().sum() > 0 and own["value"][grid[start] :].notna().any():
            series[name,] = own
    spec = pd.Series({"keys": "series", "horizon": horizon, "lag": lag, "refit": True, "holidays": ""})
    return Task(spec, series, grid, [start])


def run(task: Task, row: Row) -> tuple[float, float, set[str]]:
    """Return the loss, the CPU seconds, and the names in ``choices_``."""
    holidays, settings = task.spec["holidays"] or None, dict(row.settings)
    if settings.pop("fine_tune", False):
        network = sk.DemandNetForecaster(holidays=holidays, fine_tune=True, point="auto", outliers="keep")
        settings["extra_forecasters"] = [("network", network)]
    model, began = sk.AutoCombiner(holidays=holidays, **settings), time.process_time()
    with row.change():
        found = [
            model.predict_quantiles(X=covariates(future), alpha=list(DECILES)).loc[future.index]
            for future in task.walk(model)
        ]
    seconds = time.process_time() - began
    loss = task.scores(np.reshape(found, (len(found), len(task.series), task.spec["horizon"], -1)))[0]
    return loss, seconds, set(model.choices_.index.unique(-1))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=Path, help="the folder with demand/")
parser.add_argument("rows", nargs="*", help="the names of the rows to run; all by default")
arguments = parser.parse_args()
warnings.simplefilter("ignore")
sk.compile_kernels()

sets = {name: cut_down(read_task(arguments.data, name, earlier=True)) for name in specifications(arguments.data).index}
sets |= {f"simulated {freq}": simulate(freq) for freq in SIMULATED}
default, results = {name: run(task, Row()) for name, task in sets.items()}, {}
for label in arguments.rows or ROWS:
    row = ROWS[label]
    used = {name: run(task, row) for name, task in sets.items() if row.needs in (None, *default[name][2])}
    if used:
        ratios = pd.Series({name: loss / default[name][0] for name, (loss, _, _) in used.items()})
        is_simulated = ratios.index.str.startswith("simulated")
        results[label] = {
            "sets": len(used),
            "loss, real": np.exp(np.log(ratios[~is_simulated]).mean()),
            "loss, simulated": np.exp(np.log(ratios[is_simulated]).mean()),
            "worst": ratios.max(),
            "time": sum(one[1] for one in used.values()) / sum(default[name][1] for name in used),
        }
        print(label, *(f"{value:.3f}" for value in results[label].values()), flush=True)
show("Loss and CPU time over the default's", pd.DataFrame(results).T)
