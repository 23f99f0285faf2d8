"""What holds for every rule. A new one joins by being exported."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.ensemble import StackingRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.utils.validation import has_fit_parameter
from support import ONLINE_RULES, RULES, forecast_table

from skcombine import weighting as w

pytestmark = pytest.mark.filterwarnings("error")
F, Y = forecast_table()


@pytest.fixture(params=RULES, ids=repr)
def rule(request):
    return clone(request.param)


@pytest.fixture(params=ONLINE_RULES, ids=repr)
def online(request):
    return clone(request.param)


def is_unconstrained(rule):
    return getattr(rule, "constraint", "simplex") != "simplex"


def with_gaps(table, share=0.15):
    gaps = np.random.default_rng(5).random(table.shape) < share
    gaps[:, 0] = False
    return np.where(gaps, np.nan, table)


AWKWARD = {
    "duplicate": (F[:, [0, 1, 1, 1]], Y),
    "all identical": (F[:, [2, 2, 2]], Y),
    "perfect": (np.column_stack([F, Y]), Y),
    "all perfect": (np.column_stack([Y, Y, Y]), Y),
    "cancelling": (np.column_stack([Y + 1, Y - 1]), Y),
    "biased": (F + np.array([0, 0, 0, 1000]), Y),
    "constant": (np.column_stack([F, np.full(60, 100.0)]), Y),
    "all constant": (np.full((60, 3), 90.0), Y),
    "missing": (with_gaps(F), Y),
    "absent": (np.column_stack([F, np.full(60, np.nan)]), Y),
    "missing actuals": (F, np.where(np.arange(60) % 3, Y, np.nan)),
    "one member": (F[:, :1], Y),
    "one row": (F[:1], Y[:1]),
    "more members than rows": forecast_table(4, 20),
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_members_give_sound_weights_in_any_order_and_unit(rule, kind):
    table, y = AWKWARD[kind]
    weights, forecast = rule.fit(table, y).weights_, rule.predict(table)
    assert weights.shape == (table.shape[1],)
    assert np.isfinite(weights).all()
    assert np.isfinite(forecast).all()
    if getattr(rule, "constraint", None) != "free":
        assert weights.sum() == pytest.approx(1)
    if not is_unconstrained(rule):
        forecast = forecast - getattr(rule, "intercept_", 0)
        assert (weights >= 0).all()
        assert (np.nanmin(table, axis=1) - 1e-9 <= forecast).all()
        assert (forecast <= np.nanmax(table, axis=1) + 1e-9).all()
    assert_allclose(clone(rule).fit(table[:, ::-1], y).weights_[::-1], weights, atol=1e-7)
    # Least deviations has many exact solutions when there are more members than rows.
    if not (
        getattr(rule, "constraint", None)
        and getattr(rule, "loss", "pinball") in ("mae", "pinball")
        and kind in ("one row", "more members than rows", "all constant")
    ):
        for factor in (1e-11, 1e10):
            assert_allclose(clone(rule).fit(table * factor, y * factor).weights_, weights, atol=1e-5)


def test_duplicates_share_their_weight(rule):
    assert np.ptp(rule.fit(*AWKWARD["duplicate"]).weights_[1:]) < 1e-12


def test_learning_rules_favour_a_perfect_member_and_shun_a_biased_one(rule):
    if isinstance(rule, w.EqualWeights | w.FixedWeights):
        assert_allclose(rule.fit(*AWKWARD["biased"]).weights_, 0.25)
        return
    weights = rule.fit(*AWKWARD["perfect"]).weights_
    assert weights[-1] >= weights.max() - 1e-12
    if getattr(rule, "constraint", None) != "free" and not isinstance(rule, w.TrimmedMeanWeights):
        assert rule.fit(*AWKWARD["biased"]).weights_[-1] < 0.2


def test_full_shrinkage_is_the_mean(rule):
    if "shrinkage" in rule.get_params():
        full = rule.set_params(shrinkage=0.0).fit(F, Y).weights_
        assert_allclose(rule.set_params(shrinkage=0.25).fit(F, Y).weights_, 0.75 * full + 0.25 / 4)
        shift = np.sort(Y - F.mean(axis=1))[29] if isinstance(rule, w.QuantileWeights) and rule.intercept else 0
        assert_allclose(rule.set_params(shrinkage=1.0).fit(F, Y).predict(F), F.mean(axis=1) + shift)
    else:
        assert isinstance(rule, w.EqualWeights | w.MedianWeights | w.TrimmedMeanWeights)


def test_last_step_of_a_stacking_regressor(rule):
    stack = StackingRegressor([("ols", LinearRegression()), ("ridge", Ridge())], final_estimator=rule)
    assert stack.fit(F, Y).score(F, Y) > 0.95


@pytest.mark.parametrize("names", [list("abcd"), [3, 2, 1, 0], ["甲", "乙", "丙", "丁"]])
def test_columns_that_changed_order_are_refused(rule, names):
    table = pd.DataFrame(F, columns=names)
    with pytest.raises(ValueError, match=r"in another order. Pass F\[\["):
        rule.fit(table, Y).predict(table[names[::-1]])


def test_bad_tables_are_refused_and_the_fit_is_kept(rule):
    table, y = pd.DataFrame(F, index=range(2000, 2060)), pd.Series(Y, index=range(2000, 2060))
    weights = rule.fit(table, y).weights_
    assert_allclose(clone(rule).fit(table.astype("Float64"), y.astype(object)).weights_, weights)
    with pytest.raises(ValueError, match="F has 2000 where y has 2059"):
        rule.fit(table, y[::-1])
    with pytest.raises(ValueError, match="infinite at 2003"):
        rule.fit(table.mask(table == F[3, 1], np.inf), y)
    with pytest.raises(TypeError, match="text or categorical"):
        rule.fit(table.astype(str), y)
    with pytest.raises(ValueError, match="y is NaN in every row"):
        rule.fit(table[[0, 1]], y * np.nan)
    with pytest.raises(ValueError, match="Every member is NaN in row 2000"):
        rule.predict(table * np.nan)
    assert_array_equal(rule.weights_, weights)


def test_batch_equals_stream_with_restarts(online):
    table, y = with_gaps(F), AWKWARD["missing actuals"][1]
    batch = clone(online).fit(table, y)
    for rows in np.array_split(np.arange(60), [1, 2, 3, 10, 11, 40]):
        online = pickle.loads(pickle.dumps(online.partial_fit(table[rows], y[rows])))
    assert_array_equal(online.weight_path_, batch.weight_path_)
    assert_array_equal(online.weights_, batch.weights_)


def test_path_holds_the_weights_from_before_each_actual(online):
    table = with_gaps(F)
    path = online.fit(table, Y).weight_path_
    assert_allclose(path.sum(axis=1), 1)
    assert (path[np.isnan(table)] == 0).all()
    for t in (1, 7, 59):
        forecast = clone(online).fit(table[:t], Y[:t]).predict(table[t : t + 1])
        assert_allclose(forecast, np.nansum(path[t] * table[t]))


def test_missing_actual_teaches_nothing(online):
    weights = online.fit(F, Y).weights_
    assert_array_equal(online.partial_fit(F[:1], [np.nan]).weights_, weights)


def test_best_member_sits_out_and_comes_back(online):
    table, y = forecast_table(400)
    table[:, 1:] += 6
    table[150:300, 0] = np.nan
    path = online.fit(table, y).weight_path_
    assert (path[150:300, 0] == 0).all()
    assert path[300:, 0].mean() > 0.5


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_no_overflow(online, factor):
    assert_allclose(clone(online).fit(F * factor, Y * factor).weight_path_, online.fit(F, Y).weight_path_, atol=1e-6)


@pytest.mark.parametrize("given", RULES, ids=repr)
def test_the_table_goes_by_either_name(given):
    F, y = forecast_table()
    assert_allclose(clone(given).fit(X=F, y=y).predict(X=F), clone(given).fit(F=F, y=y).predict(F=F))
    with pytest.raises(TypeError, match="table of forecasts once"):
        clone(given).fit(F, y, F=F)


@pytest.mark.parametrize("given", [rule for rule in RULES if has_fit_parameter(rule, "sample_weight")], ids=repr)
def test_a_weighted_row_counts_as_that_many_rows(given):
    F, y = forecast_table()
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    repeated = clone(given).fit(np.repeat(F, counts, axis=0), np.repeat(y, counts))
    assert_allclose(clone(given).fit(F, y, sample_weight=counts).predict(F), repeated.predict(F), rtol=1e-7)


def test_sample_weight_by_hand():
    # Squared errors (1, 4) three times and (9, 4) once give means of 3 and 4.
    rule = w.InverseErrorWeights().fit([[1, 2], [3, 2]], [0, 0], sample_weight=[3, 1])
    assert_allclose(rule.weights_, [4 / 7, 3 / 7])
