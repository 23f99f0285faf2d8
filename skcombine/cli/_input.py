"""Read the user's file, and split its table into the target, the covariates and the future."""

from __future__ import annotations

import argparse
import math
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import pandas as pd

from skcombine._core.runtime.warnings import collecting, notify
from skcombine.cli._flags import DEFAULT_HORIZON, READING_FLAGS
from skcombine.cli._messages import InputError, explaining_errors
from skcombine.exceptions import TableWarning
from skcombine.preparation import regularize
from skcombine.preparation.files._reading import read_cells

_MOST_LISTED = 12  # A message names this many columns.


@dataclass(frozen=True)
class Task:
    """What is to be forecast. ``table`` is all that was read, and ``y`` is its targets without the future."""

    source: str
    table: pd.DataFrame
    y: pd.DataFrame
    X: pd.DataFrame | None
    horizon: int
    horizon_reason: str
    arguments: dict[str, object]  # These are the arguments of AutoCombiner that may name columns.


def read_task(flags: argparse.Namespace) -> Task:
    table = read_table(flags)
    covariates = [_find_column(table, name, "--covariates") for name in flags.covariates]
    past_only = [_find_column(table, name, "--past-only") for name in flags.past_only]
    arguments: dict[str, object] = {"past_only": past_only} if past_only else {}
    if flags.available is not None:
        arguments["available"] = _find_column(table, flags.available, "--available")
    for name, text in _get_limits(flags).items():
        arguments[name] = float(text) if _is_number(text) else _find_column(table, text, f"--{name}")
    inputs = list(
        dict.fromkeys([*covariates, *past_only, *(one for one in arguments.values() if isinstance(one, str))])
    )
    targets = _choose_targets(table, flags, inputs)
    if unused := [name for name in table.columns if name not in (*targets, *inputs)]:
        notify(
            TableWarning(
                f"The columns {list_names(unused)} are not used. If one affects demand, name it in --covariates."
            )
        )
    times, has_target = table.index.get_level_values(-1), table[targets].notna().any(axis=1).to_numpy()
    if not has_target.any():
        raise InputError(f"The column {targets[0]!r} has no values. Name another with --target.")
    is_future = times > times[has_target].max()
    if flags.horizon is not None:
        horizon, reason = flags.horizon, "as --horizon says"
    elif is_future.any():
        horizon, reason = times[is_future].nunique(), "since that many periods at the table's end have no target"
    else:
        horizon, reason = DEFAULT_HORIZON, "by default; --horizon changes it"
    source = "the sample" if flags.sample else flags.file.name
    X = table[inputs] if inputs else None
    return Task(source, table, table.loc[~is_future, targets], X, horizon, reason, arguments)


def read_table(flags: argparse.Namespace) -> pd.DataFrame:
    """Return the file's table on a regular grid, with text for its columns' names."""
    if flags.sample:
        with as_file(files("skcombine.datasets") / "sales.csv") as path:
            cells = _read_numbered_cells(path, "utf-8", None)
    else:
        cells = _read_numbered_cells(flags.file, flags.encoding, flags.sheet)
    options = {name: value for name in READING_FLAGS if (value := getattr(flags, name)) is not None}
    with explaining_errors():
        table = regularize(cells, **options) if flags.aggregate is None else _aggregate(cells, flags, options)
    return table.rename(columns=str)


def _read_numbered_cells(path: Path, encoding: str, sheet: str | None) -> pd.DataFrame:
    """Return the cells under a blank row 0, so that messages number the rows as a spreadsheet does."""
    try:
        cells = read_cells(path, encoding, sheet)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name and its folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Name a CSV, Excel or Parquet file.") from None
    except (ValueError, ImportError) as error:
        raise InputError(str(error)) from None
    if not isinstance(cells.columns, pd.RangeIndex):  # A Parquet file has its own header, and no numbered rows.
        return cells
    return cells.reindex(range(-1, len(cells))).reset_index(drop=True)


def _aggregate(cells: pd.DataFrame, flags: argparse.Namespace, options: dict[str, Any]) -> pd.DataFrame:
    """Return the table with its targets totalled as --aggregate says, and with inputs such as a price averaged."""
    limits = [text for text in _get_limits(flags).values() if not _is_number(text)]
    if limits and flags.aggregate in ("sum", "count"):
        raise InputError(
            f"With --aggregate {flags.aggregate}, the limits in {limits[0]!r} could be those of each row or of the "
            "whole period. Give the limit as a number, or total the table first."
        )
    inputs = [*flags.covariates, *flags.past_only, *filter(None, [flags.available]), *limits]
    read = partial(regularize, cells, **options)
    if not (inputs or flags.target):
        return read()
    # Only a first reading tells which columns hold numbers, and how their names are spelt.
    with collecting():
        numbers = read(aggregate="first")
    spellings = {_simplify(str(name)): name for name in numbers.columns}

    def spell(name: str) -> Hashable:
        return name if name in numbers.columns else spellings.get(_simplify(name), name)

    ways = {spell(name): "mean" if spell(name) in numbers.columns else "last" for name in inputs}
    targets = list(map(spell, flags.target)) if flags.target else [one for one in numbers.columns if one not in ways]
    table = read(aggregate=ways | dict.fromkeys(targets, flags.aggregate))
    # A series without rows in a period has a sum of zero, but that must not turn the future into history.
    if (has_target := numbers.reindex(columns=targets).notna().any(axis=1)).any():
        last = numbers.index.get_level_values(-1)[has_target].max()
        table.loc[table.index.get_level_values(-1) > last, targets] = math.nan
    return table


def _choose_targets(table: pd.DataFrame, flags: argparse.Namespace, inputs: list[str]) -> list[str]:
    numeric = [name for name in table.select_dtypes("number") if name not in inputs]
    if flags.target:
        targets = list(dict.fromkeys(_find_column(table, name, "--target") for name in flags.target))
        for name in targets:
            if name in inputs:
                raise InputError(f"The target {name!r} cannot be a covariate or a limit too. Name it in one flag only.")
            if name not in numeric:
                raise InputError(f"The column {name!r} holds text. Name a column of numbers with --target.")
        return targets
    if not numeric:
        raise InputError("No column of numbers is left to forecast. Take the target out of --covariates.")
    if len(numeric) == 1 or flags.all_targets:
        return numeric
    if "y" in numeric and table.index.names[-1] == "ds":  # Prophet and statsforecast name their columns so.
        return ["y"]
    raise InputError(
        f"Any of {list_names(numeric)} could be the column to forecast. Name it with --target. If each column is a "
        "series of its own, pass --all-targets."
    )


def _find_column(table: pd.DataFrame, name: str, flag: str) -> str:
    """Return the column that a flag names, whatever its case and padding."""
    if name in table.columns:
        return name
    if len(alike := [one for one in table.columns if _simplify(one) == _simplify(name)]) == 1:
        return str(alike[0])
    if name in table.index.names:
        role, remedy = ("the time", "--time") if name == table.index.names[-1] else ("the series' names", "--series")
        raise InputError(f"{flag} names {name!r}, but that column is read as {role}. Name the right one with {remedy}.")
    raise InputError(
        f"The table, as read, has no column {name!r}. The columns are {list_names(list(table.columns))}. Name one of "
        f"them with {flag}."
    )


def _simplify(name: str) -> str:
    """Return a name without case or padding, and with its accents in one of Unicode's two forms."""
    return unicodedata.normalize("NFC", name.strip().casefold())


def _get_limits(flags: argparse.Namespace) -> dict[str, str]:
    return {name: text for name in ("floor", "cap") if (text := getattr(flags, name)) is not None}


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def list_names(names: Sequence[object]) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(map(repr, names[:_MOST_LISTED])) + more
