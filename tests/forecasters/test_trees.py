"""The quantile forest, on demand whose distribution is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.tree import ExtraTreeRegressor

import skcombine as sk
from skcombine.forecasters.trees._maths_forest import Forest, Trees

pytestmark = pytest.mark.filterwarnings("ignore:.*Suspect readings")
DAYS = pd.date_range("2023-01-02", periods=314)


def panel(make, count=12):
    """Of ``make(number, rng)``, a table with the column y; as the past and the last 14 rows."""
    table = pd.concat({f"s{n:02}": make(n, np.random.default_rng(n)) for n in range(count)})
    is_past = table.groupby(level=0).cumcount(ascending=False) >= 14
    return table[is_past], table[~is_past]


def grown(table, target, leaf, share, seed):
    return Trees.grown(table.T, target.T, leaf, share, np.random.default_rng(seed))


def test_rows_reach_the_leaves_that_scikit_learn_does():
    rng = np.random.default_rng(0)
    table, other = (rng.normal(size=(count, 6)).astype(np.float32) for count in (500, 700))
    peers = [
        ExtraTreeRegressor(min_samples_leaf=leaf, random_state=0).fit(table, rng.normal(size=500))
        for leaf in (5, 300, 9)
    ]
    parts = []
    for nodes in (peer.tree_ for peer in peers):
        columns = np.where(nodes.children_left < 0, -1, nodes.feature).astype(np.int16)
        rights = (nodes.children_right - np.arange(nodes.node_count)).astype(np.int32)
        parts.append(Trees(np.zeros(1, np.int64), columns, nodes.threshold.astype(np.float32), rights))
    trees = Trees.joined(parts)
    assert_array_equal(trees.leaves(other) - trees.roots[:, None], [peer.apply(other) for peer in peers])


def test_trees_are_as_large_and_as_good_as_scikit_learns():
    rng = np.random.default_rng(0)
    table = np.column_stack([rng.normal(size=(4000, 6)), rng.random((4000, 5)) < 0.2, np.ones(4000)]).astype(np.float32)
    truth = np.column_stack([np.sin(2 * table[:, 0]) + table[:, 1] * table[:, 6], np.abs(table[:, 2])])
    target, found = truth + rng.normal(0, 0.5, truth.shape), []
    for seed in range(40):
        peer = ExtraTreeRegressor(min_samples_leaf=8, max_features=0.25, random_state=seed).fit(table, target)
        for leaves in (grown(table, target, 8, 0.25, seed).leaves(table)[0], peer.apply(table)):
            by_leaf = pd.DataFrame(target).groupby(leaves)
            assert by_leaf.size().min() >= 8
            found.append([by_leaf.ngroups, ((by_leaf.transform("mean") - truth) ** 2).to_numpy().mean()])
    assert_allclose(np.mean(found[::2], axis=0), np.mean(found[1::2], axis=0), rtol=0.1)


def test_zeros_take_their_place_among_the_quantiles():
    # One leaf with four zeros and the residuals -3, 1, 1, 2, 2 and 3. About a centre of 1, those are -2, 2, 2, 3, 3, 4.
    table, residuals = np.zeros((10, 1), np.float32), np.array([9.0, 9, 9, 9, -3, 1, 1, 2, 2, 3])
    forest = Forest.filled(grown(table, np.zeros((10, 2)), 10, 1.0, 0), table, residuals, residuals == 9)
    found = forest.distribution(table[:1], np.ones(1), np.ones(1), np.array([0.05, 0.15, 0.45, 0.55, 0.75, 0.95]))
    assert_allclose(found[0], [-2, 0, 0, 2, 3, 4, 1.2])


def test_quantiles_follow_the_weekday_and_are_skewed_as_the_demand_is():
    sigma = np.where(DAYS.day_of_week == 5, 0.6, 0.1)
    past, future = panel(lambda n, rng: pd.DataFrame({"y": 100 * rng.lognormal(0, sigma)}, DAYS))
    found = sk.TreeForecaster(outliers="keep").fit(past, fh=14).predict_quantiles(alpha=[0.1, 0.5, 0.9])
    by_day = found.groupby(future.index.get_level_values(1).day_of_week == 5).mean().to_numpy()
    assert_allclose(by_day, 100 * np.exp(np.outer([0.1, 0.6], stats.norm.ppf([0.1, 0.5, 0.9]))), rtol=0.13)


def test_counts_with_many_zeros_get_their_mean_and_whole_quantiles():
    past, _ = panel(lambda n, rng: pd.DataFrame({"y": rng.poisson(0.4, len(DAYS))}, DAYS))
    model = sk.TreeForecaster().fit(past, fh=14)
    assert model.predict().mean().item() == pytest.approx(0.4, rel=0.1)
    assert model.predict_quantiles(alpha=[0.3, 0.85]).median().tolist() == stats.poisson(0.4).ppf([0.3, 0.85]).tolist()


def test_generation_is_zero_at_night_and_saturates_by_day():
    hours, rng = pd.date_range("2024-04-01", periods=24 * 71, freq="h"), np.random.default_rng(0)
    sun = np.maximum(np.sin((hours.hour.to_numpy() - 6) * np.pi / 12), 0).round(6) * rng.uniform(0.2, 1, 71).repeat(24)
    sun[-24:] *= 1 / sun[-24:].max()
    X, y = pd.DataFrame({"sun": sun}, hours), pd.Series(np.minimum(30 * sun, 20) * rng.normal(1, 0.02, len(sun)), hours)
    found = sk.TreeForecaster().fit(y[:-24], X, fh=24).predict_quantiles(X=X, alpha=[0.05, 0.5, 0.95]).to_numpy()
    assert_array_equal(found[sun[-24:] == 0], 0)
    assert_allclose(found[10:15, 1], 20, rtol=0.1)


def test_a_static_column_tells_series_apart():
    """The last two shops have been open from Monday to Wednesday, so only their kind says what a Saturday brings."""

    def shop(n, rng):
        y = 100 * (1 + (DAYS.day_of_week == 5) * (n % 2)) * rng.lognormal(0, 0.05, len(DAYS))
        table = pd.DataFrame({"y": y, "kind": "mall" if n % 2 else "village"}, DAYS)
        return table[-20 - 7 * (n % 5 + 1) :][:-3] if n < 200 else table[-20:-3]

    past, future = panel(shop, 202)
    model = sk.TreeForecaster(outliers="keep").fit(past[["y"]], past[["kind"]], fh=3)
    forecast = model.predict(X=future[["kind"]]).xs(DAYS[299], level=1)["y"]
    assert forecast["s201"] > forecast["s200"] + 25


def test_a_past_only_column_is_read_up_to_the_origin_and_no_further():
    def shop(n, rng):
        orders = rng.normal(0, 1, len(DAYS))
        return pd.DataFrame({"y": 100 + 10 * np.roll(orders, 1) + rng.normal(0, 1, len(DAYS)), "orders": orders}, DAYS)

    past, future = panel(shop)
    model = sk.TreeForecaster(past_only=["orders"]).fit(past[["y"]], past[["orders"]], fh=2)
    forecast = model.predict()
    assert_array_equal(model.predict(X=future[["orders"]]), forecast)
    errors = (forecast["y"] - future["y"]).dropna().abs().to_numpy().reshape(-1, 2).mean(axis=0)
    assert errors[0] < 4 < errors[1]  # without the column, 8 at both steps


def test_order_names_and_units_of_the_series_change_nothing():
    past, _ = panel(lambda n, rng: pd.DataFrame({"y": 50 + rng.normal(0, 1, len(DAYS)).cumsum()}, DAYS), 4)
    other = pd.concat({f"t{9 - n}": past.loc[f"s{n:02}"] * 10.0**n for n in (2, 0, 3, 1)})
    plain, changed = (sk.TreeForecaster(n_estimators=4).fit(y, fh=3).predict() for y in (past, other))
    for n in range(4):
        assert_allclose(changed.loc[f"t{9 - n}"], plain.loc[f"s{n:02}"] * 10.0**n, rtol=1e-6)


def test_training_is_bounded_however_many_the_series(monkeypatch):
    sizes, filled = [], Forest.filled
    monkeypatch.setattr("skcombine.forecasters.trees._examples._MOST_PAIRS", 500)
    monkeypatch.setattr(
        Forest, "filled", lambda trees, table, *rest: sizes.append(len(table)) or filled(trees, table, *rest)
    )
    for count in (5, 200):
        sk.TreeForecaster(n_estimators=1).fit(pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (150, count))), fh=3)
    assert_allclose(sizes, 500, rtol=0.1)
