"""Choosing the references: the series of a panel from which the others learn at one moment."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcombine._core.data.axis import DAY, zone_name
from skcombine._core.data.history import Covariates, History, Key, fingerprint
from skcombine._core.data.panel import Moment, Panel

# These two bound the time and the memory of every forecast on a panel. More references hardly change a forecast.
_MOST_REFERENCES, _MOST_REFERENCE_CELLS = 512, 500_000
_MOST_CANDIDATES = 2048  # A larger panel is cut to this size once, and not again at each origin.
_OPENING_ROWS = 32


@dataclass(frozen=True)
class Reference:
    key: Key
    history: History  # It holds the rows that were known at the moment, within the context.
    lag: int  # The rows by which it ends before the moment.


def describe_frequency(history: History) -> Hashable:
    """Return what two series must agree in to share a grid."""
    axis = history.axis
    return axis.kind, axis.freq, str(zone_name(axis.zone))


def find_moment(history: History) -> Moment | None:
    """Return the span of its panel's clock that a history covers, or None if it has no siblings."""
    panel = history.panel
    if panel is None or len(panel.histories) == 1 or history.key not in panel.histories:
        return None
    whole, rows = panel.histories[history.key], panel.rows_of(history)
    is_window = whole.axis == history.axis and rows.start >= 0 and rows.stop <= len(whole)
    return panel.moment(history) if is_window else None


def choose_references(panel: Panel, frequency: Hashable, moment: Moment, context: int) -> list[Reference]:
    """Return a bounded sample of the series, in an order that neither their names nor their units decide.

    The sample goes by each series' opening rows, so it stays much the same from one origin to the next.
    """
    references = []
    for key in panel.shared("DemandNet's candidates", lambda: _list_candidates(panel)):
        if describe_frequency(panel.histories[key]) == frequency:
            references += _cut_to_moment(panel, key, moment, context)
    references.sort(key=lambda one: (_digest_opening(panel.histories[one.key], one.history), digest(one.history)))
    return references[: min(_MOST_REFERENCES, _MOST_REFERENCE_CELLS // context)]


def digest(history: History) -> bytes:
    """Return a sort key that tells series apart by their values, and by their covariates if the values are alike."""
    return fingerprint(history) + (b"" if history.X is None else _digest_covariates(history.X))


def _digest_covariates(covariates: Covariates) -> bytes:
    """Describe the latest rows by the order of each column's values, which does not depend on its units."""
    latest, labelled = covariates.rows.values[-_OPENING_ROWS:], dict(covariates.labelled)
    order = sorted(range(len(covariates.columns)), key=lambda place: str(covariates.columns[place]))
    parts = [
        str(latest[:, place].tolist()).encode()
        if place in labelled
        else pd.factorize(latest[:, place].astype(float), sort=True)[0].tobytes()
        for place in order
    ]
    return b"".join(parts)


def _digest_opening(whole: History, window: History) -> bytes:
    return fingerprint(whole.head(min(window.start + len(window) - whole.start, _OPENING_ROWS)))


def _list_candidates(panel: Panel) -> list[Key]:
    histories = panel.histories
    if len(histories) <= _MOST_CANDIDATES:
        return list(histories)
    order = {key: (_digest_opening(history, history), fingerprint(history)) for key, history in histories.items()}
    return sorted(order, key=order.__getitem__)[:_MOST_CANDIDATES]


def _cut_to_moment(panel: Panel, key: Key, moment: Moment, context: int) -> list[Reference]:
    """Return the series as a reference, or nothing if it has no value in the context or lies on another grid."""
    history, clock = panel.histories[key], panel.clock(key)
    stop = int(np.searchsorted(clock, moment[1], side="right"))
    lag = _count_rows_until(history, stop, int(clock[stop - 1]), moment[1], context) if stop else None
    if lag is None:
        return []
    start = max(stop + lag - context, 0 if moment[0] is None else int(np.searchsorted(clock, moment[0])))
    if start >= stop or np.isnan(history.y[start:stop]).all():
        return []
    return [Reference(key, history.window(start, stop), lag)]


def _count_rows_until(history: History, stop: int, last: int, moment: int, context: int) -> int | None:
    """Return the rows from the one at the time ``last`` to the moment, or None if the moment is not on its axis."""
    step = history.axis.step_days()
    if last == moment or step is None:
        return moment - last
    estimate = (moment - last) / DAY / step
    if estimate >= context:
        return None
    first = history.start + stop - 1
    matches = np.flatnonzero(history.axis.instants(first, first + int(1.2 * estimate) + 5) == moment)
    return int(matches[0]) if len(matches) else None
