"""Forecasts for many series, origins and steps in one call, on arrays."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.model.distribution import at_levels
from skcombine._core.model.questions import PastOrigins
from skcombine._core.runtime.threads import one_blas_thread
from skcombine.forecasters.demandnet._network import LEVELS, Parameters, run_network
from skcombine.forecasters.demandnet._panel_arrays import Inputs, PanelArrays, Queries
from skcombine.forecasters.demandnet._versions import Version

_QUERIES_AT_ONCE = 1024  # The inputs of this many queries fit in the processor's cache.
_ANCHOR_REACH = 8  # An origin lies at most an eighth of the context after its anchor. Training covered a third.
# The mean is the average of the quantile function over these levels, which are the midpoints of equal slices.
_SLICE_MIDPOINTS = (np.arange(1000) + 0.5) / 1000
_MEAN_WEIGHTS = at_levels(np.eye(len(LEVELS)), LEVELS, _SLICE_MIDPOINTS).mean(axis=1)


def forecast_quantiles(
    version: Version, parameters: Parameters, panel: PanelArrays, queries: Queries, anchors: Ints | None = None
) -> Floats:
    """Return each query's quantiles at ``LEVELS``. They are NaN for a series with no observation before the anchor.

    A query's anchor is the count of rows on which its regression and its seasons are estimated. By default that is
    its origin. ``share_anchors`` gives earlier ones, so that many origins cost few estimates. In either case, no row
    from a query's origin on affects its forecast.
    """
    quantiles = np.full((len(queries), len(LEVELS)), np.nan)
    with one_blas_thread:
        for places, inputs in generate_inputs(version, panel, queries, anchors):
            # BLAS rounds a row by its place in the batch. In float32 a forecast would show which others were asked for.
            quantiles[places] = inputs.restore(run_network(parameters, inputs.table.astype(float)))
    return quantiles


def generate_inputs(
    version: Version, panel: PanelArrays, queries: Queries, anchors: Ints | None = None
) -> Iterator[tuple[Ints, Inputs]]:
    """Yield the inputs in batches, each with the places of its queries."""
    anchors, context = queries.origins if anchors is None else anchors, version.count_context_rows(panel.grid)
    for anchor in np.unique(anchors).tolist():
        start = max(anchor - context, 0)
        has_values = (~np.isnan(panel.values[:, start:anchor])).sum(axis=1) > 0
        places = np.flatnonzero((anchors == anchor) & has_values[queries.series])
        if not len(places):
            continue
        own = queries.select(places)
        # The regression reads covariates up to an hour after a target. One more day covers that at any frequency.
        grid_stop = min(int(own.targets.max()) + 1 + panel.grid.rows_a_day, panel.grid.n_rows)
        make_inputs = version.prepare(panel.cut(start, int(own.origins.max()), grid_stop), anchor - start)
        own = Queries(own.series, own.origins - start, own.steps)
        for first in range(0, len(places), _QUERIES_AT_ONCE):
            batch = slice(first, first + _QUERIES_AT_ONCE)
            yield places[batch], make_inputs(own.select(batch))


def share_anchors(origins: Ints, context: int) -> Ints:
    """Return an anchor at or before each origin, so that nearby origins share one estimate.

    Each anchor exceeds the one before by an eighth, by at least one row, and by at most an eighth of the context.
    """
    anchors = [1]
    while anchors[-1] < origins.max():
        anchors.append(anchors[-1] + max(min(anchors[-1], context) // _ANCHOR_REACH, 1))
    return np.array(anchors)[np.searchsorted(anchors, origins, side="right") - 1]


def space_anchors(task: PastOrigins, context: int) -> Ints:
    """Return the anchor of each of a backtest's origins.

    The anchors lie 2^k spacings apart, with the largest k that keeps that within an eighth of the rows that are read.
    """
    spacings = max(min(task.base, context) // _ANCHOR_REACH // task.spacing, 1)
    gap = task.spacing << (spacings.bit_length() - 1)
    return task.ends - (task.ends - task.base) % gap


def compute_means(quantiles: Floats) -> Floats:
    """Integrate each quantile function, which is linear in the logit of the level between and beyond ``LEVELS``."""
    lowest = quantiles[..., :1]
    return lowest[..., 0] + ((quantiles - lowest) * _MEAN_WEIGHTS).sum(axis=-1)
