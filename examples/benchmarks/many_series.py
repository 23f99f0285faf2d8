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
    AutoCombiner(pooling="local").set_config(**config).fit(y).predict(8)
    return time.perf_counter() - start


def pairs(y: pd.DataFrame) -> list[list[float]]:
    seconds(panel(50), 2)  # starts the workers, which loky stops when they idle, and loads the kernels
    return [[seconds(y, workers) for workers in (1, 2)] for _ in range(5)]


small, large = panel(1000), panel(10_000)
seconds(panel(50), 1)
# A shared machine's speed drifts, so ratios come from neighbouring runs, and the long run stands in the middle.
before, long_run, after = pairs(small), seconds(large, 1), pairs(small)
one, two = np.transpose(before + after)
gain = one / two
print(f"1,000 series with one worker: {one.mean():.1f} s, from {one.min():.1f} to {one.max():.1f}")
print(f"Two workers: a median of {np.median(gain):.2f} times as fast, from {gain.min():.2f} to {gain.max():.2f}")
print(f"10,000 series with one worker: {long_run / one.mean():.1f} times the cost of 1,000")
