"""Combine forecasts that you already have, through scikit-learn alone.

By default the table holds three simple one-step forecasts of monthly sea temperature, from statsmodels'
El Nino data. Pass a CSV file with the time, the actual (--target) and a column per forecast to use your own.
"""

import pandas as pd
from _common import file_arguments, read_table, show
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from statsmodels.datasets import elnino

from skcombine import weighting
from skcombine.weighting import LeastSquaresWeights

arguments = file_arguments(__doc__)
if arguments.file:
    table = read_table(arguments)
else:
    actual = pd.Series(elnino.load_pandas().data.drop(columns="YEAR").to_numpy().ravel())
    climate = sum(actual.shift(12 * years) for years in range(1, 6)) / 5
    anomaly = climate + (actual - climate).shift()
    table = pd.DataFrame({"actual": actual, "last month": actual.shift(), "climate": climate, "anomaly": anomaly})
    table = table.dropna()
y, F = table.iloc[:, 0], table.iloc[:, 1:]
split = len(table) * 2 // 3

rules = {name: getattr(weighting, name)() for name in weighting.__all__ if name != "FixedWeights"}
rules["LeastSquaresWeights, free"] = LeastSquaresWeights("free")
rows = {}
for name, rule in rules.items():
    forecast = rule.fit(F.iloc[:split], y.iloc[:split]).predict(F.iloc[split:])
    rows[name] = [*rule.weights_, root_mean_squared_error(y.iloc[split:], forecast)]
show("Weights from the first two thirds, and RMSE on the rest", pd.DataFrame(rows, index=[*F, "rmse"]).T, 3)

grid = {"constraint": ["simplex", "sum", "free"], "shrinkage": [0, 0.25, 0.5]}
search = GridSearchCV(LeastSquaresWeights(), grid, cv=TimeSeriesSplit(3), scoring="neg_root_mean_squared_error")
search.fit(F.iloc[:split], y.iloc[:split])
print(f"\nA grid search picks {search.best_params_}: RMSE {-search.score(F.iloc[split:], y.iloc[split:]):.3f}")
