"""Data, stand-in members, and the lists of estimators that the contract suites run over."""

import os
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.naive import NaiveForecaster

import skcombine as sk
from skcombine import weighting as w

needs_torch = pytest.mark.skipif(find_spec("chronos") is None, reason="needs the extra skcombine[pretrained]")


def run_python(code, **variables):
    """In a new process, with these environment variables."""
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment)
    assert result.returncode == 0, result.stderr
    return result


def demand(n=40, seed=0, index=None):
    """A positive series with a trend, a season of four and noise."""
    rng = np.random.default_rng(seed)
    t = np.arange(n)
    values = 100 + 1.5 * t + 6 * np.sin(np.pi * t / 2) + rng.normal(0, 2, n).cumsum() + rng.normal(0, 1, n)
    return pd.Series(values, index=pd.period_range("1990Q1", periods=n, freq="Q") if index is None else index)


def seasonal(freq, count, seed=0):
    """Dated demand with 2% of noise, and the same without it."""
    timestamps = pd.date_range("2023-01-02", periods=count, freq=freq)
    if freq in ("h", "D", "B"):
        shape = (1 + 0.3 * np.sin(timestamps.hour * np.pi / 12)) * np.array([1, 1.1, 1.2, 1.1, 1, 0.9, 0.8])[
            timestamps.day_of_week
        ]
    else:
        shape = 1 + 0.25 * np.sin(timestamps.day_of_year * 2 * np.pi / 365.25 + 0.5)
    truth = pd.Series(100 * np.asarray(shape), timestamps)
    return truth * (1 + 0.02 * np.random.default_rng(seed).normal(size=count)), truth


def covariates(y, seed=1):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"price": rng.uniform(5, 9, len(y)), "heat": rng.uniform(1, 20, len(y))}, index=y.index)


def members():
    return [("holt", sk.HoltForecaster()), ("line", sk.LinearTrendForecaster()), ("grey", sk.GreyForecaster(window=12))]


# Every public estimator must appear here: test_contract.py checks that.
ESTIMATORS = {
    "arima": sk.BoxJenkinsForecaster(order=(1, 1, 0), drift=True),
    "bp": sk.BPForecaster(max_epochs=60),
    "holt": sk.HoltForecaster(damped=True),
    "brown": sk.BrownForecaster(order=2),
    "line": sk.LinearTrendForecaster(),
    "grey": sk.GreyForecaster(),
    "grey_window": sk.GreyForecaster(window=12, unbiased=True),
    "var": sk.VARForecaster(),
    "hwt": sk.HWTForecaster(cycles=(4,), population=64, generations=3),
    "ets": sk.ETSForecaster(sp=4),
    "theta": sk.OptimizedThetaForecaster(sp=4),
    "averaged_arima": sk.AveragedARIMAForecaster(sp=4),
    "walk": sk.RandomWalkForecaster(sp=4, drift=True, seasonality="adjust"),
    "intermittent": sk.IntermittentForecaster(alpha=0.5),
    "global": sk.GlobalForecaster(sp=4),
    "trees": sk.TreeForecaster(sp=4, n_estimators=8),
    "siblings": sk.SiblingsForecaster(sp=4),
    "demandnet": sk.DemandNetForecaster(sp=4, point="median"),
    "load": sk.LoadForecaster(),
    "regression": sk.RegressionForecaster(sp=4),
    "combiner": sk.Combiner([*members(), ("naive", NaiveForecaster())], w.InverseErrorWeights(), per_step=True),
    "shapley": sk.ShapleyCombiner([*members(), ("var", sk.VARForecaster(lags=1))]),
    "fuzzy": sk.FuzzyCombiner(members(), refit_every=3),
    "nested": sk.Combiner(
        [("inner", sk.FuzzyCombiner(members())), ("walk", sk.RandomWalkForecaster(sp=1))], w.BOAWeights()
    ),
    "auto": sk.AutoCombiner(sp=4),
}
COMBINERS = {name: estimator for name, estimator in ESTIMATORS.items() if hasattr(estimator, "summary")}

RULES = [
    *(getattr(w, name)() for name in w.__all__),
    w.ShapleyWeights(loss="mape", game="combined_error"),
    w.InverseErrorWeights(loss="mae", shrinkage=0.3),
    w.FuzzyWeights(freshness=None, shrinkage=0.2),
    w.MLPolyWeights(loss="mae"),
    w.QuantileWeights(0.8, intercept=False),
    w.InverseErrorWeights(power=3),
    w.RobustWeights(reach=2),
    w.LeastSquaresWeights("sum"),
    w.LeastSquaresWeights("free"),
    w.LeastSquaresWeights("simplex", "mae"),
    w.LeastSquaresWeights("free", "mae"),
]
ONLINE_RULES = [rule for rule in RULES if hasattr(rule, "partial_fit")]


def forecast_table(rows=60, count=4, seed=0):
    rng = np.random.default_rng(seed)
    y = 100 + rng.normal(0, 10, rows)
    return y[:, None] + rng.normal(size=(rows, count)) * np.linspace(1, 3, count), y


class Scripted(BaseForecaster):
    """Forecasts the last value plus ``bias``. From ``trouble[0]`` to ``trouble[1]`` points seen, it misbehaves."""

    _tags = {"requires-fh-in-fit": False, "capability:exogenous": False, "capability:insample": False}

    def __init__(self, bias=0.0, trouble=None, result="raise"):
        self.bias = bias
        self.trouble = trouble
        self.result = result
        super().__init__()

    def _fit(self, y, X, fh):
        self.value_ = y.iloc[-1] + self.bias
        if self.trouble and self.trouble[0] <= len(y) <= self.trouble[1]:
            if self.result == "raise":
                raise RuntimeError("scripted failure")
            self.value_ = self.result
        return self

    def _predict(self, fh, X):
        return pd.Series(self.value_, index=fh.to_absolute_index(self.cutoff))
