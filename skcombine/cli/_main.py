"""The command's entry point, which turns the outcome of a run into an exit status."""

from __future__ import annotations

import argparse
import io
import sys
from collections.abc import Sequence

from skcombine import __version__
from skcombine.cli._flags import add_flags
from skcombine.cli._messages import InputError, remove_control_characters

SUCCESS, BAD_INPUT, INTERRUPTED = 0, 2, 130  # Python itself exits with 1 after an unexpected error.


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or else with those of the process, and return its exit status."""
    parser = argparse.ArgumentParser(prog="skcombine", description="Forecast demand from a table.")
    parser.add_argument("--version", action="version", version=f"skcombine {__version__}")
    forecast = parser.add_subparsers(dest="command", required=True).add_parser(
        "forecast",
        help="forecast the series in a CSV, Excel or Parquet file",
        usage="skcombine forecast FILE [options]\n       skcombine forecast --sample [options]",
        description="Forecast the series in a CSV, Excel or Parquet file. Write the forecasts to a CSV file, and a "
        "report to an HTML file of the same name.",
        epilog="The exit status is 0 if the forecasts were written, and 2 if the input could not be used.",
        allow_abbrev=False,
    )
    add_flags(forecast)
    return run(parser.parse_args(arguments))


def run(flags: argparse.Namespace) -> int:
    """Forecast as the parsed flags say, print any error in the input, and return the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # The terminal's encoding may lack the letters of a name.
    try:
        from skcombine.cli._forecast import forecast_file  # sktime takes seconds to load, and --help needs none of it.

        forecast_file(flags)
    except InputError as error:
        print(remove_control_characters(f"Error: {error}"), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    return SUCCESS
