"""Simulated demand, the data printed in the papers, and a messy table for trying out the library."""

from __future__ import annotations

from importlib.resources import files

import pandas as pd

from skcombine.datasets._make_demand import make_demand

__all__ = [
    "load_gas_forecasts",
    "load_messy_sales",
    "load_shanghai_electricity",
    "load_shanxi_machinery",
    "make_demand",
]


def _read(name: str) -> pd.DataFrame:
    with (files(__name__) / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col=0)


def _annual(name: str, variable: str, published: bool) -> pd.Series | pd.DataFrame:
    table = _read(name)
    table.index = pd.period_range(str(table.index[0]), periods=len(table), freq="Y", name="year")
    return table if published else table["actual"].dropna().rename(variable)


def load_shanghai_electricity(published: bool = False) -> pd.Series | pd.DataFrame:
    """Load Shanghai's electricity consumption, 1995-2017, in 10^8 kWh.

    Source: National Bureau of Statistics of China, as printed for 1998-2017 by Wang Tao in
    *Intelligent Computer and Applications* 9. The value for 1995 is from the China Statistical Yearbook. The values for
    1996 and 1997 were not found in print: they are model-recalled. With those two values, the paper's three augmented
    Dickey-Fuller statistics are reproduced to every printed digit, and its Holt column to within 0.01.

    Parameters
    ----------
    published : bool, default=False
        Return the paper's table instead: ``actual`` beside its ``arima``, ``bp``, ``holt`` and
        ``shapley`` values, to 2022.

    Returns
    -------
    Series, or DataFrame if published
        The data are indexed by year.

    Examples
    --------
    >>> from skcombine.datasets import load_shanghai_electricity
    >>> float(load_shanghai_electricity()["2017"])
    1526.77
    """
    return _annual("shanghai", "electricity", published)


def load_shanxi_machinery(published: bool = False) -> pd.Series | pd.DataFrame:
    """Load the total power of farm machinery in Shanxi, 1979-2004, in 10^4 kW.

    Source: Zhang Shujuan and Zhao Fei, Shanxi Agricultural University (submitted 2007).

    Parameters
    ----------
    published : bool, default=False
        Return the paper's table instead: ``actual`` beside its ``linear``, ``cubic``, ``bp`` and
        ``shapley`` values for 1994-2004.

    Returns
    -------
    Series, or DataFrame if published
        The data are indexed by year.

    Examples
    --------
    >>> from skcombine.datasets import load_shanxi_machinery
    >>> len(load_shanxi_machinery())
    26
    """
    return _annual("shanxi", "machinery_power", published)


def load_gas_forecasts() -> pd.DataFrame:
    """Load a gas network's demand on 1-8 November 2003, in 10^4 m^3, with four forecasts of that demand.

    Source: table 1 of the paper on fuzzy variable weights with a freshness function; the copy at hand
    names no author. The columns are ``actual``, the members ``differential`` and ``bp``, and the
    printed combinations ``fvw`` and ``fvw_freshness``, which the paper's method cannot have produced.

    Returns
    -------
    DataFrame
        The data are indexed by day.

    Examples
    --------
    >>> from skcombine.datasets import load_gas_forecasts
    >>> load_gas_forecasts().shape
    (8, 5)
    """
    table = _read("gas")
    return table.set_axis(pd.date_range(table.index[0], periods=len(table), freq="D", name="day"))


def load_messy_sales() -> pd.DataFrame:
    """Load sixteen weeks of simulated daily sales, as ``pd.read_csv`` reads them from a spreadsheet's export.

    The newest day comes first, dates begin with the day, and numbers have decimal commas. One row is repeated, one
    value is -999, and one is ten times too large.

    Returns
    -------
    DataFrame
        The table has two columns of text, which ``regularize`` can parse.

    Examples
    --------
    >>> from skcombine import regularize
    >>> from skcombine.datasets import load_messy_sales
    >>> sales = regularize(load_messy_sales())["Sales"]
    >>> len(sales), float(sales.min())
    (112, -999.0)
    """
    with (files(__name__) / "sales.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, sep=";")
