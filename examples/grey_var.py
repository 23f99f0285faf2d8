"""Follow Xu and Wang's steps: unit roots, lag order, VAR, cointegration, two grey models, and their combination.

Their data is not published, so this example runs on annual US output, consumption and investment, which
statsmodels ships. Pass a CSV file of positive series to use your own.
"""

import warnings

import numpy as np
import pandas as pd
from _common import file_arguments, read_table, show
from statsmodels.datasets import macrodata

from skcombine import Combiner, GreyForecaster, VARForecaster, diagnostics
from skcombine.metrics import TheilInequalityCoefficient
from skcombine.weighting import ErrorShareWeights

arguments = file_arguments(__doc__)
if arguments.file:
    data = read_table(arguments)
else:
    data = macrodata.load_pandas().data.groupby("year")[["realgdp", "realcons", "realinv"]].mean().loc[:2007]
y, X = data.iloc[:-2, 0], data.iloc[:-2, 1:]  # The last two periods are held out, as in the paper.

# The warning about an unstable VAR is not needed, since step 3 reports the largest root.
warnings.filterwarnings("ignore", ".*The VAR is unstable")
var = VARForecaster(log=True, criterion="agreement").fit(y, X)
logs = np.log(data.iloc[:-2])

show("1. DF-GLS tests on the logarithms", diagnostics.unit_root(logs, "dfgls", trend="ct", max_differences=1), 3)
show("2. Lag order", diagnostics.lag_selection(logs), 3)
print(f"\n3. VAR({var.lags_}): the largest root has modulus {abs(var.roots_[0]):.3f}; stable: {var.is_stable_}")
johansen = diagnostics.johansen(logs, lags=var.lags_)
show(f"4. Johansen's tests: {johansen.rank} relation(s)", johansen.tests.filter(regex="rank|eigenvalue"), 3)
show("The strongest cointegrating vector", johansen.vectors[0], 4)

members = [("var", var.set_params(lags=var.lags_)), ("gm", GreyForecaster()), ("unbiased", GreyForecaster(True))]
papers = Combiner(members, ErrorShareWeights(), cv="insample").fit(y, X, fh=2)
grey = papers.members_["gm"]
print(f"\n5. GM(1,1): a = {grey.a_:.4f}, C = {grey.variance_ratio_:.3f}, P = {grey.small_error_probability_:.2f}")
show("6. Error-share weights, from fitted values as in the paper", papers.summary())

# The VAR forecasts X itself, so no future X is passed.
forecasts = papers.predict_members().assign(combination=papers.predict())
actual = data.iloc[-2:, 0].set_axis(forecasts.index)
show("7. The held-out periods", forecasts.assign(actual=actual), 1)
errors = forecasts.sub(actual, axis=0)
measures = {
    "rmse": (errors**2).mean() ** 0.5,
    "mae": errors.abs().mean(),
    "mape": 100 * errors.div(actual, axis=0).abs().mean(),
    "theil": forecasts.apply(lambda forecast: TheilInequalityCoefficient()(actual.to_numpy(), forecast.to_numpy())),
}
show("The paper's four measures", pd.DataFrame(measures), 3)
