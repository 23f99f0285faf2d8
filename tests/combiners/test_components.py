"""A forecast's baseline, and the effects of holidays and covariates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import YfromX
from support import COMBINERS, covariates, demand, needs_torch, seasonal

import skcombine as sk
from skcombine import plotting
from skcombine.combiners._components import shapley_values

pytestmark = pytest.mark.filterwarnings("ignore:.*VAR is unstable", "ignore:.*Suspect readings")


@pytest.mark.parametrize("name", COMBINERS)
def test_they_add_up_to_the_forecast(name):
    y = demand(44)
    X = covariates(y)
    model = COMBINERS[name].clone().fit(y[:40], X, fh=4)
    parts = model.predict_components(X=X)
    assert list(parts.columns) == ["baseline", "holidays", *X.columns[: 2 * model.get_tag("capability:exogenous")]]
    pd.testing.assert_series_equal(parts.sum(axis=1), model.predict(X=X), check_names=False)


@pytest.mark.parametrize("count", [2, 7])
def test_a_linear_members_effects_are_its_terms(count):
    rng = np.random.default_rng(0)
    X, slopes = pd.DataFrame(rng.normal(5, 1, (45, count))).add_prefix("x"), np.arange(1, count + 1)
    model = sk.Combiner([("linear", YfromX(LinearRegression()))]).fit((X @ slopes)[:40], X, fh=5)
    assert_allclose(model.predict_components(X=X)[X.columns], (X[40:] - X[:40].median()) * slopes, atol=1e-8)


@pytest.mark.parametrize("idle", [0, 5])
def test_an_interaction_is_shared_equally(idle):
    # 100 times 1.3 times 1.1: each has its own effect, and half of the 3 that they add together.
    def forecast(without):
        return np.array([100 * (1 if 0 in without else 1.3) * (1 if 1 in without else 1.1)])

    assert_allclose(np.ravel(list(shapley_values(list(range(2 + idle)), forecast).values())), [31.5, 11.5] + [0] * idle)


def sales(seed, count=514):
    rng, (y, truth) = np.random.default_rng(seed), seasonal("D", count, seed)
    X = pd.DataFrame({"promotion": rng.random(count) < 0.2, "noise": rng.normal(size=count)}, y.index)
    X.iloc[-10:-7, 0] = True
    return X.assign(y=y * (1 + 0.3 * X["promotion"]) * rng.normal(1, 0.05, count), truth=truth)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("marks", [{True: True, False: False}, {True: "on", False: None}], ids=["flag", "text"])
def test_a_planted_promotion_is_recovered(count, marks):
    table = pd.concat({number: sales(number) for number in range(count)})
    X = table[["noise"]].assign(promotion=table["promotion"].map(marks))
    with pytest.warns(UserWarning, match="mark events") if marks[False] is None else np.errstate():
        model = sk.AutoCombiner().fit(table[["y"]].groupby(level=0).head(500), X, fh=14)
    parts = model.predict_components(X=X)
    is_on, truth = (table.loc[parts.index, name] for name in ("promotion", "truth"))
    assert (parts["promotion"] / truth)[is_on].mean() == pytest.approx(0.3, rel=0.2)
    assert (parts["promotion"] / truth)[~is_on].abs().max() < 0.04
    assert (parts["noise"] / truth).abs().max() < 0.04
    assert_allclose(parts["baseline"], truth, rtol=0.08)


@pytest.mark.filterwarnings("ignore:.*was trained for")
@pytest.mark.parametrize(
    "member",
    [
        sk.RegressionForecaster(),
        sk.HWTForecaster(),
        sk.LoadForecaster(),
        sk.TreeForecaster(),
        pytest.param(sk.PretrainedForecaster(), marks=[needs_torch, pytest.mark.slow]),
    ],
    ids=lambda member: type(member).__name__,
)
def test_a_holiday_is_told_from_the_baseline(member):
    y, truth = seasonal("D", 507)
    holidays = dict.fromkeys(
        y.index[[*np.random.default_rng(0).choice(490, 25), 503]], "feast"
    )  # the last is four days ahead
    y[list(holidays)] *= 0.6
    model = sk.Combiner([("one", member.clone().set_params(holidays=holidays))], cv="auto").fit(y[:500], fh=7)
    parts = model.predict_components()
    effects = (parts["holidays"] / truth[500:]).to_numpy()
    assert_allclose(np.delete(effects, 3), 0, atol=0.1)
    # The forest measures effects against recent noise, so it sizes one of twenty times the noise only roughly.
    assert effects[3] == pytest.approx(-0.4, abs=0.25 if isinstance(member, sk.TreeForecaster) else 0.1)
    assert_allclose(parts["baseline"], truth[500:], rtol=0.08)
    assert [ax.get_ylabel() for ax in plotting.plot_components(model)] == ["baseline", "holidays"]


def test_past_only_columns_and_names_that_clash():
    y = demand(44)
    X = covariates(y).set_axis(["holidays", "visits"], axis=1)
    parts = sk.AutoCombiner(past_only=["visits"]).fit(y[:40], X, fh=4).predict_components(X=X[["holidays"]])
    assert list(parts.columns) == ["baseline", "holidays", "holidays (X)"]


@pytest.mark.parametrize("limits", [{"available": "open", "cap": "room"}, {"active_periods": True}])
def test_the_baseline_is_that_of_an_open_shop_without_a_cap(limits):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=102)
    X = pd.DataFrame({"open": np.append(rng.random(100) > 0.15, [0, 1]), "room": [99.0] * 101 + [30]}, days)
    y = X["open"][:100] * rng.normal(50, 0.1, 100)
    member = sk.RegressionForecaster(sp=1)
    parts = sk.Combiner([("regression", member)], **limits).fit(y, X, fh=2).predict_components(X=X)
    expected = [[50, -50], [50, 0]] if "cap" not in limits else [[50, -50, 0], [50, 0, -20]]
    assert_allclose(parts[["baseline", "open", "room"][: len(expected[0])]], expected, atol=0.2)
