"""Compute reorder points for spare parts, and measure the service level that they achieve on later data.

A reorder point is a quantile of the demand over a part's lead time. The demand for the 300 parts is simulated as rare
orders of uneven size, which arrive at rates that drift.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _common import show

from skcombine import AutoCombiner

warnings.filterwarnings("ignore", ".*Suspect readings")
rng, months, count = np.random.default_rng(0), pd.period_range("2018-01", periods=84, freq="M", name="month"), 300
rates = np.exp(rng.normal(-1, 0.7, (count, 1)) + rng.normal(0, 0.05, (count, len(months))).cumsum(axis=1))
orders = rng.poisson(rates)
units = orders + rng.poisson(orders * rng.uniform(0, 3, (count, 1)))
demand = pd.DataFrame(units, pd.RangeIndex(count, name="part"), months)
lead_times = pd.Series(rng.integers(2, 7, count), demand.index)  # The lead times are in months.

targets = [0.8, 0.9, 0.95, 0.99]
model, seen = AutoCombiner().fit(demand.iloc[:, :60].stack().to_frame("units"), fh=6), 60
points, needed = {"from sample paths": [], "monthly quantiles, added up": []}, []
for origin in (60, 66, 72, 78):
    if origin > seen:
        model.update(demand.iloc[:, seen:origin].stack().to_frame("units"), update_params=False)
    is_waiting, seen = np.arange(6) < lead_times.to_numpy()[:, None], origin
    needed.append((units[:, origin : origin + 6] * is_waiting).sum(axis=1))
    points["from sample paths"].append(model.predict_aggregate(lead_time=lead_times, alpha=targets))
    monthly = model.predict_quantiles(alpha=targets).to_numpy().reshape(count, 6, -1)
    points["monthly quantiles, added up"].append((monthly * is_waiting[:, :, None]).sum(axis=1))

show("The latest reorder points, by service level", points["from sample paths"][-1].assign(lead_time=lead_times).head())
achieved = pd.DataFrame(
    {way: 100 * (np.array(needed)[..., None] <= np.array(found)).mean(axis=(0, 1)) for way, found in points.items()},
    pd.Index(100 * np.array(targets), name="target, %"),
)
stock = pd.DataFrame({way: np.mean(found, axis=(0, 1)) for way, found in points.items()}, achieved.index)
show("Lead times without a stock-out, %", achieved, digits=1)
show("Mean reorder point, units", stock, digits=1)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.axline((80, 80), slope=1, color="grey", linewidth=1)
achieved.plot(ax=left, marker="o", ylabel="achieved, %", title="Service level")
stock.plot(ax=right, marker="o", ylabel="units", title="Mean reorder point", legend=False)
figure.savefig("spare_parts.png")
print("Saved spare_parts.png")
