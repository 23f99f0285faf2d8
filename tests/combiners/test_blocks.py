"""How the engine cuts a panel into blocks, and stores them, must not show in a forecast or grow without bound."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcombine import AutoCombiner
from skcombine.combiners.engine import _fitting

pytestmark = pytest.mark.filterwarnings("ignore::skcombine.exceptions.SkcombineWarning")
MONTHS = pd.period_range("2010-01", periods=148, freq="M")


def make_panel(count, start, stop, is_ragged=False):
    rng, rows = np.random.default_rng(0), np.arange(len(MONTHS))
    series = {}
    for number in range(count):
        level = rng.uniform(50, 500) * np.exp(rng.normal(0, 0.02, len(rows)).cumsum() + rng.normal(0, 0.05, len(rows)))
        y = pd.Series(level * (1 + rng.uniform(0, 0.3) * np.sin(rows * np.pi / 6)), MONTHS)
        series[number] = y[start + 5 * number * is_ragged : stop]
    return pd.concat(series).to_frame("demand")


def test_a_series_in_a_ragged_block_is_forecast_as_it_is_alone():
    panel = make_panel(9, 0, 70, is_ragged=True)
    together = AutoCombiner(pooling="local").fit(panel, fh=6).predict_quantiles(alpha=[0.1, 0.5, 0.9])
    for number in range(9):
        alone = AutoCombiner(pooling="local").fit(panel.loc[number], fh=6).predict_quantiles(alpha=[0.1, 0.5, 0.9])
        assert_allclose(together.loc[number], alone, rtol=1e-9)


def test_backtests_in_32_bits_are_smaller_and_keep_the_forecasts_and_reports(monkeypatch):
    panel, model = make_panel(20, 0, 100) + 1e7, AutoCombiner(exclude=["trees"])
    exact = model.clone().fit(panel, fh=12)
    monkeypatch.setattr(_fitting, "_FEWEST_COMPACT", 20)
    compact = model.clone().fit(panel, fh=12)
    assert len(pickle.dumps(compact)) < 0.75 * len(pickle.dumps(exact))
    pd.testing.assert_frame_equal(compact.predict_interval(), exact.predict_interval())
    assert_allclose(compact.backtest_.forecasts - 1e7, exact.backtest_.forecasts - 1e7, rtol=1e-5)
    assert_allclose(compact.summary()["mae"], exact.summary()["mae"], rtol=1e-5)


def test_updates_add_little_to_a_model_but_the_new_rows():
    model = AutoCombiner(pooling="local").fit(make_panel(50, 0, 100), fh=12)
    sizes = [len(pickle.dumps(model))]
    for stop in (124, 148):
        sizes.append(len(pickle.dumps(model.update(make_panel(50, stop - 24, stop), update_params=False))))
    assert sizes[1] < 1.25 * sizes[0]
    assert sizes[2] - sizes[1] < 50 * 24 * 8 * 4  # A row takes 8 bytes, and the cleaning keeps up to three more values.
