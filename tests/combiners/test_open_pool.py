"""AutoCombiner with a user's own members, and Combiner with AutoCombiner's arguments."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri
from sklearn.linear_model import LinearRegression
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import SingleWindowSplitter
from support import Scripted

import skcombine as sk
from skcombine import plotting
from skcombine.weighting import MLPolyWeights, QuantileLossWeights

pytestmark = pytest.mark.filterwarnings("ignore:.*Suspect readings", "ignore::FutureWarning")
MONTHS = pd.period_range("2015-01", periods=66, freq="M")


def sales(seed):
    rng = np.random.default_rng(seed)
    season = 1 + 0.2 * np.sin(np.arange(len(MONTHS)) * np.pi / 6 + seed)
    return pd.Series(50 * (1 + seed % 5) * season * rng.lognormal(0, 0.15, len(MONTHS)), MONTHS)


SERIES = {f"s{seed:02}": sales(seed) for seed in range(20)}
PANEL = pd.concat(SERIES, names=["shop", "month"]).to_frame("sales")
PAST, FUTURE = PANEL.groupby("shop").head(60), PANEL.groupby("shop").tail(6)
FEW = PAST.loc[["s00", "s01", "s02"]]


class Oracle(BaseForecaster):
    """Knows the truth to within ``noise``, and claims to know it to within ``claim``."""

    _tags = {"requires-fh-in-fit": False, "capability:exogenous": False, "capability:insample": False}

    def __init__(self, noise=0.03, claim=None):
        self.noise = noise
        self.claim = claim
        super().__init__()

    def __dynamic_tags__(self):
        self.set_tags(**{"capability:pred_int": self.claim is not None})

    def _fit(self, y, X, fh):
        self.seed_ = min(range(20), key=lambda seed: abs(SERIES[f"s{seed:02}"].iloc[0] - y.iloc[0]))
        self.process_ = os.getpid()
        return self

    def _predict(self, fh, X):
        errors = np.random.default_rng([self.seed_, self.cutoff[0].ordinal]).normal(size=len(MONTHS))
        return (SERIES[f"s{self.seed_:02}"] * (1 + self.noise * errors))[fh.to_absolute_index(self.cutoff)]

    def _predict_quantiles(self, fh, X, alpha):
        point = self._predict(fh, X)
        return pd.DataFrame({(0, level): point * (1 + self.claim * ndtri(level)) for level in alpha})


def reducer():
    return make_reduction(LinearRegression(), window_length=3, pooling="global")


def error(forecast):
    return float(np.mean(np.abs(forecast.to_numpy().ravel() / FUTURE["sales"].to_numpy() - 1)))


def test_a_member_that_is_plainly_best_takes_nearly_all_the_weight():
    model = sk.AutoCombiner(extra_forecasters=[("oracle", Oracle())]).fit(PAST, fh=6)
    assert model.weights_["oracle"].min() > 0.9
    assert error(model.predict()) < 1.1 * error(model.predict_members()["oracle"])
    bounds = model.predict_interval(coverage=0.8).to_numpy()
    # Its errors of 3% have an 80% interval of 7.7% in all.
    assert np.mean(np.ptp(bounds, axis=1) / FUTURE["sales"]) == pytest.approx(0.077, rel=0.35)


def test_a_member_that_is_noise_costs_nothing():
    model = sk.AutoCombiner(extra_forecasters=[("noise", Oracle(1.0))]).fit(PAST, fh=6)
    assert model.weights_["noise"].max() < 0.02
    assert error(model.predict()) < 1.01 * error(sk.AutoCombiner().fit(PAST, fh=6).predict())


def test_quantiles_that_are_plainly_too_narrow_are_widened():
    model = sk.AutoCombiner(extra_forecasters=[("oracle", Oracle(claim=0.003))]).fit(PAST, fh=6)
    low, high = model.predict_interval(coverage=0.8).to_numpy().T
    # Alone it would cover 10%.
    assert 0.65 < np.mean((low <= FUTURE["sales"]) & (FUTURE["sales"] <= high)) < 0.9


def test_a_grid_search_tunes_an_extra_member():
    model = sk.AutoCombiner(extra_forecasters=[("oracle", given := Oracle(1.0))])
    assert model.get_params()["oracle__noise"] == 1
    search = ForecastingGridSearchCV(model, SingleWindowSplitter(range(1, 7)), {"oracle__noise": [1.0, 0.02, 0.3]})
    assert search.fit(SERIES["s03"][:60]).best_params_ == {"oracle__noise": 0.02}
    assert given.noise == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"exclude": ["thetta"]}, "'thetta', which is none of.*arima, ets, .*network, .*trees"),
        ({"exclude": "ets"}, "must be a list of names"),
        ({"extra_forecasters": [("ets", NaiveForecaster())]}, r"own named 'ets'.*exclude=\['ets'\]"),
        ({"extra_forecasters": [NaiveForecaster()]}, r"extra_forecasters must be a list of \(name, forecaster\)"),
        ({"extra_forecasters": [("sp", NaiveForecaster())]}, "name 'sp' cannot be used"),
    ],
)
def test_bad_members_are_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sk.AutoCombiner(**arguments).fit(SERIES["s00"])


def test_exclude_removes_members_and_frees_their_names():
    mine = [("ets", NaiveForecaster())]
    model = sk.AutoCombiner(pooling="global", exclude=["ets", "arima", "network"], extra_forecasters=mine).fit(
        FEW, fh=1
    )
    assert not {"arima", "network"} & set(model.weights_)
    assert model.choices_.loc[("s00", "arima"), "why"] == "Left out: it is in exclude."
    assert_allclose(model.predict_members()["ets"], FEW.groupby("shop").last()["sales"])
    with pytest.raises(ValueError, match="exclude leaves no member"):
        sk.AutoCombiner(exclude=["intermittent", "network"]).fit(
            pd.Series([0, 0, 3.0, 0] * 6).sample(frac=1, random_state=0, ignore_index=True)
        )


@pytest.fixture(scope="module")
def mixed():
    extras = [("pooled", reducer()), ("last", NaiveForecaster())]
    return sk.AutoCombiner(pooling="global", extra_forecasters=extras).fit(FEW, fh=6)


def test_every_report_shows_every_member(mixed):
    names = {"network", "pooled", "last", "theta"}
    tables = [mixed.weights_, mixed.backtest_.forecasts, mixed.predict_members(), mixed.summary(by_series=False).T]
    assert all(names <= set(table.columns) for table in tables)
    assert names <= set(mixed.choices_.loc["s01"].index) & set(
        mixed.summary().loc["s01"].dropna(subset="pinball").index
    )
    assert names <= {label.get_text() for label in plotting.plot_member_errors(mixed).get_yticklabels()}
    assert names <= {line.get_label() for line in plotting.plot_error_by_horizon(mixed, series="s01").lines}
    weights = mixed.step_weights_.to_numpy()
    assert_allclose(mixed.predict()["sales"], np.nansum(mixed.predict_members() * weights, axis=1), rtol=2e-3)


def test_costly_members_have_fewer_origins_and_forecast_as_they_do_alone(mixed):
    backtest = mixed.backtest_.forecasts.loc["s01"]
    origins = backtest.notna().groupby("origin").any().sum()
    assert origins["pooled"] == 1 < origins["last"] == 10 < origins["theta"] == origins["network"]
    then = reducer().fit(FEW.groupby("shop").head(54), fh=6).predict().loc["s01", "sales"]
    assert_allclose(backtest["pooled"].dropna(), then)
    assert_allclose(mixed.predict_members()["pooled"], reducer().fit(FEW, fh=6).predict()["sales"])


def test_the_networks_backtest_does_not_look_ahead(mixed):
    spoilt = FEW.mask(np.tile(np.arange(60) >= 54, 3)[:, None], 2 * FEW)
    other = sk.AutoCombiner(pooling="global").fit(spoilt, fh=6)
    before, after = (one.backtest_.forecasts["network"] for one in (mixed, other))
    is_earlier = before.index.get_level_values("origin") < MONTHS[54]
    assert_allclose(after[is_earlier], before[is_earlier])
    assert not np.allclose(after[~is_earlier], before[~is_earlier], rtol=0.05)


@pytest.mark.parametrize("update_params", [False, True])
def test_a_batch_equals_a_stream_and_a_new_series_joins(mixed, update_params):
    later = FUTURE.loc[["s00", "s01", "s02"]].groupby("shop").head(2)
    batch, stream = (pickle.loads(pickle.dumps(mixed)) for _ in range(2))
    batch.update(later, update_params=update_params)
    for row in range(2):
        stream.update(later.groupby("shop").nth(row), update_params=update_params)
    assert_allclose(stream.predict_interval(), batch.predict_interval(), rtol=1e-6)
    assert np.allclose(batch.weights_, mixed.weights_) != update_params
    batch.update(PANEL.loc[["s07"]][:62], update_params=update_params)
    assert batch.weights_.loc["s07", ["network", "pooled"]].min() > 0
    assert_allclose(batch.predict().loc["s07"].mean(), SERIES["s07"][-16:-10].mean(), rtol=0.3)


def test_a_time_varying_rule_takes_a_member_with_few_origins():
    model = sk.AutoCombiner(pooling="global", weighting=MLPolyWeights()).fit(FEW, fh=3)
    model.update(FUTURE.loc[["s00", "s01", "s02"]], update_params=False)
    assert (model.weights_["network"] > 0).any()
    assert_allclose(model.weights_.sum(axis=1), 1)


def test_an_extra_member_that_fails_is_dropped_with_the_reason():
    with pytest.warns(UserWarning, match="Member 'broken' failed.*scripted failure.*dropped"):
        model = sk.AutoCombiner(extra_forecasters=[("broken", Scripted(trouble=(0, 99)))]).fit(SERIES["s00"], fh=2)
    assert_allclose(model.predict(), sk.AutoCombiner().fit(SERIES["s00"], fh=2).predict())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["auto", "own"])
def test_local_members_go_to_workers_beside_a_panel_member(kind, monkeypatch):
    monkeypatch.setenv(
        "PYTHONPATH", os.pathsep.join([os.path.dirname(__file__), os.path.dirname(os.path.dirname(__file__))])
    )
    members = [("pooled", reducer()), ("oracle", Oracle())]
    model = sk.AutoCombiner(extra_forecasters=members) if kind == "auto" else sk.Combiner(members)
    serial, parallel = (model.clone().set_params(n_jobs=n_jobs).fit(FEW, fh=2) for n_jobs in (None, 2))
    assert os.getpid() not in {one.members_["oracle"].process_ for one in parallel.forecasters_.iloc[:, 0]}
    pd.testing.assert_frame_equal(parallel.predict_interval(), serial.predict_interval())


def test_a_combiner_with_the_same_arguments_is_the_autocombiner():
    y = FEW.copy()
    y.iloc[:9], y.iloc[100] = 0.0, -999.0  # a launch and a sentinel
    ours = ["seasonal_naive", "theta"]
    others = [name for name in sk.AutoCombiner().fit(y).choices_.index.unique(-1) if name[0] != "("]
    auto = sk.AutoCombiner(pooling="global", exclude=sorted(set(others) - {*ours, "network"})).fit(y, fh=6)
    own = sk.Combiner(
        [
            ("theta", sk.OptimizedThetaForecaster(12)),
            ("seasonal_naive", sk.RandomWalkForecaster(12)),
            ("network", sk.DemandNetForecaster(point="auto", outliers="keep")),
        ],
        QuantileLossWeights(dict.fromkeys(ours, "local"), 12, half_evidence=60, decisive=0.5, by_step=True),
        cv="auto",
        on_error="drop",
        intervals="calibrated",
        non_negative=True,
        pooling="partial",
        outliers="auto",
        active_periods=True,
    ).fit(y, fh=6)
    assert len(own.anomalies_) == 1
    pd.testing.assert_frame_equal(own.predict_quantiles(), auto.predict_quantiles())


def test_long_range_hands_far_steps_to_the_members_named():
    members = [("last", sk.RandomWalkForecaster(sp=1)), ("year", sk.RandomWalkForecaster(sp=12))]
    model = sk.Combiner(members, long_range=(["year"], 3)).fit(SERIES["s00"], fh=9)
    assert_allclose(model.step_weights_["last"], 0.5 * np.exp(-((np.arange(1, 10) / 3) ** 2)), atol=1e-9)
    with pytest.raises(ValueError, match="long_range must be some members' names"):
        sk.Combiner(members, long_range=(["yaer"], 3)).fit(SERIES["s00"])


def test_a_member_may_keep_a_name_that_has_since_become_a_parameter():
    model = sk.Combiner([("outliers", sk.HoltForecaster())]).set_params(outliers__alpha=0.3).fit(SERIES["s00"])
    assert model.members_["outliers"].alpha == 0.3


def test_nested_it_keeps_its_network():
    auto = sk.AutoCombiner(pooling="global")
    nested = sk.Combiner([("auto", auto)], cv=SingleWindowSplitter([1, 2])).fit(FEW, fh=2)
    assert_allclose(nested.predict(), auto.fit(FEW, fh=2).predict())
    later = FUTURE.loc[["s00", "s01", "s02"]].groupby("shop").head(1)
    assert_allclose(*(one.update(later, update_params=False).predict() for one in (nested, auto)))


def test_a_series_that_is_mostly_gaps_keeps_to_its_range():
    weeks = pd.date_range("2010-04-02", periods=135, freq="W-FRI")
    y, rng = pd.Series(np.nan, weeks[:122]), np.random.default_rng(0)
    y.iloc[[0, *rng.choice(121, 12), 121]] = rng.integers(1, 19, 14)
    with pytest.warns(UserWarning, match="missing values"):
        model = sk.AutoCombiner(holidays="US").fit(y, fh=13)
    assert model.predict().between(y.min(), y.max()).all()
    assert "most rows are missing" in model.choices_.loc["regression", "why"]


def test_tests_of_members_leave_out_one_with_too_few_origins(mixed):
    with pytest.warns(UserWarning, match=r"leaves out \['pooled'\]"):
        assert "last" in set(sk.diagnostics.diebold_mariano(mixed.forecasters_.iloc[0, 0])["second"])


def test_a_series_that_has_been_silent_through_its_backtest_takes_the_prior():
    y = pd.Series([50, 54, 50] + [np.nan] * 63, MONTHS)
    with pytest.warns(UserWarning, match="missing values"):
        forecast = sk.AutoCombiner().fit(y, fh=3).predict()
    assert forecast.between(y.min() / 2, 2 * y.max()).all()


def test_a_member_whose_quantiles_are_not_finite_gets_those_of_its_errors():
    class Broken(NaiveForecaster):
        def _predict_quantiles(self, fh, X, alpha):
            return super()._predict_quantiles(fh, X, alpha) * np.nan

    y = pd.Series(100 + np.random.default_rng(0).normal(size=300).cumsum())
    model = sk.Combiner([("broken", Broken())], cv="auto", intervals="calibrated").fit(y, fh=1)
    with pytest.warns(UserWarning, match="'broken' has quantiles that are not finite"):
        interval = model.predict_interval(coverage=0.8).iloc[0]
    assert np.ptp(interval.to_numpy()) == pytest.approx(2 * 1.28, rel=0.3)
