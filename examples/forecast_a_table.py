"""Forecast a messy CSV, Excel or Parquet file, or a sample table, and write the result as a CSV file and a picture.

This script runs `skcombine forecast` with other defaults. Without a file it forecasts the sample, and without --target
it forecasts every column of numbers. It writes an 80% interval and a picture in place of quantiles and a report, and it
stops if any series cannot be forecast.
"""

import argparse

from skcombine.cli._flags import add_flags
from skcombine.cli._main import run

parser = argparse.ArgumentParser(description=__doc__)
add_flags(parser)
parser.set_defaults(all_targets=True, interval_layout=True, picture=True, report=False, strict=True)
flags = parser.parse_args()
flags.sample = flags.sample or flags.file is None
raise SystemExit(1 if run(flags) else 0)
