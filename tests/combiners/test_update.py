import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sktime.forecasting.auto_reg import AutoREG
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.theta import ThetaForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.difference import Differencer
from support import Scripted, covariates, demand, members

import skcombine as sk
from skcombine import weighting as w

Y = demand(50)


@pytest.mark.parametrize("update_params", [False, True])
def test_sktime_members_do_not_go_stale_after_a_level_shift(update_params):
    y = pd.Series(50 + np.random.default_rng(0).normal(size=60))
    y[45:] += 100
    pairs = [("smoothing", ExponentialSmoothing()), ("theta", ThetaForecaster())]
    combiner = sk.FuzzyCombiner(pairs).fit(y[:45]).update(y[45:], update_params=update_params)
    assert_allclose(combiner.predict_members(2), 150, atol=5)
    assert_allclose(combiner.predict(2), 150, atol=5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "member",
    [
        AutoETS(),
        NaiveForecaster(sp=4),
        SARIMAX(order=(1, 1, 0)),
        AutoREG(lags=1),
        Differencer() * ExponentialSmoothing(),
        make_reduction(LinearRegression(), window_length=3),
    ],
    ids=lambda member: type(member).__name__,
)
def test_other_sktime_members_follow_and_stream_equals_batch(member):
    y = Y + 100 * (np.arange(50) >= 42)
    batch = sk.Combiner([("member", member)], cv=ExpandingWindowSplitter([1], 40)).fit(y[:42])
    stream = copy.deepcopy(batch)
    for row in range(42, 50):
        stream.update(y[row : row + 1], update_params=False)
    assert batch.update(y[42:], update_params=False).predict(1).iloc[0] == pytest.approx(y.iloc[-1], abs=25)
    assert_allclose(stream.backtest_.forecasts, batch.backtest_.forecasts)


def test_a_member_whose_update_works_keeps_its_parameters():
    combiner = sk.Combiner([("lags", make_reduction(LinearRegression(), window_length=3))]).fit(Y[:40])
    regression = combiner.members_["lags"].estimator_
    forecast = combiner.update(Y[40:], update_params=False).predict(1)
    assert_allclose(forecast, regression.predict([Y[-3:]]))


def test_updates_record_what_each_origin_really_forecast():
    X, fh = covariates(Y), [1, 2, 4]
    pairs = [("holt", sk.HoltForecaster()), ("bp", sk.BPForecaster(max_epochs=20))]
    combiner = sk.FuzzyCombiner(pairs).fit(Y[:40], X, fh).update(Y[40:43], X).update(Y[38:], X)
    backtest = combiner.backtest_
    assert backtest.forecasts.index.is_unique
    for end in range(40, 47):
        for name, member in pairs:
            expected = member.clone().fit(Y[:end], X).predict(fh, X)
            assert_allclose(backtest.forecasts.xs(Y.index[end - 1])[name], expected)
    assert_array_equal(combiner.weight_path_, w.FuzzyWeights().fit(backtest.forecasts, backtest.actual).weight_path_)
    assert combiner.weight_path_.index.get_level_values(0).is_monotonic_increasing


def test_day_ahead_horizons_learn_once_a_day():
    y = demand(24 * 30, index=pd.date_range("2024", periods=24 * 30, freq="h"))
    combiner = sk.FuzzyCombiner(members()[:2]).fit(y[: 24 * 27], fh=24)
    rows = len(combiner.backtest_)
    origins = combiner.update(y[24 * 27 : -5]).update(y[-5:]).backtest_.actual.index[rows:].get_level_values("origin")
    assert origins.value_counts().to_dict() == dict.fromkeys(y.index[[-73, -49, -25]], 24)


def test_update_predict_uses_the_weights_in_the_path():
    combiner = sk.FuzzyCombiner(members()).fit(Y[:40])
    forecasts = combiner.update_predict(Y[40:], reset_forecaster=False)
    combiner.update(Y[-1:])
    replayed = (combiner.weight_path_ * combiner.backtest_.forecasts.to_numpy()).sum(axis=1)
    assert_allclose(forecasts, replayed[-9:])


def test_update_predict_leaves_the_original_alone():
    combiner = sk.FuzzyCombiner(members()).fit(Y[:40], fh=[1])
    before = combiner.predict()
    assert combiner.update_predict(Y[40:], ExpandingWindowSplitter([1, 2], 1)).shape == (9, 8)
    pd.testing.assert_series_equal(combiner.predict(), before)


def test_fixed_weights_move_only_with_update_params_but_online_ones_always():
    fixed, online = (sk.Combiner(members(), rule).fit(Y[:40]) for rule in (w.ShapleyWeights(), w.MLPolyWeights()))
    before = fixed.weights_, online.weights_
    assert_array_equal(fixed.update(Y[40:45], update_params=False).weights_, before[0])
    assert not np.allclose(online.update(Y[40:45], update_params=False).weights_, before[1])
    backtest = fixed.update(Y[45:]).backtest_
    assert_allclose(fixed.weights_, w.ShapleyWeights().fit(backtest.forecasts, backtest.actual).weights_)


def test_refit_every():
    combiner = sk.Combiner([("line", sk.LinearTrendForecaster())], refit_every=4).fit(Y[:40])
    for end in range(41, 50):
        expected = np.polyfit(np.arange(end // 4 * 4), Y[: end // 4 * 4], 1)[0]
        assert combiner.update(Y[end - 1 : end]).members_["line"].slope_ == pytest.approx(expected)


@pytest.mark.parametrize("update_params", [False, True])
def test_missing_actual_skips_learning_and_can_arrive_late(update_params):
    combiner = sk.FuzzyCombiner(members()).fit(Y[:40], fh=[1])
    weights, expected = combiner.weights_, combiner.predict_members([2])["holt"].iloc[0]
    gap = Y[40:43].mask([True, False, False])
    batch = copy.deepcopy(combiner).update(gap, update_params=update_params)
    assert_array_equal(combiner.update(gap[:1], update_params=update_params).weights_, weights)
    assert combiner.cutoff[0] == Y.index[40]
    assert combiner.predict_members()["holt"].iloc[0] == pytest.approx(expected, rel=1e-5)
    assert_allclose(combiner.update(gap[1:], update_params=update_params).predict(), batch.predict())
    assert combiner.update(Y[40:41]).backtest_.actual.notna().all()


def test_member_sits_out_and_comes_back_under_an_online_rule():
    pairs = [("away", Scripted(1.0, trouble=(42, 44), result=np.nan)), ("steady", Scripted(-9.0))]
    combiner = sk.Combiner(pairs, w.MLPolyWeights()).fit(Y[:40]).update(Y[40:43])
    assert combiner.predict(1).iloc[0] == pytest.approx(Y.iloc[42] - 9)
    away = combiner.update(Y[43:]).weight_path_["away"]
    assert (away[Y.index[42:45]] == 0).all()
    assert (away[Y.index[45:]] > 0.5).all()


def test_member_failing_in_an_update_undoes_it_or_sits_out():
    pairs = [("bad", Scripted(trouble=(44, 45))), ("holt", sk.HoltForecaster())]
    combiner = sk.FuzzyCombiner(pairs).fit(Y[:40], fh=[1])
    forecast, rows = combiner.predict(), len(combiner.backtest_)
    with pytest.raises(ValueError, match="Member 'bad' failed on the 44 points"):
        combiner.update(Y[40:])
    pd.testing.assert_series_equal(combiner.predict(), forecast)
    assert len(combiner.weight_path_) == rows
    with pytest.warns(UserWarning, match="Member 'bad'.*sits out"):
        combiner.set_params(on_error="drop").fit(Y[:40], fh=[1]).update(Y[40:45])
    assert list(combiner.dropped_.index) == ["bad"]
    assert_allclose(combiner.predict(), sk.HoltForecaster().fit(Y[:45]).predict(1))
    assert combiner.update(Y[45:]).dropped_.empty


def test_shallow_copies_do_not_share_their_futures():
    first = sk.FuzzyCombiner(members()).fit(Y[:40], fh=[1]).update(Y[40:41])
    second, expected = copy.copy(first), copy.deepcopy(first).update(Y[41:45])
    first.update(Y[41:43])
    second.update(Y[41:44] * 2)
    assert_array_equal(first.update(Y[43:45]).weight_path_, expected.weight_path_)
    assert_array_equal(first.predict(), expected.predict())


def test_a_member_that_forgets_old_rows_in_update_is_refitted():
    class Forgetful(Scripted):
        def _fit(self, y, X, fh):
            self.value_ = y.mean()
            return self

        def _update(self, y, X=None, update_params=True):
            return self._fit(y, X, None)

    combiner = sk.Combiner([("mean", Forgetful())]).fit(Y[:40]).update(Y[40:], update_params=False)
    assert combiner.predict(1).iloc[0] == pytest.approx(Y.mean())


def test_a_member_with_X_whose_update_works_keeps_its_parameters():
    X = covariates(Y)
    combiner = sk.Combiner([("lags", make_reduction(LinearRegression(), window_length=2))]).fit(Y[:40], X)
    before = combiner.members_["lags"].estimator_.coef_
    assert_array_equal(combiner.update(Y[40:], X, update_params=False).members_["lags"].estimator_.coef_, before)
