"""The augmented Dickey-Fuller test for a unit root, and the Ljung-Box test for white noise."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import chdtrc

from skcombine._core.data.arrays import Floats, magnitude
from skcombine._core.runtime.warnings import filters_kept, quiet


def most_adf_lags(count: int) -> int:
    # Schwert's rule, 12 (n / 100)^(1/4), would leave a short series with hardly any degrees of freedom, so the number
    # of lags is also limited to n // 4 - 2.
    return max(min(int(12 * (count / 100) ** 0.25), count // 4 - 2), 0)


def adf(series: Floats, regression: str, lags: int | None) -> dict[str, Any]:
    """Run the augmented Dickey-Fuller test. If ``lags`` is None, the number of lags is chosen by AIC."""
    with filters_kept:
        from statsmodels.tsa.stattools import adfuller

    if regression != "n":
        series = series - series.mean()
    most = most_adf_lags(len(series)) if lags is None else lags
    with quiet():
        result = tuple(adfuller(series / magnitude(series), most, regression, "AIC" if lags is None else None))
    statistic, p_value, used, _, critical = result[:5]
    return {"statistic": float(statistic), "p_value": float(p_value), "lags": int(used), "critical_5%": critical["5%"]}


def ljung_box(residuals: Floats, lags: int | None, fitted_parameters: int) -> dict[str, Floats]:
    """Run the Ljung-Box test at each lag above the number of fitted parameters.

    At lag h, the statistic is ``Q = n (n + 2) sum(r_k^2 / (n - k) for k = 1..h)``, where r_k is the autocorrelation of
    the n residuals at lag k. Q is compared with chi-squared on ``h - fitted_parameters`` degrees of freedom.
    """
    last = lags or max(min(10, len(residuals) // 3), fitted_parameters + 1)
    orders, centred = np.arange(1, last + 1), (residuals - residuals.mean()) / magnitude(residuals)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in orders])
    correlations = products / (centred @ centred) if np.ptp(residuals) > 0 else 0 * products
    count, kept = len(residuals), slice(fitted_parameters, None)
    statistics = (count * (count + 2) * np.cumsum(correlations**2 / (count - orders)))[kept]
    return {
        "lag": orders[kept],
        "statistic": statistics,
        "p_value": chdtrc(orders[kept] - fitted_parameters, statistics),
    }
