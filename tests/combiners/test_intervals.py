import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sktime.split import ExpandingWindowSplitter
from support import COMBINERS, Scripted, demand, members

import skcombine as sk
from skcombine import weighting as w


def walk(count, seed):
    return pd.Series(np.random.default_rng(seed).normal(size=count).cumsum() - 1000)


@pytest.mark.filterwarnings("ignore:.*VAR is unstable")
@pytest.mark.parametrize("name", COMBINERS)
def test_quantiles_never_cross_contain_the_forecast_and_ignore_the_rest_of_the_request(name):
    combiner = COMBINERS[name].clone().fit(demand())
    quantiles = combiner.predict_quantiles(15, alpha=[0.9, 0.001, 0.45, 0.55]).to_numpy()
    ordered = np.column_stack([quantiles[:, 1:3], combiner.predict(15), quantiles[:, [3, 0]]])
    assert (np.diff(ordered, axis=1) > 0).all()
    for step in (1, 4):
        assert_allclose(combiner.predict_quantiles([step], alpha=[0.9]).iloc[0], quantiles[step - 1, 0])


def test_one_step_interval_is_students_on_a_small_backtest():
    y = walk(30, 0)
    combiner = sk.Combiner([("last", Scripted())], cv=ExpandingWindowSplitter([1], 25)).fit(y)
    half = stats.t.ppf(0.95, 5) * np.sqrt((y.diff()[-5:] ** 2).mean())
    assert np.ptp(combiner.predict_interval(1).iloc[0]) == pytest.approx(2 * half, rel=0.02)


def test_each_step_is_calibrated_on_its_own_errors():
    # The last value is all but exact at even steps, and off by 10 at odd ones.
    y = pd.Series(np.tile([0.0, -10.0], 600) + np.random.default_rng(0).normal(0, 0.1, 1200))
    combiner = sk.Combiner([("last", sk.RandomWalkForecaster())], cv=ExpandingWindowSplitter([1, 2, 3], 20, 3)).fit(y)
    half = np.diff(combiner.predict_interval(3, coverage=0.8)).ravel() / 2
    assert half[1] < 3 < 9 < min(half[[0, 2]])


@pytest.mark.parametrize(
    ("params", "fh"),
    [
        ({}, 6),
        ({}, None),
        ({"cv": "insample"}, None),
        ({"weighting": w.LeastSquaresWeights("free")}, 6),
        ({"intervals": "both"}, 6),
    ],
)
@pytest.mark.slow
def test_coverage_on_short_random_walks(params, fh):
    pairs = [("last", sk.RandomWalkForecaster()), ("holt", sk.HoltForecaster()), ("brown", sk.BrownForecaster(0.3, 1))]
    combiner, hits = sk.Combiner(pairs, **params), []
    for seed in range(150):
        y = walk(46, seed)
        hits.append(y[40:].between(*combiner.fit(y[:40], fh=fh).predict_interval(6, coverage=0.8).to_numpy().T))
    # Weights fitted on the very errors would cover far less; with them the intervals may err on the wide side.
    assert 0.73 < np.mean(hits) < 0.9
    assert np.mean(hits, axis=0).min() > 0.68


def test_members_quantiles_are_averaged():
    y, pairs = demand(), members()[:2]
    combiner = sk.Combiner(pairs, w.FixedWeights([3, 1]), intervals="members").fit(y)
    holt, line = (member.fit(y).predict_interval(4) for _, member in pairs)
    assert_allclose(combiner.predict_interval(4), 0.75 * holt + 0.25 * line)


def test_intervals_lean_as_the_errors_do():
    y = pd.Series(100 + np.random.default_rng(0).exponential(10, 2000))
    model = sk.Combiner([("line", sk.LinearTrendForecaster())], cv=ExpandingWindowSplitter([1], 1600)).fit(y)
    low, middle, high = model.predict_quantiles(1, alpha=[0.1, 0.5, 0.9]).iloc[0]
    # An exponential's deciles lie ln(1.8) below its median and ln(5) above.
    assert (high - middle) / (middle - low) == pytest.approx(np.log(5) / np.log(1.8), rel=0.3)


def test_summary_gives_pinball_loss_and_cover():
    y = pd.Series(100 + np.random.default_rng(0).normal(size=900))
    table = (
        sk.Combiner([("line", sk.LinearTrendForecaster())], cv=ExpandingWindowSplitter([1], 300, 1)).fit(y).summary()
    )
    # A standard normal's pinball loss at a level is its density at that quantile.
    assert table.loc["line", "pinball"] == pytest.approx(
        stats.norm.pdf(stats.norm.ppf(np.arange(1, 10) / 10)).mean(), rel=0.1
    )
    assert table.loc["line", "coverage"] == pytest.approx(0.8, abs=0.12)


def test_pooled_weights_are_the_rules_on_all_the_series_at_one_size():
    wide = pd.DataFrame({seed: demand(30, seed) * 10.0**seed for seed in range(5)})
    pairs = [("holt", sk.HoltForecaster()), ("line", sk.LinearTrendForecaster())]
    local = sk.Combiner(pairs, w.InverseErrorWeights()).fit(wide, fh=2)
    errors = [one.backtest_.errors for one in local.forecasters_.iloc[0]]
    inverse = 1 / pd.concat([table / table.abs().to_numpy().mean() for table in errors]).pow(2).mean()
    pooled = local.clone().set_params(pooling="global").fit(wide, fh=2)
    np.testing.assert_allclose(pooled.weights_, np.tile(inverse / inverse.sum(), (5, 1)))
    assert (np.diff(pooled.predict_quantiles(alpha=[0.1, 0.5, 0.9])[3]) > 0).all()
    later = pd.DataFrame({seed: demand(32, seed)[30:] * 10.0**seed for seed in range(5)})
    assert np.ptp(pooled.update(later).weights_["holt"]) == 0
    with pytest.raises(ValueError, match="needs fixed weights"):
        sk.FuzzyCombiner(pairs, pooling="global").fit(wide)


@pytest.mark.parametrize(
    "model", [sk.AutoCombiner(non_negative=True), sk.RegressionForecaster()], ids=lambda model: type(model).__name__
)
def test_in_sample_quantiles_keep_the_floor_that_forecasts_keep(model):
    y = pd.Series(np.random.default_rng(0).poisson(0.6, 60) * 1.0, pd.period_range("2020-01", periods=60, freq="M"))
    quantiles = model.clone().fit(y).predict_quantiles(fh=[-1, 0, 1], alpha=[0.05, 0.95]).to_numpy()
    assert (quantiles[:, 0] == 0).all()
    assert (quantiles[:, 1] > 0.5).all()
