"""A planner's own figures in place of forecasts."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import skcombine as sk
from skcombine import plotting
from skcombine.combiners.overrides._moving import move_distribution

T = "__total"
MONTHS = pd.period_range("2018-01", periods=54, freq="M", name="month")
NAMES = [(state, kind) for state in ("north", "south") for kind in "abc"]
ROWS = np.arange(30, 90, 10)[:, None] + np.random.default_rng(0).normal(0, 3, (6, 54))
Y = pd.concat({name: pd.Series(row, MONTHS) for name, row in zip(NAMES, ROWS, strict=True)}, names=["state", "kind"])
Y = Y.to_frame("y")
A, B, FIRST, SECOND = ("north", "a"), ("north", "b"), MONTHS[50], MONTHS[51]


def rows(start, stop):
    return Y[Y.index.get_level_values("month").isin(MONTHS[start:stop])]


def figures(values, month=SECOND):
    return pd.Series({(*name, month): value for name, value in values.items()}, dtype=float)


def at(result, month=SECOND):
    return result.xs(month, level="month").squeeze(axis=1).sort_index()


def line():
    return sk.Combiner([("line", sk.LinearTrendForecaster())])


@pytest.fixture(scope="module")
def panel():
    return line().fit(rows(0, 50), fh=3)


@pytest.fixture(scope="module")
def tree():
    return sk.HierarchicalCombiner(line(), [[], ["state"], ["kind"]], n_paths=200).fit(rows(0, 50), fh=3)


@pytest.mark.parametrize(
    ("old", "new", "level", "expected"),
    [
        (10, 5, 10, [0, 5, 7]),
        (10, 0, 10, [0, 0, 0]),
        (10, 40, 10, [20, 40, 48]),
        (10, 10, 3, [0, 10, 14]),
        (10, 5, np.nan, [-5, 5, 9]),
        (1e-9, 16, 4, [16, 36, 44]),
    ],
)
def test_how_a_distribution_moves(old, new, level, expected):
    found = move_distribution(np.array([[0.0, 10, 14]]), np.array([old], float), np.array([new], float), level)
    assert_allclose(found[0], expected)


def test_an_override_reaches_every_kind_of_forecast_and_nothing_else(panel):
    plain, row = panel.predict(), (*A, SECOND)
    model = panel.with_overrides(plain.loc[[row]] / 2)
    factors = np.where(plain.index.isin([row]), 0.5, 1)[:, None]
    for forecast in (
        lambda one: one.predict(),
        lambda one: one.predict_quantiles(),
        lambda one: one.predict_interval(),
        lambda one: one.predict_table().iloc[:, 3:],
        lambda one: one.predict_proba().quantile([0.2]),
        lambda one: one.predict_proba(marginal=False).quantile([0.2]),
        lambda one: one.predict_paths(random_state=0),
    ):
        assert_allclose(forecast(model), factors * forecast(panel), rtol=1e-6)
    totals = (factors * panel.predict_paths(random_state=0)).groupby(["state", "kind"]).sum()
    assert_allclose(model.predict_aggregate(alpha=0.9)[0.9], totals.quantile(0.9, axis=1, interpolation="lower"))
    parts = model.predict_components()
    assert_allclose(parts[["baseline", "override"]], np.hstack([plain, (factors - 1) * plain]))
    assert_allclose(plotting.plot_forecast(model, series=A).lines[-1].get_ydata(), model.predict().loc[A, "y"])
    assert panel.overrides_.empty
    assert_array_equal(model.with_overrides(None).predict(), plain)


def test_overrides_keep_their_dates_through_saving_and_updates(panel):
    model = panel.with_overrides(figures({A: 7, B: 1}, FIRST)).with_overrides(figures({A: 8, B: 2}))
    model = pickle.loads(pickle.dumps(model.with_overrides(figures({A: 9, B: np.nan}))))
    assert model.overrides_.to_dict() == {(*A, FIRST): 7, (*A, SECOND): 9, (*B, FIRST): 1, (*B, SECOND): 2}
    model.update(rows(50, 51)).drop_series([B])
    assert model.overrides_.to_dict() == {(*A, SECOND): 9}
    assert model.predict(1).loc[A, "y"].item() == 9
    assert model.with_weighting(sk.weighting.EqualWeights()).predict(1).loc[A, "y"].item() == 9
    assert copy.copy(model).fit(rows(0, 50)).overrides_.empty
    assert model.update(rows(51, 52).drop([B])).overrides_.empty
    assert panel.cutoff[0] == MONTHS[49]


def test_flat_tables_wide_tables_and_single_series(panel):
    table = panel.predict_table().iloc[[1]].assign(forecast=5.0)
    assert panel.with_overrides(table).overrides_.to_dict() == {(*A, SECOND): 5}
    wide = line().fit(rows(0, 50).loc["north", "y"].unstack(0), fh=2)
    for given in (pd.DataFrame({"b": [5.0]}, [SECOND]), wide.predict_table().iloc[[3]].assign(forecast=5.0)):
        assert (wide.with_overrides(given).predict() == 5).to_numpy().tolist() == [[0, 0, 0], [0, 1, 0]]
    days = pd.date_range("2024-03-01", periods=62, tz="Europe/London")
    counts = line().fit(pd.Series(np.random.default_rng(0).poisson(2, 60), days[:60]), fh=2)
    model = counts.with_overrides(pd.Series([0, 9.5], days[60:]))
    assert model.predict().tolist() == [0, 9.5]
    assert not model.predict_paths().iloc[0].any()
    assert_array_equal(model.predict_quantiles() % 1, 0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({A: 1}, "must be a Series or a DataFrame"),
        (figures({("west", "a"): 1}), "'west', 'a'.*does not forecast"),
        (figures({A: 1}, MONTHS[49]), "known up to 2022-02"),
        (figures({A: np.inf}), "infinite"),
        (figures({A: np.nan}), "hold no values"),
        (figures({A: 1})[:0], "hold no values"),
        (figures({A: 1}).droplevel(0), "has 2 levels"),
        (pd.concat([figures({A: 1}), figures({A: 2})]), "two overrides"),
        (figures({A: 1}).to_frame().assign(note=2), "have the columns"),
    ],
)
def test_bad_overrides_are_refused(panel, given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        panel.with_overrides(given)


def test_a_total_is_shared_out_in_proportion_and_a_part_leaves_its_siblings_alone(tree):
    plain = at(tree.predict())
    top_down = tree.with_overrides(figures({(T, T): 0.8 * plain[T, T]}))
    assert_allclose(at(top_down.predict()), 0.8 * plain)
    assert_allclose(at(top_down.predict_quantiles()), 0.8 * at(tree.predict_quantiles()))
    assert_array_equal(at(top_down.predict(), FIRST), at(tree.predict(), FIRST))
    assert_array_equal(top_down.forecaster_.predict(), tree.forecaster_.predict())
    change = at(tree.with_overrides(figures({A: plain[A] + 10})).predict()) - plain
    assert_allclose(change, 10 * change.index.isin([A, ("north", T), (T, "a"), (T, T)]), atol=1e-9)
    middle_out = at(tree.with_overrides(figures({("north", T): 100, A: 64})).predict())
    assert_allclose(middle_out["north"][["b", "c"]], 36 * plain["north"][["b", "c"]] / plain["north"][["b", "c"]].sum())
    assert_array_equal(middle_out["south"], plain["south"])
    closed = tree.with_overrides(figures({("north", T): 0}))
    assert not at(closed.predict_paths(n_paths=20)).loc["north"].any(axis=None)


@pytest.mark.parametrize("wanted", [(150, 90), (20, 290)])
def test_crossed_overrides_are_the_least_change_that_stays_above_zero(tree, wanted):
    start, totals = at(tree.predict())[NAMES].to_numpy(), np.array([[1, 1, 1, 0, 0, 0], [1, 0, 0, 1, 0, 0], [1] * 6])
    model = tree.with_overrides(figures({("north", T): wanted[0], (T, "a"): wanted[1], (T, T): 300}))
    expected = minimize(
        lambda b: ((b - start) ** 2 / start).sum(),
        start,
        bounds=[(0, None)] * 6,
        constraints={"type": "eq", "fun": lambda b: totals @ b - [*wanted, 300]},
        tol=1e-10,
    ).x
    assert_allclose(at(model.predict())[NAMES], expected, atol=0.01)
    paths = at(model.predict_paths(random_state=0))
    assert_allclose(totals @ paths.loc[NAMES], paths.loc[[("north", T), (T, "a"), (T, T)]])
    assert_allclose(totals @ paths.loc[NAMES].mean(axis=1), [*wanted, 300], rtol=0.01)


def test_overrides_that_repeat_each_other_agree(tree):
    plain = tree.predict()
    assert_allclose(tree.with_overrides(2 * plain).predict(), 2 * plain)
    assert_allclose(tree.with_overrides(2 * plain.drop(NAMES)).predict(), 2 * plain)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({("north", T): 10, A: 11}, r"\('north', '__total'\) for 2022-04, 10, cannot hold.*at least 11"),
        ({(T, "a"): 10, A: 3, ("south", "a"): 4}, "parts add up to 7"),
        ({(T, T): 10, ("north", T): 6, ("south", T): 6}, "contradicts the overrides of other totals"),
        ({(T, T): 10, ("north", T): 11}, "contradicts the overrides of other totals"),
        ({A: -1}, "between 0 and inf"),
    ],
)
def test_contradictory_overrides_are_refused_at_once(tree, values, message):
    with pytest.raises(ValueError, match=message):
        tree.with_overrides(figures(values))


def test_a_totals_override_outlasts_saving_an_update_and_a_retired_part(tree):
    model = pickle.loads(pickle.dumps(tree.with_overrides(figures({("north", T): 100}))))
    model.update(rows(50, 51), update_params=False).drop_series([A])
    assert model.predict(1).loc["north"].loc[["b", "c"], "y"].sum() == pytest.approx(100)


@pytest.mark.parametrize("is_hierarchy", [False, True])
@pytest.mark.parametrize("as_column", [False, True])
def test_limits_and_availability_hold_for_bottom_series_through_overrides(is_hierarchy, as_column):
    X = pd.DataFrame({"open": 1.0, "room": 81.5}, Y.index)
    X.loc[(*B, SECOND), "open"] = 0
    model = line().set_params(available="open", floor=29.5, cap="room" if as_column else 81.5)
    model = sk.HierarchicalCombiner(model, method="ols", n_paths=200) if is_hierarchy else model
    model.fit(rows(0, 50).round(), X, fh=2)
    planned = model.with_overrides(figures({("south", T): 240} if is_hierarchy else {("south", "b"): 81}))
    for one in (model, planned):
        for result in (one.predict(X=X), one.predict_quantiles(X=X), one.predict_paths(X=X, n_paths=200)):
            assert not np.any(at(result).loc[B])
            assert (
                29.5 <= at(result).loc[NAMES].drop([B]).min(axis=None) <= at(result).loc[NAMES].max(axis=None) <= 81.5
            )
        assert one.predict_aggregate(X=X, how="max", alpha=0.99).loc[("south", "c")].item() == 81
    if is_hierarchy:
        assert at(model.predict(X=X))[T, T] == pytest.approx(290, rel=0.02)
        assert_allclose(at(planned.predict(X=X))["south"][[T, "a", "b", "c"]], [240, 77, 81.5, 81.5])
        with pytest.raises(ValueError, match=r"add up to at most 244\.5"):
            model.with_overrides(figures({("south", T): 250})).predict(X=X)
    for values, message in (({A: 90}, r"between 29\.5 and 81\.5"), ({B: 5}, "unavailable")):
        with pytest.raises(ValueError, match=message):
            model.with_overrides(figures(values)).predict_quantiles(X=X)


def test_a_cap_on_a_total_is_refused():
    with pytest.raises(ValueError, match="cap names the total"):
        sk.HierarchicalCombiner(line().set_params(cap={(T, T): 300, A: 50})).fit(Y)


@pytest.mark.parametrize(
    "index", [pd.period_range("2020-01", periods=30, freq="M"), pd.date_range("2020", periods=30, tz="Europe/Oslo")]
)
def test_overrides_survive_a_trip_through_a_csv_file(index):
    model = sk.Combiner([("holt", sk.HoltForecaster())]).fit(pd.Series(np.arange(30.0), index), fh=2)
    text = model.predict_table().assign(forecast=[5.0, 6.0]).to_csv(index=False)
    assert model.with_overrides(pd.read_csv(io.StringIO(text))).predict().tolist() == [5, 6]
