"""Aggregate order lines, events or finer rows into one row for each series and period."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from skcombine._core.data.axis import timestamp_text
from skcombine._core.data.tables import panel_index
from skcombine._core.runtime.checks import check_choice
from skcombine._core.runtime.warnings import notify, quiet
from skcombine.exceptions import TableWarning

Aggregate: TypeAlias = str | Mapping[Hashable, str] | None
SUGGESTION = 'If the rows are orders or events, total them with, say, freq="D", aggregate="sum".'

_WAYS = ("sum", "count", "mean", "max", "min", "first", "last")
_MOST_ROWS = 50_000_000  # A panel of this size takes about 3 GB to build.
_MOST_UNSEEN = 0.25  # A first or last period is incomplete if the table misses more than this share of it.


def check_aggregate(aggregate: Aggregate, freq: object) -> None:
    for way in aggregate.values() if isinstance(aggregate, Mapping) else [aggregate]:
        check_choice("aggregate", way, _WAYS if isinstance(aggregate, Mapping) else (None, *_WAYS))
    if aggregate is not None and freq is None:
        raise ValueError('aggregate needs the periods to total over. Pass freq too, such as "D", "W-SUN" or "MS".')


def read_offset(freq: str | pd.DateOffset) -> pd.DateOffset:
    """Return the offset of a frequency. "M", "Q" and "Y", which pandas no longer takes, mean the periods' starts."""
    try:
        with quiet():
            return to_offset(f"{freq}S" if freq in ("M", "Q", "Y") else freq)
    except (TypeError, ValueError):
        raise ValueError(f'freq={freq!r} is no frequency. Give one such as "h", "D", "W-SUN" or "MS".') from None


def aggregate_rows(data: pd.DataFrame, freq: pd.DateOffset, aggregate: str | Mapping[Hashable, str]) -> pd.DataFrame:
    """Aggregate each series over all the table's periods, which are those of pandas' ``resample``."""
    clock = data.index.get_level_values(-1)
    clock = clock.to_timestamp() if isinstance(clock, pd.PeriodIndex) else clock
    if not isinstance(clock, pd.DatetimeIndex):
        raise ValueError("freq needs dates, but the time column holds steps. Leave it out.")
    codes, distinct = pd.factorize(clock, sort=True)
    series, names = (
        (np.zeros(len(data), int), [None]) if data.index.nlevels == 1 else data.index.droplevel(-1).factorize()
    )
    _check_size(distinct, freq, len(names), len(data))
    sizes = pd.Series(0, distinct).resample(freq).size()
    grid, periods = sizes.index.rename(clock.name), np.repeat(np.arange(len(sizes)), sizes)[codes]
    _notify_incomplete(distinct, freq, sizes)
    cells, everything = series * len(grid) + periods, np.arange(len(names) * len(grid))
    if aggregate == "count":
        data, aggregate = pd.DataFrame({"count": 1.0}, data.index), "sum"
    ways = aggregate if isinstance(aggregate, Mapping) else dict.fromkeys(data.select_dtypes("number"), aggregate)
    if left_out := [name for name in data.columns if name not in ways and not isinstance(aggregate, Mapping)]:
        notify(
            TableWarning(
                f"The columns {left_out} hold text, so they are left out. To total by one, name it in series=."
            )
        )
    result = {}
    for name, way in ways.items():
        if name not in data.columns or (data[name].dtype.kind != "f" and way not in ("count", "first", "last")):
            raise ValueError(
                f"aggregate cannot take the {way} of {name!r}. The numbers are in {list(data.select_dtypes('number'))}."
            )
        by_cell = data[name].groupby(cells)
        values = by_cell.sum(min_count=1) if way == "sum" else by_cell.agg(way)
        result[name] = (
            values.astype(float).reindex(everything, fill_value=0.0)
            if way in ("sum", "count")
            else values.reindex(everything)
        )
    if data.index.nlevels == 1:
        return pd.DataFrame(result).set_axis(grid)
    index = panel_index(pd.Index(list(names)), [grid] * len(names)).set_names(data.index.names)
    return pd.DataFrame(result).set_axis(index).sort_index()


def _check_size(timestamps: pd.DatetimeIndex, freq: pd.DateOffset, n_series: int, n_given: int) -> None:
    """Refuse a grid that is too large to hold, which a mistyped frequency or year would otherwise start to build."""
    start, sampled = timestamps[:1].tz_localize(None)[0] + freq, 12
    step = (start + sampled * freq - start) / sampled
    n_rows = n_series * int((timestamps[-1] - timestamps[0]) / step + 1)
    if n_rows > max(_MOST_ROWS, n_given):
        raise ValueError(
            f"freq={freq.freqstr!r} would make about {n_rows:,} rows, for {n_series:,} series from "
            f"{timestamp_text(timestamps[0])} to {timestamp_text(timestamps[-1])}. The limit is {_MOST_ROWS:,}. Check "
            'those dates and the frequency: "MS" is months, and "ms" is milliseconds. Or total fewer series at a time.'
        )


def _notify_incomplete(timestamps: pd.DatetimeIndex, freq: pd.DateOffset, sizes: pd.Series) -> None:
    """Warn of a first or last period that the table covers only in part, since it looks like a fall in demand."""
    days = timestamps.tz_localize(None).normalize()
    if len(sizes) < 3 or (span := (sizes.index[-1] - sizes.index[0]).days / (len(sizes) - 1)) < 2:
        return
    # Only a table that has rows on most days shows where its record starts and stops.
    if days.nunique() < 0.5 * span * len(sizes):
        return
    covered = pd.Series(1, pd.date_range(days[0], days[-1])).resample(freq).sum()
    for timestamp, count in covered.iloc[[0, -1]].items():
        if count < (1 - _MOST_UNSEEN) * span:
            notify(
                TableWarning(
                    f"The table covers only {count} days of the period {timestamp_text(timestamp)}. "
                    "Leave it out if its total is incomplete."
                )
            )
