"""The contract on data like users' own, where AutoCombiner has its forest, network, regression and load model."""

import copy
import pickle
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcombine as sk

pytestmark = pytest.mark.filterwarnings("ignore::skcombine.exceptions.SkcombineWarning")
LEVELS = [0.05, 0.5, 0.95]


@dataclass(frozen=True)
class Data:
    y: pd.DataFrame  # It includes the rows that the updates bring.
    X: pd.DataFrame
    cutoff: pd.Timestamp
    horizon: int

    @property
    def times(self):
        return self.y.index.get_level_values(-1)

    @property
    def old(self):
        return self.y[self.times <= self.cutoff]

    @property
    def new(self):
        return self.y[self.times > self.cutoff]


def make_shops():
    """Daily sales of 21 items, which start late, have gaps, and sell rarely or often. Two of them are twins."""
    rng, days, parts = np.random.default_rng(0), pd.date_range("2023-01-02", periods=160), {}
    for number in range(20):
        is_on, price = rng.random(len(days)) < 0.15, rng.uniform(4, 6, len(days))
        rate = [0.2, 1.5, 12, 80][number % 4] * (1 + 0.3 * (days.day_of_week > 4)) * (1 + is_on) * (5 / price)
        sales = np.where(np.arange(len(days)) == 60 + number, np.nan, rng.poisson(rate))
        columns = {"sales": sales, "deal": np.where(is_on, "leaflet", "none"), "price": price}
        parts[f"item {number:02}"] = pd.DataFrame(columns, days).iloc[[0, 0, 17, 55, 0, 110][number % 6] :]
    table = pd.concat(parts | {"twin": parts["item 07"]}, names=["item", "day"])
    is_known = table.index.get_level_values(-1) <= days[-8]
    return Data(table.loc[is_known, ["sales"]], table[["deal", "price"]], days[-11], 7)


def make_load():
    """Hourly load of two zones that follows the temperature. The clocks change during the updates."""
    rng, parts = np.random.default_rng(0), {}
    hours = pd.date_range(end="2023-03-27 23:00", periods=24 * 75, freq="h", tz="Europe/London")
    for zone, size in (("north", 500), ("south", 80)):
        temperature = 6 - 4 * np.cos(hours.hour * np.pi / 12) + 0.3 * rng.normal(size=len(hours)).cumsum()
        shape = 1 + 0.2 * np.sin(hours.hour * np.pi / 12) - 0.1 * (hours.day_of_week > 4) - 0.02 * temperature
        load = size * shape * rng.lognormal(0, 0.02, len(hours))
        parts[zone] = pd.DataFrame({"load": load, "temperature": temperature}, hours)
    table = pd.concat(parts, names=["zone", "hour"])
    is_known = table.index.get_level_values(-1) <= hours[-25]
    return Data(table.loc[is_known, ["load"]], table[["temperature"]], hours[-73], 24)


DATA = {"shops": make_shops(), "load": make_load()}
CASES = {
    "shops-auto": sk.AutoCombiner(),
    "shops-demandnet": sk.DemandNetForecaster(),
    "shops-trees": sk.TreeForecaster(n_estimators=8),
    "shops-regression": sk.RegressionForecaster(),
    "load-auto": sk.AutoCombiner(extra_forecasters=[("demandnet", sk.DemandNetForecaster())]),
    "load-load": sk.LoadForecaster(),
}


@cache
def fit(name):
    data = DATA[name.partition("-")[0]]
    return CASES[name].clone().fit(data.old, data.X, data.horizon), data


def forecast(model, X):
    return model.predict_quantiles(X=X, alpha=LEVELS).sort_index()


def assert_close(found, expected, share):
    """The share is of each forecast's own size, or of one unit for a slow seller."""
    assert found.index.equals(expected.index)
    assert_allclose(found, expected, rtol=share, atol=share)


@pytest.fixture(params=CASES)
def name(request):
    return request.param


def test_the_data_bring_in_the_members_that_clean_quarters_do_not():
    assert {"network", "trees", "regression", "intermittent"} <= set(fit("shops-auto")[0].weights_.columns)
    assert {"load", "demandnet"} <= set(fit("load-auto")[0].weights_.columns)


def test_forecasts_are_finite_ordered_and_of_the_datas_size(name):
    model, data = fit(name)
    quantiles, highest = forecast(model, data.X), data.old.groupby(level=0).max().iloc[:, 0]
    assert len(quantiles) == len(highest) * data.horizon
    assert (np.diff(quantiles, axis=1) >= 0).all()
    assert (quantiles >= 0).all(axis=None)
    assert (quantiles.iloc[:, -1].groupby(level=0).max() <= 2 * highest + 1).all()


def test_twins_get_the_same_forecast():
    model, data = fit("shops-auto")
    assert_allclose(forecast(model, data.X).loc["twin"], forecast(model, data.X).loc["item 07"])


def test_the_order_of_series_rows_and_columns_changes_nothing(name):
    model, data = fit(name)
    X = data.X.sample(frac=1, random_state=1).iloc[:, ::-1]
    shuffled = model.clone().fit(data.old.sample(frac=1, random_state=0), X, data.horizon)
    assert_close(forecast(shuffled, X), forecast(model, data.X), 1e-6)


def test_covariates_after_the_horizon_do_not_reach_the_forecast(name):
    model, data = fit(name)
    times = data.X.index.get_level_values(-1)
    last = model.predict(X=data.X).index.get_level_values(-1).max().normalize() + pd.DateOffset(days=1, hours=1)
    other = data.X.copy()
    other.iloc[times > last, -1] *= 3
    assert not other.equals(data.X)
    assert_close(forecast(model.clone().fit(data.old, other, data.horizon), other), forecast(model, data.X), 1e-12)


def test_a_batch_equals_a_stream_that_is_saved_and_sends_rows_again(name):
    model, data = fit(name)
    batch, stream = copy.copy(model).update(data.new, data.X, update_params=False), model
    days = data.times.normalize()
    for day in days[data.times > data.cutoff].unique().sort_values():
        stream = pickle.loads(pickle.dumps(stream))
        stream.update(data.y[(days <= day) & (days >= day - pd.DateOffset(days=2))], data.X, update_params=False)
    assert_close(forecast(stream, data.X), forecast(batch, data.X), 1e-9)
    assert not np.allclose(forecast(batch, data.X), forecast(model, data.X))


def test_a_failed_update_leaves_the_model_as_it_was(name):
    model, data = fit(name)
    before, spoiled, own = forecast(model, data.X), data.new.copy(), copy.copy(model)
    spoiled.iloc[-1] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        own.update(spoiled, data.X)
    pd.testing.assert_frame_equal(forecast(own, data.X), before)


def test_units_scale_the_forecasts_of_load():
    model, data = fit("load-auto")
    scaled = model.clone().fit(data.old * 1e6, data.X, data.horizon)
    assert_close(forecast(scaled, data.X) / 1e6, forecast(model, data.X), 1e-3)
