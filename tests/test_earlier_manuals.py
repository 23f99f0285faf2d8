"""Code that the manuals of earlier releases built on private modules still runs."""

from dataclasses import dataclass
from importlib import import_module

import numpy as np
import pytest
from support import demand

import skcombine as sk


@pytest.mark.parametrize("module", ["_core.forecaster", "_sktime.forecaster"])
def test_a_model_on_the_old_modules(module):
    base, saved = import_module(f"skcombine.{module}"), import_module("skcombine._core.saving").saved

    @saved(f"median of {module}")
    @dataclass(frozen=True)
    class MedianModel(import_module("skcombine._core.model").Model):
        median: float

        def forecast(self, history, steps, future):
            return np.full(len(steps), self.median)

    class MedianForecaster(base.Forecaster):
        median_ = base.fitted_attribute("median")

        def _estimate(self, history, steps):
            return MedianModel(float(np.median(history.y)))

    y = demand()
    assert MedianForecaster().fit(y).median_ == y.median()
    assert sk.Combiner([("median", MedianForecaster())]).fit(y).predict(1).item() == y.median()
