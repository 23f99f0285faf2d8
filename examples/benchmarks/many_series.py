"""How the time and memory of AutoCombiner's defaults grow with the number of series, on two cores."""

import argparse
import hashlib
import subprocess
import sys
import time
import warnings
from contextlib import nullcontext, suppress

import numpy as np
import pandas as pd
import psutil

import skcombine as sk


def panel(count: int, seed: int = 0, length: int = 100) -> pd.DataFrame:
    """Return monthly series, each with its own size, drift, season and noise."""
    rng, months = np.random.default_rng(seed), pd.period_range("2015-01", periods=length, freq="M")
    settings = rng.uniform([2, -0.003, 0, 0, 0.02], [9, 0.006, 0.3, 6, 0.1], (count, 5))
    size, drift, swing, phase, noise = settings.T[..., None]
    level = size + (drift + 0.01 * rng.normal(size=(count, length))).cumsum(axis=1)
    season = swing * np.sin(np.arange(length) * np.pi / 6 + phase)
    values = np.exp(level + season + noise * rng.normal(size=(count, length)))
    return pd.DataFrame({"demand": values.ravel()}, index=pd.MultiIndex.from_product([range(count), months]))


def seconds(count: int, n_jobs: int) -> float:
    warnings.simplefilter("ignore")
    y, start = panel(count), time.perf_counter()
    forecast = sk.AutoCombiner(n_jobs=n_jobs).fit(y, fh=12).predict()
    assert forecast.shape == (12 * count, 1) and np.isfinite(forecast).all(axis=None)
    return time.perf_counter() - start


def with_chronos(count: int, workers: int) -> float:
    """Serially, or on a local Dask cluster. It prints a digest of the forecasts, by which the two can be compared."""
    from dask.distributed import Client

    warnings.simplefilter("ignore")
    y, model, start = panel(count), sk.AutoCombiner(pretrained="amazon/chronos-2"), time.perf_counter()
    with Client(n_workers=workers, threads_per_worker=1, dashboard_address=None) if workers > 1 else nullcontext():
        forecast = model.set_config(**{"backend:parallel": "dask" if workers > 1 else None}).fit(y, fh=12).predict()
    print("Digest of the forecasts:", hashlib.sha256(forecast.to_numpy().tobytes()).hexdigest()[:12], file=sys.stderr)
    return time.perf_counter() - start


def resident_bytes(process: psutil.Process) -> int:
    """Of a process and its workers. Libraries that they share count once for each."""
    with suppress(psutil.NoSuchProcess):
        return sum(one.memory_info().rss for one in [process, *process.children(recursive=True)])
    return 0


def measure(count: int, n_jobs: int) -> float:
    """In a new process, so that starting the workers counts and no run inherits another's memory."""
    process = psutil.Popen(
        [sys.executable, __file__, *sys.argv[1:], "--once", str(count), str(n_jobs)], stdout=subprocess.PIPE
    )
    peak = 0
    while process.poll() is None:
        peak = max(peak, resident_bytes(process))
        time.sleep(0.2)
    taken = float(process.stdout.read())
    print(f"{count:,} series, n_jobs={n_jobs}: {taken / 60:.2f} minutes, {peak / 1e9:.2f} GB at the peak", flush=True)
    return taken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=100_000, help="in the large panel")
    parser.add_argument("--pretrained", action="store_true", help="5,000 series with Chronos-2, serially and on Dask")
    parser.add_argument("--once", type=int, nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.once:
        print((with_chronos if arguments.pretrained else seconds)(*arguments.once))
    elif arguments.pretrained:
        sk.compile_kernels()
        measure(5000, 1)
        measure(5000, 2)
    else:
        sk.compile_kernels()
        # A shared machine's speed drifts, so the long run stands between the short ones.
        small = arguments.series // 10
        before, large, after, alone = (
            measure(*run) for run in [(small, 2), (arguments.series, 2), (small, 2), (small, 1)]
        )
        print(f"Ten times the series take {2 * large / (before + after):.1f} times as long")
        print(f"Two processes are {alone / after:.2f} times as fast as one")


if __name__ == "__main__":  # Dask's workers import this file
    main()
