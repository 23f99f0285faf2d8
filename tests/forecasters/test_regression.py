import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcombine import AutoCombiner, RegressionForecaster
from skcombine.forecasters.regression import _maths as regression

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
WEEKS = pd.date_range("2021-01-03", periods=130, freq="W")
X = pd.DataFrame({"price": RNG.uniform(2, 3, 130), "display": RNG.choice(["none", "aisle", "front"], 130)}, WEEKS)
TRUTH = 900 * np.exp(-0.8 * X["price"] + X["display"].map({"none": 0, "aisle": 0.2, "front": 0.6}).astype(float))
SALES = TRUTH * np.exp(RNG.normal(0, 0.03, 130))
NOISE = pd.DataFrame(RNG.normal(size=(130, 8)), WEEKS).add_prefix("noise")


def error(model, X):
    return (model.fit(SALES[:120], X, fh=10).predict(X=X) / TRUTH[120:] - 1).abs().mean()


def test_the_filter_equals_statsmodels():
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    rng = np.random.default_rng(1)
    design, y = np.column_stack([np.ones((40, 2)), rng.normal(size=(40, 2))]), rng.normal(size=40)
    y[[5, 6, 20]] = np.nan
    noise, priors = np.array([0.1, 1.0, 0.0, 0.01]), np.diag([100.0, 2, 3, 4])
    reference = MLEModel(y, 4, initialization="known", initial_state=np.zeros(4), initial_state_cov=priors)
    reference["design"], reference["obs_cov"], reference["state_cov"] = design.T[None], [[1e-6]], np.diag(noise)
    reference["transition"], reference["selection"] = np.diag([1, 0.7, 1, 1]), np.eye(4)
    ours = regression.run(design, y, np.zeros(4), priors.copy(), noise, 0.7, 1e9)
    assert_allclose(ours, reference.ssm.filter().forecasts[0], atol=1e-8)


def test_effects_of_a_price_and_of_categories_are_recovered():
    model = RegressionForecaster().fit(SALES, X)
    assert model.log_
    assert model.effects_["price"] == pytest.approx(-0.8, abs=0.04)
    assert model.effects_["display=front"] - model.effects_["display=none"] == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("model", [RegressionForecaster(), AutoCombiner()], ids=repr)
def test_useless_and_collinear_columns_cost_next_to_nothing(model):
    padded = pd.concat([X, NOISE, 3 * X[["price"]].add_suffix(" again")], axis=1).assign(constant=1.0)
    assert error(model.clone(), X) < 0.02
    assert error(model.clone(), padded) < 0.025


def test_a_far_better_member_gets_nearly_all_the_weight():
    assert AutoCombiner(exclude=["network"]).fit(SALES, X, fh=8).weights_["regression"] > 0.98
    assert AutoCombiner().fit(SALES, X, fh=8).weights_[["regression", "network"]].sum() > 0.98


def test_holidays_in_weeks_and_in_days():
    holidays = pd.to_datetime(["2021-04-06", "2021-09-15", "2022-02-02", "2022-07-19", "2022-11-11", "2023-06-14"])
    for freq, count in (("7D", 130), ("D", 900)):
        timestamps = pd.date_range("2021-01-04", periods=count, freq=freq)
        hit = np.isin(np.arange(count), timestamps.searchsorted(holidays, "right") - 1)
        y = pd.Series(100 - 40.0 * hit + np.random.default_rng(count).normal(size=count), timestamps)
        assert_allclose(RegressionForecaster(holidays=holidays).fit(y[:-8]).predict(8), 100 - 40 * hit[-8:], atol=4)


@pytest.mark.parametrize("model", [RegressionForecaster(), AutoCombiner()], ids=repr)
def test_X_that_is_left_out_later_is_warned_of_once(model):
    fitted = model.clone().fit(SALES[:120], X)
    with pytest.warns(UserWarning, match="X was given to fit but not to predict") as caught:
        assert TRUTH.quantile(0.2) < fitted.predict(3).mean() < TRUTH.quantile(0.8)
    with pytest.warns(UserWarning, match="X was given to fit but not to update") as later:
        fitted.update(SALES[120:123], update_params=False)
    assert len(caught) == len(later) == 1


def test_a_constant_elasticity_holds_at_a_price_below_any_seen():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": np.append(rng.uniform(1, 4, 100), 0.8)})
    y = 1000 * X["price"][:100] ** -2 * rng.lognormal(0, 0.02, 100)
    assert RegressionForecaster().fit(y, X).predict(1, X).iloc[0] == pytest.approx(1000 / 0.8**2, rel=0.05)
