"""Choosing the references: the series of a panel from which the others learn at one moment."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.axis import DAY, zone_name
from skcombine._core.data.history import History, Key, fingerprint, sort_by_content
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
    # pandas has three names for the same quarters, such as "QS-JAN" and "QS-APR". The dates are compared later.
    is_quarterly = isinstance(axis.freq, str) and axis.freq.startswith("Q")
    return axis.kind, str(axis.freq).partition("-")[0] if is_quarterly else axis.freq, str(zone_name(axis.zone))


def find_moment(panel: Panel, key: Key, history: History) -> Moment | None:
    """Return the span of the panel's clock that a series' history covers, or None if the series has no siblings."""
    if len(panel.histories) == 1 or key not in panel.histories:
        return None
    whole, rows = panel.histories[key], panel.find_rows(key, history)
    is_window = whole.axis == history.axis and rows.start >= 0 and rows.stop <= len(whole)
    return panel.find_moment(key, history) if is_window else None


def choose_references(panel: Panel, frequency: Hashable, moment: Moment, context: int) -> list[Reference]:
    """Return a bounded sample of the series, in an order that neither their names nor their units decide.

    The sample stays much the same from one origin to the next.
    """
    references: dict[Key, Reference] = {}
    for key in panel.remember("DemandNet's candidates", lambda: _list_candidates(panel)):
        is_alike = describe_frequency(panel.histories[key]) == frequency
        if is_alike and (reference := _cut_to_moment(panel, key, moment, context)):
            references[key] = reference
    keys = _sort_by_opening(panel, {key: reference.history for key, reference in references.items()})
    return [references[key] for key in keys[: min(_MOST_REFERENCES, _MOST_REFERENCE_CELLS // context)]]


def _sort_by_opening(panel: Panel, windows: dict[Key, History]) -> list[Key]:
    """Shuffle the series by a hash of their rows up to shortly after their first sale, which new rows do not change.

    Ties are broken by the contents of the windows. No row after a window counts.
    """

    def digest_opening(key: Key) -> bytes:
        whole, window = panel.histories[key], windows[key]
        known = whole.head(window.start + len(window) - whole.start)
        return fingerprint(known.head(min(int((known.y > 0).argmax()) + _OPENING_ROWS, len(known))))

    return sorted(sort_by_content(windows), key=digest_opening)


def _list_candidates(panel: Panel) -> list[Key]:
    teachers = {key: panel.histories[key] for key in panel.teachers}
    return list(teachers) if len(teachers) <= _MOST_CANDIDATES else _sort_by_opening(panel, teachers)[:_MOST_CANDIDATES]


def _cut_to_moment(panel: Panel, key: Key, moment: Moment, context: int) -> Reference | None:
    """Return the series as a reference, or None if it has no value in the context or lies on another grid."""
    history, clock = panel.histories[key], panel.clock(key)
    stop = int(np.searchsorted(clock, moment[1], side="right"))
    lag = _count_rows_until(history, stop, int(clock[stop - 1]), moment[1], context) if stop else None
    if lag is None:
        return None
    start = max(stop + lag - context, 0 if moment[0] is None else int(np.searchsorted(clock, moment[0])))
    if start >= stop or np.isnan(history.y[start:stop]).all():
        return None
    return Reference(key, history.window(start, stop), lag)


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
