"""Gas a year ahead, spare parts, and sales with prices. statsforecast's methods run too if it is installed."""

import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
from _data import grids, panel
from _tools import data_folder, show
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcombine as sk

warnings.simplefilter("ignore")
folder = data_folder(__doc__)

gas, rows = grids(folder)["British gas"].load, []
for end in np.linspace(731, len(gas) - 365, 12).astype(int):
    train, actual = gas[:end], gas.to_numpy()[end : end + 365]
    made = {
        "AutoCombiner": sk.AutoCombiner().fit(train, fh=365).predict(),
        "AutoCombiner, fitted without fh": sk.AutoCombiner().fit(train).predict(365),
        "HWTForecaster": sk.HWTForecaster().fit(train, fh=365).predict(),
        "RegressionForecaster": sk.RegressionForecaster().fit(train).predict(365),
        "52 weeks before": np.resize(train[-364:], 365),
    }
    rows.append({name: 100 * np.mean(np.abs(forecast / actual - 1)) for name, forecast in made.items()})
show("Britain's daily gas a year ahead, MAPE over 12 origins", pd.DataFrame(rows).mean(), 2)

train, actual = panel(folder, "car_parts").split()
scale = train["value"].groupby(level=0, sort=False).diff().pow(2).groupby(level=0, sort=False).mean().to_numpy()
models = {method: sk.IntermittentForecaster(method) for method in ("auto", "croston", "sba", "tsb", "adida", "imapa")}
made = {
    name: model.fit(train, fh=12).predict().to_numpy()
    for name, model in ({"AutoCombiner": sk.AutoCombiner()} | models).items()
}
if find_spec("statsforecast"):
    from statsforecast.models import IMAPA

    series = (y.dropna().to_numpy() for _, y in train["value"].groupby(level=0, sort=False))
    made["statsforecast's IMAPA"] = np.array([IMAPA().forecast(y, 12)["mean"] for y in series])
squares = {name: np.nanmean((forecast.reshape(actual.shape) - actual) ** 2, axis=1) for name, forecast in made.items()}
show("Car parts, RMSSE", pd.DataFrame(squares)[scale > 0].div(scale[scale > 0], axis=0).pow(0.5).mean(), 4)

juice = pd.read_csv(folder / "panels" / "orange_juice.csv.gz", index_col=["series", "t"])
weeks = juice.index.get_level_values("t")
juice = juice[pd.Series(weeks > 152, juice.index).groupby(level=0).transform("sum") == 8]
is_past = juice.index.get_level_values("t") <= 152
y, X = juice[["value"]], juice[["price", "deal", "feat"]]
noise = pd.DataFrame(np.random.default_rng(0).normal(size=X.shape), X.index, ["a", "b", "c"])
made = {}
for name, model, covariates in (
    ("AutoCombiner", sk.AutoCombiner(), X),
    ("AutoCombiner without X", sk.AutoCombiner(), None),
    ("AutoCombiner with noise for X", sk.AutoCombiner(), noise),
    (
        "AutoCombiner with X, noise and X doubled",
        sk.AutoCombiner(),
        pd.concat([X, noise, 2 * X.add_suffix("2")], axis=1),
    ),
    ("RegressionForecaster", sk.RegressionForecaster(), X),
):
    # Blank rows bring the series that lack their last weeks up to one cutoff.
    ends = pd.MultiIndex.from_product([y.index.unique(0), [152]], names=y.index.names)
    past = y[is_past].reindex(y.index[is_past].union(ends))
    made[name] = model.fit(past, covariates, fh=8).predict(X=covariates)["value"]
ridges, logs = [], X.assign(price=np.log(X["price"]))
for name, sales in y[is_past].groupby(level=0):
    ridge = make_pipeline(StandardScaler(), RidgeCV()).fit(logs.loc[sales.index], np.log(sales["value"]))
    ahead = logs.loc[[name]].iloc[-8:]
    ridges.append(pd.Series(np.exp(ridge.predict(ahead)), ahead.index))
actual = y["value"][~is_past]
errors = pd.DataFrame(made | {"Ridge regression on logs": pd.concat(ridges)}).sub(actual, axis=0).abs()
show("Orange juice, WAPE", errors.sum() / actual.sum())
