"""Forecasts that a planner would reject at a glance: far horizons, calendars and new products."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import skcombine as sk
from skcombine.datasets import make_demand

pytestmark = pytest.mark.filterwarnings("ignore::skcombine.exceptions.SkcombineWarning")
ROWS_A_YEAR = {"QS": 4, "MS": 12, "W": 52, "D": 365}


@pytest.mark.slow
@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    freq=st.sampled_from(list(ROWS_A_YEAR)),
    years=st.floats(1.5, 4),
    n_series=st.sampled_from([1, 5]),
    knows_horizon=st.booleans(),
    preset=st.sampled_from([None, "fast"]),
    seed=st.integers(0, 10_000),
)
def test_a_year_of_simulated_demand_stays_within_reach(freq, years, n_series, knows_horizon, preset, seed):
    year = ROWS_A_YEAR[freq]
    y = make_demand(n_series, max(round(years * year), 12), freq, random_state=seed).iloc[:, 0]
    y = y[y.groupby(level=0).transform("count") >= 12].to_frame()
    if y.empty:
        return
    model = sk.AutoCombiner(preset=preset).fit(y, fh=year if knows_horizon else None)
    point, quantiles = model.predict(year).iloc[:, 0], model.predict_quantiles(year, alpha=[0.05, 0.5, 0.95])
    assert (np.diff(quantiles, axis=1) >= 0).all()
    past = y.iloc[:, 0].groupby(level=0)
    # No demand here trebles its record within a year, and none that has been positive turns negative.
    assert (point.groupby(level=0).max() <= 3 * past.max().clip(lower=past.max().median())).all()
    assert (quantiles.iloc[:, -1].groupby(level=0).max() <= 5 * past.max().clip(lower=past.max().median())).all()
    assert (quantiles.iloc[:, 0].groupby(level=0).min()[past.min() >= 0] >= 0).all()


@pytest.mark.parametrize(("freq", "rows", "horizon", "factor"), [("D", 300, 365, 4), ("MS", 40, 24, 2.5)])
def test_one_step_up_does_not_become_growth(freq, rows, horizon, factor):
    level = np.where(np.arange(rows) < 0.8 * rows, 50, 50 * factor)
    y = pd.Series(
        level * np.random.default_rng(1).lognormal(0, 0.05, rows), pd.date_range("2021", periods=rows, freq=freq)
    )
    assert 0.7 < sk.AutoCombiner().fit(y, fh=horizon).predict().iloc[-1] / (50 * factor) < 1.6


def test_the_far_tail_of_a_steady_cycle_stays_near_its_record():
    rng, hours = np.random.default_rng(0), pd.date_range("2024", periods=24 * 120, freq="h")
    noise = 10 * rng.standard_t(2, len(hours)).clip(-15, 15)
    y = pd.Series(1000 + 400 * np.sin(hours.hour * np.pi / 12) + noise, hours)
    model = sk.AutoCombiner(outliers="keep", exclude=["trees"]).fit(y, fh=24)
    assert model.predict_quantiles(24 * 60, alpha=0.9995).max(axis=None) < 1.25 * y.max()


def test_the_run_up_to_easter_is_learned():
    days = pd.date_range("2020-01-01", "2024-04-02")
    easters = pd.DatetimeIndex([pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in days.year])
    until = (easters - days).days.to_numpy()
    truth = 80 * np.where((until > 0) & (until <= 7), 1.5, 1)
    y = pd.Series(truth * np.random.default_rng(0).lognormal(0, 0.04, len(days)), days)[:-14]
    is_run_up = truth[-14:] > 80
    for model, tolerance in ((sk.RegressionForecaster(), 0.05), (sk.AutoCombiner(), 0.1)):
        assert model.fit(y, fh=14).predict()[is_run_up].mean() == pytest.approx(120, rel=tolerance)
    steady = y / truth[:-14]
    assert "(calendar)" not in sk.AutoCombiner(exclude=["trees"]).fit(steady, fh=2).choices_.index


@pytest.mark.parametrize("is_solar", [True, False])
def test_sunlight_ignores_a_clock_change_and_a_shop_obeys_it(is_solar):
    hours = pd.date_range(end="2024-10-28 22:00", periods=24 * 40, freq="h", tz="Europe/Berlin")
    rng, hour = np.random.default_rng(0), (hours.tz_convert("UTC") if is_solar else hours).hour.to_numpy()
    shape = np.maximum(np.cos((hour - 11) * np.pi / 10.5), 0) if is_solar else 1.0 * ((hour >= 9) & (hour < 18))
    X = pd.DataFrame({"driver": shape * rng.uniform(0.5, 1, 40).repeat(24)}, hours)
    y = 100 * X["driver"] * rng.lognormal(0, 0.03, len(hours))
    model = sk.AutoCombiner(preset="fast").fit(y[:-48], X, fh=48)
    forecast = model.predict(X=X)
    assert ("(sun)" in model.choices_.index) == is_solar
    assert forecast.index.equals(hours[-48:])
    assert (forecast - y[-48:]).abs().sum() / y[-48:].sum() < 0.1
    assert ((forecast > 0) == (y[-48:] > 0)).all()


def test_a_new_product_takes_its_kinds_season_and_the_response_to_a_deal():
    rng, months = np.random.default_rng(0), pd.period_range("2020-01", periods=54, freq="M")
    wave, tables = np.cos(months.month.to_numpy() * np.pi / 6), {}
    for number in range(13):
        kind, deal = ["coat", "sandal"][number % 2], (rng.random(54) < 0.2) * 1.0
        deal[46:] = [0, 0, 0, 0, 1, 0, 0, 0]
        truth = 100 * (1 + (0.5 if kind == "coat" else -0.5) * wave) * (1 + 0.6 * deal)
        table = pd.DataFrame(
            {"y": truth * rng.lognormal(0, 0.03, 54), "truth": truth, "kind": kind, "deal": deal}, months
        )
        tables[number] = table[46:] if number == 12 else table
    table = pd.concat(tables, names=["product", "month"])
    is_past, X = table.index.get_level_values("month") < months[48], table[["kind", "deal"]]
    for model, tolerance in ((sk.SiblingsForecaster(), 0.15), (sk.AutoCombiner(), 0.25)):
        forecast = model.fit(table[["y"]][is_past], X, fh=6).predict(X=X)
        assert_allclose(forecast.loc[12, "y"], table["truth"][~is_past].loc[12], rtol=tolerance)


def test_a_regression_follows_a_confirmed_level_shift():
    rng, weeks = np.random.default_rng(0), pd.date_range("2022-01-03", periods=125, freq="W-MON")
    y = pd.Series(np.where(np.arange(125) < 115, 150, 75) + rng.normal(0, 5, 125), weeks)
    X = pd.DataFrame({"deal": rng.random(125) < 0.1}, weeks)
    model = sk.AutoCombiner().fit(y[:115], X, fh=4).update(y[115:121], X, update_params=False)
    assert_allclose(model.predict_members(X=X)["regression"], 75, rtol=0.1)
