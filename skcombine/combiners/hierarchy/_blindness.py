"""How far a total's own forecast counts, given that it cannot see all that its parts know.

Reconciliation treats the gap between a total's forecast and the sum of its parts' forecasts as news about the parts.
Some of that gap is no news. The total sees only the mean of its parts' covariates, so it cannot tell which item is
promoted; and it sees a launch or a delisting only as a jump in its own history. Let b be the size of the gap that these
blind spots explain, and s the size of an ordinary gap. Before it is reconciled, each gap is multiplied by

    s^2 / (s^2 + b^2),

which is the share of its variance that is news. With b = 0 the total counts in full, and with a large b it is the sum
of its parts. b^2 is the sum of two terms.

- Covariates. All nodes are forecast again with rows of X from the recent past in place of the future ones. If a total
  understood the covariates as its parts do, its gap would stay the same. The term is the mean square change of the gap.
  A few such replays can miss a rare promotion, so the term also includes any excess of the total's squared backtest
  error over the most that its parts' errors can add up to.
- Launches and delistings. Each one has moved the total by the mean demand of its series, and after a rows the total's
  model is taken to have missed the share exp(-a / m) of that jump. m is a season or a few. The term is the square of
  the sum of these missed amounts.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from skcombine._core.data.arrays import Floats, magnitude
from skcombine._core.data.history import History, Key
from skcombine._core.model.questions import Request, Requests

# A total and its parts share most of their errors, so an ordinary gap is only this share of the parts' summed error.
_ORDINARY_GAP = 0.1
_FEWEST_ROWS = 12  # A model's memory is taken to be the fewest whole seasons that have this many rows.
N_REPLAYS = 3  # Each replay of past covariates costs one more point forecast of every node.


def count_memory(season_rows: int) -> int:
    return season_rows * -(-_FEWEST_ROWS // season_rows)


def weigh_gaps(summing: csr_array, sizes: Floats, jumps: Floats, changes: Sequence[Floats]) -> Floats:
    """Return the factor on each total's gap, as (totals, steps), or as (totals, 1) if there are no ``changes``.

    ``sizes`` holds the root mean square errors of all the nodes, and ``jumps`` is from ``measure_missed_jumps``.
    ``changes`` holds each replay's change of the gaps.
    """
    unit = magnitude(np.append(sizes, jumps))
    of_totals, of_parts = np.split(sizes[:, None] / unit, [len(jumps)])
    ordinary = _ORDINARY_GAP**2 * (summing @ of_parts**2)
    blind = (jumps[:, None] / unit) ** 2 + sum((change / unit) ** 2 / len(changes) for change in changes)
    if changes:
        blind += np.maximum(of_totals**2 - (summing @ of_parts) ** 2, 0)
    return np.divide(ordinary, ordinary + blind, out=np.ones(blind.shape), where=blind > 0)


def measure_missed_jumps(summing: csr_array, bottom: Sequence[History], lags: Sequence[int], memory: int) -> Floats:
    """Return how much of its parts' launches and delistings each total has yet to learn.

    Each bottom series ends its number of ``lags`` before the hierarchy does.
    """
    lengths = np.array([len(history) for history in bottom]) + lags
    is_late = lengths[summing.indices] < np.maximum.reduceat(lengths[summing.indices], summing.indptr[:-1]).repeat(
        np.diff(summing.indptr)
    )
    as_first, as_late = np.array([_measure_jumps(history.y, memory) for history in bottom]).T * np.exp(
        -np.array(lags) / memory
    )
    return np.add.reduceat(np.where(is_late, as_late[summing.indices], as_first[summing.indices]), summing.indptr[:-1])


def _measure_jumps(y: Floats, memory: int) -> tuple[float, float]:
    """Return the jumps that a total has missed if the series began with it, and if the series began after it.

    Zeros at either end count as a launch or a delisting if they outlast the longest wait between two sales.
    """
    if not len(sold := np.flatnonzero(np.abs(y) > 0)):
        return 0.0, 0.0
    start, stop = int(sold[0]), int(sold[-1]) + 1
    longest, life = int(np.diff(sold).max(initial=1)), y[start:stop]
    launch = np.nanmean(life[:memory]) * np.exp((start - len(y)) / memory)
    end = np.nanmean(life[-memory:]) * np.exp((stop - len(y)) / memory) if (y[stop:] == 0).sum() > longest else 0.0
    return (launch if start > longest else 0.0) - end, launch - end


def have_own_covariates(requests: Sequence[Request], n_rows: int) -> bool:
    """Tell whether these series differ in their covariates, over the horizon or over the last ``n_rows`` before it."""
    tables = [
        np.concatenate([one.history.X.rows.values[-n_rows:], one.future.rows.values[: one.steps[-1]]])
        for one in requests
        if one.history.X is not None and one.future is not None
    ]
    longest = max(tables, key=len, default=np.empty(0))
    overlaps = ((table, longest[-len(table) :]) for table in tables)
    return any(a.shape != b.shape or ((a != b) & ~(pd.isna(a) & pd.isna(b))).any() for a, b in overlaps)


def replay_covariates(requests: Requests, lags: Mapping[Key, int], memory: int, number: int) -> Requests:
    """Return the requests with the covariates of the ``memory`` rows that began ``number`` memories ago, repeated.

    All nodes get the rows of the same dates, so each total's X is still that of its parts. A series that is too short
    for those dates goes round its own rows.
    """
    replayed = dict(requests)
    for key, request in requests.items():
        if (past := request.history.X) is not None and (future := request.future) is not None:
            rows = (np.arange(len(future.rows)) - lags[key]) % memory + lags[key] - number * memory
            replayed[key] = request._replace(future=future.with_rows(past.rows.values[rows % len(past.rows)]))
    return replayed
