"""Combiners inside sktime's pipelines, searches and comparisons."""

import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sktime.base import load
from sktime.benchmarking.forecasting import ForecastingBenchmark
from sktime.forecasting.compose import MultiplexForecaster, YfromX, make_reduction
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.registry import craft
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.detrend import Deseasonalizer, Detrender
from support import ESTIMATORS, Scripted, covariates, demand

import skcombine as sk
from skcombine.weighting import InverseErrorWeights

Y = demand()
CV = ExpandingWindowSplitter(fh=[1, 2], initial_window=32, step_length=3)


@pytest.fixture
def combiner():
    pairs = [("holt", sk.HoltForecaster()), ("naive", NaiveForecaster("drift")), ("bp", sk.BPForecaster(max_epochs=20))]
    return sk.ShapleyCombiner(pairs, cv=SlidingWindowSplitter([1], 20, 4))


def score(forecaster):
    return evaluate(forecaster, CV, Y, scoring=MeanAbsoluteError(), error_score="raise")[
        "test_MeanAbsoluteError"
    ].mean()


def test_in_a_transformer_pipeline(combiner):
    pipeline = (LogTransformer() * combiner).fit(Y, fh=3)
    inner = combiner.clone().fit(np.log(Y), fh=3)
    assert_allclose(pipeline.predict(), np.exp(inner.predict()))
    assert_allclose(pipeline.predict_interval(), np.exp(inner.predict_interval()))


def test_pipeline_whose_updates_revise_the_past(combiner):
    pipeline = Deseasonalizer(sp=4) * Detrender(sk.LinearTrendForecaster()) * combiner
    results = evaluate(pipeline, CV, Y, strategy="update", error_score="raise")
    assert results["test_MeanAbsolutePercentageError"].max() < 0.05


def test_grid_search_over_a_members_parameter(combiner):
    search = ForecastingGridSearchCV(
        combiner, CV, {"holt__alpha": [0.05, 0.9]}, scoring=MeanAbsoluteError(), error_score="raise"
    )
    expected = [score(combiner.clone().set_params(holt=sk.HoltForecaster(alpha))) for alpha in (0.05, 0.9)]
    assert_allclose(search.fit(Y).cv_results_["mean_test_MeanAbsoluteError"], expected)
    assert expected[0] != expected[1]


def test_grid_search_over_whole_members(combiner):
    grid = {"naive": [Scripted(80.0), ExponentialSmoothing("add", seasonal="add", sp=4), "drop"]}
    search = ForecastingGridSearchCV(combiner, CV, grid, scoring=MeanAbsoluteError(), error_score="raise").fit(Y)
    assert isinstance(search.best_forecaster_.members_["naive"], ExponentialSmoothing)
    assert search.cv_results_["mean_test_MeanAbsoluteError"].nunique() == 3


@pytest.mark.parametrize("strategy", ["refit", "update", "no-update_params"])
def test_evaluate(combiner, strategy):
    X = covariates(Y)
    results = evaluate(combiner, CV, Y, X, strategy=strategy, return_data=True, error_score="raise")
    if strategy == "refit":
        expected = combiner.fit(Y[:38], X)
    else:
        expected = combiner.fit(Y[:32], X, fh=[1, 2]).update(Y[32:38], X, update_params=strategy == "update")
    pd.testing.assert_series_equal(results["y_pred"].iloc[-1], expected.predict([1, 2], X), check_names=False)


def test_multiplexer(combiner):
    multiplexer = MultiplexForecaster([("far", Scripted(80.0)), ("combiner", combiner)])
    search = ForecastingGridSearchCV(multiplexer, CV, {"selected_forecaster": ["far", "combiner"]}, error_score="raise")
    assert search.fit(Y).best_params_ == {"selected_forecaster": "combiner"}
    assert_allclose(search.predict(2), combiner.fit(Y).predict(2))


def test_set_params_reaches_nested_members_and_spares_the_callers_objects():
    holt, rule = sk.HoltForecaster(), InverseErrorWeights()
    outer = sk.Combiner([("inner", sk.Combiner([("holt", holt)])), ("line", sk.LinearTrendForecaster())], rule).fit(Y)
    outer.set_params(inner__holt__alpha=0.3, weighting__loss="mae", line=sk.BPForecaster(), line__lags=2)
    params = outer.get_params()
    assert (params["inner__holt__alpha"], params["weighting__loss"], params["line__lags"]) == (0.3, "mae", 2)
    assert (holt.alpha, rule.loss) == (None, "mse")
    assert not outer.is_fitted
    assert outer.get_tag("capability:exogenous")
    with pytest.raises(ValueError, match="Invalid parameter"):
        outer.set_params(nobody__alpha=1)


def test_save_load_and_continue(combiner, tmp_path):
    combiner.fit(Y[:34], fh=2).update(Y[34:36]).save(tmp_path / "model").close()
    assert_allclose(load(tmp_path / "model.zip").update(Y[36:]).predict(), combiner.update(Y[36:]).predict())


def test_a_grid_may_hold_a_dropped_member_and_its_parameters():
    combiner = sk.Combiner([("holt", sk.HoltForecaster()), ("line", sk.LinearTrendForecaster())])
    dropped = combiner.clone().set_params(holt="drop", holt__alpha=0.3)
    assert list(dropped.fit(Y).weights_.index) == ["line"]
    with pytest.raises(ValueError, match="'weighting' is None, which has no parameters. Set weighting first"):
        combiner.set_params(weighting__shrinkage=0.1)


@pytest.mark.parametrize(
    ("seed", "rule", "tag"),
    [(0, None, "deterministic"), (None, None, "stochastic"), (0, RandomForestRegressor(), "stochastic")],
)
def test_randomness_comes_from_the_parts(seed, rule, tag):
    inner = sk.Combiner([("bp", sk.BPForecaster(random_state=seed))], rule)
    assert sk.Combiner([("inner", inner)]).get_tag("property:randomness") == tag


def test_holes_in_future_X_are_refused_only_where_they_matter():
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=44)})
    y, holed = 100 + 10 * X["x"][:40], X.loc[[41, 43]]
    same_row = sk.Combiner([("member", YfromX(LinearRegression()))]).fit(y, X, fh=[2, 4])
    assert_allclose(same_row.predict(X=holed), 100 + 10 * holed["x"])
    lagged = sk.Combiner([("member", make_reduction(LinearRegression(), window_length=2))])
    with pytest.raises(ValueError, match="X has no value for 40, which the forecast depends on"):
        lagged.fit(y.shift(1).fillna(100), X, fh=[2, 4]).predict(X=holed)


@pytest.mark.slow
def test_craft_builds_our_estimators_from_an_import():
    built = craft("\nfrom skcombine import AutoCombiner\nreturn LogTransformer() * AutoCombiner(sp=4)")
    assert_allclose(built.fit(Y).predict(2), np.exp(sk.AutoCombiner(sp=4).fit(np.log(Y)).predict(2)))


@pytest.mark.slow
@pytest.mark.skipif("namespace_plugin" not in inspect.signature(craft).parameters, reason="sktime 1.2 has no plugin")
@pytest.mark.parametrize("name", ["auto", "combiner", "nested", "hwt"])
def test_craft_reads_back_what_an_estimator_prints(name):
    names = {name: getattr(module, name) for module in (sk, sk.weighting) for name in module.__all__}
    built = craft(str(ESTIMATORS[name]), namespace_plugin=names)
    assert_allclose(built.fit(Y).predict(2), ESTIMATORS[name].clone().fit(Y).predict(2))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of the deviation over one fold
def test_forecasting_benchmark_scores_what_we_forecast():
    benchmark, models = ForecastingBenchmark(), {"auto": sk.AutoCombiner(), "walk": sk.RandomWalkForecaster(sp=1)}
    for name, model in models.items():
        benchmark.add_estimator(model, name)
    benchmark.add_task(lambda: Y, ExpandingWindowSplitter([1, 2], 38), [MeanAbsoluteError()], "demand")
    scores = benchmark.run().set_index("model_id")["MeanAbsoluteError_mean"]
    assert scores["walk"] == pytest.approx((Y[38:] - Y.iloc[37]).abs().mean())
    assert scores["auto"] == pytest.approx((Y[38:] - sk.AutoCombiner().fit(Y[:38], fh=2).predict()).abs().mean())
