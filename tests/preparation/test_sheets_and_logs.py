"""Tables as people keep them: sheets, order lines, week numbers, retail calendars and hierarchies."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sktime.forecasting.naive import NaiveForecaster

import skcombine as sk
from skcombine import regularize

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*absent rows", "ignore:.*missing values")
DAYS = pd.date_range("2024-04-01", periods=20)
MONTHS = list(pd.date_range("2020-01", periods=12, freq="MS").month_name())


def cells(rows, columns):
    return np.arange(rows * columns, dtype=float).reshape(rows, columns) + 0.5


def as_saved(table, titles="", **options):
    return pd.read_csv(io.StringIO(titles + table.to_csv(index=False)), **options)


def clocks(minutes, first=0):
    return [f"{at // 60:02}:{at % 60:02}" for at in range(first * minutes, 1440 + first * minutes, minutes)]


@pytest.mark.parametrize(
    "names",
    [
        [f"HE{hour:02}" for hour in range(1, 25)],
        [f"Hour {hour}" for hour in range(24)],
        [f"SP{period}" for period in range(1, 49)],
        clocks(15),
        clocks(30, first=1),
        [*clocks(30)[1:], "00:00"],
        [f"{start}-{end}" for start, end in zip(clocks(60), clocks(60, first=1), strict=True)],
    ],
    ids=lambda names: f"{names[0]} to {names[-1]}",
)
@pytest.mark.parametrize("header", ["infer", None])
def test_days_by_hours(names, header):
    sheet = pd.DataFrame(cells(20, len(names)), pd.Index(DAYS, name="date"), names).reset_index()
    y = regularize(as_saved(sheet, header=header))["value"]
    assert list(y.index) == list(pd.date_range(DAYS[0], periods=y.size, freq=pd.Timedelta(days=1) / len(names)))
    assert_array_equal(y, cells(20, len(names)).ravel())


def test_bare_numbers_are_read_with_a_warning_that_an_argument_settles():
    sheet = pd.DataFrame(cells(20, 24), pd.Index(DAYS, name="date"), range(1, 25))
    with pytest.warns(UserWarning, match='read as periods of the day.*wide="series"'):
        assert regularize(sheet).shape == (480, 1)
    assert regularize(sheet, wide="times").shape == (480, 1)
    assert regularize(sheet, wide="series").shape == regularize(sheet.add_prefix("shop ")).shape == (20, 24)
    with pytest.warns(UserWarning, match='read as series.*wide="times"'):
        assert regularize(sheet.set_axis(range(24), axis=1)).shape == (20, 24)


def test_a_sheet_of_zones_with_totals_through_both_clock_changes():
    hours = pd.date_range("2024-03-30", "2024-10-28 23:00", freq="h", tz="Europe/Berlin")
    long = pd.DataFrame({"date": hours.date, "load": np.arange(len(hours), dtype=float)})
    sheet = long.assign(hour=long.groupby("date").cumcount() + 1).pivot(index="date", columns="hour", values="load")
    sheet = sheet.add_prefix("H").assign(Total=1.0).reset_index()
    with pytest.warns(UserWarning, match=r"\['Total'\] sum up each row"):
        y = regularize(pd.concat([sheet.assign(zone="a"), sheet.assign(zone="b")], ignore_index=True), tz=hours.tz)
    assert list(y.loc["b"].index) == list(hours)
    assert_array_equal(y.loc["b", "value"], long["load"])


@pytest.mark.parametrize("names", [MONTHS, [name[:3].upper() for name in MONTHS], ["Q1", "Q2", "Q3", "Q4"]])
def test_years_by_months_and_the_reverse(names):
    sheet = pd.DataFrame(cells(4, len(names)), pd.Index(range(2020, 2024), name="Year"), names)
    sheet.iloc[-1, -2:] = np.nan
    sheets = [sheet.reset_index(), *[sheet.T.rename_axis("Month").reset_index()] * (len(names) == 12)]
    for one in sheets:
        y = regularize(as_saved(one))["value"]
        assert list(y.index) == list(pd.date_range("2020-01", periods=sheet.size - 2, freq=f"{12 // len(names)}MS"))
        assert_array_equal(y, cells(4, len(names)).ravel()[:-2])


def test_months_whose_year_is_in_doubt_are_refused():
    with pytest.raises(ValueError, match="run from 'April' into the next year"):
        regularize(pd.DataFrame(cells(3, 12), pd.Index([2020, 2021, 2022], name="Year"), MONTHS[3:] + MONTHS[:3]))
    with pytest.raises(ValueError, match="are months, but no column holds the year"):
        regularize(pd.DataFrame(cells(3, 12), pd.Index(list("abc"), name="item"), MONTHS))


@pytest.mark.parametrize("names", [["Jan 2024", "Feb 2024", "Mar 2024"], [202401, 202402, 202403], [2021, 2022, 2023]])
def test_items_by_dates(names):
    sheet = pd.DataFrame(cells(3, 3), pd.Index(["bolt", "hinge", "Total"], name="part"), names).reset_index()
    with pytest.warns(UserWarning, match="1 rows are totals"):
        y = regularize(as_saved(sheet))["value"].unstack()
    assert list(y.index) == ["bolt", "hinge"]
    assert list(y.columns) == (names if names[0] == 2021 else list(pd.date_range("2024-01", periods=3, freq="MS")))
    assert_array_equal(y, cells(2, 3))


ORDERS = pd.DataFrame(
    {
        "order_no": [1, 1, 2, 3, 3, 4],
        "ordered": [
            f"2024-03-{at}" for at in ("01 09:12:07",) * 2 + ("01 16:40:00",) + ("02 08:03:11",) * 2 + ("04 11:30:00",)
        ],
        "item": ["bolt", "nut", "bolt", "nut", "nut", "bolt"],
        "quantity": [3, 1, 2, 4, 4, 7],
        "price": [1.0, 5.0, 2.0, 6.0, 6.0, 3.0],
    }
)


def test_order_lines():
    y = regularize(ORDERS, freq="D", aggregate={"quantity": "sum", "price": "mean"})
    assert y.index.names == ["item", "ordered"]
    assert_array_equal(y["quantity"].unstack(), [[5, 0, 0, 7], [1, 8, 0, 0]])
    assert_array_equal(y.loc["bolt", "price"], [1.5, np.nan, np.nan, 3])
    assert list(regularize(ORDERS, freq="D", aggregate="sum")) == ["quantity", "price"]
    assert_array_equal(regularize(ORDERS[["ordered"]], freq="D", aggregate="count")["count"], [3, 2, 0, 1])
    weeks = regularize(ORDERS, freq="W-SUN", aggregate="sum").loc["bolt", "quantity"]
    assert weeks.rename(lambda day: day.day).to_dict() == {3: 5, 10: 7}


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (ORDERS, {}, 'freq="D", aggregate="sum"'),
        (ORDERS.drop_duplicates("ordered"), {}, 'freq="D", aggregate="sum"'),
        (ORDERS.drop_duplicates("ordered"), {"freq": "D"}, 'freq="D", aggregate="sum"'),
        (ORDERS, {"aggregate": "sum"}, "Pass freq too"),
        (ORDERS, {"freq": "daily", "aggregate": "sum"}, "is no frequency"),
        (ORDERS, {"freq": "D", "aggregate": {"units": "sum"}}, "cannot take the sum of 'units'"),
        (ORDERS.assign(buyer=list("aabbba")), {"freq": "D", "aggregate": "sum"}, r"Any of \['item', 'buyer'\]"),
    ],
)
def test_order_lines_that_need_an_argument(table, arguments, message):
    with pytest.raises(ValueError, match=message):
        regularize(table, **arguments)


def test_days_to_months_name_an_incomplete_one():
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", "2024-04-10"), "sales": 1.0})
    with pytest.warns(UserWarning, match="only 10 days of the period 2024-04-01"):
        assert_array_equal(regularize(table, freq="M", aggregate="sum")["sales"], [31, 29, 31, 10])


@pytest.mark.parametrize("spelling", ["{}{:02}", "{}-{:02}", "{} wk {}", "W{1:02} {0}", None])
def test_week_numbers_across_a_week_53(spelling):
    mondays = pd.date_range("2020-11-02", periods=20, freq="W-MON")
    table = mondays.isocalendar()[["year", "week"]].reset_index(drop=True).assign(sales=np.arange(20.0))
    if spelling:
        table = pd.DataFrame({"period": map(spelling.format, table["year"], table["week"]), "sales": table["sales"]})
    assert list(regularize(as_saved(table)).index) == list(mondays)


def test_a_week_that_the_iso_calendar_lacks_is_refused():
    with pytest.raises(ValueError, match="2021 has no week 53.*Give the date"):
        regularize(pd.DataFrame({"Year": 2021, "Week No": [51, 52, 53], "sales": 1.0}))


def retail_starts():
    """The National Retail Federation's 4-5-4 calendar, by its published first days. 2017 and 2023 have 53 weeks."""
    years = ["2016-01-31", "2017-01-29", "2018-02-04", "2019-02-03", "2020-02-02", "2021-01-31", "2022-01-30"]
    weeks = np.cumsum([0, *[4, 5, 4] * 4])[:12]
    return pd.DatetimeIndex(
        [pd.Timestamp(year) + pd.Timedelta(weeks=at) for year in [*years, "2023-01-29", "2024-02-04"] for at in weeks]
    )


@pytest.mark.parametrize(
    "dates",
    [
        retail_starts(),
        retail_starts()[5:] - pd.Timedelta(days=1),
        pd.Timestamp("2018-01-01") + pd.to_timedelta(7 * np.cumsum([5, 4, 4] * 30), "D"),
        pd.date_range("2019-01-01", periods=130, freq="SMS-16"),
        pd.date_range("2019-01-15", periods=130, freq="SME"),
    ],
    ids=["4-5-4", "its ends", "5-4-4", "1st and 16th", "15th and end"],
)
def test_retail_periods_and_half_months_are_forecast_on_their_own_dates(dates):
    period = 24 if len(dates) == 130 else 12
    values = 100 + 30 * np.sin(2 * np.pi * np.arange(len(dates)) / period)
    table = pd.DataFrame({"date": dates.strftime("%F"), "sales": values})
    y = regularize(table[:-30].drop(index=[3, 40]))["sales"]
    assert list(y.index) == list(dates[:-30])
    model = sk.AutoCombiner(extra_forecasters=[("last year", NaiveForecaster(sp=period))]).fit(y, fh=2)
    model = pickle.loads(pickle.dumps(model)).update(regularize(table[-30:-29])["sales"], update_params=False)
    forecast = model.predict(29)
    assert list(forecast.index) == list(dates[-29:])
    assert_allclose(forecast, values[-29:], rtol=0.03)
    assert_allclose(model.predict_members(2)["last year"], values[-29:-27])


def long_table(dates):
    parts = [
        pd.DataFrame({"shop": shop, "date": own, "sales": np.arange(len(own)) + 0.5}) for shop, own in dates.items()
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("rows", [slice(None, None, 2), [0, 3, 9, 12, 15, 18, 21, 24, 30, 33, 36, 39, 42], [0, 59]])
def test_a_sparse_series_takes_the_panels_frequency(rows):
    fridays = pd.date_range("2023-01-06", periods=60, freq="W-FRI")
    with pytest.warns(UserWarning, match="absent rows"):
        y = regularize(long_table({"full": fridays, "also": fridays, "sparse": fridays[rows]})).loc["sparse", "sales"]
    assert list(y.index) == list(fridays[: len(y)])
    assert list(y.dropna().index) == list(fridays[rows])


def test_series_of_other_frequencies_keep_them_with_a_warning():
    weeks = {day: pd.date_range("2023-01-01", periods=30, freq=f"W-{day}") for day in ("MON", "FRI")}
    with pytest.warns(UserWarning, match="different frequencies"):
        assert len(regularize(long_table(weeks), series="shop")) == 60


def test_groups_become_levels_and_go_into_a_hierarchy():
    table = long_table(dict.fromkeys("abcd", DAYS)).assign(unit="cases")
    table["name"], table["size"] = table["shop"].str.upper(), table["shop"].map(ord)
    table["state"] = table["shop"].map({"a": "NA", "b": "NA", "c": "EU", "d": "EU"})
    with pytest.warns(UserWarning, match=r"\['size'\] never change within a series"):
        y = regularize(as_saved(table, keep_default_na=False))
    assert (y.index.names, list(y)) == (["state", "shop", "date"], ["sales", "size"])
    assert sk.HierarchicalCombiner().fit(y[["sales"]]).predict(1).loc["NA", "__total"].iat[0, 0] == pytest.approx(
        41, abs=0.5
    )
    with pytest.warns(UserWarning, match=r"\['state'\] put the series into groups"):
        assert regularize(table.drop(columns="size"), series="shop").index.names == ["shop", "date"]


def test_names_that_were_lost_in_reading_or_merged_are_explained():
    table = long_table(dict.fromkeys(["EU", "NA", "APAC"], DAYS)).assign(sales=np.arange(60.0))
    for spoilt in (as_saved(table), table.assign(shop=table["shop"].mask(table["shop"].duplicated()))):
        with pytest.raises(ValueError, match=r"\['shop'\] have blanks.*keep_default_na=False.*ffill"):
            regularize(spoilt)


@pytest.mark.parametrize("slip", ["st john", "St. John", "StJohn", "\uff33\uff54 John"])
def test_a_slip_in_a_name_is_pointed_out(slip):
    table = long_table(dict.fromkeys(["St John", "Bridge"], DAYS))
    with pytest.warns(UserWarning, match=f"{slip!r} in 2 rows, just where 'St John' has none"):
        regularize(table.assign(shop=table["shop"].mask(table.index.isin([4, 9]), slip)))
    assert len(regularize(table.replace({"Bridge": slip}))) == 40  # with rows of its own, it is another series


def test_text_in_y_is_not_forecast_but_numbers_as_text_are_refused():
    y = regularize(pd.DataFrame({"date": DAYS, "kwh": 7.0, "status": ["actual", "estimated"] * 10}))
    with pytest.warns(UserWarning, match=r"\['status'\] hold text"):
        assert sk.HoltForecaster().fit(y[:15]).update(y[15:]).predict(1).to_dict("list") == {"kwh": [7]}
    with pytest.raises(TypeError, match="holds text"):
        sk.HoltForecaster().fit(y.assign(status=["1,5", "n/a"] * 10))


def test_one_dates_rows_update_a_panel():
    table = long_table(dict.fromkeys("abc", DAYS))
    is_last = table["date"] == DAYS[-1]
    model = sk.HoltForecaster().fit(regularize(table[~is_last])).update(regularize(table[is_last]))
    assert_allclose(model.predict(1), 20.5)


def test_titles_above_the_header_and_a_table_without_one():
    table = long_table(dict.fromkeys([7, 8], DAYS))
    titled = as_saved(table, "Sales 2024,,\nUnits:,cases,\n,,\n", header=None)
    pd.testing.assert_frame_equal(regularize(titled), regularize(as_saved(table)))
    assert len(regularize(long_table(dict.fromkeys("ab", DAYS)).set_axis(range(3), axis=1))) == 40


@pytest.mark.parametrize("offset", ["+09:00", "-0330", "+01"])
def test_one_offset_stays_the_clock(offset):
    hours = pd.date_range("2024-04-01", periods=48, freq="h")
    y = regularize(pd.DataFrame({"time": hours.strftime(f"%FT%T{offset}"), "load": 1.0}))
    assert list(y.index.tz_localize(None)) == list(hours)
    assert y.index[0] == pd.Timestamp(f"2024-04-01T00:00{offset}")
    assert pickle.loads(pickle.dumps(sk.HoltForecaster().fit(y))).predict(1).index[0].hour == 0


def test_codes_that_are_mostly_zero_are_labels():
    table = pd.DataFrame({"date": DAYS, "sales": np.arange(20.0), "holiday": ["0"] * 18 + ["a", "b"]})
    assert list(regularize(table)["holiday"][-3:]) == ["0", "a", "b"]


def test_a_point_that_may_mark_thousands_does_not_pass_in_silence():
    table = pd.DataFrame({"date": DAYS[:3], "sales": ["1.126", "929", "1.204"]})
    with pytest.raises(ValueError, match="point could mark decimals or thousands"):
        regularize(table)
    assert list(regularize(table, decimal=",")["sales"]) == [1126, 929, 1204]
    with pytest.warns(UserWarning, match="read as a decimal point"):
        assert list(regularize(table.replace("929", "1.029"))["sales"]) == [1.126, 1.029, 1.204]
