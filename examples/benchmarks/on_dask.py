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


def measure(model: str, count: int, workers: int) -> None:
    peak, has_ended = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not has_ended.wait(0.5):
            peak = max(peak, resident_bytes(psutil.Process()))

    with tempfile.TemporaryDirectory() as source, tempfile.TemporaryDirectory() as result:
        write_table(Path(source), count)
        threading.Thread(target=watch, daemon=True).start()
        start = time.perf_counter()
        with Client(n_workers=workers, threads_per_worker=1, dashboard_address=None):
            table = dd.read_parquet(source)
            names = {"series": "item", "time": "month", "target": "demand"}
            sk.distributed.forecast(MODELS[model](), table, **names, fh=12).to_parquet(result, write_index=False)
            minutes = (time.perf_counter() - start) / 60
            has_ended.set()
            forecasts = dd.read_parquet(result)["forecast"].compute()
        assert len(forecasts) == 12 * count and np.isfinite(forecasts).all()
    print(f"{model}, {count:,} series, {workers} workers: {minutes:.2f} minutes, {peak / 1e9:.2f} GB at the peak")


if __name__ == "__main__":  # Dask's workers import this file.
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=MODELS)
    parser.add_argument("--series", type=int, default=100_000)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    measure(arguments.model, arguments.series, arguments.workers)
