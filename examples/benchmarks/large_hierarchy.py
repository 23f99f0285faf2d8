"""What reconciling a large hierarchy adds to the CPU time of its forecasts, and the memory that the whole run takes."""

import argparse
import resource
import time
import warnings
from collections.abc import Callable

import pandas as pd
from many_series import panel

import skcombine as sk

# Ten crossed levels with the bottom: 30 stores in 3 states, by items in 10 departments in 2 categories.
LEVELS = [
    *([], ["state"], ["state", "store"], ["category"], ["category", "department"], ["state", "category"]),
    *(["state", "category", "department"], ["state", "store", "category", "department"]),
    ["category", "department", "item"],
]
STORES = 30


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--series", type=int, default=30_000)
y = panel(parser.parse_args().series)
item, store = divmod(y.index.get_level_values(0).to_numpy(), STORES)
labels = {"state": store % 3, "store": store, "category": item % 2, "department": item % 10, "item": item}
y.index = pd.MultiIndex.from_arrays([*labels.values(), y.index.get_level_values(-1)], names=[*labels, "month"])
warnings.simplefilter("ignore")
sk.compile_kernels()

model = sk.HierarchicalCombiner(levels=LEVELS)
fit = cpu_seconds(lambda: model.fit(y, fh=12))
print(f"Fit: {fit:.0f} s", flush=True)
plain, reconciled = (cpu_seconds(one.predict_quantiles) for one in (model.forecaster_, model))
print(f"Quantiles: {plain:.0f} s unreconciled, and {reconciled:.0f} s reconciled")
print(f"Reconciling adds {(reconciled - plain) / (fit + plain):.0%}")
print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB")
