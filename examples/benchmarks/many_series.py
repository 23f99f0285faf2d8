"""How fitting and forecasting a panel with AutoCombiner scales with series and with workers."""

import time

import numpy as np
import pandas as pd

from skcombine import AutoCombiner


def panel(count: int) -> pd.DataFrame:
    """Ten years of quarters for each series."""
    noise = np.random.default_rng(0).normal(size=(count, 40))
    values = 100 + (0.5 + noise).cumsum(axis=1) + 5 * np.sin(np.arange(40) * np.pi / 2)
    index = pd.MultiIndex.from_product([range(count), pd.period_range("2010Q1", periods=40, freq="Q")])
    return pd.DataFrame({"demand": values.ravel()}, index=index)


def seconds(y: pd.DataFrame, workers: int) -> float:
    config = {"backend:parallel": "loky", "backend:parallel:params": {"n_jobs": workers}} if workers > 1 else {}
    start = time.perf_counter()
    AutoCombiner().set_config(**config).fit(y).predict(8)
    return time.perf_counter() - start


small, large = panel(1000), panel(10_000)
for workers in (1, 2):
    seconds(panel(50), workers)  # starts the workers and loads the kernels
one, two = np.median([[seconds(small, workers) for workers in (1, 2)] for _ in range(3)], axis=0)
print(f"1,000 series: {one:.1f} s with one worker, and {one / two:.2f} times as fast with two", flush=True)
print(f"10,000 series with one worker: {seconds(large, 1) / one:.1f} times the cost of 1,000")
