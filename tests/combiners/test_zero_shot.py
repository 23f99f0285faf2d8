"""DemandNet as a member: its backtest, its scores in updates, and weights that depend on the step."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcombine as sk
from skcombine.combiners.engine import _zero_shot
from skcombine.weighting import QuantileLossWeights
from skcombine.weighting._quantile_sample import QuantileSample

pytestmark = pytest.mark.filterwarnings("ignore:.*Suspect readings")
WEEKS = pd.date_range("2022-01-03", periods=72, freq="W-MON")


def make_shops(count=4):
    rng, tables = np.random.default_rng(0), {}
    for number in range(count):
        deal = (rng.random(len(WEEKS)) < 0.2) * 1.0
        tables[f"shop {number}"] = pd.DataFrame({"y": rng.poisson(100 * (1 + deal)) * 1.0, "deal": deal}, WEEKS)
    table = pd.concat(tables, names=["shop", "week"])
    return table[["y"]], table[["deal"]]


def take(table, start, stop):
    return table[table.index.isin(WEEKS[start:stop], level="week")]


def get_forecasts_from(model, origin):
    return model.backtest_.forecasts["network"].xs(origin, level="origin").to_numpy()


def test_a_large_panel_is_scored_on_its_last_horizon_as_the_network_forecasts_alone(monkeypatch):
    monkeypatch.setattr(_zero_shot, "_MOST_FORECASTS", 1)
    y, X = make_shops()
    model = sk.AutoCombiner(preset="fast", outliers="keep").fit(take(y, 0, 60), X, fh=4)
    assert model.backtest_.forecasts["network"].count() == 4 * 4
    alone = sk.DemandNetForecaster(point="median").fit(take(y, 0, 56), X, fh=4).predict(X=X)
    assert_allclose(get_forecasts_from(model, WEEKS[55]), alone["y"], rtol=1e-5)


@pytest.mark.parametrize("has_X", [False, True])
def test_updates_score_the_forecasts_that_were_made(has_X):
    y, X = make_shops()
    X = X if has_X else None
    model = sk.AutoCombiner(preset="fast").fit(take(y, 0, 60), X, fh=4)
    made = model.predict(X=X)
    for week in range(60, 64):
        model.update(take(y, week, week + 1), X, update_params=False)
    assert_allclose(get_forecasts_from(model, WEEKS[59]), made["y"], rtol=1e-5)
    assert (model.monitor()["rows_scored"] == 4).all()


def test_no_later_row_of_any_series_reaches_the_backtest():
    y, X = make_shops()
    spoilt = y.copy()
    spoilt.loc[("shop 1", WEEKS[66]), "y"], spoilt.loc[("shop 2", WEEKS[66:]), "y"] = 1e6, np.arange(30.0, 36)
    before, after = (sk.AutoCombiner(preset="fast").fit(own, X, fh=4).backtest_.forecasts for own in (y, spoilt))
    is_earlier = before.index.get_level_values("origin") < WEEKS[66]
    assert is_earlier.sum() > 200
    assert_allclose(after[is_earlier], before[is_earlier], rtol=1e-6)


def test_a_sentinel_in_one_series_does_not_reach_its_siblings():
    y, X = make_shops()
    forecasts = []
    for value in (np.nan, 1e7):
        y.loc[("shop 1", WEEKS[58]), "y"] = value
        model = sk.DemandNetForecaster(outliers="keep").fit(take(y, 0, 60), X, fh=4)
        forecasts.append(model.predict(X=X).drop("shop 1"))
    assert_allclose(*forecasts, rtol=1e-5)


def test_without_cross_learning_a_series_is_forecast_as_if_alone():
    y, X = make_shops()
    model = sk.DemandNetForecaster(cross_learning=False)
    together = model.clone().fit(take(y, 0, 60), X, fh=4).predict(X=X).loc["shop 2"]
    assert_allclose(together, model.fit(take(y, 0, 60).loc["shop 2"], X.loc["shop 2"], fh=4).predict(X=X.loc["shop 2"]))


def test_weights_by_step_by_hand():
    # At step 1 the members err by 1 and 3, and at step 2 by 3 and 1, so they are equally good over all the steps.
    steps, errors = np.tile([1, 2], 50), np.tile([[1.0, 3.0], [3.0, 1.0]], (50, 1))
    rule = QuantileLossWeights(power=2, half_evidence=50, by_step=True).fit(errors, np.zeros(100))
    weights = rule._weigh_at_knots(QuantileSample.from_points(errors, np.zeros(100), steps), None, np.array([1, 2]))[0]
    # Each step has n = (100 / sqrt(2)) * sqrt(1 / 2) = 50 errors, so the exponent is 2 * 50 / (50 + 50) = 1.
    # The losses are half the errors, and each is raised by 0.02 times the median's loss of 1.
    best = 1.52 / (1.52 + 0.52)
    assert_allclose(weights, [[best, 1 - best], [1 - best, best]])


def test_near_steps_go_to_the_member_that_knows_the_latest_rows():
    rng, level = np.random.default_rng(0), [0.0]
    for shock in rng.normal(size=1200):
        level.append(0.8 * level[-1] + shock)
    members = [("last", sk.RandomWalkForecaster()), ("line", sk.LinearTrendForecaster())]
    model = sk.Combiner(members, QuantileLossWeights(by_step=True)).fit(pd.Series(level) + 50, fh=16)
    weights = model.step_weights_
    assert weights.loc[1, "last"] > 0.5 > weights.loc[16, "last"]
    assert_allclose(model.predict(), (model.predict_members().to_numpy() * weights).sum(axis=1))
    assert_allclose(model.weights_, weights.mean())
