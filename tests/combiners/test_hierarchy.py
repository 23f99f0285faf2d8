"""Forecasts that add up."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.hierarchical.aggregate import Aggregator

import skcombine as sk
from skcombine import plotting
from skcombine.combiners.hierarchy import _coherent_paths
from skcombine.combiners.hierarchy._reconciliation import METHODS, Reconciler
from skcombine.combiners.hierarchy._structure import Structure

pytestmark = pytest.mark.filterwarnings("ignore:.*Suspect readings")
T = "__total"
CROSSED = [[], ["state"], ["kind"]]
MONTHS = pd.period_range("2018-01", periods=64, freq="M", name="month")


def table(rows, months=MONTHS):
    names = [(state, kind) for state in ("north", "south") for kind in ("a", "b", "c")]
    series = {name: pd.Series(row, months) for name, row in zip(names, rows, strict=True)}
    return pd.concat(series, names=["state", "kind"]).to_frame("y")


def noisy(seed=0):
    rng = np.random.default_rng(seed)
    return table(np.arange(30, 90, 10)[:, None] + rng.normal(size=(6, 64)).cumsum(axis=1) + rng.normal(0, 3, (6, 64)))


def before(y, row):
    return y[y.index.get_level_values(-1) < MONTHS[row]]


def quick(**arguments):
    return sk.HierarchicalCombiner(sk.HoltForecaster(), **arguments)


def assert_coherent(frame, totals):
    labels = frame.index.to_frame(index=False)
    is_bottom = (labels.iloc[:, :-1] != T).all(axis=1).to_numpy()
    assert frame[~is_bottom].index.droplevel(-1).nunique() == totals
    for name, row in frame[~is_bottom].iterrows():
        is_part = ((labels == list(name)) | [label == T for label in name]).all(axis=1).to_numpy()
        assert_allclose(frame[is_bottom & is_part].sum(), row, rtol=1e-9, atol=1e-9)


@pytest.mark.filterwarnings("ignore:Found elements", "ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(("method", "theirs"), [("ols", "ols"), ("wls_str", "wls_str"), ("bottom_up", "bu")])
def test_point_forecasts_are_sktimes(method, theirs):
    y, member = noisy(), sk.HoltForecaster()
    expected = ReconcilerForecaster(member, theirs).fit(Aggregator().fit_transform(y)).predict([1, 2, 3])
    found = sk.HierarchicalCombiner(member, method=method).fit(y).predict(3)
    assert found.index.equals(expected.index)
    assert_allclose(found, expected, rtol=1e-9)
    assert not np.allclose(found, sk.HoltForecaster().fit(Aggregator().fit_transform(y)).predict(3), rtol=1e-4)


def test_weights_come_from_the_backtests_errors():
    y = noisy().loc["north"].loc[["a", "b"]]
    for method, power in (("wls_sd", 0.5), ("wls_var", 1)):
        model = quick(method=method).fit(y, fh=2)
        base = model.forecaster_.predict()["y"].xs(MONTHS[-1] + 1, level="month")
        shares = (model.forecaster_.backtest_.errors["forecaster"] ** 2).groupby("kind").mean() ** power
        expected = base["a"] + (base[T] - base["a"] - base["b"]) * shares["a"] / shares.sum()
        assert model.predict().loc["a", "y"].iloc[0] == pytest.approx(expected)


def test_mint_is_the_dense_formula_with_schafer_and_strimmers_shrinkage():
    keys = [((row, column), "y") for row in (T, "n", "s") for column in (T, "a", "b")]
    summing, rng = Structure.of(keys).summing, np.random.default_rng(0)
    S = np.vstack([summing.toarray(), np.eye(4)])
    errors, forecasts = S @ rng.normal(size=(4, 30)) + rng.normal(size=(9, 30)), rng.normal(size=(9, 2))
    sizes = np.sqrt((errors**2).mean(axis=1))
    products = (errors / sizes[:, None])[:, None] * (errors / sizes[:, None])
    correlations, apart = products.mean(axis=2), ~np.eye(9, dtype=bool)
    share = (products.var(axis=2, ddof=1) / 30)[apart].sum() / (correlations[apart] ** 2).sum()
    inverse = np.linalg.inv(np.outer(sizes, sizes) * (share * np.eye(9) + (1 - share) * correlations))
    reconciler = Reconciler.of("mint_shrink", summing, sizes, errors, np.zeros(4, bool))
    expected = np.linalg.solve(S.T @ inverse @ S, S.T @ inverse @ forecasts)
    assert_allclose(reconciler.reconcile(forecasts, np.zeros(9, bool)), expected)


@pytest.mark.parametrize("method", METHODS)
def test_points_paths_and_aggregates_add_up_in_crossed_groups(method):
    model = quick(levels=CROSSED, method=method).fit(noisy(), fh=3)
    paths = model.predict_paths(random_state=0)
    assert_coherent(model.predict(), 6)
    assert_coherent(paths, 6)
    assert_allclose(model.predict_quantiles(alpha=0.9), np.quantile(paths, [0.9], axis=1, method="inverted_cdf").T)
    peaks = np.quantile(paths.groupby(["state", "kind"]).max(), 0.8, axis=1, method="inverted_cdf")
    assert_allclose(model.predict_aggregate(how="max", alpha=0.8)[0.8], peaks)


def test_a_forecaster_of_sktimes_without_quantiles():
    y = noisy()
    model = sk.HierarchicalCombiner(TrendForecaster()).fit(y, fh=2)
    assert_allclose(
        model.predict().loc[(T, T), "y"], np.polyval(np.polyfit(range(64), y.groupby("month").sum()["y"], 1), [64, 65])
    )
    assert_coherent(model.predict_paths(n_paths=3), 3)


def test_lead_times_and_periods():
    y = noisy()
    model = quick().fit(y, fh=8)  # from May
    paths = model.predict_paths(random_state=0).loc[(T, T)]
    year = model.predict_aggregate(freq="Y", alpha=0.5).loc[(T, T), 0.5]
    assert year.item() == pytest.approx(
        y.groupby("month").sum().loc["2023", "y"].sum() + paths.sum().median(), rel=1e-4
    )
    assert model.predict_aggregate(8, lead_time=2, alpha=0.5).loc[(T, T), 0.5] == pytest.approx(
        paths[:2].sum().median(), rel=1e-4
    )


def test_a_large_hierarchys_paths_are_made_in_parts_and_are_the_same(monkeypatch):
    model = quick().fit(noisy(), fh=5)
    whole = model.predict_paths(n_paths=40, random_state=0)
    monkeypatch.setattr(_coherent_paths, "MOST_VALUES_HELD", 2000)
    monkeypatch.setattr(_coherent_paths, "MOST_CELLS", 100)
    assert_allclose(model.predict_paths(n_paths=40, random_state=0), whole)


@pytest.mark.parametrize("common", [0.0, 1.0])
def test_the_totals_spread_is_right_whether_or_not_its_parts_err_together(common):
    rng, months = np.random.default_rng(0), pd.period_range("1950-01", periods=600, freq="M", name="month")
    y = table(50 + rng.normal(size=(6, 600)) + common * rng.normal(size=600), months)
    paths = sk.HierarchicalCombiner(sk.LinearTrendForecaster()).fit(y, fh=6).predict_paths(random_state=0)
    assert paths.loc[(T, T)].std(axis=1).mean() == pytest.approx(np.sqrt(6 + 36 * common), rel=0.15)
    assert paths.loc[("north", "a")].std(axis=1).mean() == pytest.approx(np.sqrt(1 + common), rel=0.2)


def test_counts_stay_counts_and_a_closed_shop_stays_closed():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=210, name="day")
    rows = rng.poisson([[0.1], [0.3], [9], [0.2], [0.05], [30]], (6, 210)).astype(float)
    rows[5, 6::7] = 0
    model = sk.HierarchicalCombiner(sk.AutoCombiner(pooling="local")).fit(table(rows, days), fh=7)
    paths, points = model.predict_paths(random_state=0), model.predict()
    assert min(paths.min(axis=None), points.min(axis=None)) == 0
    assert_array_equal(paths % 1, 0)
    assert_coherent(paths, 3)
    assert not paths.loc[("south", "c")].iloc[-1].any()
    assert points.loc[("south", "c"), "y"].iloc[-1] == 0
    slow = [own.loc[:, ["a", "b"], :].mean(axis=None) for own in (paths, model.forecaster_.predict_paths())]
    assert slow[0] == pytest.approx(slow[1], rel=0.1)  # adjustments that stop at zero do not inflate them


def test_falling_demand_stops_at_zero_and_net_demand_does_not():
    line = np.linspace(64, 1, 64)
    points = quick().fit(table([line, line, line * 0 + 500, line - 30, line, line])).predict(6)
    assert points.loc[("north", "a"), "y"].iloc[-1] == 0
    assert points.loc[("south", "a"), "y"].iloc[-1] == pytest.approx(-35, abs=0.1)
    assert_coherent(points, 3)


def test_totals_in_y_are_the_nodes_and_are_checked():
    y = noisy()
    whole = Aggregator().fit_transform(y)
    pd.testing.assert_frame_equal(quick().fit(whole).predict(2), quick().fit(y).predict(2))
    assert_coherent(quick().fit(whole.drop(("north", T))).predict(2), 2)
    whole.loc[(T, T), "y"] = whole.loc[(T, T), "y"].to_numpy() * 1.05
    with pytest.warns(UserWarning, match="64 totals in y are not the sums of their parts"):
        quick().fit(whole)


def test_late_starters_count_as_zero_and_gaps_as_their_imputed_values():
    rows = np.repeat(np.arange(1.0, 7)[:, None], 64, axis=1)
    rows[0, :20] = rows[1, 30] = rows[3:, 40] = rows[2, -2:] = np.nan
    with pytest.warns(UserWarning) as said:
        model = quick().fit(table(rows).dropna())
    assert any("5 series have gaps or end early" in str(one.message) for one in said)
    seen = model.forecaster_.forecasters_.iloc[:, 0].map(lambda one: one._history.y)
    assert_allclose(seen["north", T][[19, 20, 30, 63]], [5, 6, 6, 6])
    assert np.isnan([seen["south", T][40], seen[T, T][40]]).all()  # mostly imputed
    points = model.predict(2)
    assert list(points.index.unique("month")) == [MONTHS[-1] + 1, MONTHS[-1] + 2]
    assert_allclose(points.loc[("north", "c")], 3)
    assert_coherent(model.predict_paths(2, n_paths=5), 3)


@pytest.mark.filterwarnings("ignore:.*have gaps or end early", "ignore:.*missing values")
def test_updates_by_batch_row_or_series_agree_and_survive_saving():
    y = noisy()
    fitted, new = quick(levels=CROSSED).fit(before(y, 60), fh=2), y.drop(before(y, 60).index)
    batch, rows, shops = copy.deepcopy(fitted).update(new), copy.deepcopy(fitted), copy.deepcopy(fitted)
    for _, part in new.groupby("month"):
        rows = pickle.loads(pickle.dumps(rows.update(part)))
    pd.testing.assert_frame_equal(rows.predict_quantiles(), batch.predict_quantiles())
    assert_allclose(batch.forecaster_.predict(), fitted.clone().fit(y, fh=2).forecaster_.predict())
    for _, part in new.groupby("state"):
        shops.update(part)
    totals = shops.forecaster_.forecasters_.iloc[:, 0][T, T]._history.y
    assert_allclose(totals, y.groupby("month").sum()["y"])
    with pytest.raises(ValueError, match="infinite"):
        fitted.update(new * np.inf)
    assert fitted.cutoff[0] == MONTHS[59]


def test_a_new_series_brings_its_own_totals():
    y = noisy()
    model = quick(levels=CROSSED).fit(before(y, 60), fh=2)
    new = y.loc[["north"]].rename({"north": "west", "a": "d"}).groupby("kind").tail(14)
    assert_coherent(model.update(pd.concat([y.drop(before(y, 60).index), new])).predict(), 8)


def test_totals_get_their_parts_covariates_and_components_add_up():
    rng, sizes = np.random.default_rng(0), np.array([[10], [20], [300], [40], [50], [60]])
    is_on = rng.random((6, 64)) < 0.3
    is_on[2, -2] = True
    y = table(sizes * (1 + 0.3 * is_on) * rng.normal(1, 0.005, (6, 64)))
    X = table(is_on).set_axis(["promotion"], axis=1).assign(manager=pd.Categorical(["A"] * 384))
    model = sk.HierarchicalCombiner(sk.RegressionForecaster(sp=1)).fit(before(y, 60), X, fh=4)
    parts = model.predict_components(X=X)
    assert_coherent(parts, 3)
    assert_allclose(parts.sum(axis=1), model.predict(X=X)["y"])
    assert_allclose(model.predict(X=X).loc[(T, T), "y"], y.groupby("month").sum()["y"][60:], rtol=0.015)
    assert parts.loc[("north", "c"), "promotion"].iloc[-2] == pytest.approx(90, rel=0.1)
    assert_allclose(
        plotting.plot_components(model, X=X, series=(T, T))[0].lines[0].get_ydata(), parts.loc[(T, T), "baseline"]
    )
    drawn = plotting.plot_forecast(model, X=X, series=("north", T)).lines[-1].get_ydata()
    assert_allclose(drawn, model.predict(X=X).loc[("north", T), "y"])


def test_order_units_numbered_labels_and_several_columns():
    y = noisy()
    expected = quick().fit(y, fh=2).predict_quantiles()
    assert_allclose(quick().fit(y[::-1] * 1e-9, fh=2).predict_quantiles(), expected * 1e-9, rtol=1e-5)
    numbered = y.rename({"north": 7, "south": 12}).rename_axis([None, None, "month"])
    assert list(quick(levels=[[0]]).fit(numbered).predict(1).index.unique(0)) == [7, 12]
    both = quick().fit(y.assign(other=noisy(1)["y"]), fh=2)
    assert_allclose(both.predict()["y"], quick().fit(y, fh=2).predict()["y"])
    assert_coherent(both.predict_paths(n_paths=3), 3)


def test_in_sktimes_evaluation_a_search_and_a_combiner():
    y, cv = noisy(), ExpandingWindowSplitter([1, 2], initial_window=58, step_length=4)
    assert np.isfinite(evaluate(quick(), cv, Aggregator().fit_transform(y), error_score="raise").iloc[:, 0]).all()
    model = sk.HierarchicalCombiner(sk.HoltForecaster(), return_totals=False)
    search = ForecastingGridSearchCV(model, cv, {"forecaster__alpha": [0.2, 0.8]}, error_score="raise").fit(y)
    assert search.predict(1).index.droplevel(-1).equals(y.index.droplevel(-1).unique())
    outer = sk.Combiner([("reconciled", quick(method="ols"))], cv=cv).fit(y, fh=2)
    assert_allclose(outer.predict(), quick(method="ols", return_totals=False).fit(y, fh=2).predict())


@pytest.mark.parametrize(
    ("arguments", "spoil", "message"),
    [
        ({"levels": [["region"]]}, lambda y: y, r"names 'region'.*\['state', 'kind'\]"),
        ({"levels": [["month"]]}, lambda y: y, "names 'month'"),
        ({"levels": ["state"]}, lambda y: y, "list of lists"),
        ({"method": "top_down"}, lambda y: y, "method must be one of"),
        ({}, lambda y: y.rename({"a": T, "b": T}).loc[:, T, :].pipe(lambda y: pd.concat({T: y})), "totals alone"),
        ({}, lambda y: y.reset_index().replace({"a": None}).set_index(y.index.names), "blank labels"),
        ({}, lambda y: y.mask(y.index.get_level_values("kind").to_numpy()[:, None] == "a"), "NaN in every row"),
    ],
)
def test_bad_input_is_refused(arguments, spoil, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quick(**arguments).fit(spoil(noisy()))


def test_a_new_product_does_not_take_all_of_its_totals_error():
    new = pd.DataFrame({"y": [40.0, 40]}, pd.MultiIndex.from_product([["north"], ["d"], MONTHS[-2:]]))
    model = sk.HierarchicalCombiner().fit(pd.concat([noisy(), new]), fh=1)
    alone, reconciled = (
        one.predict().sort_index().loc[("north", "d"), "y"].item() for one in (model.forecaster_, model)
    )
    assert reconciled == pytest.approx(alone, rel=0.1)


@pytest.mark.filterwarnings("ignore:.*The backtest reaches")
@pytest.mark.parametrize(("age", "filler"), [(2, np.nan), (3, 0.0), (6, np.nan)])
def test_a_launch_adds_to_the_total_and_leaves_its_siblings_alone(age, filler):
    rows = np.random.default_rng(0).normal(50, 1, (6, 64))
    rows[0] = np.where(np.arange(64) < 64 - age, filler, 3 * rows[0])
    forecaster = sk.Combiner([("level", sk.HoltForecaster(0.3, 0.1))], active_periods=True) if age > 2 else None
    points = sk.HierarchicalCombiner(forecaster).fit(table(rows).dropna(), fh=2).predict()["y"]
    assert_allclose(points.loc[:, ["b", "c"]], 50, rtol=0.05)
    assert_allclose(points.loc[T, T], 400, rtol=0.05)


@pytest.mark.parametrize("as_text", [False, True])
def test_a_promotion_raises_its_own_item_and_leaves_the_others_alone(as_text):
    rng, lifts = np.random.default_rng(0), np.array([[400], [0], [10], [0], [200], [5]])
    is_on = rng.random((6, 64)) < 0.25
    is_on[:, 60:] = False
    is_on[0, 61] = is_on[1, 62] = True
    truth, X = table(50.0 + lifts * is_on), table(np.where(is_on, "deal", "none") if as_text else is_on)
    y, X = before(truth + rng.normal(size=(384, 1)), 60), X.set_axis(["promotion"], axis=1)
    model = sk.HierarchicalCombiner(sk.RegressionForecaster(sp=1), return_totals=False).fit(y, X, fh=4)
    expected = truth.drop(y.index)
    assert_allclose(model.predict(X=X), expected, atol=2)
    assert_allclose(
        model.predict_quantiles(X=X, alpha=[0.1, 0.9]), np.hstack([expected - 1.3, expected + 1.3]), atol=2.5
    )


def test_a_total_counts_in_full_under_covariates_that_all_its_parts_share():
    y, X = noisy(), pd.DataFrame({"cold": np.random.default_rng(0).normal(size=64)}, MONTHS)
    member = sk.Combiner([("holt", sk.HoltForecaster()), ("regression", sk.RegressionForecaster(sp=1))])
    model = sk.HierarchicalCombiner(member, [[]], "ols").fit(before(y, 60), X, fh=1)
    base = model.forecaster_.predict(X=X)["y"].droplevel("month")
    gap = 2 * base[T, T] - base.sum()
    assert abs(gap) > 0.01
    assert model.predict(X=X).loc[("north", "a"), "y"].item() == pytest.approx(base["north", "a"] + gap / 7)


@pytest.mark.filterwarnings("ignore:.*seems to mark events", "error:.*X has no value")
def test_retired_series_leave_their_totals_as_if_they_had_never_existed():
    y, gone = noisy(), [("north", "a"), ("south", "a")]
    X = table(np.random.default_rng(0).random((6, 64))).set_axis(["price"], axis=1)
    X["deal"] = np.where(X["price"].sample(frac=1, random_state=0) < 0.3, "yes", None)
    member = sk.Combiner([("holt", sk.HoltForecaster()), ("regression", sk.RegressionForecaster(sp=1))])
    model = sk.HierarchicalCombiner(member, CROSSED).fit(before(y, 60), X, fh=2)
    fresh = model.clone().fit(before(y, 60).drop(gone), X.drop(gone), fh=2)
    for names, message in (([("north", T)], "is a total"), (y.index.droplevel(-1).unique(), "every series")):
        with pytest.raises(ValueError, match=message):
            model.drop_series(names)
    assert model.drop_series(gone) is model
    pd.testing.assert_frame_equal(model.predict(X=X), fresh.predict(X=X))
    new = before(y, 62).drop(before(y, 60).index).drop(gone)
    pd.testing.assert_frame_equal(*(one.update(new, X).predict_quantiles(X=X) for one in (model, fresh)))
    assert set(model.monitor().index) == set(model.summary().index.droplevel(-1)) == set(fresh.monitor().index)


def test_a_pipeline_that_inverts_a_transformer_gets_no_wrong_totals():
    with pytest.warns(UserWarning, match="LogTransformer.*left out of the forecasts"):
        points = (LogTransformer() * quick()).fit(noisy()).predict(1)
    assert list(points.index.droplevel(-1)) == list(noisy().index.droplevel(-1).unique())
    assert_coherent(sk.HierarchicalCombiner(LogTransformer() * TrendForecaster()).fit(noisy()).predict(1), 3)
    assert_coherent((Aggregator() * quick()).fit(noisy()).predict(1), 3)
