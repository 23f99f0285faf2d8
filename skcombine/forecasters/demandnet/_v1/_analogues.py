"""Earlier rows that resemble the target by the calendar, and what happened in them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine.forecasters.demandnet._v1._arrays import average, divide
from skcombine.forecasters.demandnet._v1._decomposition import MULTIPLICATIVE, RAW, SIBLINGS
from skcombine.forecasters.demandnet._v1._reader import Reader
from skcombine.forecasters.demandnet._v1._timeline import NO_KEY

_OCCURRENCES = 5
_DECAY = 0.85  # Each occurrence has this fraction of the weight of the next newer one.
_OTHER_DAY_TYPE = 0.3  # An occurrence on a weekend has this weight for a target on a weekday, and the reverse.
_REFERENCE_WEEKS = 3


@dataclass(frozen=True)
class Analogues:
    """Each array has the four kinds of key on its second axis, and the queries on its last."""

    forecasts: Floats  # The shape is (views, 4, 3, queries): from the last occurrence, the one before, and all.
    spreads: Floats  # The shape is (views, 4, queries). It is the mean absolute difference from their mean.
    facts: Floats  # The shape is (3, 4, queries): the count, whether the last is of the target's day type, and its age.


def read_analogues(reader: Reader) -> Analogues:
    """Forecast the target by how each earlier occurrence departed from the weeks before it.

    Let r[j] be a view's value at the occurrence j. Let m[j] be its mean at the same weekday and time, over the last
    three weeks that a forecast of j, made equally far ahead, could have seen. The forecast is r[j] * m[target] / m[j].
    It is made from the raw view, from the multiplicative view, and from the siblings.
    """
    context, week = reader.context, reader.periods.week
    chosen = [RAW, MULTIPLICATIVE, SIBLINGS] if reader.has_siblings else [RAW, MULTIPLICATIVE]
    rows = np.array([_find_occurrences(keys, reader) for keys in context.timeline.keys])
    table, shifts = context.analogue_values, context.decomposition.shifts[reader.series]
    lags = (reader.targets - reader.list_earlier_rows(week, _REFERENCE_WEEKS))[:, None, None]
    changes = divide(reader.read(table, rows), average(reader.read(table, rows - lags), axis=1))
    readings = changes.clip(0, 20) * average(reader.read(table, reader.targets - lags), axis=1)
    forecasts = readings * reader.gains[chosen, None] - shifts

    is_alike = context.timeline.weekends[rows] == context.timeline.weekends[reader.targets]
    weights = _DECAY ** np.arange(_OCCURRENCES)[:, None] * np.where(is_alike, 1, _OTHER_DAY_TYPE)
    means = average(forecasts, axis=2, weights=weights, keepdims=True)
    counts = (~np.isnan(forecasts[0])).sum(axis=1)
    spreads = np.where(counts > 1, average(np.abs(forecasts - means), axis=2, weights=weights), np.nan)
    has_one = rows[:, 0] >= 0
    ages = np.log(np.maximum((reader.targets - rows[:, 0]) / week, 1)) / 4
    facts = np.array([np.sqrt(counts) / 2, is_alike[:, 0] & has_one, ages * has_one])
    return Analogues(np.concatenate([forecasts[:, :, :2], means], axis=2), spreads, facts)


def _find_occurrences(keys: Ints, reader: Reader) -> Ints:
    """Return the latest rows before each origin that have the target's key, or -1, as (occurrences, queries)."""
    wanted, n_rows = keys[reader.targets], len(keys)
    rows = np.flatnonzero(np.isin(keys, wanted[wanted != NO_KEY]))
    entries = np.append(-1, np.sort(keys[rows] * n_rows + rows))
    latest = np.searchsorted(entries, wanted * n_rows + reader.origins) - 1
    found = entries[np.maximum(latest - np.arange(_OCCURRENCES)[:, None], 0)]
    return np.where((found >= 0) & (found // n_rows == wanted), found % n_rows, -1)
