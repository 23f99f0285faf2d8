import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sktime.split import SingleWindowSplitter

from skcombine import AutoCombiner, Combiner, GlobalForecaster, plotting
from skcombine.forecasters.neural._maths_quantile_network import LEVELS, Network

pytestmark = pytest.mark.filterwarnings("ignore:.*(Suspect readings|missing values)")
SHAPE = np.array([1, 0.7, 0.8, 1, 1.1, 1.3, 1.5, 1.2, 1, 0.9, 1.1, 1.8])


def family(count, rows=60, seed=0, noise=0.08):
    """Ragged series of very different sizes with one seasonal shape; and their next six values without noise."""
    rng, months = np.random.default_rng(seed), pd.period_range(end="2024-06", periods=rows + 6, freq="M")
    truth = pd.DataFrame(np.outer(SHAPE[months.month - 1], 10 ** rng.uniform(0, 6, count)), months).add_prefix("s")
    noisy = truth * np.exp(rng.normal(0, noise, truth.shape))
    return noisy[:-6].mask(np.arange(rows)[:, None] < rng.integers(0, rows // 2, count)), noisy[-6:], truth[-6:]


WIDE, ACTUAL, TRUTH = family(60)


def error(forecast, truth=TRUTH):
    return np.abs(forecast[truth.columns] / truth - 1).to_numpy().mean()


@pytest.fixture(scope="module")
def network():
    return GlobalForecaster().fit(WIDE, fh=6)


@pytest.fixture(scope="module")
def auto():
    return AutoCombiner().fit(WIDE, fh=6)


def test_a_step_of_training_goes_down_the_pinball_losss_slope():
    rng = np.random.default_rng(0)
    blank = Network.new(5, 4, 3, rng)
    start = replace(blank, weights=blank.weights + rng.normal(0, 0.1, len(blank.weights)).astype(np.float32))
    inputs, plain, effects, targets = (rng.normal(size=(64, width)).astype(np.float32) for width in (5, 4, 3, 3))

    def loss(weights):
        misses = targets[:, :, None] - replace(blank, weights=weights).predict(inputs, plain, effects)
        return np.mean(
            (misses[:, :, :-1] * (LEVELS - (misses[:, :, :-1] < 0))).sum(axis=2) + misses[:, :, -1] ** 2 / 40
        )

    # Adam's first step is the sign of the slope, so it can be checked against differences, weight by weight.
    moved = start.trained(lambda: (inputs, plain, effects, targets), 1, 1.0, lambda: None).weights - start.weights
    checked = 0
    for place in [*rng.choice(len(moved), 300), *range(len(moved) - 44, len(moved))]:
        nudge = 1e-5 * (np.arange(len(moved)) == place)
        if abs(slope := (loss(start.weights + nudge) - loss(start.weights - nudge)) / 2e-5) > 1e-3:
            assert np.sign(moved[place]) == -np.sign(slope)
            checked += 1
    assert checked > 100


@pytest.mark.parametrize("name", ["network", "auto"])
@pytest.mark.slow
def test_it_learns_across_series_and_its_intervals_cover(name, request):
    model = request.getfixturevalue(name)
    assert error(model.predict()) < 0.045
    quantiles = model.predict_quantiles(alpha=[0.01, 0.1, 0.5, 0.9, 0.99]).to_numpy().reshape(6, -1, 5)
    assert (np.diff(quantiles) > 0).all()
    assert_allclose(quantiles[:, :, 2], model.predict())
    assert 0.7 < ((quantiles[:, :, 1] < ACTUAL) & (quantiles[:, :, 3] > ACTUAL)).to_numpy().mean() < 0.9


@pytest.mark.parametrize("name", ["network", "auto"])
@pytest.mark.slow
def test_order_names_and_units_change_nothing_else(name, request):
    model = request.getfixturevalue(name)
    # DemandNet reads a series' size relative to its siblings', so for the pool the units of the whole panel change.
    factors = np.where((WIDE.columns == "s7") | (name == "auto"), 1e-7 / 3, 1.0)
    other = (WIDE * factors).iloc[:, ::-1].rename(columns=lambda name: name[::-1])
    forecast = model.clone().fit(other, fh=6).predict().iloc[:, ::-1]
    assert_allclose(forecast, model.predict() * factors, rtol=1e-5)


def test_one_absurd_series_does_not_spoil_the_others(network):
    absurd = np.random.default_rng(1).standard_cauchy(len(WIDE)) ** 9
    assert error(GlobalForecaster().fit(WIDE.assign(absurd=absurd), fh=6).predict()) < 1.2 * error(network.predict())


def test_an_update_without_parameters_does_not_retrain(network, monkeypatch):
    monkeypatch.setattr(Network, "trained", None)
    updated = network.forecasters_.iloc[0, 3].update(ACTUAL[["s3"]], update_params=False)
    assert updated.predict(1).iloc[0, 0] == pytest.approx(SHAPE[6] / SHAPE[5] * TRUTH["s3"].iloc[-1], rel=0.15)


def test_steps_past_its_horizon_keep_the_season_and_widen(network):
    assert network.horizon_ == 6
    far = network.predict_quantiles(18, alpha=[0.1, 0.5, 0.9])["s0"].to_numpy()
    network.predict(6)
    assert_allclose(far[12:, 1], TRUTH["s0"], rtol=0.2)
    assert (far[12:, 2] - far[12:, 0] > far[:6, 2] - far[:6, 0]).all()


def test_pretraining_serves_a_series_too_short_to_show_its_season():
    new, _, truth = family(1, rows=30, seed=5, noise=0.02)
    pretrained = GlobalForecaster().pretrain(WIDE.unstack().dropna().to_frame("y"), fh=6)
    alone = error(GlobalForecaster().fit(new[-8:], fh=6).predict(), truth)
    assert error(pretrained.clone().fit(new[-8:]).predict(6), truth) < 0.8 * alone


def test_known_future_X_gaps_and_intermittent_demand():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(30), range(84)])
    X = pd.DataFrame({"deal": rng.choice(["yes", "no"], len(index), p=[0.25, 0.75])}, index)
    rate = np.where(X["deal"] == "yes", 200, 100)
    y = pd.DataFrame({"y": rate + rng.normal(0, 5, len(index))}, index).mask(rng.random((len(index), 1)) < 0.03)
    is_past = index.get_level_values(1) < 80
    assert np.abs(GlobalForecaster().fit(y[is_past], X, fh=4).predict(X=X)["y"] - rate[~is_past]).mean() < 8
    sparse = GlobalForecaster().fit(pd.DataFrame(3.0 * (rng.random((80, 60)) < 0.2)), fh=4)
    assert sparse.predict().to_numpy().mean() == pytest.approx(0.6, rel=0.2)
    assert_array_equal(np.median(sparse.predict_quantiles(alpha=[0.5, 0.9]).to_numpy().reshape(-1, 2), axis=0), [0, 3])


def test_as_a_member_it_sees_nothing_after_the_origin():
    model, later = Combiner([("net", GlobalForecaster())], cv=SingleWindowSplitter([1, 2])), WIDE.iloc[:, :6].copy()
    later.iloc[-2:, 1:] *= 1.2
    first, second = (model.fit(y).forecasters_.iloc[0, 0] for y in (WIDE.iloc[:, :6], later))
    assert_array_equal(first.backtest_.forecasts, second.backtest_.forecasts)
    assert first.predict(1).iloc[0, 0] != second.predict(1).iloc[0, 0]


def test_progress(capsys):
    GlobalForecaster(progress=True).fit(WIDE.iloc[:, :2], fh=2)
    assert "Training: 100%" in capsys.readouterr().err


def test_autocombiner_gains_from_the_network_unless_pooling_is_local(auto):
    assert auto.weights_.sum(axis=1).to_numpy() == pytest.approx(1)
    assert auto.weights_["network"].mean() > 0.3
    assert error(auto.predict()) < error(AutoCombiner(pooling="local").fit(WIDE, fh=6).predict())
    assert "network" not in AutoCombiner(pooling="local").fit(WIDE.iloc[:, :5]).weights_
    assert "network" in AutoCombiner(pooling="global").fit(WIDE["s0"], fh=3).predict_members()


def test_a_pooled_model_updates_saves_and_takes_new_series(auto):
    model = pickle.loads(pickle.dumps(auto))
    assert_array_equal(model.predict_interval(), auto.predict_interval())
    model.update(pd.concat([WIDE, ACTUAL]).assign(new=lambda table: table["s0"]), update_params=False)
    assert_allclose(model.weights_["network"][WIDE.columns], auto.weights_["network"])
    assert_allclose(model.predict()["new"], model.predict()["s0"], rtol=0.1)
    one = auto.forecasters_.iloc[0, 0].update(ACTUAL[["s0"]])
    assert one.choices_.loc["network", "used"]


@pytest.mark.slow
def test_a_panels_summary_is_one_screen(auto):
    table = auto.summary(by_series=False)
    assert list(table.index[-2:]) == ["(mean)", "(combination)"]
    assert table.loc["network", "weight"] == pytest.approx(auto.weights_["network"].mean())
    assert len(table) < 15
    assert table["weight"].sum() == pytest.approx(1, abs=0.1)
    assert table.loc["(combination)", "relative_mae"] == 1
    assert 0.7 < table.loc["(combination)", "coverage"] < 0.9
    ax = plotting.plot_member_errors(auto)
    assert "theta" in [label.get_text() for label in ax.get_yticklabels()]
    assert sum(ax.get_xlim()[0] < tick < ax.get_xlim()[1] for tick in ax.get_xticks()) >= 3
