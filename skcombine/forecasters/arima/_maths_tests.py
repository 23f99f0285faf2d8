"""Tests for a unit root, and for white noise."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import chdtrc

from skcombine._core.data.arrays import Floats, magnitude
from skcombine._core.runtime.warnings import filters_kept, quiet


def most_adf_lags(count: int) -> int:
    # Schwert's rule alone leaves a short series with hardly a degree of freedom.
    return max(min(int(12 * (count / 100) ** 0.25), count // 4 - 2), 0)


def adf(series: Floats, regression: str, lags: int | None) -> dict[str, Any]:
    """The augmented Dickey-Fuller test; None for ``lags`` chooses them by AIC."""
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
    """Ljung and Box's test at each lag above the number of fitted parameters."""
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
