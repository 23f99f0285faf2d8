"""The time and memory of ``distributed.forecast`` on a local cluster, from Parquet to Parquet."""

import argparse
import tempfile
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import psutil
from dask.distributed import Client
from many_series import panel, resident_bytes

import skcombine as sk

MODELS = {"DemandNet": sk.DemandNetForecaster, "AutoCombiner": sk.AutoCombiner}
SERIES_A_FILE = 10_000


def write_table(folder: Path, count: int) -> None:
    """Each file's rows are shuffled, and its series have names of text, as an export's would."""
    for number, first in enumerate(range(0, count, SERIES_A_FILE)):
        rows = panel(min(SERIES_A_FILE, count - first), seed=number).rename_axis(["item", "month"]).reset_index()
        rows["item"], rows["month"] = "item " + (rows["item"] + first).astype(str), rows["month"].dt.to_timestamp()
        rows.sample(frac=1, random_state=number).to_parquet(folder / f"{number}.parquet", index=False)


def count_cpu_minutes() -> float:
    """Add up the client's and the workers' time. Unlike the time on the clock, other work hardly changes it."""
    client = psutil.Process()
    return sum(sum(process.cpu_times()[:2]) for process in [client, *client.children(recursive=True)]) / 60


def measure(model: str, count: int, workers: int, horizon: int) -> None:
    peak, has_ended = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not has_ended.wait(0.5):
            peak = max(peak, resident_bytes(psutil.Process()))

    with tempfile.TemporaryDirectory() as source, tempfile.TemporaryDirectory() as result:
        write_table(Path(source), count)
        threading.Thread(target=watch, daemon=True).start()
        start, used = time.perf_counter(), count_cpu_minutes()
        with Client(n_workers=workers, threads_per_worker=1, dashboard_address=None):
            table = dd.read_parquet(source)
            names = {"series": "item", "time": "month", "target": "demand"}
            sk.distributed.forecast(MODELS[model](), table, **names, fh=horizon).to_parquet(result, write_index=False)
            minutes, used = (time.perf_counter() - start) / 60, count_cpu_minutes() - used
            has_ended.set()
            forecasts = dd.read_parquet(result)["forecast"].compute()
        assert len(forecasts) == horizon * count and np.isfinite(forecasts).all()
    print(f"{model}, {count:,} series, {horizon} steps, {workers} workers: {minutes:.2f} minutes,", end=" ")
    print(f"{used:.2f} minutes of CPU time, and {peak / 1e9:.2f} GB at the peak")


if __name__ == "__main__":  # Dask's workers import this file.
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=MODELS)
    parser.add_argument("--series", type=int, default=100_000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--horizon", type=int, default=12)
    arguments = parser.parse_args()
    measure(arguments.model, arguments.series, arguments.workers, arguments.horizon)
