"""The flags of ``skcombine forecast``. This module imports nothing heavy, so that --help answers at once."""

from __future__ import annotations

import argparse
from pathlib import Path

DEFAULT_HORIZON = 14
# Each of these flags is passed to the argument of ``regularize`` that has the same name.
READING_FLAGS = ("time", "series", "tz", "stamps", "dayfirst", "decimal", "repeats", "freq", "aggregate", "wide")


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE", help="a long or wide table, or order lines")
    parser.add_argument("--sample", action="store_true", help="forecast the bundled sample instead of a file")
    _add_columns(parser)
    _add_model(parser)
    _add_output(parser)
    _add_reading(parser)


def _add_columns(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what to forecast").add_argument
    add("--target", action="append", metavar="COLUMN", help="the column to forecast; repeat the flag for several")
    add("--all-targets", action="store_true", help="forecast every column of numbers that no other flag names")
    add(
        "--horizon",
        type=_parse_count,
        metavar="STEPS",
        help=f"by default the number of periods at the table's end that have no target, or else {DEFAULT_HORIZON}",
    )
    for flag, meaning in (
        ("--covariates", "columns that are known ahead, such as a price"),
        ("--past-only", "columns that are known only for the past, such as footfall"),
    ):
        add(flag, nargs="+", action="extend", default=[], metavar="COLUMN", help=meaning)
    add("--available", metavar="COLUMN", help="the share of each period, 0 to 1, in which the item could be sold")
    add("--floor", metavar="LIMIT", help="the least possible demand: a number, or a column")
    add("--cap", metavar="LIMIT", help="the greatest possible demand: a number, or a column")


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    add("--holidays", metavar="CODE", help="a country or region, such as US or GB-ENG; join several with commas")
    add("--preset", metavar="NAME", help='"fast" gives up a little accuracy for speed')
    add("--pretrained", metavar="MODEL", help="a model to download and add to the pool, such as amazon/chronos-2")
    add("--season", type=_parse_count, metavar="STEPS", help="the length of a season; by default the dates give it")
    add("--outliers", choices=("auto", "keep"), help='"keep" uses every value as it is')
    add("--jobs", "--n-jobs", type=int, metavar="N", help="the number of processes; -1 is one for each core")
    add("--strict", action=argparse.BooleanOptionalAction, help="write nothing if any series cannot be forecast")


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the output").add_argument
    add("--output", type=Path, default=Path("forecast.csv"), metavar="FILE", help="by default forecast.csv")
    add(
        "--quantiles",
        nargs="*",
        type=_parse_level,
        metavar="LEVEL",
        help="levels between 0 and 1; by default 0.1 0.5 0.9, and none if the flag stands alone",
    )
    add("--report", action=argparse.BooleanOptionalAction, default=True, help="write the HTML report beside the output")
    add("--picture", action="store_true", help="write a PNG picture of the first series beside the output")
    parser.set_defaults(interval_layout=False)  # examples/forecast_a_table.py keeps its own columns with this.


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading the table", "A message asks for one of these if it is needed."
    ).add_argument
    add("--encoding", default="utf-8-sig", help="of a text file, such as cp1252; by default UTF-8")
    add("--sheet", help="of a workbook that has several")
    add("--time", nargs="+", metavar="COLUMN", help="the column or columns that give the time")
    add("--series", nargs="*", metavar="COLUMN", help="the columns that name the series; none means one series")
    add("--tz", metavar="ZONE", help="the time zone of the local clock, such as Europe/London")
    add("--stamps", choices=("start", "end"), help="whether a timestamp marks the start or the end of its period")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="the order in dates such as 01/02/2024")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: a point or a comma")
    add("--repeats", choices=("refuse", "first", "last", "mean", "sum"), help="for one timestamp with several values")
    add("--freq", help="the length of a period, as pandas names it: h, D, W-SUN, MS and so on")
    add(
        "--aggregate",
        choices=("sum", "count", "mean", "max", "min", "first", "last"),
        help="how to total the target's rows within each period of --freq",
    )
    add("--wide", choices=("auto", "series", "times"), help="what columns named by numbers, such as 1 to 24, stand for")


def _parse_count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _parse_level(text: str) -> float:
    try:
        if 0 < (level := float(text)) < 1:
            return level
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a level between 0 and 1. Write them as in: 0.05 0.5 0.95")
