"""The command, run in this process. Most tests give it a model whose forecasts can be worked out by hand."""

import base64
import sys
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import skcombine as sk
from skcombine.cli import _fitting, _forecast, _report, main

DAYS = pd.date_range("2024-01-13", periods=30)
MAKE_MODEL = _fitting.make_model


class Page(HTMLParser):
    """A report's tags, the text of each of its sections, and its pictures."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.images, self.links, self.sections, self._section = [], [], [], {"top": ""}, "top"
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append(tag)
        self.links += [attributes[name] for name in ("src", "href") if name in attributes]
        if tag == "img":
            self.images.append(attributes)
        if tag == "h2":
            self._section = attributes["id"]

    def handle_data(self, data):
        self.sections[self._section] = " ".join([*self.sections.get(self._section, "").split(), *data.split()])


@pytest.fixture(autouse=True)
def quick_model(tmp_path, monkeypatch):
    """Every forecast is the series' last value."""
    monkeypatch.chdir(tmp_path)
    members = [("a", sk.RandomWalkForecaster(sp=1)), ("b", sk.RandomWalkForecaster(sp=1))]
    monkeypatch.setattr(_fitting, "make_model", lambda flags, task: sk.Combiner(members))


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        assert main(["forecast", *line.split()]) == status
        return capsys.readouterr()

    return run


def save_panel(levels, **columns):
    parts = (pd.DataFrame({"shop": shop, "day": DAYS, "units": level, **columns}) for shop, level in levels.items())
    pd.concat(parts).to_csv("in.csv", index=False)


def test_the_sample_from_end_to_end(run, monkeypatch):
    monkeypatch.setattr(_fitting, "make_model", MAKE_MODEL)
    printed = run("--sample")
    found, page = pd.read_csv("forecast.csv"), Page("forecast.html")
    assert list(found) == ["Date", "forecast", "0.1", "0.5", "0.9"]
    assert list(found["Date"]) == list(pd.date_range("2025-06-23", periods=14).astype(str))
    assert found["forecast"].between(700, 1250).all()  # The sample's last weeks lie within this range.
    assert "2025-06-19 -999" in page.sections["outliers"] and "2025-06-04 9,120" in page.sections["outliers"]
    assert "112 periods of history from 2025-03-03 to 2025-06-22" in page.sections["reading"]
    assert "Period one day" in page.sections["reading"]
    assert "--outliers keep" in page.sections["notes"] and "--outliers keep" in printed.out
    assert "anomalies_" not in printed.out
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert ElementTree.fromstring(base64.b64decode(page.images[0]["src"].partition(",")[2])).tag.endswith("svg")


def test_flags_reach_the_model_and_the_future_sets_the_horizon(run, monkeypatch):
    seen = SimpleNamespace()

    def stop(flags, task):
        seen.task, seen.model = task, MAKE_MODEL(flags, task)
        raise KeyboardInterrupt

    monkeypatch.setattr(_forecast, "fit_and_forecast", stop)
    save_panel({"a": [5.0] * 27 + [None] * 3}, Price=2.5, visits=9, stock=1, rooms=40)
    flags = "--covariates price --past-only visits --available stock --floor 1 --cap rooms --holidays US,CA"
    run(f"in.csv {flags} --jobs 2 --season 5 --outliers keep", 130)
    expected = {"past_only": ["visits"], "available": "stock", "floor": 1.0, "cap": "rooms", "holidays": ["US", "CA"]}
    assert seen.model.get_params() == sk.AutoCombiner(**expected, n_jobs=2, sp=5, outliers="keep").get_params()
    assert (seen.task.horizon, seen.task.y.shape) == (3, (27, 1))
    assert list(seen.task.X) == ["Price", "visits", "stock", "rooms"]


def test_a_panels_report_has_its_accuracy_its_total_and_its_users_text_as_text(run, monkeypatch):
    drawn = []
    monkeypatch.setattr(_report, "draw_chart", lambda past, forecast, *_: drawn.append((past, forecast)) or "data:,")
    script, quoted = "<script>alert(1)</script>", '=x" onload="{{ 7 * 7 }}'
    save_panel({script: 100 + np.arange(30), quoted: 10, "<i>empty": np.nan})
    table = pd.read_csv("in.csv").rename(columns={"units": "<u>units", "shop": "<s>shop"})
    table[(table["<s>shop"] != quoted) | (table.index % 30 < 25)].to_csv("<b>.csv", index=False)
    assert "1 of 3 series could not be forecast" in run("<b>.csv --horizon 1 --quantiles 0.95 0.05").err
    found, page = pd.read_csv("forecast.csv"), Page("forecast.html")
    assert list(found) == ["<s>shop", "day", "forecast", "0.05", "0.95"]
    assert dict(zip(found["<s>shop"], found["forecast"], strict=True)) == {script: 129, f"'{quoted}": 10}
    assert not {"script", "i", "u", "s"} & set(page.tags)
    assert {tuple(image) for image in page.images} == {("src", "alt")}
    assert "from <b>.csv" in page.sections["top"]
    assert script in page.sections["forecast"] and quoted in page.sections["accuracy"]
    assert "<i>empty The target is blank in every row" in page.sections["attention"]
    # On a line that rises by 1 a day, the last value is 1 too low, and the value of a week before is 7 too low.
    assert f"error was {1 - 1 / 7:.0%} lower" in page.sections["accuracy"]
    assert "It leaves out 1 whose forecasts are for other dates" in page.sections["forecast"]
    assert (list(drawn[0][0]), list(drawn[0][1]["forecast"])) == (list(range(100, 130)), [129])


def test_a_long_report_folds_its_lists_and_plots_only_the_largest_series(run, monkeypatch):
    drawn = []
    monkeypatch.setattr(_report, "draw_chart", lambda past, forecast, *_: drawn.append((past, forecast)) or "data:,")
    save_panel({f"shop {level}": level for level in range(1, 41)})
    run("in.csv --horizon 2")
    assert [past.iloc[-1] for past, _ in drawn] == [820, 40, 39, 38, 37, 36, 35]
    assert list(drawn[0][1]["forecast"]) == [820, 820]
    assert "Show 30 more" in Page("forecast.html").sections["accuracy"]


def test_a_forecast_far_from_the_recent_values_is_pointed_out(run, monkeypatch):
    monkeypatch.setattr(_report, "draw_chart", lambda *_: "data:,")
    save_panel({"jumps": [10] * 29 + [100], "steady": 10})
    run("in.csv --horizon 10")
    attention = Page("forecast.html").sections["attention"]
    assert "Its forecasts average 100, and its last 10 values 19." in attention and "steady" not in attention


def test_several_columns_of_numbers_need_a_choice(run):
    pd.DataFrame({"day": DAYS, "north": 3, "south": 4}).to_excel("in.xlsx", index=False)
    assert "Any of 'north', 'south' could be the column to forecast. Name it with --target" in run("in.xlsx", 2).err
    run("in.xlsx --all-targets --horizon 1 --quantiles")
    assert pd.read_csv("forecast.csv").to_numpy().tolist() == [["north", "2024-02-12", 3], ["south", "2024-02-12", 4]]
    assert "Total of the columns" in Page("forecast.html").sections["forecast"]
    pd.DataFrame({"unique_id": 1, "ds": DAYS, "y": 3, "price": DAYS.day}).to_parquet("in.parquet")
    assert "'price' are not used" in run("in.parquet --no-report").out


def test_totals_average_the_price_and_keep_the_future_apart(monkeypatch):
    rows = [(shop, day, 2, price) for shop in "ab" for day in DAYS[:10] for price in (1.0, 3.0)]
    table = pd.DataFrame([*rows, ("a", DAYS[10], None, 5.0)], columns=["store", "day", "units", "price"])
    table.to_csv("in.csv", index=False)
    tasks = []
    monkeypatch.setattr(_forecast, "fit_and_forecast", lambda flags, task: tasks.append(task) or sys.exit())
    with pytest.raises(SystemExit):
        main(["forecast", "in.csv", "--freq", "D", "--aggregate", "sum", "--covariates", "Price"])
    assert (tasks[0].horizon, list(tasks[0].y["units"])) == (1, [4] * 20)
    assert list(tasks[0].X.loc["a", "price"]) == [2] * 10 + [5]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "Name the file to forecast"),
        ("in.csv --sample", "not both"),
        ("absent.csv", "There is no file absent.csv"),
        (".", "cannot be read"),
        ("in.csv --target Sales", "The columns are 'units'. Name one of them with --target"),
        ("in.csv --target units --covariates units", "cannot be a covariate"),
        ("in.csv --cap lots", "Name one of them with --cap"),
        ("in.csv --tz Mars", "--tz 'Mars' is not a time zone"),
        ("in.csv --aggregate sum", "Pass --freq too"),
        ("in.csv --time when", "--time 'when' is not a column"),
        ("in.csv --strict", "pass --no-strict"),
        ("in.csv --horizon 99999999", "--horizon reaches"),
        ("in.csv --output ./in.csv", "would overwrite the table"),
        ("in.csv --output forecast.html", "names the CSV file"),
        ("in.csv --output absent/forecast.csv", "does not exist"),
        ("typo.csv", "'1O' in row 9"),  # A spreadsheet gives that row this number.
    ],
)
def test_bad_input_has_its_status_and_leaves_earlier_output_whole(run, line, message):
    save_panel({"a": 5, "b": np.nan})
    Path("typo.csv").write_text(
        "day,units\n" + "".join(f"{day:%F},{'1O' if day.day == 20 else day.day}\n" for day in DAYS)
    )
    for name in ("forecast.csv", "forecast.html"):
        Path(name).write_text("earlier")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in run(line, 2).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_report_that_fails_leaves_the_earlier_forecasts(run, monkeypatch):
    save_panel({"a": 5})
    Path("forecast.csv").write_text("earlier")
    monkeypatch.setattr(_report, "draw_chart", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run("in.csv")
    assert Path("forecast.csv").read_text() == "earlier"


def test_a_missing_extra_is_named_before_any_work(run, monkeypatch):
    save_panel({"a": 5})
    monkeypatch.setitem(sys.modules, "jinja2", None)
    printed = run("in.csv", 2)
    assert "skcombine[cli]" in printed.err and not printed.out
    run("in.csv --no-report --picture")
    assert Path("forecast.png").read_bytes().startswith(b"\x89PNG")


def test_a_name_cannot_command_the_terminal(run):
    save_panel({"\x1b[2Jwipe": 5, "b": 6})
    printed = run("in.csv --no-report").out
    assert "\x1b" not in printed and r"\x1b[2Jwipe" in printed


@pytest.mark.parametrize(("encoding", "flag"), [("utf-16", ""), ("utf-8-sig", ""), ("cp1252", "--encoding cp1252")])
def test_a_german_export(run, encoding, flag):
    lines = "".join(f"{day:%d.%m.%Y};1.234,5\r\n" for day in DAYS)
    Path("in.csv").write_bytes(f"Umsätze nach Tag\r\n\r\nTag;Stück\r\n{lines}".encode(encoding))
    if flag:
        assert "--encoding" in run("in.csv", 2).err
    run(f"in.csv {flag} --target stu\u0308ck --horizon 1 --quantiles --no-report")
    assert pd.read_csv("forecast.csv").to_numpy().tolist() == [["2024-02-12", 1234.5]]
