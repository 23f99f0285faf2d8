"""Tables as they are published, saved and typed."""

import io
import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skcombine
from skcombine import AutoCombiner, HoltForecaster, regularize

pytestmark = pytest.mark.filterwarnings("error", "ignore:The rows are in no order")
DAYS = pd.date_range("2024-01-08", periods=10)
VALUES = 1000.5 + 10.25 * np.arange(10)
LONDON = "Europe/London"


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def as_saved(table):
    return read(table.to_csv(index=False))


def check(result, timestamps=DAYS, values=VALUES):
    assert list(result.index) == list(timestamps)
    assert_allclose(result.to_numpy().ravel(), values)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%d-%b-%Y",
        "%d-%b-%y",
        "%B %d, %Y",
        "%a %d %b %Y",
        "%Y%m%d",
        "%Y/%m/%d",
        "%Y年%m月%d日",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
    ],
)
def test_spellings_of_dates(spelling):
    check(regularize(as_saved(pd.DataFrame({" DATE ": DAYS.strftime(spelling), "Load": VALUES})[::-1])))


@pytest.mark.parametrize("spelling", ["%Y-%m", "%b-%y", "%B %Y", "%m/%Y", "%YM%m", "%Y%m", "%d/%m/%Y", "%m/%d/%Y"])
def test_spellings_of_months(spelling):
    months = pd.date_range("2023-07", periods=10, freq="MS")
    check(regularize(as_saved(pd.DataFrame({"month": months.strftime(spelling), "sales": VALUES}))), months)


def test_other_ways_to_give_the_time():
    months = pd.date_range("2023-07", periods=10, freq="MS")
    check(regularize(pd.DataFrame({"Year": months.year, "Month": months.month, "v": VALUES})), months)
    check(regularize(pd.DataFrame({"date": 45299 + np.arange(10), "v": VALUES})))  # a spreadsheet's day numbers
    check(regularize(pd.DataFrame({"year": range(2001, 2011), "v": VALUES})), range(2001, 2011))
    check(regularize(pd.Series(VALUES, DAYS.strftime("%d/%m/%Y"))))
    quarters = pd.period_range("2020Q3", periods=10, freq="Q")
    check(regularize(pd.DataFrame({"when": quarters.astype(str), "v": VALUES})), quarters.to_timestamp())


@pytest.mark.parametrize(
    "write",
    [
        "{:,.2f}".format,
        lambda value: f"{value:.2f}".replace(".", ","),
        lambda value: f"{value:_.2f}".replace(".", ",").replace("_", "."),
        lambda value: f" {value:_.2f} €".replace(".", ",").replace("_", "\u00a0"),
        "${:,.2f}".format,
    ],
)
def test_spellings_of_numbers(write):
    check(regularize(as_saved(pd.DataFrame({"date": DAYS, "v": list(map(write, VALUES))}))))


def test_a_sheet_with_a_title_blank_rows_a_marker_and_a_total():
    text = "Daily load,,\n,,\nDate , MW ,\n13/01/2024,5,\n,,\n14/01/2024,-,\n15/01/2024,(7),\nTotal,12,\n"
    with pytest.warns(UserWarning, match="totals or remarks, the first being 'Total'"):
        result = regularize(read(text))
    assert list(result.columns) == ["MW"]
    check(result, pd.date_range("2024-01-13", periods=3), [5, np.nan, -7])


@pytest.mark.parametrize("title", ["sep=,\n", "Sales 2024\n", "Sales by shop\n\n"])
@pytest.mark.parametrize("layout", ["one", "long", "dates across"])
def test_a_first_line_with_fewer_fields_than_the_table(title, layout):
    long = pd.DataFrame({"shop": np.repeat(["a", "b"], 10), "day": np.tile(DAYS, 2), "y": np.append(VALUES, -VALUES)})
    table = {
        "one": long[:10].drop(columns="shop"),
        "long": long,
        "dates across": long.pivot(index="shop", columns="day", values="y").reset_index(),
    }[layout]
    result = regularize(read(title + table.to_csv(index=False)))
    check(result if layout == "one" else result.loc["a"])


def test_a_first_row_with_a_marker_under_an_unnamed_index_is_no_header():
    table = pd.DataFrame({"MW": ["-", *map(str, VALUES[1:])]}, index=list(DAYS.strftime("%Y-%m-%d")))
    check(regularize(table), values=[np.nan, *VALUES[1:]])


@pytest.mark.parametrize("ids", [["a", "b"], [7, 31]])
@pytest.mark.parametrize(("series", "time"), [("unique_id", "ds"), ("Shop", "Week starting")])
def test_long_and_wide_tables(ids, series, time):
    long = pd.DataFrame({series: np.repeat(ids, 10), time: np.tile(DAYS, 2), "y": np.append(VALUES, 2 * VALUES)})
    panel = regularize(as_saved(long.sample(frac=1, random_state=0)))
    assert (panel.index.names, list(panel.columns)) == ([series, time], ["y"])
    check(panel.loc[ids[1]], values=2 * VALUES)
    wide = long.pivot(index=time, columns=series, values="y")
    check(regularize(as_saved(wide.reset_index()))[[str(ids[1])]], values=2 * VALUES)
    check(regularize(as_saved(wide.T.rename(columns=lambda day: f"{day:%Y-%m-%d}").reset_index())).loc[ids[0]])


def test_absent_rows_become_gaps_and_equal_repeats_count_once():
    table = pd.DataFrame({"date": DAYS, "v": VALUES})
    with pytest.warns(UserWarning, match="1 absent rows, the first being 2024-01-11"):
        result = regularize(pd.concat([table.drop(3), table[:2]]))
    check(result, values=np.where(np.arange(10) == 3, np.nan, VALUES))


def hours_around(day, zone, freq):
    starts = pd.date_range(
        pd.Timestamp(day) - pd.Timedelta(days=2),
        pd.Timestamp(day) + pd.Timedelta(days=3),
        freq=freq,
        tz=zone,
        inclusive="left",
    )
    return starts, 5000.0 - np.arange(len(starts))


@pytest.mark.parametrize("day", ["2023-03-26", "2023-10-29"])
@pytest.mark.parametrize("order", ["as read", "newest first", "by text", "shuffled"])
def test_local_clock_time(day, order):
    starts, values = hours_around(day, LONDON, "30min")
    table = pd.DataFrame({"time": starts.strftime("%Y-%m-%d %H:%M"), "mw": values})
    orders = {"as read": table, "newest first": table[::-1], "by text": table.sort_values("time", kind="stable")}
    check(regularize(orders.get(order, table.sample(frac=1, random_state=1)), tz=LONDON), starts, values)


@pytest.mark.parametrize("day", ["2023-03-12", "2023-11-05"])
@pytest.mark.parametrize("form", ["instants", "numbered hours", "hour column", "periods", "offsets"])
def test_operators_files(day, form):
    zone = "America/Chicago"
    starts, values = hours_around(day, zone, "30min" if form == "periods" else "h")
    dates = starts.strftime("%m/%d/%Y")
    columns = {
        "instants": {"Time": (starts + pd.Timedelta(hours=1)).strftime("%Y-%m-%d %H:%M")},
        "numbered hours": {
            "Hour Ending": [f"{date} {hour + 1:02}:00" for date, hour in zip(dates, starts.hour, strict=True)]
        },
        "hour column": {"Date": dates, "Hr_End": starts.hour + 1},
        "periods": {
            "SETTLEMENT_DATE": starts.strftime("%d-%b-%Y"),
            "SETTLEMENT_PERIOD": pd.Series(0, starts).groupby(dates).cumcount().to_numpy() + 1,
        },
        "offsets": {"stamp": [(timestamp + pd.Timedelta(hours=1)).isoformat() for timestamp in starts]},
    }[form]
    check(regularize(as_saved(pd.DataFrame({**columns, "MW": values})), tz=zone, stamps="end"), starts, values)


@pytest.mark.parametrize(
    ("text", "message", "remedy", "expected"),
    [
        ("d,v\n01/01/2024,1\n01/02/2024,2\n01/03/2024,3", "day or the month first", {"dayfirst": True}, [1, 2, 3]),
        ('d,v\n2024-01-01,"1,234"\n2024-01-02,"2,500"', "decimals or thousands", {"decimal": ","}, [1.234, 2.5]),
        (
            "d,v\n2024-01-01,1\n2024-01-02,2\n2024-01-02,4\n2024-01-03,5\n2024-01-04,5\n2024-01-05,5",
            "2024-01-02 has several values",
            {"repeats": "mean"},
            [1, 3, 5, 5, 5],
        ),
        ("a,b,v\n2024-01-01,2024-03-09,1\n2024-01-02,2024-03-09,2", "could be the time", {"time": "A"}, [1, 2]),
        (
            "d,v\n2023-10-29 00:00,1\n2023-10-29 01:00,2\n2023-10-29 01:00,3\n2023-10-29 02:00,4\n2023-10-29 03:00,5",
            "clocks went back",
            {"tz": LONDON},
            [1, 2, 3, 4, 5],
        ),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_argument_that_settles_it(text, message, remedy, expected):
    with pytest.raises(ValueError, match=f"{message}.*{next(iter(remedy))}="):
        regularize(read(text))
    assert_array_equal(regularize(read(text), **remedy)["v"], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d;v\n2024-01-01;1\n2024-01-02;2", "sep=';'"),
        ("d,v\n2024-01-01,1\n2024-13-45,2", "'2024-13-45', which is not a date"),
        ("d,v\n13/01/2024,1\n01/14/2024,2", "day first in '13/01/2024', but second in '01/14/2024'"),
        (
            "d,v\n" + "".join(f"2024-01-0{day},{'l2' if day == 4 else day}\n" for day in range(1, 10)),
            "also 'l2' in row 3",
        ),
        ("d,v\n2024-01-01,1\n,2", "Row 1 has no time"),
        ("a,v\nx,1\ny,2", "Name it with time="),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        regularize(read(text))


AUTUMN = pd.date_range("2023-10-28 20:00", periods=10, freq="h", tz=LONDON)
LONG = pd.DataFrame({"unique_id": np.repeat([1, 2], 10), "ds": np.tile(DAYS, 2), "y": np.tile(VALUES, 2)})


@pytest.mark.parametrize(
    "y",
    [
        pd.Series(VALUES, DAYS.strftime("%d/%m/%Y")),
        pd.Series(VALUES, DAYS).map("{:,.2f}".format),
        pd.Series(VALUES, AUTUMN.tz_localize(None)),
        pd.Series(
            VALUES,
            [timestamp.to_pydatetime().astimezone(pd.Timestamp(timestamp.isoformat()).tz) for timestamp in AUTUMN],
        ),
        pd.Series(VALUES, range(1950, 2000, 5)),
        LONG,
        LONG.set_index("ds"),
        LONG.assign(ds=np.tile(np.arange(10), 2)).set_axis(["shop", "week", "y"], axis=1),
    ],
    ids=["text dates", "text numbers", "repeated hour", "mixed offsets", "fives", "long", "id column", "numbers only"],
)
def test_every_remedy_in_an_error_works_when_followed(y):
    with pytest.raises((TypeError, ValueError)) as refusal:
        HoltForecaster().fit(y)
    remedies = re.findall(r"(?:skcombine|y)(?:\.\w+\([^()]*\))+", str(refusal.value))
    assert remedies
    for remedy in remedies:
        mended = eval(remedy, {"y": y, "skcombine": skcombine})
        forecast = np.ravel(HoltForecaster().fit(mended).predict(1))
        assert forecast == pytest.approx(VALUES[-1] + 10.25, abs=0.01 if "groupby" not in remedy else 5), remedy


@pytest.mark.slow
def test_published_files_take_one_call(public_data):
    gas = regularize(public_data("uk_gas_nts_2022_jan-mar.csv"), time="Applicable For", repeats="last")
    assert AutoCombiner(outliers="keep").fit(gas["Value"]).predict(1).index[0] == pd.Timestamp("2022-04-01")
    table = public_data("vic_elec_halfhourly_2012_2014.csv.gz")
    local = pd.DataFrame({"time": table["time_local"].str[:19], "demand": table["demand"]})
    for given in (table, local):
        result = regularize(given, tz="Australia/Melbourne")
        assert result.index.equals(pd.DatetimeIndex(table["time_utc"]).tz_convert("Australia/Melbourne"))
        assert_array_equal(result["demand"], table["demand"])


@pytest.mark.parametrize(
    ("above", "below"), [("", "Total,,10\n"), ("", "Exported by the shop,,\n"), ("Details,,Values\n", "")]
)
def test_a_long_table_with_a_second_header_or_a_last_line_under_its_ids(above, below):
    rows = "".join(
        f"{shop},2024-01-1{day},{day + extra}\n" for shop, extra in (("a", 0), ("b", 5)) for day in (3, 4, 5)
    )
    table = pd.read_csv(io.StringIO(f"{above}store,date,sales\n{rows}{below}"))
    with pytest.warns(UserWarning, match="totals or remarks") if below else nullcontext():
        assert regularize(table)["sales"].tolist() == [3, 4, 5, 8, 9, 10]
