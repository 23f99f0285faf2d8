"""Functions that the examples share, for reading a user's file and printing tables."""

import argparse
from pathlib import Path

import pandas as pd


def file_arguments(description: str, **extra: str) -> argparse.Namespace:
    """Parse the command-line options of an example that can run on the user's own CSV file."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("file", nargs="?", type=Path, help="a CSV file whose first column is the time")
    parser.add_argument("--target", help="the column to forecast; by default the first after the time")
    parser.add_argument("--date-format", default="ISO8601", help='e.g. "%%d/%%m/%%Y"; ISO dates and years need none')
    parser.add_argument("--sep", default=",", help="the column separator")
    parser.add_argument("--decimal", default=".", help="the decimal mark")
    parser.add_argument("--encoding", default="utf-8-sig")
    for name, meaning in extra.items():
        parser.add_argument(f"--{name}", help=meaning)
    return parser.parse_args()


def read_table(arguments: argparse.Namespace) -> pd.DataFrame:
    """Read the file as a table indexed by time, with the target column first. Nothing ambiguous is guessed."""
    path = arguments.file
    try:
        table = pd.read_csv(
            path, index_col=0, sep=arguments.sep, decimal=arguments.decimal, encoding=arguments.encoding
        )
    except UnicodeError:
        raise SystemExit(f"{path} is not {arguments.encoding} text. Name its encoding with --encoding.") from None
    except (OSError, pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise SystemExit(f"Cannot read {path}: {error}. It needs one header row; see also --sep.") from None
    table = table.rename(columns=str.strip).dropna(how="all", axis=1)
    table = table[table.index.notna() | table.notna().any(axis=1)]
    target = arguments.target or next(iter(table.columns), None)
    if target not in table.columns:
        raise SystemExit(f"{path} has the columns {list(table.columns)}. Check --sep, and name one with --target.")
    if not pd.api.types.is_numeric_dtype(table.index):
        text = table.index.astype(str).str.strip()
        zoned = bool(text.str.contains(r"\d:\d\d(?:Z|[+-]\d\d:?\d\d)$").any())
        timestamps = pd.to_datetime(text, format=arguments.date_format, errors="coerce", utc=zoned)
        if timestamps.hasnans:
            raise SystemExit(f"Cannot read the time {text[timestamps.isna()][0]!r} in {path}. State its --date-format.")
        table.index = timestamps
    return table[[target, *table.columns.drop(target)]]


def show(title: str, table: pd.DataFrame | pd.Series, digits: int = 2) -> None:
    print(f"\n{title}\n{'-' * len(title)}\n{table.round(digits).to_string(na_rep='')}")
