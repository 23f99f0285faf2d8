"""Statistics offices' tables, stray dates, and the tables of polars and Arrow."""

import datetime as dt
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcombine import RandomWalkForecaster, regularize
from skcombine.exceptions import TableWarning
from skcombine.weighting import LeastSquaresWeights, MLPolyWeights

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MONTHS = pd.date_range("2020-01", periods=24, freq="MS")
THIRTEEN = [(year, month) for year in (2020, 2021) for month in range(1, 14)]
VALUES = [*range(12), 66, *range(12, 24), 210]


def read(text, **options):
    return regularize(pd.read_csv(io.StringIO(text)), **options)


@pytest.mark.parametrize(
    "columns",
    [
        {"YYYYMM": "{}{:02}"},
        {"Month": "{}-{:02}"},
        {"Period": "{}M{:02}"},
        {"Year": "{0}", "Month": "{1}"},
        {"year": "{0}", "period": "M{1:02}"},
    ],
    ids=str,
)
def test_month_13_is_left_out(columns):
    table = pd.DataFrame({name: [form.format(*month) for month in THIRTEEN] for name, form in columns.items()})
    with pytest.warns(TableWarning, match="2 rows have a month 13"):
        result = read(table.assign(Value=VALUES).to_csv(index=False))
    assert result["Value"].to_dict() == dict(zip(MONTHS, range(24), strict=True))


def test_13_is_asked_about_unless_the_name_says_what_it_counts():
    table = pd.DataFrame({"Period": range(202401, 202414), "Value": 1.0})
    with pytest.raises(ValueError, match="counts up to 13, as in '202413'"):
        regularize(table)
    weeks = regularize(table.rename(columns={"Period": "week"})).index
    assert list(weeks) == list(pd.date_range("2024-01-01", periods=13, freq="7D"))


def test_month_13_as_a_column_of_a_sheet():
    sheet = pd.DataFrame(np.reshape(VALUES, (2, 13)), columns=[f"M{month:02}" for month in range(1, 14)])
    with pytest.warns(TableWarning, match=r"\['M13'\] sum up each row"):
        assert_array_equal(regularize(sheet.assign(Year=[2020, 2021]))["value"], range(24))
    with pytest.warns(TableWarning, match="13 numbered columns are read as series"):
        regularize(sheet.set_axis(range(1, 14), axis=1).assign(Year=[2020, 2021]))


def test_levels_of_columns_that_were_made_on_purpose_are_kept():
    table = pd.DataFrame(1.0, MONTHS, pd.MultiIndex.from_product([["units"], ["a", "b"]]))
    assert list(regularize(table)) == [("units", "a"), ("units", "b")]


@pytest.mark.parametrize(("coarse", "kind"), [("2020", "year"), ("2020 Q1", "quarter")])
def test_years_or_quarters_among_months_are_refused(coarse, kind):
    table = pd.DataFrame({"Period": [coarse, *MONTHS.strftime("%Y %b")], "Value": 1.0})
    with pytest.raises(ValueError, match=f"the {kind} '{coarse}' beside periods of another length"):
        regularize(table, freq="MS", aggregate="sum")


def test_months_in_digits_are_preferred_to_a_column_that_ranks_the_series():
    table = pd.DataFrame(
        [(f"s{rank}", int(f"{month:%Y%m}"), month.month + 0.5, rank) for rank in range(5) for month in MONTHS],
        columns=["sector", "YYYYMM", "Value", "Order"],
    )
    with pytest.warns(TableWarning, match="never change"):
        assert list(regularize(table).loc["s3"].index) == list(MONTHS)
    with pytest.warns(TableWarning, match="never change"), pytest.warns(TableWarning, match="'Monat' is read as the"):
        assert list(regularize(table.rename(columns={"YYYYMM": "Monat"})).loc["s3"].index) == list(MONTHS)


@pytest.mark.parametrize("mark", ["Not Available", "No Data Reported", "W", "(D)", "[x]", ": c"])
def test_marks_in_place_of_most_figures_are_missing_values(mark):
    table = pd.DataFrame({"month": MONTHS, "Value": [mark] * 20 + ["1.5", "2.5", "3.5", "4.5"]})
    with pytest.warns(TableWarning, match="in place of a number in 20 rows"):
        assert_array_equal(regularize(table)["Value"], [np.nan] * 20 + [1.5, 2.5, 3.5, 4.5])


def test_the_same_marks_among_labels_stay_labels():
    labels = {"status": ["Not Available", "On sale"] * 12, "deal": ["0", "x"] * 12}
    assert regularize(pd.DataFrame({"month": MONTHS, "units": 1.0, **labels}))[list(labels)].to_dict("list") == labels


def test_figures_with_flags_are_not_silently_text():
    table = pd.DataFrame({"month": MONTHS, "price": 1.0, "Value": [f"{number}.5 p" for number in range(24)]})
    with pytest.warns(TableWarning, match="'Value' is kept as text.*'0.5 p'"):
        regularize(table)


def test_a_row_of_units_and_a_source_with_a_year_are_left_out():
    with pytest.warns(TableWarning, match="2 rows are totals or remarks, the first being 'MW MW'"):
        result = read('month,a,b\n,MW,MW\nJan 2020,1,2\nFeb 2020,3,4\nMarch 2020,,\n"Source: census, May 2021",,\n')
    assert_array_equal(result, [[1, 2], [3, 4], [np.nan, np.nan]])


def test_heading_rows_are_left_out():
    with pytest.warns(TableWarning, match="2 rows have a name but no values, the first being 'Coast'"):
        result = read("name,2020-01,2020-02,2020-03\nCoast,,,\nports,1,2,3\nInland,,,\nfarms,4,,6\n")
    assert list(result.index.unique(0)) == ["farms", "ports"]
    assert_array_equal(result["value"], [4, np.nan, 6, 1, 2, 3])


def test_headings_tell_repeated_names_apart():
    with pytest.warns(TableWarning, match="headings of sections"):
        result = read("name,2020-01,2020-02,2020-03\nCoast,,,\nhomes,1,2,3\nshops,4,5,6\nInland,,,\nhomes,7,8,9\n")
    totals = result["value"].groupby(["section", "name"]).sum().to_dict()
    assert totals == {("Coast", "homes"): 6, ("Coast", "shops"): 15, ("Inland", "homes"): 24}


def test_names_that_only_begin_like_months_are_series_and_a_few_true_months_are_reported():
    table = pd.DataFrame({"year": range(2010, 2016), "Jane": 1.0, "Mary": 2.0, "Maye": 3.0, "Marty": 4.0})
    assert list(regularize(table)) == ["Jane", "Mary", "Maye", "Marty"]
    with pytest.warns(TableWarning, match='read as months. If they are series, pass wide="series"'):
        regularize(pd.DataFrame({"year": [2010], "April": 1.0, "May": 2.0, "June": 3.0}))


def test_midnight_after_the_other_times_of_a_date_is_its_end():
    times = [f"{hour % 24:02}:00" for hour in range(1, 25)]
    table = pd.DataFrame({"date": np.repeat(["2024-01-13", "2024-01-14"], 24), "time": times * 2, "MW": range(48)})
    with pytest.warns(TableWarning, match="read as 24:00"):
        result = regularize(table, stamps="end")
    assert result["MW"].to_dict() == dict(
        zip(pd.date_range("2024-01-13", periods=48, freq="h"), range(48), strict=True)
    )
    # In a table that runs backwards, midnight is also the last row of each date, but it is the start.
    backwards = table.assign(time=sorted(times) * 2)[::-1]
    assert_array_equal(regularize(backwards)["MW"], range(48))


def make_orders(*strays):
    dates = [*pd.date_range("2024-01-01", periods=200, freq="12h"), *map(pd.Timestamp, strays)]
    return pd.DataFrame({"ordered": dates, "quantity": 1})


@pytest.mark.parametrize("strays", [["2042-02-01"], ["1970-01-01"], ["2042-02-01", "2014-02-01", "2025-02-01"]])
def test_order_lines_with_a_wrong_year_are_refused(strays):
    with pytest.raises(ValueError, match=f"Row 200 is dated {strays[0]}.*from 2024-01-01 to 2024-04-09"):
        regularize(make_orders(*strays), freq="D", aggregate="sum")


def test_a_nearer_stray_date_is_kept_and_reported():
    with pytest.warns(TableWarning, match="Row 200 is dated 2025-02-01, which is 297 days from"):
        assert regularize(make_orders("2025-02-01"), freq="D", aggregate="sum")["quantity"].sum() == 201


def test_a_business_that_is_open_for_one_season_a_year_has_no_stray_dates():
    orders = make_orders(*pd.date_range("2026-01-01", periods=30))
    assert regularize(orders, freq="D", aggregate="sum")["quantity"].sum() == 230


@pytest.mark.parametrize("variation", ["nearest", "last"])
@pytest.mark.parametrize("month", [1, 6, 12])
@pytest.mark.parametrize("marks_starts", [False, True])
def test_retail_years_that_end_on_a_saturday_are_continued_through_the_next_53rd_week(variation, month, marks_starts):
    rule = pd.offsets.FY5253(weekday=5, startingMonth=month, variation=variation)
    ends = pd.date_range("2019-12-01", periods=20, freq=rule)
    offsets = 7 * np.cumsum([0, *(4, 4, 5) * 4])[:12] + marks_starts
    dates = pd.DatetimeIndex([end + pd.Timedelta(days=offset) for end in ends for offset in offsets])
    known = 12 * (int(np.argmax(np.diff(ends).astype("timedelta64[D]").astype(int) == 371)) + 1) + 6
    forecast = RandomWalkForecaster().fit(pd.Series(np.arange(known) + 1.0, dates[:known])).predict(range(1, 85))
    assert list(forecast.index) == list(dates[known : known + 84])


@pytest.fixture(params=["polars", "lazy polars", "arrow"])
def make_table(request):
    if request.param == "arrow":
        return pytest.importorskip("pyarrow").table
    polars = pytest.importorskip("polars")
    return polars.DataFrame if request.param == "polars" else polars.LazyFrame


def test_other_libraries_tables_keep_their_dates_decimals_and_nulls(make_table):
    days = [dt.date(2024, 1, day) for day in (1, 2, 3)]
    columns = {"unique_id": list("aaabbb"), "ds": days * 2, "y": [1, None, 3, 4, 5, 6], "price": [Decimal("1.234")] * 5}
    columns["price"].append(Decimal("125.000"))
    result = regularize(make_table(columns))
    assert list(result.index) == [(name, pd.Timestamp(day)) for name in "ab" for day in days]
    assert_array_equal(result["y"], [1, np.nan, 3, 4, 5, 6])
    assert_array_equal(result["price"], [1.234] * 5 + [125])


def test_other_libraries_tables_keep_their_time_zone(make_table):
    hours = pd.date_range("2024-10-27", periods=5, freq="h", tz="Europe/London")
    columns = {"ds": pytest.importorskip("pyarrow").array(hours), "y": [1.0, 2, 3, 4, 5]}
    index = regularize(make_table(columns)).index
    assert list(index) == list(hours) and str(index.tz) == "Europe/London"


def test_rules_take_other_libraries_tables(make_table):
    forecasts = {"low": [0.0, 4, 0, 8, None], "high": [4, 8, 8, 12, 8]}
    actual = make_table({"y": [3.0, 7, 6, 11, 8]})
    actual = (actual.collect() if hasattr(actual, "collect") else actual)["y"]
    rule = LeastSquaresWeights().fit(make_table(forecasts), actual)
    assert_allclose(rule.weights_, [0.25, 0.75], atol=1e-6)
    assert list(rule.feature_names_in_) == ["low", "high"]
    assert_allclose(rule.predict(make_table(forecasts)), [3, 7, 6, 11, 8], atol=1e-5)
    with pytest.raises(ValueError, match="in another order"):
        rule.predict(make_table(dict(reversed(forecasts.items()))))
    online = MLPolyWeights().partial_fit(make_table(forecasts), actual)
    assert_allclose(online.weights_, MLPolyWeights().fit(pd.DataFrame(forecasts), [3, 7, 6, 11, 8]).weights_)
