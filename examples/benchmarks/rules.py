"""Every rule on ForecastComb's electricity table: trained on 84 months, scored on the other 39."""

import numpy as np
import pandas as pd
from _tools import data_folder, show

from skcombine import weighting as w

F = pd.read_csv(data_folder(__doc__) / "forecastcomb_electricity_monthly.csv", index_col=0)
y = F.pop("Actual")


def rmse(forecast: np.ndarray) -> float:
    return np.sqrt(np.mean((np.asarray(forecast)[-39:] - y[84:]) ** 2))


rules = [getattr(w, name)() for name in w.__all__ if name not in ("FixedWeights", "LeastSquaresWeights")]
rules += [
    w.LeastSquaresWeights(constraint, loss) for constraint in ("free", "sum", "simplex") for loss in ("mse", "mae")
]
rules += [w.ShapleyWeights(game="combined_error"), w.FuzzyWeights(freshness=None)]
rows = {f"member {name}": {"frozen": rmse(F[name])} for name in F}
for rule in rules:
    rows[repr(rule)] = {"frozen": rmse(rule.fit(F[:84], y[:84]).predict(F[84:]))}
    if hasattr(rule, "partial_fit"):
        rows[repr(rule)]["still learning"] = rmse((rule.fit(F, y).weight_path_ * F).sum(axis=1))
show("RMSE", pd.DataFrame(rows).T.sort_values("frozen"), 2)
