"""Sample paths, and the totals and peaks that come from them."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm, poisson, truncnorm
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import SingleWindowSplitter
from support import COMBINERS, Scripted, covariates, demand

import skcombine as sk
from skcombine.combiners.paths._normal_scores import _summarize_truncated_normal
from skcombine.combiners.paths._series_correlation import estimate_factor_loadings

pytestmark = pytest.mark.filterwarnings("ignore:.*VAR is unstable", "ignore:.*Suspect readings")


def days(values, start="2020-01-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values)), name="y")


def panel(rows):
    return pd.concat({f"s{number}": days(row) for number, row in enumerate(rows)}, names=["item", "day"]).to_frame()


def line_model():
    return sk.Combiner([("line", sk.LinearTrendForecaster())])


@pytest.mark.parametrize("name", COMBINERS)
def test_each_step_has_the_forecasts_quantiles(name):
    y = demand(48)
    X = covariates(y)
    model = COMBINERS[name].clone().fit(y[:44], X, fh=4)
    paths, levels = model.predict_paths(X=X, random_state=0), [0.025, 0.1, 0.5, 0.8, 0.975]
    assert paths.index.equals(model.predict(X=X).index)
    assert list(paths.columns) == list(range(1000))
    quantiles = model.predict_quantiles(X=X, alpha=levels).to_numpy()
    assert_allclose((paths.to_numpy()[:, :, None] <= quantiles[:, None]).mean(axis=1), [levels] * 4, atol=0.002)


@pytest.mark.parametrize("fh", [None, 8])
def test_a_random_walks_steps_are_correlated_as_theory_says(fh):
    y = panel(np.random.default_rng(0).normal(size=(12, 400)).cumsum(axis=1))
    model = sk.Combiner([("walk", sk.RandomWalkForecaster(sp=1))]).fit(y, fh=fh)
    paths, steps = model.predict_paths(8, random_state=0).to_numpy().reshape(12, 8, -1), np.arange(1, 9)
    expected = np.sqrt(np.minimum.outer(steps, steps) / np.maximum.outer(steps, steps))
    assert_allclose(np.mean([np.corrcoef(own) for own in paths], axis=0), expected, atol=0.12)
    # The sum of the next eight has the variance 1 + 4 + ... + 64.
    widths = model.predict_aggregate(8, alpha=[0.1, 0.9]).diff(axis=1)[0.9]
    assert widths.mean() == pytest.approx(2 * norm.ppf(0.9) * np.sqrt(204), rel=0.12)


def test_noise_gives_independent_steps():
    model = line_model().fit(panel(50 + np.random.default_rng(0).normal(size=(12, 600))), fh=9)
    total, peak = (model.predict_aggregate(how=how, alpha=[0.1, 0.5, 0.9]).mean() for how in ("sum", "max"))
    assert total[0.9] - total[0.1] == pytest.approx(2 * norm.ppf(0.9) * 3, rel=0.15)
    assert peak[0.5] - 50 == pytest.approx(norm.ppf(0.5 ** (1 / 9)), abs=0.1)
    assert model.predict_aggregate(how="min", alpha=0.5)[0.5].mean() == pytest.approx(100 - peak[0.5], abs=0.15)


def test_series_that_err_together_are_drawn_together():
    rng = np.random.default_rng(0)
    groups = np.repeat(rng.normal(size=(2, 800)), 10, axis=0)
    model = line_model().fit(panel(50 + groups + 0.5 * rng.normal(size=(20, 800))), fh=4)
    found = np.corrcoef(model.predict_paths(1, n_paths=4000, random_state=0))
    assert found[:10, :10][np.triu_indices(10, 1)].mean() == pytest.approx(0.8, abs=0.15)
    assert found[:10, 10:].mean() == pytest.approx(0, abs=0.15)


def test_chance_in_a_short_backtest_is_not_taken_for_dependence():
    loadings = estimate_factor_loadings(np.random.default_rng(0).normal(size=(300, 16)))
    assert np.abs((loadings @ loadings.T)[np.triu_indices(300, 1)]).mean() < 0.02  # the sample's own is 0.2


def test_update_keeps_the_dependence_up_to_date():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(2, 600))
    rows[1, 300:] = rows[0, 300:] + 0.1 * rows[1, 300:]
    by_series = panel(50 + rows).groupby(level=0)
    model = line_model().fit(by_series.head(300), fh=1)
    assert abs(np.corrcoef(model.predict_paths(random_state=0))[0, 1]) < 0.3
    model.update(by_series.tail(300), update_params=False)
    assert np.corrcoef(model.predict_paths(random_state=0))[0, 1] > 0.8


def test_scores_are_a_truncated_normals_moments():
    low, high = np.array([0, 0.1, 0.9, 0]), np.array([0.1, 0.3, 1, 0.97])
    mean, variance = truncnorm.stats(norm.ppf(low), norm.ppf(high))
    assert_allclose(_summarize_truncated_normal(low, high), [mean, 1 - variance])


@pytest.mark.parametrize("unit", [1, 6])
def test_rare_demand_stays_whole_and_keeps_its_service_level(unit):
    y = unit * panel(np.random.default_rng(0).poisson(0.08, (60, 200)).astype(float))
    model = sk.AutoCombiner(sp=1).fit(y, fh=12)
    paths = model.predict_paths(random_state=0).to_numpy()
    assert paths.min() == 0
    assert_array_equal(paths % unit, 0)
    assert paths.mean() / unit == pytest.approx(0.08, rel=0.2)
    assert model.predict_quantiles(alpha=0.98).median().item() == unit * poisson.ppf(0.98, 0.08)
    points = model.predict_aggregate(alpha=0.95)[0.95] / unit
    assert 0.93 < poisson.cdf(points, 12 * 0.08).mean() < 0.995


def test_closed_days_and_bounds_hold():
    rng = np.random.default_rng(0)
    y = days(np.maximum(rng.normal(3, 2, 300), 0.2)).mask(lambda y: y.index.day_of_week == 6, 0.0)
    paths = sk.AutoCombiner().fit(y, fh=14).predict_paths()
    assert (paths[paths.index.day_of_week == 6] == 0).all(axis=None)
    assert paths.min(axis=None) == 0
    assert paths[paths.index.day_of_week != 6].std(axis=1).min() > 1


@pytest.fixture(scope="module")
def shops():
    y = panel(50 + np.random.default_rng(0).normal(size=(3, 140)).cumsum(axis=1))  # up to 19 May
    return y, sk.Combiner([("holt", sk.HoltForecaster())]).fit(y, fh=10)


def test_draws_follow_the_seed_and_not_the_order_or_the_processes(shops):
    y, model = shops
    paths = model.predict_paths(n_paths=50, random_state=1)
    threads = {"backend:parallel": "threading", "backend:parallel:params": {"n_jobs": 2}}
    other = model.clone().set_config(**threads).fit(y.loc[["s2", "s0", "s1"]], fh=10)
    assert_allclose(other.predict_paths(n_paths=50, random_state=1).loc[paths.index], paths)
    assert not np.allclose(model.predict_paths(n_paths=50, random_state=2), paths)
    assert not np.allclose(model.predict_paths(n_paths=50), model.predict_paths(n_paths=50))
    assert_allclose(
        model.clone().fit(y * 1e30, fh=10).predict_paths(n_paths=50, random_state=1) / 1e30, paths, rtol=1e-5
    )


def test_a_single_path_is_a_draw_and_not_the_median(shops):
    model = shops[1]
    draws = np.array([model.predict_paths(n_paths=1, random_state=seed).loc["s0", 0] for seed in range(80)])
    assert draws[:, 0].std() == pytest.approx(1, rel=0.3)
    assert np.corrcoef(draws.T)[8, 9] > 0.8


def test_aggregates_are_those_of_the_paths(shops):
    y, model = shops
    paths, leads = model.predict_paths(45, random_state=0), {"s0": 1, "s1": 45, "s2": 7.0, "unknown": 3}

    def quantile(values):
        return np.quantile(values, 0.9, method="inverted_cdf")

    for how in ("sum", "max", "min"):
        found = model.predict_aggregate(45, how=how, alpha=0.9)
        assert (list(found.index), found.index.name, list(found.columns)) == (["s0", "s1", "s2"], "item", [0.9])
        assert_allclose(found[0.9], paths.groupby("item").agg(how).apply(quantile, axis=1))
    by_lead = model.predict_aggregate(alpha=0.9, lead_time=pd.Series(leads))[0.9]
    assert_allclose(by_lead, [quantile(paths.loc[name][: int(leads[name])].sum()) for name in by_lead.index])
    with pytest.warns(UserWarning, match="only part of 2020-07"):
        months = model.predict_aggregate(45, alpha=0.9, freq="ME")[0.9]["s1"]
    assert list(months.index.astype(str)) == ["2020-05", "2020-06"]
    own, so_far = paths.loc["s1"], y.loc["s1"].loc["2020-05", "y"].sum()
    assert_allclose(months, [so_far + quantile(own.loc["2020-05"].sum()), quantile(own.loc["2020-06"].sum())])
    assert len(model.predict()) == 30  # the fitted horizon stays the default


def test_a_day_on_which_the_clocks_change_has_its_own_hours():
    index = pd.date_range(end="2024-03-29 23:00", periods=200, freq="h", tz="Europe/London")
    model = line_model().fit(pd.Series(2.5, index), fh=71)
    assert_allclose(model.predict_aggregate(freq="D", alpha=0.5)[0.5], [60, 57.5, 60])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"how": "mean"}, "how must be one of 'sum', 'max', 'min'"),
        ({"fh": [-1, 1]}, "after the cutoff"),
        ({"lead_time": 2.5}, "whole number of steps.*Round it up"),
        ({"lead_time": {"s0": 1, "s1": 0, "s2": 1}}, "lead time of 's1'"),
        ({"lead_time": {"s0": 1, "s1": np.nan, "s2": 1}}, "lead time of 's1'"),
        ({"lead_time": {"s0": 1}}, "lacks 2 series, the first being 's1'"),
        ({"lead_time": 5, "fh": 3}, "needs the steps 1 to 5"),
        ({"lead_time": 5, "freq": "M"}, "Pass one of them"),
        ({"freq": "M"}, "no whole period.*Lengthen"),
        ({"freq": "h"}, "shorter than the rows"),
        ({"freq": "monthly"}, "must name one calendar period"),
        ({"n_paths": 0}, "n_paths must be"),
    ],
)
def test_bad_arguments_are_refused(shops, arguments, message):
    with pytest.raises(ValueError, match=message):
        shops[1].predict_aggregate(**arguments)


def test_a_joint_distribution_samples_whole_paths(shops):
    model = shops[1]
    joint, paths = model.predict_proba(marginal=False), model.predict_paths(random_state=0)
    assert_array_equal(joint.spl.to_numpy().reshape(1000, -1), paths.T)
    assert joint.index.equals(paths.index)
    assert (paths.to_numpy() == joint.sample().to_numpy()).all(axis=0).any()
    assert_allclose(joint.quantile([0.1, 0.9]), model.predict_quantiles(alpha=[0.1, 0.9]), atol=0.1)
    assert joint.iloc[:2].sample(3).shape == (6, 1)


def test_a_series_whose_longer_backtest_fails_is_reported_at_every_call():
    # The member fails on 30 rows. Only the longer backtest of the series with 60 rows has an origin there.
    y = panel(100 + np.random.default_rng(0).normal(size=(3, 100))).drop(
        [("s1", day) for day in pd.date_range("2020-01-01", periods=40)]
    )
    model = sk.Combiner([("last", Scripted(trouble=(30, 33)))], cv=SingleWindowSplitter([1, 2]))
    model.set_config(**{"panel:on_error": "report"}).fit(y)
    for _ in range(2):
        with pytest.warns(UserWarning, match="1 of 3 series failed.*'s1'"):
            assert model.predict_paths(12).index.unique("item").tolist() == ["s0", "s2"]
    with pytest.raises(ValueError, match="scripted failure"):
        model.set_config(**{"panel:on_error": "raise"}).predict_paths(12)


def test_a_hierarchys_joint_distribution_has_its_own_paths():
    model = sk.HierarchicalCombiner(line_model(), n_paths=30, random_state=5)
    model.fit(panel(100 + np.random.default_rng(0).normal(size=(2, 40))), fh=2)
    joint = model.predict_proba(marginal=False)
    assert_array_equal(joint.spl.to_numpy().reshape(30, -1), model.predict_paths(n_paths=30, random_state=5).T)


def test_wide_tables_ragged_ends_and_members_without_quantiles():
    wide = pd.DataFrame({"a": demand(), "b": demand(seed=1)})
    model = sk.Combiner([("last", Scripted()), ("naive", NaiveForecaster())]).fit(wide, fh=2)
    assert list(model.predict_paths(n_paths=2).columns) == [("a", 0), ("a", 1), ("b", 0), ("b", 1)]
    assert list(model.predict_aggregate().index) == ["a", "b"]
    shocks = np.random.default_rng(0).normal(size=400)
    model = line_model().fit(panel([50 + shocks, 70 + shocks[:-2]]), fh=4)
    paths = model.predict_paths(random_state=0)
    assert np.corrcoef(paths.xs(pd.Timestamp("2021-02-04"), level="day"))[0, 1] > 0.6


@pytest.mark.parametrize("name", ["format_1/panel", "format_2/auto_pooled", "format_2/auto_packed"])
def test_models_of_earlier_releases_have_paths(name):
    model = pickle.loads((Path(__file__).parents[1] / "saved_models" / f"{name}.pickle").read_bytes())
    assert_allclose(model.predict_paths().median(axis=1), np.ravel(model.predict()), rtol=1e-3)
