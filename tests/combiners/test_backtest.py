import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.split import CutoffSplitter, ExpandingWindowSplitter, SingleWindowSplitter, SlidingWindowSplitter
from support import Scripted, covariates, demand, members, seasonal

import skcombine as sk
from skcombine import weighting as w
from skcombine.combiners.engine._member_run import MemberRun

Y = demand()


@pytest.mark.parametrize(
    "cv",
    [
        ExpandingWindowSplitter(fh=[1, 3], initial_window=25, step_length=4),
        SlidingWindowSplitter(fh=[2], window_length=15, step_length=5),
        CutoffSplitter([20, 31], fh=[1, 2], window_length=12),
        SingleWindowSplitter(fh=[1, 2, 3]),
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_backtest_equals_sktimes_evaluate(cv):
    pairs = [("holt", sk.HoltForecaster()), ("naive", NaiveForecaster("mean"))]
    backtest = sk.Combiner(pairs, cv=cv).fit(Y).backtest_
    for name, member in pairs:
        folds = evaluate(member, cv, Y, return_data=True, error_score="raise")
        assert_allclose(backtest.forecasts[name].sort_index(), pd.concat(list(folds["y_pred"])))
    assert_allclose(backtest.actual.sort_index(), pd.concat(list(folds["y_test"])))
    assert list(backtest.actual.index.unique("origin")) == list(folds["cutoff"])


@pytest.mark.parametrize("fh", [[1], [1, 2, 3, 4, 5], [3, 12], list(range(1, 25))])
def test_default_backtest_covers_the_horizon(fh):
    index = sk.Combiner(members()).fit(Y, fh=fh).backtest_.actual.index
    assert sorted(index.unique("step")) == fh
    assert max(origin + step for origin, step in index) == Y.index[-1]


def test_horizon_longer_than_the_series_allows_is_reported():
    with pytest.warns(UserWarning, match="reaches 6 of the 20 steps.*at least 24 points"):
        assert len(sk.Combiner(members()).fit(Y[:10], fh=20).predict()) == 20


def test_forecast_is_the_weighted_sum_of_members_fitted_alone():
    X, y = covariates(Y), Y[:37]
    pairs = [("arima", sk.BoxJenkinsForecaster((1, 1, 0))), ("holt", sk.HoltForecaster()), ("sarimax", SARIMAX())]
    combiner = sk.ShapleyCombiner(pairs).fit(y, X, fh=3)
    alone = pd.DataFrame({name: member.clone().fit(y, X[:37]).predict(3, X[37:]) for name, member in pairs})
    assert_allclose(combiner.predict_members(X=X), alone)
    assert_allclose(combiner.predict(X=X), alone @ combiner.weights_)
    assert_allclose(combiner.members_["arima"].predict(X=X), alone["arima"])
    assert combiner.get_fitted_params()["holt__alpha"] == combiner.members_["holt"].alpha_
    assert combiner.shapley_values_.sum() == pytest.approx(combiner.backtest_.errors.abs().mean().mean())


def test_categorical_X_reaches_a_member_that_takes_it():
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder
    from sktime.forecasting.compose import YfromX

    X = pd.DataFrame({"shift": pd.Categorical(["day", "night"] * 20)}, index=Y.index)
    y = 10.0 + 5 * (X["shift"] == "day")
    combiner = sk.Combiner([("shift", YfromX(make_pipeline(OneHotEncoder(), LinearRegression())))]).fit(y[:36], X)
    assert_allclose(combiner.update(y[36:38], X).predict(2, X), [15, 10])


@pytest.mark.parametrize("strategy", ["direct", "multioutput"])
def test_members_that_need_the_horizon_at_fit(strategy):
    reducer = make_reduction(LinearRegression(), strategy=strategy, window_length=4)
    combiner = sk.FuzzyCombiner([("reducer", reducer), ("holt", sk.HoltForecaster())])
    with pytest.raises(ValueError, match="`fh` must be passed to `fit`"):
        combiner.fit(Y)
    combiner.fit(Y[:36], fh=[1, 3]).update(Y[36:37]).update(Y[37:])
    assert_allclose(combiner.predict_members()["reducer"], reducer.clone().fit(Y, fh=[1, 3]).predict())


def test_subclass_with_its_own_predict_is_respected():
    class Doubled(sk.HoltForecaster):
        def _predict(self, fh, X):
            return 2 * super()._predict(fh, X)

    assert_allclose(sk.Combiner([("doubled", Doubled())]).fit(Y).predict(2), 2 * sk.HoltForecaster().fit(Y).predict(2))


def test_in_sample_weights_skip_sktime_members_start_up():
    backtest = (
        sk.Combiner([("arima", SARIMAX(order=(0, 2, 0), trend="n")), ("naive", NaiveForecaster())], cv="insample")
        .fit(Y)
        .backtest_
    )
    assert_allclose(backtest.actual, Y[2:])
    assert_allclose(backtest.forecasts["naive"], Y[1:-1])


def test_per_step_weights():
    # A last value is good one step ahead of a slow wave, and the mean is good half a wave ahead.
    y = pd.Series(10 + np.sin(np.arange(200) * np.pi / 10))
    pairs = [("last", sk.RandomWalkForecaster()), ("line", sk.LinearTrendForecaster())]
    combiner = sk.Combiner(pairs, w.BestMemberWeights(), ExpandingWindowSplitter([1, 10], 100), per_step=True).fit(y)
    assert combiner.step_weights_.to_numpy().tolist() == [[1, 0], [0, 1]]
    table = combiner.predict_members([1, 2, 12])
    assert_allclose(combiner.predict([1, 2, 12]), [*table["last"][:2], table["line"].iloc[2]])


def test_any_regressor_as_the_rule():
    linear = sk.Combiner(members(), LinearRegression()).fit(Y, fh=2)
    free = linear.with_weighting(w.LeastSquaresWeights("free"))
    assert_allclose(linear.weights_, free.weights_)
    assert_allclose(linear.predict(), free.predict())
    forests = [
        sk.Combiner(pairs, RandomForestRegressor(5, random_state=0)).fit(Y) for pairs in (members(), members()[::-1])
    ]
    assert_allclose(forests[0].predict(3), forests[1].predict(3))
    assert np.isfinite(forests[0].predict_interval(3)).all(axis=None)


def test_another_rule_needs_no_refit():
    combiner = sk.Combiner(members()).fit(Y, fh=3)
    expected = sk.ShapleyCombiner(members()).fit(Y, fh=3)
    assert_allclose(combiner.with_weighting(w.ShapleyWeights()).predict(), expected.predict())
    assert_allclose(
        w.ShapleyWeights().fit(combiner.backtest_.forecasts, combiner.backtest_.actual).weights_, expected.weights_
    )
    assert_allclose(combiner.weights_, 1 / 3)


@pytest.mark.parametrize("n_jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("result", "cause"), [("raise", "scripted failure"), (np.nan, "not finite"), (np.inf, "not finite")]
)
@pytest.mark.parametrize("trouble", [(35, 35), (40, 40)])
def test_failing_member_raises_by_name_or_is_dropped(trouble, result, cause, n_jobs):
    pairs = [("bad", Scripted(trouble=trouble, result=result)), ("a", Scripted(1.0)), ("b", Scripted(3.0))]
    combiner = sk.Combiner(pairs, w.FixedWeights([4, 3, 1]), n_jobs=n_jobs)
    with pytest.raises(ValueError, match=f"Member 'bad' failed on the {trouble[0]} points.*{cause}.*on_error"):
        combiner.fit(Y).predict(1)
    with pytest.warns(UserWarning, match="Member 'bad' failed"):
        forecast = combiner.set_params(on_error="drop").fit(Y).predict(1)
    assert forecast.iloc[0] == pytest.approx(Y.iloc[-1] + 1.5)
    assert cause in combiner.dropped_["bad"]


def test_every_member_failing_is_an_error_even_when_dropping():
    with pytest.raises(ValueError, match="Every member failed.*'bad'"):
        sk.Combiner([("bad", Scripted(trouble=(0, 99)))], on_error="drop").fit(Y)


def test_members_without_error_never_give_nan():
    line = pd.Series(np.arange(20.0))
    exact = [("line", sk.LinearTrendForecaster()), ("holt", sk.HoltForecaster())]
    assert_allclose(sk.ShapleyCombiner(exact).fit(line).weights_, [0.5, 0.5])
    assert_allclose(sk.ShapleyCombiner([exact[0], ("last", Scripted())]).fit(line).weights_, [1, 0])


def test_a_members_warning_comes_once():
    growth = pd.Series(1.2 ** np.arange(30) + np.random.default_rng(0).normal(size=30))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sk.Combiner([("var", sk.VARForecaster(1))]).fit(growth)
    assert [str(warning.message)[:33] for warning in caught] == ["Member 'var': The VAR is unstable"]


@pytest.mark.parametrize("screen", ["encompassing", "diebold_mariano", "confidence_set"])
def test_screening_drops_and_records_a_useless_member(screen):
    y = pd.Series(np.random.default_rng(0).normal(size=100).cumsum())
    pairs = [("far", Scripted(9.0)), ("last", sk.RandomWalkForecaster())]
    combiner = sk.Combiner(pairs, cv=ExpandingWindowSplitter(1, 60), screen=screen, screen_level=0.01).fit(y)
    assert combiner.weights_.to_dict() == {"last": 1}
    assert "p = " in combiner.dropped_["far"]


def test_encompassing_keeps_members_that_complement_each_other():
    pairs = [("high", Scripted(9.0)), ("low", Scripted(-9.0)), ("twin", Scripted(-9.0))]
    assert list(sk.Combiner(pairs, screen="encompassing").fit(Y).dropped_.index) == ["twin"]


def test_summary_scores_the_combination_on_origins_that_its_weights_had_not_seen():
    combiner = sk.Combiner(members(), w.LeastSquaresWeights("free"), ExpandingWindowSplitter([1], 22)).fit(Y)
    F, y = combiner.backtest_.forecasts, combiner.backtest_.actual
    errors = [
        w.LeastSquaresWeights("free").fit(F[:t], y[:t]).predict(F[t : t + 1])[0] - y.iloc[t] for t in range(6, 18)
    ]
    table = combiner.summary()
    assert table.loc["(combination)", ["mae", "origins", "scored_on"]].tolist() == [
        pytest.approx(np.abs(errors).mean()),
        12,
        "unseen origins",
    ]
    assert table.loc["(mean)", "rmse"] == pytest.approx(np.sqrt(((F.mean(axis=1) - y)[6:] ** 2).mean()))
    assert table.loc["holt", "mape"] == pytest.approx(100 * (F["holt"] / y - 1)[6:].abs().mean())


@pytest.mark.parametrize(
    ("cv", "label"), [("insample", "in-sample fit"), (SingleWindowSplitter([1, 2, 3]), "origins that the weights saw")]
)
def test_summary_says_when_it_cannot_be_fair(cv, label):
    assert set(sk.ShapleyCombiner(members(), cv=cv).fit(Y).summary()["scored_on"]) == {label}


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"forecasters": [sk.HoltForecaster()]}, TypeError, r"list of \(name, forecaster\) pairs"),
        ({"forecasters": [("a", sk.HoltForecaster)]}, TypeError, "Member 'a' must be an sktime forecaster object"),
        ({"forecasters": members() + members()[:1]}, ValueError, "'holt' is repeated.*unique name"),
        ({"forecasters": [("a__b", sk.HoltForecaster())]}, ValueError, "'a__b' cannot be used"),
        ({"forecasters": [("cv", sk.HoltForecaster())]}, ValueError, "'cv' cannot be used"),
        ({"forecasters": [("a", "drop")]}, ValueError, "no members"),
        ({"forecasters": [("a", sk.HoltForecaster(alpha=7))]}, ValueError, "Member 'a'.*alpha must be"),
        ({"forecasters": [("a", Scripted())], "cv": "insample"}, ValueError, r"\['a'\] cannot make"),
        ({"forecasters": [("a", Scripted())], "intervals": "members"}, ValueError, "needs a member that has intervals"),
        ({"weighting": "shapley"}, TypeError, "weighting must be a rule or regressor"),
        ({"cv": 5}, TypeError, "cv must be None"),
        ({"cv": KFold(3)}, ValueError, "would look ahead"),
        ({"refit_every": 0}, ValueError, "refit_every must be"),
    ],
)
def test_bad_parameters(params, error, message):
    with pytest.raises(error, match=message):
        sk.Combiner(**{"forecasters": members(), **params}).fit(Y)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("freq", "count"), [("MS", 60), ("D", 800), ("h", 500), ("B", 120)])
def test_all_origins_at_once_equal_one_origin_at_a_time(freq, count, monkeypatch):
    y = seasonal(freq, count)[0]
    y.iloc[-9], y.iloc[-14] = np.nan, 0.0
    batches, batched = [], MemberRun.forecast_from_origins
    monkeypatch.setattr(MemberRun, "forecast_from_origins", lambda *args: batches.append(batched(*args)) or batches[-1])
    at_once = sk.AutoCombiner().fit(y, fh=5)
    assert sum(map(len, batches)) >= 2
    monkeypatch.setattr(MemberRun, "forecast_from_origins", lambda *args: {})
    in_turn = sk.AutoCombiner().fit(y, fh=5)
    assert_allclose(at_once.backtest_.forecasts, in_turn.backtest_.forecasts, rtol=1e-9)
    assert_allclose(at_once.predict(), in_turn.predict(), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("member", "freq", "count", "horizon"),
    [
        (sk.RegressionForecaster(outliers="keep"), "D", 200, 9),
        (sk.LoadForecaster(weather=[], outliers="keep"), "D", 200, 9),
        (sk.LoadForecaster(weather=[], outliers="keep"), "h", 24 * 70, 24),
        (sk.IntermittentForecaster(outliers="keep"), "D", 200, 9),
    ],
)
def test_so_do_they_with_covariates(member, freq, count, horizon, monkeypatch):
    rng, y = np.random.default_rng(0), seasonal(freq, count)[0]
    X = pd.DataFrame({"price": rng.normal(size=len(y)), "deal": rng.choice(["none", "half"], len(y))}, y.index)
    y = (y + 3 * X["price"] + 9 * (X["deal"] == "half") + rng.normal(size=len(y))).mask(y.index == y.index[-30])
    model, batches, batched = sk.Combiner([("one", member)], cv="auto"), [], MemberRun.forecast_from_origins
    monkeypatch.setattr(MemberRun, "forecast_from_origins", lambda *args: batches.append(batched(*args)) or batches[-1])
    at_once = model.clone().fit(y, X, fh=horizon).backtest_.forecasts
    assert any(batches)
    monkeypatch.setattr(MemberRun, "forecast_from_origins", lambda *args: {})
    assert_allclose(at_once, model.fit(y, X, fh=horizon).backtest_.forecasts, rtol=1e-9)


def test_the_members_are_estimated_on_the_whole_series_after_the_backtest():
    y = seasonal("D", 700)[0]
    member = sk.AutoCombiner().fit(y, fh=5).members_["theta"]
    assert_allclose(member.predict(5), member.clone().fit(y, fh=5).predict(5), rtol=1e-9)
