"""One run of ``skcombine forecast``: check the flags, read, fit, write, and say what happened."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path

import pandas as pd

from skcombine._core.runtime.checks import import_extra
from skcombine._core.runtime.warnings import collecting
from skcombine._sktime.flat_table import VARIABLE
from skcombine.cli._charts import draw_picture
from skcombine.cli._fitting import Result, fit_and_forecast
from skcombine.cli._input import read_task
from skcombine.cli._messages import InputError, explaining_errors, remove_control_characters, reword
from skcombine.cli._report import describe_reading, render_report
from skcombine.combiners._assessment import format_number, format_share
from skcombine.exceptions import SkcombineWarning
from skcombine.preparation.files._writing import format_csv, replace_files

_OTHER_FORMATS = (".html", ".png", ".xlsx", ".xls", ".parquet")
_MOST_PRINTED_ROWS, _MOST_PRINTED_FAILURES, _MOST_PRINTED_COLUMNS = 20, 10, 12


def forecast_file(flags: argparse.Namespace) -> None:
    """Write the forecasts and the report, or raise an ``InputError`` and leave any earlier files as they were."""
    paths = _plan_outputs(flags)
    with collecting() as warnings:
        try:
            task = read_task(flags)
            _say(f"The table, as read, begins\n{task.table.head().to_string(max_cols=_MOST_PRINTED_COLUMNS)}\n")
            _say("\n".join(f"{subject}: {text}" for subject, text in describe_reading(task)))
            result = fit_and_forecast(flags, task)
        finally:  # A note may explain an error too.
            notes = _reword_warnings(warnings, flags)
            for note in notes:
                _say(f"\nNote: {note}")
    _report_failures(result, flags)
    table = _lay_out_intervals(result) if flags.interval_layout and flags.quantiles is None else result.forecasts
    contents = {paths["csv"]: format_csv(table)}
    if flags.report:
        contents[paths["html"]] = render_report(result, notes, flags.output.name).encode("utf-8", "backslashreplace")
    if flags.picture:
        contents[paths["png"]] = draw_picture(result)
    try:
        replace_files(contents)
    except OSError as error:
        raise InputError(
            f"The output could not be written ({error}). Any earlier output is as it was. If a spreadsheet has the "
            "file open, close it. Otherwise name another file with --output."
        ) from None
    _print_outcome(result, table)
    _say(f"\nSaved {' and '.join(map(str, contents))}")


def _plan_outputs(flags: argparse.Namespace) -> dict[str, Path]:
    """Return the files to write, by their format. Whatever would stop the writing is refused now, before the fit."""
    if flags.sample == (flags.file is not None):
        raise InputError(
            "Name a file or pass --sample, but not both."
            if flags.sample
            else "Name the file to forecast, before any flags, or pass --sample to try the bundled sample."
        )
    output: Path = flags.output
    if output.is_dir() or output.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"--output names the CSV file to write, such as forecast.csv, but is {output}.")
    paths = {"csv": output}
    with explaining_errors():
        if flags.report:
            for package in ("jinja2", "matplotlib"):
                import_extra(package, "cli", "The report, which --no-report leaves out,")
            paths["html"] = output.with_suffix(".html")
        if flags.picture:
            import_extra("matplotlib", "cli", "--picture")
            paths["png"] = output.with_suffix(".png")
    for path in paths.values():
        folder = path.resolve().parent
        if path.exists() and not path.is_file():
            raise InputError(f"{path} exists and is not an ordinary file. Name another file with --output.")
        if flags.file and path.exists() and flags.file.exists() and path.samefile(flags.file):
            raise InputError("The forecast would overwrite the table. Name another file with --output.")
        if not folder.is_dir():
            raise InputError(f"The folder {folder} does not exist. Create it, or name another file with --output.")
        if not os.access(folder, os.W_OK):
            raise InputError(f"The folder {folder} is read-only. Name a file elsewhere with --output.")
    return paths


def _reword_warnings(warnings: list[SkcombineWarning], flags: argparse.Namespace) -> list[SkcombineWarning]:
    notes = {reword(str(warning)): warning for warning in warnings}
    if not flags.report:
        notes = {text.replace(" The report lists them.", ""): warning for text, warning in notes.items()}
    return [type(warning)(text, warning.series) for text, warning in notes.items()]


def _report_failures(result: Result, flags: argparse.Namespace) -> None:
    if not (failures := result.failures):
        return
    lines = [f"{len(failures):,} of {len(failures) + len(result.rows):,} series could not be forecast."]
    lines += [f"  {result.assessment.describe(name)}: {why}" for name, why in failures.items()][:_MOST_PRINTED_FAILURES]
    if len(failures) > _MOST_PRINTED_FAILURES:
        lines.append(f"  There are {len(failures) - _MOST_PRINTED_FAILURES:,} more.")
    if flags.strict:
        raise InputError("\n".join([*lines, "To forecast the other series, pass --no-strict."]))
    print(remove_control_characters("\n".join(["", *lines])), file=sys.stderr)


def _lay_out_intervals(result: Result) -> pd.DataFrame:
    """Return the columns that examples/forecast_a_table.py has always written, with the target's name first."""
    table, targets = result.forecasts.rename(columns={"0.1": "lower 80%", "0.9": "upper 80%"}), result.task.y.columns
    names = table.pop(VARIABLE) if len(targets) > 1 else targets[0]
    table.insert(0, "target", names, allow_duplicates=True)
    return table


def _print_outcome(result: Result, table: pd.DataFrame) -> None:
    assessment = result.assessment
    if len(outliers := assessment.outliers):
        shown = outliers.assign(series=outliers["series"].map(assessment.describe)).head(_MOST_PRINTED_ROWS // 2)
        _say(f"\nThe largest outliers, which were treated as missing\n{_format_table(shown)}")
    _say(f"\nThe forecast begins\n{_format_table(table.head(_MOST_PRINTED_ROWS))}")
    if (errors := assessment.errors).actual:
        _say(
            f"\nIn the backtest, WAPE was {format_share(errors.wape)} and bias {format_share(errors.bias, True)}. The "
            f"seasonal naive method had {format_share(errors.naive_wape)} and {format_share(errors.naive_bias, True)}."
        )


def _format_table(table: pd.DataFrame) -> str:
    return str(table.to_string(index=False, float_format=format_number, na_rep=""))


def _say(text: str) -> None:
    try:
        print(remove_control_characters(text), flush=True)
    except BrokenPipeError:  # A reader such as `head` has left, but the files are still wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
