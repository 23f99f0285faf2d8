"""From a messy table to a forecast, as a CSV file and a picture: your CSV, Excel or Parquet file, or a sample."""

import argparse
import sys
import warnings
from pathlib import Path

import pandas as pd
from _common import show

from skcombine import AutoCombiner, plotting, regularize
from skcombine.datasets import load_messy_sales
from skcombine.preparation.files._reading import read_cells
from skcombine.preparation.files._writing import write_csv

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", type=Path, help="one series or many: long, wide, or order lines")
parser.add_argument("--target", help="the column to forecast; by default all that hold numbers")
parser.add_argument("--covariates", nargs="+", default=[], help="columns that are known ahead, such as a price")
parser.add_argument("--holidays", help="a country's code, such as US or GB-ENG")
parser.add_argument("--horizon", type=int, help="steps; by default the last rows that have covariates only, or 14")
parser.add_argument("--pretrained", help="a model to add to the pool, such as amazon/chronos-2")
parser.add_argument("--output", type=Path, default=Path("forecast.csv"), help="the picture goes beside it")
parser.add_argument("--encoding", default="utf-8-sig")
parser.add_argument("--sheet", help="of a workbook that has several")
reading = parser.add_argument_group("reading the table", "regularize's arguments, for when a message asks for one")
for option in ("time", "series"):
    reading.add_argument(f"--{option}", nargs="*")
for option in ("tz", "stamps", "decimal", "repeats", "freq", "aggregate", "wide"):
    reading.add_argument(f"--{option}")
reading.add_argument("--dayfirst", action=argparse.BooleanOptionalAction)
arguments = parser.parse_args()
sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack a name's letters


def split() -> tuple[pd.DataFrame, pd.DataFrame | None, int]:
    """The table as y, X and the horizon."""
    names = ("time", "series", "tz", "stamps", "decimal", "repeats", "freq", "aggregate", "wide", "dayfirst")
    options = {name: value for name, value in vars(arguments).items() if name in names and value is not None}
    if arguments.aggregate and arguments.target:  # prices are not summed, as quantities are
        options["aggregate"] = {arguments.target: arguments.aggregate} | dict.fromkeys(arguments.covariates, "mean")
    cells = read_cells(arguments.file, arguments.encoding, arguments.sheet) if arguments.file else load_messy_sales()
    table = regularize(cells, **options).rename(columns=str)
    print(f"The table, as read, begins\n{table.head()}")
    for option, given in (("target", [arguments.target]), ("covariates", arguments.covariates)):
        if not {None, *table.columns} >= set(given):
            raise ValueError(f"The columns are {list(table.columns)}. Name one of them with --{option}.")
    if arguments.target in arguments.covariates:
        raise ValueError("The target cannot be a covariate too. Take it out of --covariates.")
    y = table[[arguments.target]] if arguments.target else table.drop(columns=arguments.covariates)
    times = table.index.get_level_values(-1)
    is_future = times > times[y.select_dtypes("number").notna().any(axis=1)].max()
    X = table[arguments.covariates] if arguments.covariates else None
    return y[~is_future], X, arguments.horizon if arguments.horizon is not None else times[is_future].nunique() or 14


notes = []
try:
    picture = arguments.output.with_suffix(".png")
    if arguments.file and arguments.file.resolve() in (arguments.output.resolve(), picture.resolve()):
        raise ValueError("The forecast would overwrite the table. Name another file with --output.")
    with warnings.catch_warnings(record=True) as notes:
        y, X, horizon = split()
        model = AutoCombiner(holidays=arguments.holidays, pretrained=arguments.pretrained).fit(y, X, fh=horizon)
        points, bounds = model.predict(X=X), model.predict_interval(X=X, coverage=0.8)
        first = model.weights_.index[0] if model.weights_.ndim == 2 else None
        warnings.filterwarnings("ignore", "Glyph")  # the font may lack a name's letters
        plotting.plot_forecast(model, X=X, series=first, members=False).figure.savefig(picture)
    parts = {
        name: bounds[name, 0.8].add_suffix(" 80%").assign(forecast=points[name]).iloc[:, [2, 0, 1]] for name in points
    }
    forecast = pd.concat(parts, names=["target"])
    write_csv(forecast.reset_index(allow_duplicates=True), arguments.output)
except (OSError, ValueError, TypeError, ImportError) as error:
    raise SystemExit(str(error)) from None
finally:  # a note may explain the error too
    print(*dict.fromkeys(f"\nNote: {note.message}" for note in notes), sep="")

if len(model.anomalies_):
    show("Readings set aside", model.anomalies_.head(10), 1)
show("The forecast, and its 80% interval", forecast.head(40), 1)
print(f"\nSaved {arguments.output} and {picture}")
