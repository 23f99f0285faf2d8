"""The CPU time, memory and saved size of AutoCombiner on a monthly panel, beside those of another checkout."""

import argparse
import os
import pickle
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import psutil
from many_series import panel

import skcombine as sk

UPDATES, UPDATED_SERIES, SHORT_FITS = 24, 300, 20


def measure(count: int) -> None:
    warnings.simplefilter("ignore")
    short, start = panel(1).loc[0][:48], time.process_time()
    sk.AutoCombiner().fit(short, fh=12).predict_quantiles()
    print(f"The first call: {time.process_time() - start:.2f} s")
    sk.AutoCombiner().fit(panel(30), fh=12).predict_quantiles()  # This loads the kernels.
    start = time.process_time()
    for _ in range(SHORT_FITS):
        sk.AutoCombiner().fit(short, fh=12).predict_quantiles()
    print(f"One series of 48 points: {1000 * (time.process_time() - start) / SHORT_FITS:.0f} ms")

    y = panel(count)
    before, start = psutil.Process().memory_info().rss, time.process_time()
    model = sk.AutoCombiner().fit(y, fh=12)
    model.predict_quantiles(alpha=[0.1, 0.5, 0.9])
    seconds = time.process_time() - start
    rise = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - before  # Linux counts the peak in KiB.
    size = len(pickle.dumps(model)) / count
    print(f"{count:,} series: {seconds:.0f} s, a rise of {rise / 1e6:.0f} MB, and {size / 1000:.1f} KB a series")

    y = panel(UPDATED_SERIES, length=100 + UPDATES)
    months = y.index.get_level_values(-1)
    model = sk.AutoCombiner().fit(y[months < months[100]], fh=12)
    size = len(pickle.dumps(model))
    for month in months[100 : 100 + UPDATES]:
        model.update(y[months == month], update_params=False)
    print(f"After {UPDATES} updates, a model is {len(pickle.dumps(model)) / size:.2f} times its size")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--against", type=Path, help="the folder of another checkout, which is measured afterwards")
    arguments = parser.parse_args()
    measure(arguments.series)
    if arguments.against:
        print("The other checkout:", flush=True)
        environment = os.environ | {"PYTHONPATH": str(arguments.against.resolve())}
        subprocess.run([sys.executable, __file__, "--series", str(arguments.series)], env=environment, check=True)
