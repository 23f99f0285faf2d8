"""``monitor``, ``drop_series``, and what the reports and the forecasts say after updates."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster

import skcombine as sk
from skcombine import AutoCombiner, Combiner, HierarchicalCombiner, HoltForecaster
from skcombine.exceptions import ForecastWarning, SeriesFailureWarning

pytestmark = pytest.mark.filterwarnings("ignore::skcombine.exceptions.OutlierWarning")
WEEKS = pd.date_range("2022-01-03", periods=130, freq="W-MON")


def make_sales(rates, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).poisson(rates, (len(WEEKS), len(rates))), WEEKS, dtype=float)


def make_long(wide):
    return wide.unstack().dropna().rename_axis(["item", "week"]).to_frame("units")


def test_the_measures_match_a_hand_calculation():
    y = pd.Series([10.0, 12.0] * 15 + [14, 16, 18, 20])
    model = Combiner([("naive", NaiveForecaster())]).fit(y[:30], fh=1)
    before = model.monitor().iloc[0]
    assert (before["status"], before["rows_scored"], before["backtest_mae"]) == ("ok", 0, 2)
    assert before[["mae", "bias", "coverage", "mae_ratio", "tracking_signal"]].isna().all()

    # Every backtest error is 2 or -2, and each new forecast is 2 too low: the signal is -4 / sqrt(4).
    row = model.update(y[30:]).monitor().iloc[0]
    assert_allclose(row[["last_observed", "last_value", "rows_scored"]].astype(float), [33, 20, 4])
    assert_allclose(row[["mae", "bias", "mae_ratio", "tracking_signal"]].astype(float), [2, -2, 1, -2])
    assert row["status"] == "ok"

    # The next error is -20, which counts as 3 standard errors: the signal is -7 / sqrt(5).
    row = model.update(pd.Series([40.0], [34])).monitor().iloc[0]
    assert_allclose(row[["mae", "coverage", "tracking_signal"]].astype(float), [28 / 5, 4 / 5, -7 / 5**0.5])
    assert row["status"] == "drifting"


@pytest.mark.parametrize("update_params", [False, True])
def test_steady_demand_is_rarely_flagged_and_a_halving_is(update_params):
    sales = make_sales([0.3, 2, 20, 500] * 10 + [200] * 4)
    sales.iloc[100:, 40:42] //= 2
    sales.iloc[100:, 42] *= 2
    sales.iloc[103, 43] *= 10  # This is one bad reading.
    model = AutoCombiner(exclude=["network", "trees"]).fit(sales[:100], fh=4)
    report = model.update(sales[100:106], update_params=update_params).monitor()
    assert (report["status"][:40] != "ok").sum() <= 2
    assert report["status"][40:].tolist() == ["drifting"] * 3 + ["ok"]
    assert np.sign(report["tracking_signal"][40:43]).tolist() == [1, 1, -1]
    assert 0.7 < report["coverage"][:40].mean() < 0.95


def test_a_series_that_stops_selling_stays_flagged_after_its_members_are_chosen_anew():
    sales = make_sales([200])[0]
    sales[100:] = 0
    model = AutoCombiner().fit(sales[:100], fh=4)
    for stop in (103, 112, 125):
        assert model.update(sales[:stop]).monitor()["status"].tolist() == ["drifting"]


def test_a_batch_equals_a_saved_stream():
    sales = make_sales([5, 50])
    model = AutoCombiner().fit(sales[:100], fh=4)
    batch = copy.copy(model).update(sales[100:110], update_params=False)
    for row in range(100, 110):
        model = pickle.loads(pickle.dumps(model.update(sales[row : row + 1], update_params=False)))
    pd.testing.assert_frame_equal(model.monitor(), batch.monitor())


def test_new_stale_and_failed_series_are_named_as_such():
    sales = make_sales([50] * 5).set_axis(["steady", "gone", "blank", "broken", "launch"], axis=1)
    sales.iloc[100:, 1], sales.iloc[:101, 4], sales.iloc[101, 3] = np.nan, np.nan, np.inf
    model = Combiner([("holt", HoltForecaster())]).set_config(**{"panel:on_error": "report"})
    new = make_long(sales[100:103])
    new.loc[("blank", WEEKS[102])] = np.nan
    with pytest.warns(SeriesFailureWarning):
        report = model.fit(make_long(sales[:100]), fh=2).update(new).monitor()
    assert report["status"].to_dict() == {
        "steady": "ok",
        "gone": "stale",
        "blank": "stale",
        "broken": "failed",
        "launch": "new",
    }
    assert report["last_observed"].tolist() == list(WEEKS[[102, 99, 101, 99, 102]])
    assert model.drop_series(["broken", "launch"]).failed_series_.empty


def test_a_series_left_behind_is_named_until_it_catches_up_or_is_retired(recwarn):
    sales = make_long(make_sales([50, 60, 70]).set_axis(list("abc"), axis=1))
    week = sales.index.get_level_values("week")
    model = AutoCombiner().fit(sales[week < WEEKS[100]].drop(("b", WEEKS[99])), fh=3)
    model.predict()  # Series that end at different times in the fit are no cause for a warning.
    assert not recwarn

    new = sales[(week >= WEEKS[99]) & (week < WEEKS[102])]
    model.update(new.drop("c"), update_params=False)
    for ask in (model.predict, model.predict_interval, lambda: model.predict_aggregate(lead_time=2)):
        with pytest.warns(ForecastWarning, match="'c'.*left this series behind") as caught:
            ask()
        assert [one.message.series for one in caught] == [("c",)]
    copy.copy(model).predict(WEEKS[102:104])  # These dates have not passed.
    copy.copy(model).update(new.loc[["c"]], update_params=False).predict()
    assert not recwarn

    with pytest.warns(ForecastWarning):
        expected = model.predict_interval().drop("c")
    assert model.drop_series("c") is model
    # The network reads a series' siblings, so the others' forecasts move a little.
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).predict_interval(), expected, rtol=0.02)
    assert list(model.monitor().index) == list(model.weights_.index) == ["a", "b"]
    assert list(model.update(sales[week < WEEKS[103]]).predict().index.unique("item")) == ["a", "b", "c"]
    assert not recwarn


@pytest.mark.parametrize(("keys", "words"), [(["a", "z"], "No series is named 'z'"), (["a", "b"], "every series")])
def test_a_bad_retirement_changes_nothing(keys, words):
    model = Combiner([("holt", HoltForecaster())]).fit(make_sales([5, 9]).set_axis(["a", "b"], axis=1), fh=1)
    with pytest.raises(ValueError, match=words):
        model.drop_series(keys)
    assert list(model.predict().columns) == ["a", "b"]


def test_the_summary_follows_updates_in_which_a_panel_member_is_not_scored():
    sales = make_sales([200, 300])
    sales.iloc[100:] //= 2
    members = [("ets", sk.ETSForecaster()), ("network", sk.GlobalForecaster())]
    model = sk.Combiner(members, cv="auto", intervals="calibrated").fit(sales[:100], fh=4)
    before, after = model.summary().loc[0], model.update(sales[100:104], update_params=False).summary().loc[0]
    assert after.loc["(combination)", "mae"] > 2 * before.loc["(combination)", "mae"]
    assert after.loc["network", "origins"] < after.loc["(combination)", "origins"] == after.loc["ets", "origins"]


def test_a_hierarchy_monitors_its_totals_too():
    sales = make_sales([200, 10])
    sales.iloc[100:, 0] *= 2
    model = HierarchicalCombiner().fit(make_long(sales[:100].set_axis(["big", "small"], axis=1)), fh=2)
    model.update(make_long(sales[100:105].set_axis(["big", "small"], axis=1)), update_params=False)
    assert model.monitor()["status"].to_dict() == {"__total": "drifting", "big": "drifting", "small": "ok"}
    assert set(model.summary().index.unique("item")) == {"__total", "big", "small"}
