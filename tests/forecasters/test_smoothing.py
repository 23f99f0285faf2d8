"""Holt, Brown, the line, and the quick automatic models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.datasets import load_airline
from sktime.forecasting.naive import NaiveForecaster
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.holtwinters import Holt, SimpleExpSmoothing
from statsmodels.tsa.statespace.sarimax import SARIMAX
from support import demand

import skcombine as sk
from skcombine.forecasters.ets import _maths_ets as ets
from skcombine.forecasters.theta import _maths as theta

Y = demand(60).reset_index(drop=True)


@pytest.mark.parametrize("phi", [1.0, 0.85])
def test_holt_equals_statsmodels(phi):
    ours = sk.HoltForecaster(0.6, 0.2, damped=True, phi=phi).fit(Y)
    model = ETSModel(
        Y[1:],
        trend="add",
        damped_trend=True,
        initialization_method="known",
        initial_level=Y[0],
        initial_trend=Y[1] - Y[0],
    )
    theirs = model.smooth([0.6, 0.6 * 0.2, phi])
    assert_allclose(ours.predict(6), theirs.forecast(6))
    # A unit error at each step shows how it carries into the later ones.
    impulses = theirs.simulate(6, "end", 6, random_errors=np.eye(6)).sub(theirs.forecast(6), axis=0)
    deviations = np.sqrt((impulses**2).sum(axis=1))
    assert_allclose(np.sqrt(ours.predict_var(6)).iloc[:, 0] / ours.sigma_, deviations)


def test_holt_estimates_fit_as_well_as_statsmodels():
    y = pd.Series(np.random.default_rng(0).normal(size=80).cumsum().cumsum()) + Y.mean() + demand(80).to_numpy()
    theirs = Holt(y, initialization_method="estimated").fit()
    assert (sk.HoltForecaster().fit(y).predict_residuals() ** 2).sum() <= theirs.sse * (1 + 1e-6)


def test_holt_keeps_parameters_that_are_given_or_frozen():
    model = sk.HoltForecaster(alpha=0.3, damped=True).fit(Y[:40])
    before = model.beta_, model.phi_
    assert model.alpha_ == 0.3
    assert (model.update(Y[40:], update_params=False).beta_, model.phi_) == before


@pytest.mark.parametrize("order", [1, 2, 3])
def test_brown_is_exact_on_its_polynomial(order):
    values = np.polyval([0.5, -2, 9][-order:], np.arange(14))
    assert_allclose(sk.BrownForecaster(0.3, order).fit(pd.Series(values[:10])).predict(4), values[10:])


def test_brown_by_hand():
    assert_allclose(sk.BrownForecaster(0.5, 1).fit(pd.Series([4, 8, 2])).predict(2), [4, 4])
    # Double smoothing is Holt's method with alpha (2 - alpha) and alpha / (2 - alpha).
    brown, holt = sk.BrownForecaster(0.4, 2).fit(Y), sk.HoltForecaster(0.64, 0.25).fit(Y)
    assert_allclose(brown.predict(5), holt.predict(5))
    assert_allclose(brown.predict_interval(5), holt.predict_interval(5))


def test_brown_estimates_the_best_alpha():
    def loss(alpha):
        return (sk.BrownForecaster(alpha).fit(Y).predict_residuals() ** 2).sum()

    assert loss(None) <= min(map(loss, np.arange(0.05, 1, 0.05)))


def test_line_intervals_equal_statsmodels():
    expected = OLS(Y, add_constant(np.arange(60))).fit().get_prediction(add_constant(np.arange(60, 64)))
    assert_allclose(sk.LinearTrendForecaster().fit(Y).predict_interval(4, coverage=0.8), expected.conf_int(True, 0.2))


@pytest.mark.parametrize("seasonal", ["add", "mul"])
def test_ets_recursion_equals_a_textbook_loop(seasonal):
    level, slope, seasons = 100.0, 1.0, [1.0, 1.1, 1.0, 0.9] if seasonal == "mul" else [0.0, 5, 0, -5]
    start, (alpha, beta, gamma, phi), expected = np.array([[level, slope, *seasons]]), (0.4, 0.1, 0.12, 0.9), []
    for t, value in enumerate(Y):
        base, season = level + phi * slope, seasons[t % 4]
        expected.append(base * season if seasonal == "mul" else base + season)
        previous = level
        level = alpha * (value / season if seasonal == "mul" else value - season) + (1 - alpha) * base
        slope = beta / alpha * (level - previous) + (1 - beta / alpha) * phi * slope
        seasons[t % 4] = gamma * (value / base if seasonal == "mul" else value - base) + (1 - gamma) * season
    x = np.array([[alpha, beta / alpha, gamma / (1 - alpha), phi, 0, 0]])
    rows = (np.array([Y]), np.array([0]), np.array([len(Y)]), np.array([4]))
    predicted = ets.predict_in_sample(*rows, x[None], np.array([[seasonal == "mul"]]), np.ones((1, 1)), start[None])
    assert_allclose(predicted[0], expected)


@pytest.mark.parametrize("error", ["additive", "multiplicative"])
def test_ets_estimates_and_intervals_agree_with_statsmodels(error):
    rng = np.random.default_rng(2)
    y = pd.Series(200 + rng.normal(0, 3, 200).cumsum() + rng.normal(0, 3, 200))
    theirs = ETSModel(y, error=error[:3]).fit(disp=0)
    ours = sk.ETSForecaster(error=error, trend="none", seasonal="none").fit(y)
    assert ours.forms_["alpha"][0] == pytest.approx(theirs.alpha, abs=0.01)
    expected = (
        theirs.simulate(
            6,
            "end",
            20_000,
            random_errors=rng.normal(
                0, np.sqrt(theirs.mse if error == "additive" else np.mean(theirs.resid**2)), (6, 20_000)
            ),
        )
        .quantile([0.05, 0.95], axis=1)
        .T
    )
    assert_allclose(ours.predict_interval(6), expected, atol=0.5)


def test_ets_finds_the_airline_season():
    y = load_airline()
    model = sk.ETSForecaster().fit(y[:-12])
    assert model.forms_["seasonal"][0] == "multiplicative"
    seasonal_naive = y.shift(12)[-12:]
    assert np.abs(model.predict(12) - y[-12:]).mean() < 0.6 * np.abs(seasonal_naive - y[-12:]).mean()


def test_theta_equals_its_definition_with_a_refitted_line():
    y, (level, alpha, share) = Y.to_numpy(copy=True), (90.0, 0.4, 0.6)
    predicted = theta.predict_in_sample(y[None], np.array([len(y)]), np.array([[level, alpha, share]]))[0]
    for t, value in enumerate(y):
        if t >= 2:
            slope, intercept = np.polyfit(np.arange(1, t + 1), y[:t], 1)
            trend = (1 - alpha) ** t * intercept + (1 - (1 - alpha) ** (t + 1)) / alpha * slope
            assert predicted[t] == pytest.approx(level + share * trend)
        level = alpha * value + (1 - alpha) * level


def test_classical_theta_carries_on_half_the_trend():
    forecast = sk.OptimizedThetaForecaster(theta=2).fit(pd.Series(10.0 + 4 * np.arange(200))).predict(2)
    assert np.diff(forecast)[0] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("alpha", [0.05, 0.3])
def test_theta_with_a_given_alpha_and_no_trend_is_simple_smoothing(alpha):
    theirs = SimpleExpSmoothing(demand(300).to_numpy(), initialization_method="known", initial_level=100)
    ours = sk.OptimizedThetaForecaster(sp=1, theta=1, alpha=alpha).fit(demand(300))
    assert ours.alpha_ == alpha
    assert_allclose(ours.predict(3), theirs.fit(smoothing_level=alpha, optimized=False).forecast(3), rtol=1e-6)


def test_theta_that_takes_up_all_of_each_error_adds_half_the_slope_to_the_last_value():
    forecast = sk.OptimizedThetaForecaster(theta=2, alpha=1).fit(pd.Series([10.0, 14, 18, 22, 26, 30])).predict(1)
    assert forecast.iloc[0] == pytest.approx(32)


def test_averaged_arima_is_close_to_the_airline_model():
    y = load_airline()
    theirs = SARIMAX(np.log(y), order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).fit(disp=0).get_forecast(18)
    ours = sk.AveragedARIMAForecaster(power=0).fit(y)
    assert_allclose(ours.predict(18), np.exp(theirs.predicted_mean), rtol=0.01)
    assert_allclose(ours.predict_interval(18), np.exp(theirs.conf_int(alpha=0.1)), rtol=0.03)


@pytest.mark.parametrize(
    ("params", "theirs"), [({"sp": 4}, {"sp": 4}), ({"drift": True}, {"strategy": "drift"}), ({}, {})]
)
def test_random_walk_equals_sktimes_naive(params, theirs):
    assert_allclose(sk.RandomWalkForecaster(**params).fit(Y).predict(9), NaiveForecaster(**theirs).fit(Y).predict(9))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sk.HoltForecaster(alpha=1.5), r"alpha must be a number in \[0, 1\] or None, but is 1.5"),
        (sk.HoltForecaster(phi=0.9), "Set damped=True"),
        (sk.BrownForecaster(alpha=1.0), r"alpha must be a number in \(0, 1\)"),
        (sk.BrownForecaster(order=4), "order must be a whole number from 1 to 3"),
        (sk.ETSForecaster(seasonal="additive"), "Give sp"),
        (sk.OptimizedThetaForecaster(theta=0.5), "theta must be a number"),
        (sk.OptimizedThetaForecaster(alpha=0), r"alpha must be a number in \(0, 1\]"),
        (sk.BPForecaster(momentum=1.0), "momentum must be a number"),
    ],
)
def test_bad_parameters(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(Y)
