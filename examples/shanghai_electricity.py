"""Forecast Shanghai's electricity use by Wang's system: Shapley weights over ARIMA, a BP network and Holt's method."""

import pandas as pd
from _common import show

from skcombine import BoxJenkinsForecaster, BPForecaster, HoltForecaster, ShapleyCombiner
from skcombine.datasets import load_shanghai_electricity
from skcombine.weighting import ShapleyWeights

y, printed = load_shanghai_electricity(), load_shanghai_electricity(published=True)
names = ["arima", "bp", "holt"]

# Our version has default members, and weights them by a rolling-origin backtest of the five-year horizon.
arima = BoxJenkinsForecaster(order=(2, 2, 1), log=True)
ours = ShapleyCombiner([("arima", arima), ("bp", BPForecaster()), ("holt", HoltForecaster())], loss="mape")
ours.fit(y, fh=5)

# The paper's method has a plain network, the paper's Holt parameters, and weights from in-sample fitted values.
plain_net = BPForecaster(max_epochs=3000, difference=False, weight_decay=0, n_starts=1, scaling="range")
members = [("arima", arima), ("bp", plain_net), ("holt", HoltForecaster(alpha=0.8467, beta=0.3775))]
papers = ShapleyCombiner(members, loss="mape", cv="insample").fit(y, fh=5)

# The paper's own weights follow from the mean errors that the paper prints.
printed_errors = pd.Series([2.4885, 2.9912, 2.7939], index=names)
printed_weights = ShapleyWeights().fit([printed_errors.to_numpy()], [0]).weights_

weights = {"backtest": ours.weights_, "paper's method": papers.weights_, "paper, printed": printed_weights}
show("Weights", pd.DataFrame(weights), 4)

printed_errors["(combination)"] = 100 * (printed["shapley"] / printed["actual"] - 1).abs().mean()
errors = {
    "backtest, 1-5 years ahead": ours.summary()["mape"],
    "paper's method, in-sample": papers.summary()["mape"],
    "paper, printed": printed_errors,
}
show("Mean absolute percentage error", pd.concat(errors, axis=1))

forecast = ours.predict_members().assign(combination=ours.predict())
forecast[["lower 80%", "upper 80%"]] = ours.predict_interval(coverage=0.8).to_numpy()
forecast["paper's method"], forecast["paper, printed"] = papers.predict(), printed["shapley"]
show("Forecast, 10^8 kWh", forecast, 1)

print("\nIn-sample errors are of fitted values, so they are far smaller than those of real forecasts.")
print("The paper's network had a random start, so its column, and with it the combination, cannot be repeated.")
