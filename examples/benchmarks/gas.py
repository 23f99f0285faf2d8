"""Britain's distribution-network gas load, one day ahead, after two years' training.

X is the day's observed mean temperature, not a forecast of it, so real errors would be larger.
"""

import warnings

import pandas as pd
from _tools import data_folder, show
from sklearn.metrics import mean_squared_error
from sktime.forecasting.online_learning import NormalHedgeEnsemble, OnlineEnsembleForecaster
from sktime.split import ExpandingWindowSplitter

import skcombine as sk
from skcombine import weighting as w

table = pd.read_csv(data_folder(__doc__) / "uk_gas_offtake_daily_2020_2024.csv", index_col=0, parse_dates=True)
y, X, split = table["ldz_kwh"].asfreq("D") / 1e6, table[["cet_mean_temp_c"]], 730
members = [
    ("grey", sk.GreyForecaster(window=28)),
    ("bp", sk.BPForecaster(lags=7)),
    ("arima", sk.BoxJenkinsForecaster((2, 1, 1))),
    ("hwt", sk.HWTForecaster(cycles=["week"])),
]

# One run records what each member forecast on each day. Every rule then learns from that same record.
cv = ExpandingWindowSplitter(fh=[1], initial_window=split - 90)
combiner = sk.Combiner(members, cv=cv, refit_every=30).fit(y[:split], X, fh=1).update(y[split:], X)
F, actual = combiner.backtest_.forecasts, combiner.backtest_.actual
forecasts = F.assign(mean=F.mean(axis=1))
for rule in (
    w.FuzzyWeights(freshness=None),
    w.FuzzyWeights(),
    w.FuzzyWeights(freshness="quadratic"),
    w.MLPolyWeights(),
    w.BOAWeights(),
    w.FixedShareWeights(),
):
    forecasts[repr(rule)] = (combiner.with_weighting(rule).weight_path_.to_numpy() * F).sum(axis=1)

# sktime's ensemble drops X, so its weighting algorithm also gets a run on our record.
hedge, made = NormalHedgeEnsemble(len(members), loss_func=mean_squared_error), []
for row, value in zip(F.to_numpy(), actual, strict=True):
    made.append(row @ hedge.weights)
    hedge.update(row[:, None], [value])
forecasts["sktime's NormalHedge on the same members"] = made
forecasts = forecasts[-len(y[split:]) :].set_axis(y.index[split:])

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    ensemble = OnlineEnsembleForecaster(members, NormalHedgeEnsemble(len(members), loss_func=mean_squared_error))
    ensemble.fit(y[:split], X[:split], fh=1)
    made = []
    for day in range(split, len(y)):
        made.append(ensemble.predict(1, X[day : day + 1]))
        ensemble.update(y[day : day + 1], X[day : day + 1], update_params=(day + 1 - split) % 30 == 0)
forecasts["sktime's OnlineEnsembleForecaster"] = pd.concat(made)

errors = forecasts.sub(y[split:], axis=0)
scores = {
    "rmse": (errors**2).mean() ** 0.5,
    "mae": errors.abs().mean(),
    "mape": 100 * errors.div(y, axis=0).abs().mean(),
}
show(f"{len(errors)} days, GWh", pd.DataFrame(scores), 2)
