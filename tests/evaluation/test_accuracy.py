import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal
from sktime.performance_metrics import forecasting as metrics
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss

from skcombine.evaluation import accuracy
from skcombine.exceptions import TableWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAYS = pd.date_range("2024-01-01", periods=7, name="day")
SALES = {"a": [10, 20, 12, 24, 14, 26, 18], "b": [1, 2, 2, 5, 3, 0, 4]}
Y = pd.concat({item: pd.Series(values, DAYS) for item, values in SALES.items()}, names=["item"]).to_frame("units")
PLAN = pd.DataFrame(
    {
        "item": ["a"] * 3 + ["b"] * 3,
        "day": [*DAYS[4:]] * 2,
        "forecast": [13.0, 28, 15, 3, 2, 3],
        "0.1": [11.0, 27, 12, 1, 0, 1],
        "0.9": [16.0, 30, 17, 5, 4, 6],
    }
)


def test_scores_agree_with_a_hand_calculation():
    # The errors are -1, 2, -3 and 0, 2, -1. The actuals sum to 65. The seasonal changes up to the cutoff are 2, 4 and
    # 1, 3. The seasonal naive forecasts are 12, 24, 12 and 2, 5, 2, whose absolute errors sum to 10 + 8.
    lower_loss, upper_loss = 0.1 * (3 + 6 + 2 + 0 + 3) + 0.9 * 1, 0.1 * (2 + 4 + 2 + 4 + 2) + 0.9 * 1
    expected = {
        "model": "forecast",
        "n": 6,
        "mae": 9 / 6,
        "rmse": (19 / 6) ** 0.5,
        "wape": 9 / 65,
        "bias": -1 / 65,
        "mase": (2 / 3 + 1 / 2) / 2,
        "rmsse": ((14 / 3 / 10) ** 0.5 + (5 / 3 / 5) ** 0.5) / 2,
        "quantile_loss": (lower_loss + upper_loss) / 65,
        "coverage": 4 / 6,
        "nominal_coverage": 0.8,
        "value_added": 1 - 9 / 18,
    }
    assert accuracy(PLAN, Y, sp=2).to_dict("records") == [pytest.approx(expected)]


def test_each_cutoff_agrees_with_sktimes_metrics():
    rng = np.random.default_rng(0)
    y = pd.Series(rng.gamma(5, 10, 60), pd.period_range("2020-01", periods=60, freq="M", name="month"))
    table = pd.concat(
        pd.DataFrame({"month": y.index[end : end + 15], "cutoff": y.index[end - 1], "forecast": rng.gamma(5, 10, 15)})
        for end in (30, 45)
    )
    table = table.assign(**{"0.25": table["forecast"] - 9, "0.9": table["forecast"] + 20})
    for scores in accuracy(table, y, by="cutoff").itertuples():
        own = table[table["cutoff"] == scores.cutoff].set_index("month")
        actual, forecast, train = y[own.index], own["forecast"], y[: scores.cutoff]
        assert scores.mase == pytest.approx(metrics.mean_absolute_scaled_error(actual, forecast, y_train=train, sp=12))
        assert scores.rmsse == pytest.approx(
            metrics.mean_squared_scaled_error(actual, forecast, y_train=train, sp=12, square_root=True)
        )
        naive = pd.Series(np.resize(train[-12:], 15), actual.index)
        assert scores.value_added == pytest.approx(1 - metrics.relative_loss(actual, forecast, y_pred_benchmark=naive))
        quantiles = own[["0.25", "0.9"]].set_axis(pd.MultiIndex.from_product([[0], [0.25, 0.9]]), axis=1)
        assert scores.quantile_loss == pytest.approx(2 * PinballLoss()(actual, quantiles) / actual.mean())


def test_groups_by_any_column_within_each_model():
    table = pd.concat([PLAN.assign(model="plan"), PLAN[["item", "day"]].assign(model="none", forecast=0.0)])
    table["team"] = table["item"].map({"a": "west", "b": "east"})
    scores = accuracy(table, Y, by="team", sp=2)
    assert scores[["model", "team"]].sum(axis=1).tolist() == ["planeast", "planwest", "noneeast", "nonewest"]
    assert scores["wape"].tolist() == pytest.approx([3 / 7, 6 / 58, 1, 1])
    assert scores["coverage"].isna().tolist() == [False, False, True, True]
    assert accuracy(PLAN, Y, by=["step"], sp=2)[["step", "mae"]].to_numpy().tolist() == [[1, 0.5], [2, 2], [3, 2]]


def through_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda table: pl.from_pandas(table).cast({"day": pl.Date, "item": pl.Categorical}).lazy(),
        pa.Table.from_pandas,
        through_csv,
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
        lambda table: table.astype({"item": "category"}).iloc[::-1, ::-1],
        lambda table: table.set_index(["item", "day"]),
    ],
)
def test_any_kind_of_table_gives_the_same_scores(convert):
    expected = accuracy(PLAN, Y, sp=2)
    assert_frame_equal(accuracy(convert(PLAN), Y, sp=2), expected)
    assert_frame_equal(accuracy(convert(PLAN), convert(Y.reset_index()), sp=2), expected)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas, through_csv])
def test_hours_across_a_clock_change(convert):
    hours = pd.date_range("2024-10-26", periods=60, freq="h", tz="Europe/London", name="hour")
    y = pd.Series(np.arange(60.0), hours)
    table = pd.DataFrame({"hour": hours[25:31], "forecast": np.arange(25, 31) + 6.0})
    assert accuracy(convert(table), y).loc[0, ["bias", "mase"]].tolist() == pytest.approx([36 / 165, 6 / 24])


def test_other_forms_of_y():
    expected = accuracy(PLAN, Y, sp=2)
    wide = Y["units"].unstack("item")
    for y in (Y["units"], wide, wide.to_period("D"), wide.rename_axis(None)):
        assert_frame_equal(accuracy(PLAN, y, sp=2), expected)
    priced = Y.assign(price=2.5)
    for y in (priced, priced.reset_index()):
        with pytest.raises(ValueError, match="target="):
            accuracy(PLAN, y)
        assert_frame_equal(accuracy(PLAN, y, sp=2, target="units"), expected)


def test_a_column_in_both_tables_is_not_taken_for_a_key():
    y = Y.reset_index().assign(promotion=[0, 1] * 7)
    plan = PLAN.merge(y.drop(columns="units"))
    with pytest.raises(ValueError, match=r"'promotion'.*series=\['item'\]"):
        accuracy(plan, y, sp=2)
    assert_frame_equal(accuracy(plan, y, sp=2, series="item", target="units"), accuracy(PLAN, Y, sp=2))


def test_totals_are_summed_from_their_parts():
    total = pd.DataFrame({"item": "__total", "day": DAYS[4:], "forecast": [17.0, 26, 25]})
    # The total is 11, 22, 14, 29, 17, 26, 22.
    assert accuracy(total, Y, sp=2).loc[0, ["mae", "mase"]].tolist() == pytest.approx([1, 1 / 5])


def test_numbered_series_match_their_text():
    y = Y.rename({"a": 1, "b": 2})
    table = pd.concat([PLAN.replace({"a": 1, "b": 2}), PLAN[:3].assign(item="__total")])
    assert accuracy(through_csv(table), y, sp=2, by="item")["mae"].tolist() == pytest.approx([2, 1, 13 / 3])


def test_y_as_an_array():
    table = pd.DataFrame({"time": [4, 5, 6], "forecast": [13, 28, 15]})
    assert accuracy(table, np.array(SALES["a"]), sp=2).loc[0, "mase"] == pytest.approx(2 / 3)


def test_forecasts_without_actuals_are_reported_and_left_out():
    plan = pd.concat([PLAN, PLAN[:1].assign(item="new")])
    with pytest.warns(TableWarning, match="2 of 7 forecasts have no actual") as caught:
        scores = accuracy(plan, Y.drop(("a", DAYS[6])), sp=2)
    assert caught[0].message.series == ("a", "new")
    assert scores.loc[0, ["n", "wape"]].tolist() == pytest.approx([5, 6 / 47])


def test_own_actuals_serve_where_y_has_none():
    table = PLAN.assign(actual=[14, 26, 18, 3, 0, 4])
    assert_frame_equal(accuracy(table, Y.groupby("item").head(4), sp=2), accuracy(PLAN, Y, sp=2))
    with pytest.warns(TableWarning, match="differs from y in 5 rows"):
        assert accuracy(table, 2 * Y, sp=2).loc[0, "bias"] == pytest.approx((64 - 130) / 130)


def test_the_naive_forecast_reaches_over_a_gap():
    # The naive forecasts of "a" are now 12, 20, 12, and its only seasonal change is 2.
    scores = accuracy(PLAN[:3], Y.drop(("a", DAYS[3])), sp=2)
    assert scores.loc[0, ["value_added", "mase"]].tolist() == pytest.approx([1 - 6 / 14, 1])


def test_less_than_a_season_of_history_is_reported():
    with pytest.warns(TableWarning, match="too little history of the series 'a' and 1 more for a season of 7"):
        assert_frame_equal(accuracy(PLAN, Y), accuracy(PLAN, Y, sp=1))


def test_an_item_that_never_sold_is_reported_and_spoils_no_other_score():
    y = Y.mul(np.repeat([1, 0], 7), axis=0)
    with pytest.warns(TableWarning, match="mase and rmsse leave out some cutoffs of the series 'b'"):
        assert accuracy(PLAN, y, sp=2).loc[0, ["wape", "mase"]].tolist() == pytest.approx([14 / 58, 2 / 3])
    with pytest.warns(TableWarning) as caught:
        scores = accuracy(PLAN, y, sp=2, by="item")
    assert len(caught) == 3
    assert scores[["wape", "mase", "value_added"]].isna().sum(axis=1).tolist() == [0, 3]


def test_models_with_different_rows_are_reported():
    with pytest.warns(TableWarning, match="do not all forecast the same rows of the series 'b'"):
        accuracy(pd.concat([PLAN.assign(model="all"), PLAN[:3].assign(model="some")]), Y, sp=2)


@pytest.mark.parametrize(
    ("table", "y", "options", "message"),
    [
        (PLAN.drop(columns="forecast"), Y, {}, "no column 'forecast'"),
        (PLAN.rename(columns={"item": "sku"}), Y, {}, "no column 'item'"),
        (PLAN[:0], Y, {}, "no rows"),
        (PLAN, Y, {"by": "shop"}, "no column 'shop'"),
        (PLAN.assign(n=1), Y, {"by": "n"}, "name of a score"),
        (pd.concat([PLAN, PLAN[:1]]), Y, {}, "several forecasts for the series 'a' at 2024-01-05"),
        (PLAN.replace(28, np.nan), Y, {}, "blank, the first being that for the series 'a' at 2024-01-06"),
        (PLAN.replace(27, np.nan), Y, {}, "quantile 0.1 is blank"),
        (PLAN.assign(item=[1, 1, 1, 2, 2, 2]), Y, {}, "none of the series"),
        (PLAN.assign(day=PLAN["day"].dt.strftime("%d/%m/%Y")), Y, {}, "ISO dates"),
        (PLAN.assign(day=PLAN["day"] + pd.Timedelta("12h")), Y, {}, "does not fall on"),
        (PLAN.assign(cutoff=DAYS[4]), Y, {}, "not after its cutoff"),
        (PLAN, Y.groupby("item").head(4), {}, "None of the forecasts has an actual"),
        (PLAN, pd.concat([Y, Y[:1] + 1]), {}, "different values for the series 'a' at 2024-01-01"),
    ],
)
def test_bad_tables_are_refused(table, y, options, message):
    with pytest.raises(ValueError, match=message):
        accuracy(table, y, sp=2, **options)
