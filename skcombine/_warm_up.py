"""Compile every kernel ahead of time."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skcombine import forecasters, weighting
from skcombine._core.runtime.jit import compile_from_now_on
from skcombine._core.runtime.warnings import quiet
from skcombine.combiners import AutoCombiner


def compile_kernels() -> None:
    """Compile all the kernels now and keep them on disk, so that no later fit waits for compilation.

    Call this function when building an image or setting up a worker. The first call takes about a minute, and later
    calls take a second or two. The kernels are stored in ``NUMBA_CACHE_DIR`` if that is set, and otherwise beside the
    package or in the user's cache folder.

    Returns
    -------
    None
    """
    compile_from_now_on()
    rng = np.random.default_rng(0)
    timestamps = pd.date_range("2020-01-01", periods=24 * 7 * 8, freq="h")
    X = pd.DataFrame({"temperature": rng.normal(15, 5, len(timestamps))}, index=timestamps)
    load = (
        100 + X["temperature"] + 10 * np.sin(np.arange(len(timestamps)) * np.pi / 12) + rng.normal(size=len(timestamps))
    )
    sales = pd.Series(100 + rng.normal(size=40).cumsum() + np.tile([9.0, 0, 3, 1], 10))
    orders = pd.Series(rng.poisson(0.5, 40), dtype=float)
    with quiet():
        AutoCombiner(sp=4).fit(sales.mask(sales.index == 30), fh=4).predict_interval()
        AutoCombiner().fit(orders, fh=4).predict_interval()
        AutoCombiner().fit(load[:-24], X, fh=24).predict_interval(X=X)
        forecasters.GlobalForecaster(sp=4).fit(sales, fh=4).predict_interval()
        hwt = forecasters.HWTForecaster(generations=1).fit(load)
        _ = hwt.components_, hwt.predict_interval(2)
        forecasters.IntermittentForecaster("croston").fit(orders).predict(2)
        for model in (
            forecasters.AveragedARIMAForecaster(),
            forecasters.BoxJenkinsForecaster((1, 1, 1)),
            forecasters.BPForecaster(max_epochs=2),
            forecasters.BrownForecaster(),
            forecasters.ETSForecaster(),
            forecasters.HoltForecaster(),
            forecasters.RegressionForecaster(sp=4),
        ):
            model.fit(sales).predict([0, 1, 2])
        table = rng.normal(size=(10, 3))
        for rule in (
            weighting.BOAWeights,
            weighting.FixedShareWeights,
            weighting.FuzzyWeights,
            weighting.MLPolyWeights,
        ):
            rule().fit(table[:, 1:], table[:, 0])
