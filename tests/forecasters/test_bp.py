import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import demand

from skcombine import BPForecaster
from skcombine.forecasters.neural import _maths_bp as network

PLAIN = {"difference": False, "weight_decay": 0.0, "n_starts": 1, "scaling": "range"}


def reference_loss(weights, inputs, targets, hidden, logistic, decay):
    z = inputs @ weights[:-3] + weights[-3]
    units = 1 / (1 + np.exp(-z)) if logistic else np.tanh(z)
    outputs = (units * weights[-2]).reshape(len(inputs), -1, hidden).sum(axis=2) + weights[-1, ::hidden]
    return (((outputs - targets[:, None]) ** 2).mean(axis=0).sum() + decay * (weights[:-1] ** 2).sum()) / 2


def problem():
    rng = np.random.default_rng(0)
    return 3 * network.initial_weights(3, 4, 2, rng), rng.normal(size=(9, 3)), rng.normal(size=9), 4


@pytest.mark.parametrize("logistic", [False, True])
def test_gradient_equals_finite_differences_of_a_numpy_network(logistic):
    weights, *data = problem()
    numeric = np.zeros_like(weights)
    for place in np.ndindex(weights.shape):
        step = np.zeros_like(weights)
        step[place] = 1e-6
        up, down = (reference_loss(weights + sign * step, *data, logistic, 0.1) for sign in (1, -1))
        numeric[place] = (up - down) / 2e-6
    assert_allclose(network.gradient(weights, *data, logistic, 0.1)[1], numeric, atol=1e-7)


def test_training_is_gradient_descent_with_momentum():
    weights, *data = problem()
    expected, velocity = weights.copy(), 0.0
    for _ in range(5):
        velocity = 0.5 * velocity - 0.05 * network.gradient(expected, *data, False, 0.0)[1]
        expected += velocity
    assert_allclose(network.train(weights, *data, False, 0.0, 0.05, 0.5, 5, 0.0)[0], expected, atol=1e-12)


def test_training_stops_at_the_goal():
    y = pd.Series(np.sin(np.arange(40) / 3))
    model = BPForecaster(4, 4, 50_000, learning_rate=0.5, momentum=0.5, goal=1e-3, activation="logistic", **PLAIN).fit(
        y
    )
    assert model.loss_[0] <= 1e-3
    assert 1 < model.n_epochs_[0] < 50_000


def test_defaults_follow_a_trend_that_a_plain_network_cannot():
    y = pd.Series(100 + 10 * np.arange(30) + np.random.default_rng(0).normal(0, 2, 30))
    assert BPForecaster().fit(y).predict([15]).iloc[0] == pytest.approx(540, rel=0.03)
    assert BPForecaster(max_epochs=3000, **PLAIN).fit(y).predict([15]).iloc[0] < 480


@pytest.mark.parametrize("slope", [0, 5])
def test_defaults_stay_sane_on_twelve_noisy_points(slope):
    for seed in range(25):
        y = pd.Series(100 + slope * np.arange(12) + np.random.default_rng(seed).normal(0, 5, 12))
        forecast = BPForecaster(random_state=seed).fit(y).predict(3)
        assert np.abs(forecast - (100 + slope * np.arange(12, 15))).max() < 20


def test_learns_a_nonlinear_covariate():
    X = pd.DataFrame({"temperature": np.random.default_rng(0).uniform(-5, 25, 300)})
    y = 50 + 3 * np.maximum(15 - X["temperature"], 0)
    assert np.abs(BPForecaster().fit(y[:280], X).predict(20, X) - y[280:]).mean() < 0.1 * y.std()


def test_seeds():
    state = np.random.RandomState(0)
    forecasts = [
        BPForecaster(max_epochs=9, random_state=seed).fit(demand()).predict(1) for seed in (1, 1, 2, state, state)
    ]
    assert_array_equal(forecasts[0], forecasts[1])
    assert_array_equal(forecasts[3], forecasts[4])
    assert forecasts[0].iloc[0] != forecasts[2].iloc[0]


def test_a_rate_that_is_far_too_high_recovers():
    assert BPForecaster(learning_rate=50.0).fit(demand()).loss_.max() < 2
