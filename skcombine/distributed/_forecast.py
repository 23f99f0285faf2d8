"""The Dask graph of a distributed forecast: a census, a fit on a sample, a shuffle, and a task for each partition."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skcombine._core.runtime.checks import is_integer
from skcombine._core.runtime.warnings import filters_kept, notify
from skcombine._sktime.adapter import Adapter
from skcombine._sktime.flat_table import Alpha, read_levels
from skcombine._sktime.forecaster import Forecaster
from skcombine._sktime.horizon import HorizonLike, own_horizon
from skcombine.distributed._columns import Columns
from skcombine.distributed._sampling import Census, hash_keys
from skcombine.distributed._tasks import ERROR, Order, fit_sample, forecast_partition, get_empty_table, get_sample_table
from skcombine.exceptions import CovariateWarning

if TYPE_CHECKING:
    import dask.dataframe as dd
    from sktime.forecasting.base import BaseForecaster

_HASH = "__skcombine_hash__"
_LARGEST_SAMPLE = 20_000  # Every worker holds the sample's model, which takes about 15 KB for each series.


def forecast(
    forecaster: BaseForecaster,
    table: dd.DataFrame,
    *,
    series: Hashable | list[Hashable],
    time: Hashable,
    target: Hashable,
    fh: HorizonLike,
    alpha: Alpha = (0.1, 0.5, 0.9),
    sample_size: int = 2000,
    random_state: int = 0,
    keep_failures: bool = False,
) -> dd.DataFrame:
    """Forecast every series of a long Dask DataFrame on the workers.

    The call reads the table twice, and fits the forecaster on a sample of the series. That fit learns whatever the
    series share. The other series are fitted and forecast when the result is computed or written.

    Parameters
    ----------
    forecaster : skcombine forecaster or combiner
        It is cloned, and not changed. To use another library's forecaster, put it in a ``Combiner``.
    table : dask.dataframe.DataFrame
        It has a row for each series and time, in any order and partitioning. Its other columns are covariates, and a
        series' last rows that have no target give the covariates' future.
    series : column name, or list of them
        These columns tell the series apart.
    time : column name
        This column holds timestamps, periods, dates or whole numbers.
    target : column name
        This column holds the numbers to forecast.
    fh : int, list or ForecastingHorizon
        3 means the steps 1 to 3 after each series' last target.
    alpha : float or list of float, default=(0.1, 0.5, 0.9)
        These are the levels of the quantiles. None asks for no quantiles.
    sample_size : int, default=2000
        The sample has at most this many series, and fewer if they hold over two million rows. The limit is 20,000.
    random_state : int, default=0
        This seed chooses the sample.
    keep_failures : bool, default=False
        A series that cannot be forecast is always named in a ``SeriesFailureWarning``. With True the result also has a
        column ``error``, and one row for each such series, which gives the reason.

    Returns
    -------
    dask.dataframe.DataFrame
        Its columns are the series' keys, the time, ``forecast``, and one for each quantile, such as ``"0.1"``.
    """
    if find_spec("dask") is None or find_spec("distributed") is None:
        raise ModuleNotFoundError("distributed.forecast needs Dask. Install it with: pip install 'skcombine[dask]'.")
    with filters_kept:
        import dask.dataframe as dd
        from dask import delayed
    if not isinstance(table, dd.DataFrame):
        raise TypeError(
            f"table is a {type(table).__name__}, but must be a Dask DataFrame. Use dask.dataframe.read_parquet or "
            "dask.dataframe.from_pandas."
        )
    _check_sampling(sample_size, random_state)
    columns = Columns(tuple(series) if isinstance(series, list | tuple) else (series,), time, target)
    order = _make_order(forecaster, columns, fh, alpha, keep_failures)
    columns.check(table._meta, [*order.value_columns, *[ERROR] * keep_failures])
    table = table[_choose_columns(forecaster, columns, list(table.columns))]

    keys = list(columns.keys)
    parts = [delayed(Census.take)(part, keys, random_state, sample_size) for part in table[keys].to_delayed()]
    census: Census = delayed(Census.merge)(parts, sample_size).compute()
    if not census.n_rows:
        raise ValueError("The table has no rows. Check its path and its filters.")
    select = partial(_select_rows, keys=keys, seed=random_state, limit=int(census.choose_sample().index[-1]))

    # A partial hides the order from Dask, which would otherwise take it apart in search of collections.
    sampled = [delayed(select)(part, is_sample=True) for part in table.to_delayed()]
    # The fit stays on a worker. If that worker is lost, Dask makes the fit again from the graph.
    shared = delayed(partial(fit_sample, order))(sampled).persist()
    empty = delayed(get_empty_table)(shared).compute()

    results = [delayed(get_sample_table)(shared)]
    if count := census.count_partitions():
        hashed = table._meta.assign(**{_HASH: np.uint64(0)})
        others = table.map_partitions(select, is_sample=False, meta=hashed)
        shuffled = others.shuffle(_HASH, npartitions=count, ignore_index=True).drop(columns=_HASH)
        task = delayed(partial(forecast_partition, order))
        results += [task(shared, part) for part in shuffled.to_delayed()]
    return dd.from_delayed(results, meta=empty, verify_meta=False)


def _select_rows(rows: pd.DataFrame, keys: list[Hashable], seed: int, limit: int, is_sample: bool) -> pd.DataFrame:
    """Return the rows of the sampled series, or else those of the other series with the hashes of their keys."""
    hashes = hash_keys(rows, keys, seed)
    is_sampled = hashes <= np.uint64(limit)
    return rows[is_sampled] if is_sample else rows.assign(**{_HASH: hashes})[~is_sampled]


def _check_sampling(sample_size: int, random_state: int) -> None:
    if not is_integer(sample_size) or not 2 <= sample_size <= _LARGEST_SAMPLE:
        raise ValueError(f"sample_size is {sample_size!r}. Pass a whole number from 2 to {_LARGEST_SAMPLE}.")
    if not is_integer(random_state) or not 0 <= random_state < 2**64:
        raise ValueError(f"random_state is {random_state!r}. Pass a whole number of 0 or more.")


def _make_order(
    forecaster: BaseForecaster,
    columns: Columns,
    fh: HorizonLike,
    alpha: Alpha,
    keeps_failures: bool,
) -> Order:
    name = type(forecaster).__name__
    if not isinstance(forecaster, Adapter):
        raise TypeError(f"{name} is not one of skcombine's forecasters. Pass Combiner([('model', forecaster)]).")
    if not isinstance(forecaster, Forecaster):
        raise TypeError(f"{name} needs all the series in one place. Forecast the bottom level with its forecaster.")
    if fh is None:
        raise ValueError("fh is None. Pass the horizon, such as fh=12.")
    levels = read_levels(alpha)
    if levels and not forecaster.get_tag("capability:pred_int"):
        raise ValueError(f"{name} has no quantiles. Pass alpha=None, or put it in a Combiner, which has them.")
    learner = forecaster._for_each_series()
    learner._check_params()
    return Order(learner, name, columns, own_horizon(fh), tuple(levels), keeps_failures)


def _choose_columns(forecaster: BaseForecaster, columns: Columns, names: list[Hashable]) -> list[Hashable]:
    """Leave out the covariates of a forecaster that takes none, so that they are never read or shuffled."""
    own = [*columns.keys, columns.time, columns.target]
    if (others := [name for name in names if name not in own]) and not forecaster.get_tag("capability:exogenous"):
        name = type(forecaster).__name__
        notify(CovariateWarning(f"{name} ignores the covariates {others}. Leave them out, or use AutoCombiner."))
        return own
    return names
