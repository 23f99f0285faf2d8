"""Tests on the series themselves: unit roots, autocorrelation of residuals, lag order and cointegration."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcombine._core.data.arrays import Floats, magnitude
from skcombine._core.data.axis import timestamp_text
from skcombine._core.data.tables import clean_frame
from skcombine._core.runtime.checks import check_choice, check_integer, check_number, import_extra
from skcombine._core.runtime.warnings import filters_kept
from skcombine.forecasters.arima import _maths_tests as series_tests
from skcombine.forecasters.var import _maths as var


def _read(data: pd.Series | pd.DataFrame | ArrayLike, needed: int, test: str) -> pd.DataFrame:
    frame = clean_frame(pd.DataFrame(data))
    if frame.isna().to_numpy().any():
        row, column = np.argwhere(frame.isna().to_numpy())[0]
        raise ValueError(f"{frame.columns[column]!r} is NaN at {timestamp_text(frame.index[row])}. Fill or trim it.")
    _require_rows(len(frame), needed, test)
    return frame


def _require_rows(count: int, needed: int, test: str) -> None:
    if count < needed:
        raise ValueError(f"{test} needs at least {needed} points here, but got {count}. Use fewer lags or variables.")


def _df_gls(series: Floats, trend: str, lags: int | None) -> dict[str, Any]:
    unitroot = import_extra("arch.unitroot", "diagnostics", "The DF-GLS test")
    most = series_tests.most_adf_lags(len(series)) if lags is None else None
    test = unitroot.DFGLS((series - series.mean()) / np.ptp(series), lags=lags, trend=trend, max_lags=most)
    critical = test.critical_values["5%"]
    return {"statistic": test.stat, "p_value": test.pvalue, "lags": test.lags, "critical_5%": critical}


def unit_root(
    data: pd.Series | pd.DataFrame | ArrayLike,
    test: str = "adf",
    trend: str = "c",
    lags: int | None = None,
    max_differences: int = 2,
    level: float = 0.05,
) -> pd.DataFrame:
    """Test each series, and each of its differences, for a unit root.

    Parameters
    ----------
    data : Series, DataFrame or array
    test : {"adf", "dfgls"}, default="adf"
        The augmented Dickey-Fuller test, or Elliott, Rothenberg and Stock's DF-GLS test, which needs ``arch``.
    trend : {"c", "ct", "n"}, default="c"
        The deterministic terms of the test: "c" is a constant, and "ct" is a constant and a trend. "n" is neither, and
        is for ADF only.
    lags : int, optional
        The number of lagged differences in the test's regression. None chooses the number by AIC.
    max_differences : int, default=2
    level : float, default=0.05

    Returns
    -------
    DataFrame
        A row for each ``variable`` and number of ``differences``, with ``statistic``, ``p_value``, ``lags``,
        ``critical_5%``, whether the series is ``stationary``, and the variable's ``order`` of integration. That order
        is the fewest differences after which the test rejects a unit root, or NA if the test never does. A constant
        series counts as stationary and has no statistic.

    Examples
    --------
    >>> import numpy as np
    >>> from skcombine.datasets import load_shanghai_electricity
    >>> from skcombine.diagnostics import unit_root
    >>> unit_root(np.log10(load_shanghai_electricity()), trend="ct", lags=0)["statistic"][:2].round(6).tolist()
    [0.163505, -3.865812]
    """
    check_choice("test", test, ("adf", "dfgls"))
    check_choice("trend", trend, ("c", "ct", "n") if test == "adf" else ("c", "ct"))
    check_integer("lags", lags, 0, optional=True)
    check_integer("max_differences", max_differences, 0, 5)
    check_number("level", level, 0, 1, ends="()")
    frame = _read(data, max_differences + 2 * (lags or 0) + 8, "The unit-root test")
    rows = []
    for name, column in frame.items():
        results = []
        for d in range(max_differences + 1):
            values = np.diff(column.to_numpy(), d)
            result: dict[str, Any] = {"p_value": 0.0}
            if np.ptp(values) > 1e-12 * magnitude(column.to_numpy()):
                result = (series_tests.adf if test == "adf" else _df_gls)(values, trend, lags)
            results.append({"variable": name, "differences": d, **result, "stationary": result["p_value"] < level})
        order = next((result["differences"] for result in results if result["stationary"]), None)
        rows += [{**result, "order": order} for result in results]
    columns = ["variable", "differences", "statistic", "p_value", "lags", "critical_5%", "stationary", "order"]
    return pd.DataFrame(rows, columns=columns).astype({"order": "Int64", "lags": "Int64"})


def integration_order(data: pd.Series | pd.DataFrame | ArrayLike, **options: Any) -> pd.Series:
    """Return each variable's order of integration.

    Parameters
    ----------
    data : Series, DataFrame or array
    **options
        These options are passed to ``unit_root``.

    Returns
    -------
    Series
        For each variable, the fewest differences after which the test rejects a unit root, or NA if it never does.
    """
    return unit_root(data, **options).groupby("variable", sort=False)["order"].first()


def ljung_box(
    residuals: pd.Series | pd.DataFrame | ArrayLike, lags: int | None = None, fitted_parameters: int = 0
) -> pd.DataFrame:
    """Run the Ljung-Box test for autocorrelation. A small ``p_value`` means that the residuals are not white noise.

    Parameters
    ----------
    residuals : Series or array
    lags : int, optional
        The highest lag to test. The default is 10, or a third of the length of a short series, but always more than
        ``fitted_parameters``.
    fitted_parameters : int, default=0
        The number of parameters of the ARMA model that produced the residuals.

    Returns
    -------
    DataFrame
        A row for each ``lag`` above ``fitted_parameters``. Constant residuals have a statistic of 0.

    Examples
    --------
    >>> from skcombine.diagnostics import ljung_box
    >>> bool(ljung_box([1, -1] * 20)["p_value"].max() < 0.001)
    True
    """
    check_integer("fitted_parameters", fitted_parameters, 0)
    check_integer("lags", lags, fitted_parameters + 1, optional=True)
    values = _read(residuals, (lags or fitted_parameters + 1) + 1, "The Ljung-Box test").iloc[:, 0].to_numpy()
    return pd.DataFrame(series_tests.ljung_box(values, lags, fitted_parameters))


def lag_selection(data: pd.Series | pd.DataFrame | ArrayLike, max_lags: int | None = None) -> pd.DataFrame:
    """Compare the lag orders of a VAR, with all the orders fitted on the same rows.

    Parameters
    ----------
    data : DataFrame or array, with a column per series
    max_lags : int, optional
        The highest order to compare. None chooses that limit from the numbers of rows and variables.

    Returns
    -------
    DataFrame
        A row for each order, with the columns ``lags``, ``log_likelihood``, Sims' likelihood-ratio test against one lag
        fewer (``lr``, ``lr_p_value``), ``aic``, ``hq``, ``bic``, and the criteria that the order is ``chosen_by``.

    Examples
    --------
    >>> from statsmodels.datasets import macrodata
    >>> from skcombine.diagnostics import lag_selection
    >>> lag_selection(macrodata.load_pandas().data[["unemp", "infl"]], max_lags=4).shape
    (5, 8)
    """
    check_integer("max_lags", max_lags, 1, var.MAX_LAGS, optional=True)
    values = _read(data, 1, "Lag selection").to_numpy()
    count, variables = values.shape
    max_lags = max_lags or var.default_max_lags(count, variables)
    _require_rows(count, var.rows_needed(variables, max_lags, freedom=variables), "Lag selection")
    table = var.lag_criteria(values, max_lags)
    choices = {name: var.choose_lags(table, name) for name in var.CRITERIA}
    chosen_by = [", ".join(name for name in choices if choices[name] == lag) for lag in range(max_lags + 1)]
    return pd.DataFrame({"lags": range(max_lags + 1), **table, "chosen_by": chosen_by})


@dataclass(frozen=True, eq=False)
class Johansen:
    """The outcome of Johansen's tests.

    Attributes
    ----------
    tests : DataFrame
        A row for each null hypothesis of at most ``rank`` cointegrating relations. The row holds the ``eigenvalue``,
        and the ``trace`` and ``max_eigenvalue`` statistics, each with its critical value and whether it rejects.
    vectors : DataFrame
        A column for each cointegrating vector, in descending order of eigenvalue. Each vector is scaled so that the
        first variable's coefficient is 1.
    rank : int
        The number of cointegrating relations according to the maximum-eigenvalue test. Only the first ``rank`` vectors
        are significant.
    """

    tests: pd.DataFrame
    vectors: pd.DataFrame
    rank: int


def johansen(
    data: pd.Series | pd.DataFrame | ArrayLike, lags: int = 2, trend: str = "c", level: float = 0.05
) -> Johansen:
    """Run Johansen's trace and maximum-eigenvalue tests for cointegration, using statsmodels.

    Parameters
    ----------
    data : DataFrame of 2 to 12 series, in levels
    lags : int, default=2
        The order of the VAR in levels.
    trend : {"c", "ct", "n"}, default="c"
    level : {0.1, 0.05, 0.01}, default=0.05

    Returns
    -------
    Johansen

    Examples
    --------
    >>> import numpy as np
    >>> from skcombine.diagnostics import johansen
    >>> noise = np.random.default_rng(0).normal(size=(300, 2))
    >>> walk = (1 + noise[:, 0]).cumsum()
    >>> johansen(np.column_stack([2 * walk + noise[:, 1], walk])).vectors[0].round(1).tolist()
    [1.0, -2.0]
    """
    with filters_kept:
        from statsmodels.tsa.vector_ar.vecm import coint_johansen

    check_integer("lags", lags, 1, var.MAX_LAGS)
    check_choice("trend", trend, ("c", "ct", "n"))
    if level not in (0.1, 0.05, 0.01):
        raise ValueError(f"Critical values exist for level 0.1, 0.05 and 0.01, but level is {level!r}.")
    frame = _read(data, 1, "Johansen's test")
    values, variables = frame.to_numpy(), frame.shape[1]
    if not 2 <= variables <= 12:
        raise ValueError(f"Johansen's test takes 2 to 12 variables, but got {variables}.")
    _require_rows(len(frame), var.rows_needed(variables, lags, freedom=variables + 1), "Johansen's test")
    if var.components(np.diff(values, axis=0))[0].shape[1] < variables:
        raise ValueError("One variable is constant, a straight line or a sum of the others. Leave it out.")
    units = np.ptp(values, axis=0)
    scaled, order = values / units, {"n": -1, "c": 0, "ct": 1}[trend]
    if lags == 1:
        eigenvalues, vectors = _johansen_without_lags(scaled, order)
    result = coint_johansen(scaled, order, lags - 1)
    if lags > 1:
        eigenvalues, vectors = np.real(result.eig), np.real(result.evec)
    column = (0.1, 0.05, 0.01).index(level)
    largest = -(len(frame) - lags) * np.log(1 - eigenvalues)
    tests = pd.DataFrame({"rank": range(variables), "eigenvalue": eigenvalues})
    for name, statistic, critical in (
        ("trace", largest[::-1].cumsum()[::-1], result.cvt),
        ("max_eigenvalue", largest, result.cvm),
    ):
        tests[name], tests[f"{name}_critical"] = statistic, critical[:, column]
        tests[f"{name}_rejects"] = statistic > critical[:, column]
    vectors = vectors / units[:, None]
    rank = int(np.cumprod(tests["max_eigenvalue_rejects"]).sum())
    return Johansen(tests, pd.DataFrame(vectors / vectors[0], index=frame.columns), rank)


def _johansen_without_lags(values: Floats, order: int) -> tuple[Floats, Floats]:
    """Return the eigenvalues and eigenvectors of Johansen's test for a VAR with no lagged differences.

    In this case, statsmodels pairs each change with the level after the change, whereas the test needs the level before
    the change. The eigenvalue problem is therefore solved here.
    """
    from scipy.linalg import eigh
    from scipy.signal import detrend

    values = detrend(values, axis=0) if order == 1 else values
    changes, levels = np.diff(values, axis=0), values[:-1]
    if order >= 0:
        changes, levels = changes - changes.mean(axis=0), levels - levels.mean(axis=0)
    cross = levels.T @ changes
    eigenvalues, vectors = eigh(cross @ np.linalg.solve(changes.T @ changes, cross.T), levels.T @ levels)
    return eigenvalues[::-1], vectors[:, ::-1]
