"""Sales are not demand: declared availability, floors and caps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skcombine as sk
from skcombine.exceptions import CovariateWarning, UsageWarning
from skcombine.weighting import EqualWeights

pytestmark = pytest.mark.filterwarnings("error::skcombine.exceptions.SkcombineWarning", "ignore:.*Suspect readings")
DAYS = pd.date_range("2024-01-01", periods=134)
WEEK = np.array([1, 1, 1, 1, 1.2, 1.4, 0.8])
MEAN = pd.Series(80 * WEEK[DAYS.day_of_week], DAYS)
DEMAND = pd.Series(np.random.default_rng(0).poisson(MEAN), DAYS, dtype=float)


def quick(**arguments):
    members = [("ets", sk.ETSForecaster()), ("walk", sk.RandomWalkForecaster(sp=7))]
    return sk.Combiner(members, cv="auto", **arguments)


both_kinds = pytest.mark.parametrize("kind", [sk.AutoCombiner, quick])


def stock(out=(), half=()):
    shares = pd.Series(1.0, DAYS, name="in_stock")
    shares.iloc[list(out)], shares.iloc[list(half)] = 0.0, 0.5
    return shares.to_frame()


def stack(**by_series):
    return pd.concat({name: pd.DataFrame(part) for name, part in by_series.items()}, names=["item", "day"])


def everything(model, X=None):
    """Return the forecasts, two quantiles and some paths, side by side."""
    quantiles = model.predict_quantiles(X=X, alpha=[0.01, 0.99])
    return np.column_stack([model.predict(X=X), quantiles, model.predict_paths(X=X, n_paths=50, random_state=0)])


def test_the_total_is_within_four_percent_of_demand_although_sales_miss_a_quarter_of_it():
    rng, days = np.random.default_rng(1), pd.date_range("2023-01-02", periods=228)
    means = np.outer(WEEK[days.day_of_week], np.geomspace(3, 100, 12))
    shares = rng.choice([0, 0.5, 1], means.shape, p=[0.15, 0.25, 0.6])
    sales = pd.DataFrame(rng.binomial(rng.poisson(means), shares), days)[:200]
    y, X = (table.unstack().to_frame(name) for name, table in [("y", sales), ("in_stock", pd.DataFrame(shares, days))])
    total = sk.AutoCombiner(available="in_stock").fit(y, X, fh=28).predict()["y"].sum()
    assert sales.sum().sum() / means[:200].sum() == pytest.approx(0.725, abs=0.03)
    assert total / means[200:].sum() == pytest.approx(1, abs=0.04)


def test_sales_are_divided_by_the_share_and_forecasts_are_multiplied_by_it():
    X = pd.DataFrame({"open": [1, 1, 1, 1, 1, 1, 0.5, 0, 0.1, 1, 0.25, 0]})
    y = pd.Series([10.0, 11, 10, 12, 10, 11, 6, 3, 9])
    model = sk.Combiner([("walk", sk.RandomWalkForecaster())], available="open").fit(y[:7], X, fh=2)
    assert model.predict().tolist() == [12, 12]
    model.update(y[7:], X)
    assert 11 <= (demand := model.predict(1).item()) <= 12  # The last two rows, at 3 and 90, say nothing.
    assert model.predict(3, X).tolist() == [demand, demand / 4, 0]


@both_kinds
def test_a_closed_day_is_exactly_zero_in_every_result(kind):
    X = stock(out=[*range(108, 120), 122], half=[50, 123])
    model = kind(available="in_stock", floor=5).fit((DEMAND * X["in_stock"]).round()[:120], X, fh=14)
    assert not everything(model, X)[2].any()
    assert_allclose(model.predict(X=X), model.predict() * X["in_stock"][120:])
    assert model.predict().sum() == pytest.approx(MEAN[120:].sum(), rel=0.08)
    assert model.predict(-5).item() == 0
    assert not model.predict_aggregate(X=X.assign(in_stock=0), lead_time=7).to_numpy().any()


def with_regression(**arguments):
    return sk.Combiner([("regression", sk.RegressionForecaster())], cv="auto", **arguments)


@pytest.mark.parametrize("kind", [sk.AutoCombiner, with_regression])
def test_the_members_see_neither_the_availability_nor_the_limits(kind):
    X = stock(out=range(60, 70)).assign(rooms=500.0, deal=np.where(np.arange(134) % 9, "none", "leaflet"))
    y = (DEMAND * X["in_stock"])[:120]
    model = kind(available="in_stock", cap="rooms").fit(y, X, fh=14)
    with pytest.warns(UserWarning, match="missing values"):
        plain = kind().fit(y.where(X["in_stock"] > 0), X[["deal"]], fh=14)
    assert_allclose(model.predict(X=X[["rooms", "deal"]]), plain.predict(X=X[["deal"]]))


@pytest.mark.parametrize("dtype", [bool, "boolean", int, object])
def test_a_flag_may_have_any_type(dtype):
    X, y = stock(out=[117, 118, 119, 121]), DEMAND[:120].mask(DAYS[:120] >= DAYS[117], 0)
    expected = quick(available="in_stock").fit(y, X, fh=3).predict(X=X)
    X = X.astype(bool).astype(dtype)
    assert_array_equal(quick(available="in_stock").fit(y, X, fh=3).predict(X=X), expected)


def test_a_column_that_is_past_only_gives_unconstrained_demand():
    X = stock(out=range(115, 125))
    y = (DEMAND * X["in_stock"])[:120]
    model = quick(available="in_stock", past_only=["in_stock"]).fit(y, X, fh=7)
    assert_array_equal(model.predict(X=X), quick(available="in_stock").fit(y, X, fh=7).predict())


@both_kinds
@pytest.mark.parametrize("update_params", [False, True])
def test_a_first_stock_out_that_arrives_in_an_update_leaves_the_forecast_alone(kind, update_params):
    X = stock(out=range(108, 120))
    y = DEMAND * X["in_stock"]
    model = pickle.loads(pickle.dumps(kind(available="in_stock").fit(y[:100], X, fh=14)))
    model.update(y[100:120], X, update_params=update_params)
    assert model.predict(X=X).sum() == pytest.approx(MEAN[120:].sum(), rel=0.08)


def test_a_batch_equals_single_rows_and_a_corrected_share_counts():
    X = stock(out=range(112, 116), half=[117])
    y = DEMAND * X["in_stock"]
    batch, stream, corrected = (quick(available="in_stock").fit(y[:110], X, fh=3) for _ in range(3))
    batch.update(y[110:120], X, update_params=False)
    for row in range(110, 120):
        stream.update(y[row : row + 1], X, update_params=False)
    corrected.update(y[110:120], stock(), update_params=False).update(y[110:120], X, update_params=False)
    assert_allclose(everything(stream), everything(batch))
    assert_allclose(corrected.predict(), batch.predict())


@pytest.mark.parametrize(("kind", "first"), [(quick, 40), (sk.AutoCombiner, 40), (sk.AutoCombiner, 112)])
def test_the_rows_before_an_item_was_first_available_are_left_out(kind, first):
    X = stock(out=range(first))
    model = kind(available="in_stock").fit((DEMAND * X["in_stock"])[:120], X, fh=7)
    assert model.predict().sum() == pytest.approx(MEAN[120:127].sum(), rel=0.15)


def test_an_item_that_was_never_available_is_named_and_does_not_stop_its_panel():
    X = stack(new=stock(out=range(120)), old=stock())
    y = stack(new=0 * DEMAND[:120], old=DEMAND[:120])
    with pytest.warns(CovariateWarning, match="'new'.*never been available"):
        model = sk.AutoCombiner(available="in_stock").fit(y, X, fh=7)
    assert not model.predict().loc["new"].to_numpy().any()
    model.update(stack(new=DEMAND[120:], old=DEMAND[120:]), X)
    assert_allclose(model.predict().groupby("item").sum(), 7 * MEAN.mean(), rtol=0.1)


def test_a_flag_that_is_the_wrong_way_round_is_named():
    X = stock(out=range(50, 60))
    with pytest.warns(CovariateWarning, match="pass 1 minus the column"):
        quick(available="in_stock").fit(DEMAND * X["in_stock"], 1 - X, fh=3)


def test_a_blank_share_counts_as_available():
    X = stock(out=[20, 21])
    y, blank = (DEMAND * X["in_stock"])[:120], X.mask(DAYS.isin(DAYS[[90, 121]])[:, None])
    with pytest.warns(CovariateWarning, match="blank in 1 rows"):
        model = quick(available="in_stock").fit(y, blank, fh=3)
    assert_array_equal(model.predict(X=blank), quick(available="in_stock").fit(y, X, fh=3).predict(X=X))


@pytest.mark.parametrize("value", [-0.5, 100])
def test_a_share_outside_its_range_is_refused_in_every_call(value):
    model, bad = quick(available="in_stock").fit(DEMAND[:120], stock(), fh=3), stock()
    bad.iloc[121], before = value, model.predict()
    for call in (model.clone().fit, model.update, lambda y, X: model.predict(X=X)):
        with pytest.raises(ValueError, match=f"share from 0 to 1, but is {value} at 2024-05-01"):
            call(DEMAND, bad)
    assert_array_equal(model.predict(), before)


@both_kinds
@pytest.mark.parametrize(("floor", "cap"), [(75, 90), (74.2, 90.7)])
def test_every_result_obeys_the_limits(kind, floor, cap):
    model = kind(floor=floor, cap=cap).fit(DEMAND[:120], fh=14)
    assert_allclose(model.predict(), kind().fit(DEMAND[:120], fh=14).predict().clip(floor, cap))
    totals = model.predict_aggregate(lead_time=7, alpha=[0.001, 0.999]).to_numpy() / 7
    for values in (everything(model), totals, model.predict(np.arange(-119, 1))):
        assert floor <= values.min() < values.max() <= cap


def test_days_that_sell_out_are_no_stuck_meter():
    y = (DEMAND + np.random.default_rng(0).random(134)).mask((DAYS[100] <= DAYS) & (DAYS[110] > DAYS), 150)
    assert "stuck" in set(quick(outliers="auto").fit(y).anomalies_["kind"])
    assert "stuck" not in set(quick(outliers="auto", cap=150).fit(y).anomalies_["kind"])


@pytest.mark.parametrize("make", [dict, pd.Series])
def test_each_series_has_its_own_limit_and_so_does_a_new_one(make):
    caps = make({"a": 50, "b": None, "c": 30})
    model = quick(cap=caps).fit(stack(a=DEMAND[:120], b=DEMAND[:120]), fh=7)
    with pytest.warns(UsageWarning, match="'d': cap has no value for this series"):
        model.update(stack(c=DEMAND[:120], d=DEMAND[:120]), update_params=False)
    model = pickle.loads(pickle.dumps(model))
    free = quick().fit(DEMAND[:120], fh=7).predict().max()
    assert model.predict().groupby("item").max()[0].tolist() == pytest.approx([50, free, 30, free])
    wide = quick(cap=caps).fit(pd.DataFrame({"a": DEMAND, "c": DEMAND}), fh=7)
    assert wide.predict().max().tolist() == [50, 30]


@both_kinds
def test_a_cap_from_X_follows_its_column_and_its_last_value_stands_in(kind):
    X = pd.DataFrame({"rooms": np.r_[np.full(119, 200), 60, np.arange(14)]}, DAYS)
    model = kind(cap="rooms").fit(DEMAND[:120], X, fh=14)
    assert (everything(model, X) == np.arange(14)[:, None]).all()
    for future in (None, X[:120].reindex(DAYS)):
        with pytest.warns(CovariateWarning, match="no value of the cap 'rooms' for 2024-04-30.*last value, 60"):
            assert model.predict(X=future).max() == 60


def test_a_limit_for_each_series_does_not_hold_for_their_total():
    y = stack(a=DEMAND, b=DEMAND, __total=2 * DEMAND)
    highest = quick(cap=90).fit(y, fh=7).predict()[0].groupby("item").max()
    assert highest.to_dict() == {"a": 90, "b": 90, "__total": pytest.approx(2 * MEAN.max(), rel=0.08)}


def test_the_fuzzy_combiners_floor_is_still_a_weight():
    model = sk.FuzzyCombiner(quick().forecasters, floor=0.25, cv="auto").fit(DEMAND / 1e4, fh=3)
    assert model.get_params()["floor"] == 0.25
    assert model.predict().max() < 0.02
    assert model.with_weighting(EqualWeights()).floor is None


def test_a_floor_that_passes_the_cap_in_the_future_is_refused():
    X = pd.DataFrame({"rooms": np.where(np.arange(134) == 122, 10, 200)}, DAYS)
    with pytest.raises(ValueError, match="floor is 20 at 2024-05-02, which is above the cap of 10"):
        quick(floor=20, cap="rooms").fit(DEMAND[:120], X, fh=7).predict(X=X)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"floor": 5, "cap": 4}, ValueError, "floor is 5, which is above the cap of 4"),
        ({"floor": {"sales": 5}, "cap": 4}, ValueError, "above the cap"),
        ({"cap": np.nan}, ValueError, "no forecast can obey"),
        ({"cap": [1, 2]}, TypeError, "cap must be a number"),
        ({"cap": {"sales": "high"}}, TypeError, "cap must be a number"),
        ({"cap": {"other": 4}}, ValueError, "y is one series named 'sales'"),
        ({"cap": MEAN}, TypeError, "indexed by time"),
        ({"cap": "room"}, ValueError, "cap names the column 'room', but X has the columns"),
        ({"available": "label"}, TypeError, "holds text"),
        ({"available": MEAN}, TypeError, "must name a column of X"),
    ],
)
def test_bad_arguments_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        sk.AutoCombiner(**arguments).fit(DEMAND.rename("sales"), stock().assign(label="a"))


def test_a_distributed_forecast_obeys_the_availability_and_the_caps():
    dd = pytest.importorskip("dask.dataframe")
    pytest.importorskip("distributed")
    from skcombine.distributed import forecast

    X = stock(out=[*range(110, 120), 121])
    one = X.assign(y=(DEMAND * X["in_stock"])[:120])
    table = dd.from_pandas(stack(**dict.fromkeys("abcde", one)).reset_index(), npartitions=2)
    model = quick(available="in_stock", cap=dict(zip("abcde", [10, 20, 30, 40, 50], strict=True)))
    result = forecast(model, table, series="item", time="day", target="y", fh=3, sample_size=2)
    rows = result.compute(scheduler="synchronous").sort_values(["item", "day"])
    assert_array_equal(rows[["forecast", "0.9"]].T, [np.outer([10, 20, 30, 40, 50], [1, 0, 1]).ravel()] * 2)


def test_blanks_in_a_column_of_ones_or_of_rare_caps_are_not_read_as_zeros():
    X = pd.DataFrame({"in_stock": 1.0, "rooms": np.nan}, DAYS)
    X.iloc[[30, 120], 0], X.iloc[[40, 121], 1] = np.nan, 20
    with pytest.warns(CovariateWarning, match="blank in 1 rows"):
        model = sk.AutoCombiner(available="in_stock", cap="rooms").fit(DEMAND[:120], X, fh=3)
    assert_allclose(model.predict(X=X), [80, 20, 80], rtol=0.1)


def test_a_new_item_of_two_rows_obeys_its_availability_and_its_cap():
    old = {f"old{number}": DEMAND[:120] + number for number in range(6)}
    X = stack(**dict.fromkeys(old, stock()), new=stock(out=[121]))
    model = sk.AutoCombiner(available="in_stock", cap=20).fit(stack(**old), X, fh=3)
    model.update(stack(new=DEMAND[118:120]), X, update_params=False)
    assert model.predict(X=X).loc["new", 0].tolist() == [20, 0, 20]


def test_in_sample_quantiles_obey_the_limits_and_the_baseline_is_in_stock():
    X = stock(out=[118, 121])
    model = quick(available="in_stock", cap=90).fit((DEMAND * X["in_stock"])[:120], X, fh=3)
    assert_allclose(model.predict_components(X=X)[["baseline", "in_stock"]], [[80, 0], [80, -80], [80, 0]], rtol=0.1)
    quantiles = model.predict_quantiles(np.arange(-20, 1))
    assert quantiles.max().max() == 90
    assert not quantiles.loc[DAYS[118]].any()
