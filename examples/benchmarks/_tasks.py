"""The twenty tasks of real demand: their series, windows and scores."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from _data import DECILES
from sktime.forecasting.base import BaseForecaster


@dataclass(frozen=True)
class Task:
    spec: pd.Series
    series: dict[tuple[str, ...], pd.DataFrame]  # each regular from its first value, with the known covariates
    grid: pd.DatetimeIndex
    starts: list[int]  # of the test windows, on the grid

    @classmethod
    def read(cls, path: Path, spec: pd.Series, earlier: bool = False) -> "Task":
        """``earlier`` gives windows before the test's, on which settings are chosen."""
        keys, known = spec["keys"].split(), spec["known"].split()
        rows = pd.read_csv(path, dtype=dict.fromkeys(keys, str), low_memory=False)
        rows = rows.set_axis(pd.DatetimeIndex(pd.to_datetime(rows["stamp"])))
        rows = rows.tz_convert(spec["tz"]) if spec["tz"] else rows
        grid = pd.date_range(rows.index.min(), rows.index.max(), freq=spec["freq"], name="stamp")
        starts = sorted(len(grid) - spec["horizon"] - back * spec["stride"] for back in range(spec["windows"]))
        if earlier:
            grid = grid[: starts[0]]
            starts = [start - starts[-1] + len(grid) - spec["horizon"] for start in starts]
            starts = [start for start in starts if start >= 0.6 * len(grid)]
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

    def walk(self, model: BaseForecaster, seconds: list[float] | None = None) -> Iterator[pd.DataFrame]:
        """Bring the model to each window in turn, by a fit if the task says so and otherwise by an update.

        The CPU time of each such call is appended to ``seconds``.
        """
        seen = 0
        for start, future in self.windows():
            is_fit = self.spec["refit"] or not seen
            rows = self.between(0 if is_fit else seen, start)
            y, X, began = rows[["value"]], covariates(rows), time.process_time()
            if is_fit:
                model.fit(y, X, fh=int(self.spec["horizon"]))
            else:
                model.update(y, X, update_params=False)
            if seconds is not None:
                seconds.append(time.process_time() - began)
            seen = start
            yield future

    def scales(self) -> np.ndarray:
        """Each series' seasonal naive error before the first window."""
        last = self.grid[self.starts[0] - 1]
        return np.array([own["value"][:last].diff(self.spec["lag"]).abs().mean() for own in self.series.values()])

    def _subtract_from_actuals(self, quantiles: np.ndarray) -> np.ndarray:
        return np.array([rows["value"] for _, rows in self.windows()]).reshape(*quantiles.shape[:3], 1) - quantiles

    def measure_exceedances(self, quantiles: np.ndarray) -> np.ndarray:
        """Return the percentage of the actuals that lie above each of these quantiles."""
        errors = self._subtract_from_actuals(quantiles)
        return 100 * (errors > 0).sum(axis=(0, 1, 2)) / (~np.isnan(errors)).sum(axis=(0, 1, 2))

    def scores(self, quantiles: np.ndarray) -> tuple[float, float]:
        """Of deciles as (windows, series, steps, 9): the scaled loss, and the miss of three of them in points."""
        errors = self._subtract_from_actuals(quantiles)
        losses = np.nanmean(2 * errors * (DECILES - (errors < 0)), axis=(0, 2, 3))
        # An actual that ties with a quantile, as a zero may, counts on whichever side is right.
        errors = errors[~np.isnan(errors[..., 0])][:, ::4]
        misses = np.abs(np.clip(DECILES[::4], (errors < 0).mean(axis=0), (errors <= 0).mean(axis=0)) - DECILES[::4])
        return float(np.mean(losses / self.scales())), 100 * float(misses.mean())


def covariates(rows: pd.DataFrame) -> pd.DataFrame | None:
    return rows.drop(columns="value") if rows.shape[1] > 1 else None


def specifications(data: Path) -> pd.DataFrame:
    return pd.read_csv(data / "demand" / "tasks.csv", index_col="name", keep_default_na=False)


def read_task(data: Path, name: str, earlier: bool = False) -> Task:
    return Task.read(data / "demand" / f"{name}.csv.gz", specifications(data).loc[name], earlier)
