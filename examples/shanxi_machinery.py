"""Forecast Shanxi's farm machinery by Zhang and Zhao's system: a linear trend, cubic smoothing and a BP network."""

import pandas as pd
from _common import show

from skcombine import BPForecaster, BrownForecaster, LinearTrendForecaster, ShapleyCombiner
from skcombine.datasets import load_shanxi_machinery
from skcombine.weighting import DivergenceWeights, EqualWeights, InverseErrorWeights, ShapleyWeights

rules = {
    "shapley": ShapleyWeights(),
    "inverse variance": InverseErrorWeights(),
    "divergence": DivergenceWeights(),
    "equal": EqualWeights(),
}

# The paper's three rules are applied to its own table of fitted values. The paper's relative error divides by the
# forecast, and not by the actual.
table = load_shanxi_machinery(published=True).dropna()
F, actual = table[["linear", "cubic", "bp"]], table["actual"]
rows = {
    name: [*rule.fit(F, actual).weights_, 100 * (actual / rule.predict(F) - 1).abs().mean()]
    for name, rule in rules.items()
}
show("Weights from the paper's table, 1994-2004", pd.DataFrame(rows, index=[*F, "relative error %"]).T, 4)
print("Printed: Shapley 0.25 0.35 0.40, inverse variance 0.17 0.29 0.54, divergence 0.28 0.47 0.25")

# The whole system is then fitted on the raw series, with the paper's 4-4-1 network.
plain = {"difference": False, "weight_decay": 0, "n_starts": 1, "scaling": "range", "activation": "logistic"}
net = BPForecaster(lags=4, hidden=4, max_epochs=50_000, learning_rate=0.5, momentum=0.5, goal=1e-5, **plain)
members = [("linear", LinearTrendForecaster()), ("cubic", BrownForecaster(alpha=0.4)), ("bp", net)]
combiner = ShapleyCombiner(members).fit(load_shanxi_machinery(), fh=3)
show("Backtest, 1-3 years ahead", combiner.summary())

forecasts = {name: combiner.with_weighting(rule).predict() for name, rule in rules.items()}
show("Forecast, 10^4 kW", combiner.predict_members().assign(**forecasts), 1)
