"""What AutoCombiner makes of zeros, short seasons and far horizons."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import seasonal

import skcombine as sk

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*has no cycle")


def noise(count):
    return np.random.default_rng(count).normal(size=count)


def monthly(values):
    return pd.Series(values, pd.date_range("2020", periods=len(values), freq="MS"), dtype=float)


def test_intermittent_demand_gets_its_mean_and_a_median_of_zero():
    model = sk.AutoCombiner().fit(monthly(np.random.default_rng(0).permutation([4, 5, 6, *[0] * 12] * 4)), fh=6)
    assert_allclose(model.predict().mean(), 1, rtol=0.15)
    assert model.predict_quantiles(alpha=[0.5, 0.95]).iloc[0].tolist() == [0, pytest.approx(6, abs=1)]
    assert "80% of the periods" in model.choices_.loc["(intermittent)", "why"]


@pytest.mark.parametrize("life", [2, 5, 18])
def test_zeros_before_a_launch_are_left_out(life):
    y = monthly(np.append(np.zeros(24), 100 + 3 * noise(life + 1)))
    model = sk.AutoCombiner().fit(y, fh=3)
    assert_allclose(model.predict(), 100, rtol=0.15)
    assert "2022-01-01" in model.choices_.loc["(launch)", "why"]
    assert model.predict_residuals()[:24].abs().max() <= 100 * (life < 4)


def test_a_product_that_stops_and_starts_again():
    y = monthly(np.concatenate([50 + noise(36), np.zeros(12), 50 + noise(14)]))
    fresh, updated = sk.AutoCombiner().fit(y[:44], fh=3), sk.AutoCombiner().fit(y[:36], fh=3).update(y[36:44])
    for model in (fresh, updated):
        assert not model.predict_interval().to_numpy().any()
        assert "stopped since 2023-01-01" in model.choices_.loc["(stopped)", "why"]
    assert_allclose(updated.update(y[44:]).predict(), 50, rtol=0.3)


@pytest.mark.parametrize("freq", ["D", "h"])
def test_closed_days_and_hours_are_forecast_as_zero(freq):
    y, truth = seasonal(freq, 147 if freq == "D" else 24 * 35)
    is_open = (y.index.day_of_week < 6) & ((y.index.hour > 7) | (freq == "D"))
    horizon = 7 if freq == "D" else 168
    model = sk.AutoCombiner().fit((y * is_open)[:-horizon], fh=horizon)
    assert_allclose(model.predict(), (truth * is_open)[-horizon:], rtol=0.08)
    assert not model.predict_interval().to_numpy()[~is_open[-horizon:]].any()
    assert "(closed)" in model.choices_.index


@pytest.mark.parametrize(("freq", "period"), [("MS", 12), ("QS", 4), ("W", 52), ("D", 7)])
def test_two_full_seasons_are_enough_and_fewer_are_owned_up_to(freq, period):
    truth = np.where(np.arange(3 * period) % period >= 0.75 * period, 300.0, 100.0)
    y = pd.Series(truth * (1 + 0.02 * noise(len(truth))), pd.date_range("2021-01-03", periods=len(truth), freq=freq))
    forecast = sk.AutoCombiner().fit(y[: 2 * period], fh=period).predict()
    assert np.abs(forecast / truth[-period:] - 1).mean() < 0.1
    assert (
        "for want of data" in sk.AutoCombiner(outliers="keep").fit(y[: 2 * period - 1]).choices_.loc["(season)", "why"]
    )


@pytest.mark.parametrize(("freq", "year", "years"), [("D", 365, 3), ("D", 365, 1.6), ("W", 52, 1.7)])
@pytest.mark.parametrize("knows_horizon", [True, False])
def test_far_steps_go_to_the_members_that_know_the_year(freq, year, years, knows_horizon):
    timestamps = pd.date_range(end="2024-10-31", periods=round((years + 1) * year), freq=freq)
    truth = 100 + 40 * np.cos(timestamps.day_of_year * 2 * np.pi / 365.25)
    y = pd.Series(truth * (1 + 0.03 * noise(len(timestamps))), timestamps)
    model = sk.AutoCombiner().fit(y[:-year], fh=year if knows_horizon else None)
    assert np.abs(model.predict(year) / truth[-year:] - 1).mean() < 0.05
    if knows_horizon:
        assert model.step_weights_.filter(["regression", "network", "trees"]).iloc[-1].sum() > 0.9


FALLING = pd.Series(np.linspace(100, 5, 20))


@pytest.mark.parametrize("kind", [sk.Combiner, sk.ShapleyCombiner, sk.FuzzyCombiner])
def test_a_combiner_warns_below_zero_or_stops_there(kind):
    with pytest.warns(UserWarning, match="negative at 21, but the series never was.*non_negative=True"):
        assert kind([("holt", sk.HoltForecaster())]).fit(FALLING).predict(3).iloc[-1] == pytest.approx(-10)
    floored = kind([("holt", sk.HoltForecaster())], non_negative=True).fit(FALLING)
    assert floored.predict(3).iloc[-1] == floored.predict_interval(3).min(axis=None) == 0


@pytest.mark.parametrize("model", [sk.HWTForecaster(trend=True), sk.RegressionForecaster(log=False)], ids=repr)
def test_the_newer_models_stop_at_zero_unless_the_series_has_crossed_it(model):
    assert model.clone().fit(FALLING).predict(8).min() == 0
    assert model.clone().fit(FALLING - 20).predict(8).min() < -20


@pytest.mark.parametrize(
    ("values", "message"), [([10, 12, 11, 13, 12, 14, 90], "level-ratio test"), (1.3 ** np.arange(6), "explodes")]
)
def test_the_grey_model_says_when_it_does_not_suit(values, message):
    with pytest.warns(UserWarning, match=message):
        sk.GreyForecaster().fit(pd.Series(values))
