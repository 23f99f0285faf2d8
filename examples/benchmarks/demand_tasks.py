"""Twelve tasks of real demand: AutoCombiner's scaled quantile loss over Chronos-2's, and its calibration.

Chronos-2's losses are read from the folder's table of tasks. With --chronos it is run here, and timed too.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from _data import DECILES
from _tools import show

import skcombine as sk

CONTEXT = 2048  # rows that Chronos-2 reads


@dataclass(frozen=True)
class Task:
    spec: pd.Series
    series: dict[tuple[str, ...], pd.DataFrame]  # each regular from its first value, with the known covariates
    grid: pd.DatetimeIndex
    starts: list[int]  # of the test windows, on the grid

    @classmethod
    def read(cls, path: Path, spec: pd.Series) -> "Task":
        keys, known = spec["keys"].split(), spec["known"].split()
        rows = pd.read_csv(path, dtype=dict.fromkeys(keys, str), low_memory=False)
        rows = rows.set_axis(pd.DatetimeIndex(pd.to_datetime(rows["stamp"])))
        rows = rows.tz_convert(spec["tz"]) if spec["tz"] else rows
        grid = pd.date_range(rows.index.min(), rows.index.max(), freq=spec["freq"], name="stamp")
        starts = sorted(len(grid) - spec["horizon"] - back * spec["stride"] for back in range(spec["windows"]))
        series = {}
        for name, own in rows.groupby(keys):
            own = own[["value", *known]].reindex(grid)
            own = own[own["value"].first_valid_index() :]
            changes = own["value"][: grid[starts[0] - 1]].diff(spec["lag"]).abs()
            # A series needs a scale, and something to be scored on.
            if (changes > 0).sum() >= 4 and own["value"][grid[starts[0]] :].notna().any():
                series[name] = own.assign(**own[known].ffill().bfill())
        return cls(spec, series, grid, starts)

    def between(self, start: int, stop: int) -> pd.DataFrame:
        first, last = self.grid[start], self.grid[stop - 1]
        return pd.concat({name: own[first:last] for name, own in self.series.items()}, names=self.spec["keys"].split())

    def windows(self) -> Iterator[tuple[int, pd.DataFrame]]:
        return ((start, self.between(start, start + self.spec["horizon"])) for start in self.starts)

    def scores(self, quantiles: np.ndarray) -> tuple[float, float]:
        """Of deciles as (windows, series, steps, 9): the scaled loss, and the miss of three of them in points."""
        actual = np.array([rows["value"] for _, rows in self.windows()]).reshape(quantiles.shape[:3])
        last = self.grid[self.starts[0] - 1]
        scales = [own["value"][:last].diff(self.spec["lag"]).abs().mean() for own in self.series.values()]
        errors = actual[..., None] - quantiles
        losses = np.nanmean(2 * errors * (DECILES - (errors < 0)), axis=(0, 2, 3))
        # An actual that ties with a quantile, as a zero may, counts on whichever side is right.
        errors = errors[~np.isnan(actual)][:, ::4]
        misses = np.abs(np.clip(DECILES[::4], (errors < 0).mean(axis=0), (errors <= 0).mean(axis=0)) - DECILES[::4])
        return float(np.mean(losses / scales)), 100 * float(misses.mean())


def covariates(rows: pd.DataFrame) -> pd.DataFrame | None:
    return rows.drop(columns="value") if rows.shape[1] > 1 else None


def ours(task: Task, pretrained: str | None) -> tuple[np.ndarray, float]:
    """Fitted at each origin if the task says so; otherwise once, and then updated without estimating."""
    model = sk.AutoCombiner(holidays=task.spec["holidays"] or None, pretrained=pretrained)
    found, seen, seconds = [], 0, 0.0
    for start, future in task.windows():
        is_fit = task.spec["refit"] or not seen
        rows, seen = task.between(0 if is_fit else seen, start), start
        seconds -= time.process_time()
        if is_fit:
            model.fit(rows[["value"]], covariates(rows), fh=int(task.spec["horizon"]))
        else:
            model.update(rows[["value"]], covariates(rows), update_params=False)
        found.append(model.predict_quantiles(X=covariates(future), alpha=DECILES.tolist()).loc[future.index])
        seconds += time.process_time()
    return np.reshape(found, (len(found), len(task.series), -1, len(DECILES))), seconds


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

specs, table = pd.read_csv(arguments.data / "demand" / "tasks.csv", index_col="name", keep_default_na=False), {}
for name in arguments.tasks or specs.index:
    task, peer = Task.read(arguments.data / "demand" / f"{name}.csv.gz", specs.loc[name]), {}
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
