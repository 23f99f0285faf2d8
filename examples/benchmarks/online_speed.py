"""The cost of one update and forecast as history grows, and of rules alone on a large table."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np
import pandas as pd
from _tools import seconds
from sklearn.metrics import mean_squared_error
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.online_learning import NormalHedgeEnsemble, OnlineEnsembleForecaster

import skcombine as sk
from skcombine import weighting as w

warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
y = pd.Series(1000 + rng.normal(size=101_000).cumsum() / 10, index=pd.date_range("2000", periods=101_000, freq="h"))
members = [("holt", sk.HoltForecaster()), ("grey", sk.GreyForecaster(window=10)), ("brown", sk.BrownForecaster(0.3, 2))]


def stepper(model: BaseForecaster, seen: int) -> Callable[[], object]:
    """A job that takes in the next point and forecasts, after ``seen`` points."""
    model.fit(y[:900], fh=1).update(y[900:seen], update_params=False)
    rows = count(seen)
    return lambda: model.update(y[(row := next(rows)) : row + 1], update_params=False).predict()


naive = [(name, NaiveForecaster()) for name, _ in members]
peer = OnlineEnsembleForecaster(naive, NormalHedgeEnsemble(3, loss_func=mean_squared_error))
jobs = [stepper(sk.FuzzyCombiner(members), 1000), stepper(sk.FuzzyCombiner(members), 100_000), stepper(peer, 1000)]
jobs += [stepper(sk.HWTForecaster(("day", "week"), holidays="SG"), seen) for seen in (1000, 100_000)]
short, long, theirs, hwt_short, hwt_long = seconds(*jobs, repeats=200)
print(f"FuzzyCombiner, update and predict: {short * 1e3:.1f} ms; after 100,000 points {long / short:.2f} times that")
print(f"OnlineEnsembleForecaster of three NaiveForecasters: {theirs / short:.1f} times as long")
print(f"HWTForecaster, the same: {hwt_short * 1e3:.1f} ms; after 100,000 points {hwt_long / hwt_short:.2f} times that")

actual = rng.normal(size=1_000_000)
F = actual[:, None] + rng.normal(size=(1_000_000, 10)) * np.linspace(1, 2, 10)
for rule in (w.FuzzyWeights(), w.MLPolyWeights(), w.BOAWeights(), w.FixedShareWeights()):
    cost, numpy = seconds(partial(rule.fit, F, actual), lambda: np.abs(F - actual[:, None]).mean(axis=0))
    print(f"{rule} on a million rows by ten members: {cost / numpy:.1f} times NumPy's mean absolute errors")
