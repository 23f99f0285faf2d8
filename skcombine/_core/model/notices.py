"""The warnings that a fit or an update gives about the rows that have arrived."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.arrivals import Arrival
from skcombine._core.data.history import History, Key
from skcombine._core.model.panel_model import PanelModel
from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import GapWarning, OutlierWarning


def warn_of_gaps(arrival: Arrival, start: int, are_imputed: bool) -> None:
    """Warn of absent rows, or else of the missing values from row ``start`` on."""
    history, fate = arrival.history, "Models that need a value get a seasonal forecast from the rows before; see gaps_."
    if len(arrival.absent):
        notify(
            GapWarning(
                f"y has {len(arrival.absent)} absent rows, the first being {history.label(arrival.absent[0])}. "
                f"They are taken as gaps, not as zeros. {fate}"
            )
        )
    elif are_imputed and np.isnan(history.y[start:]).any():
        missing = np.argwhere(np.isnan(history.y[start:]))
        notify(
            GapWarning(
                f"y has {len(missing)} missing values, the first at {history.label(start + missing[0, 0])}. {fate}"
            )
        )


def notify_set_aside(history: History, rows: Ints, remedy: str = 'Set outliers="keep"') -> None:
    if len(rows):
        notify(
            OutlierWarning(
                f"Suspect readings were set aside: {len(rows)}, the first being {history.y[rows[0]]:g} at "
                f"{history.label(rows[0])}. See anomalies_. {remedy} to use them as they are."
            )
        )


def warn_of_findings(key: Key, history: History, model: PanelModel, before: PanelModel | None) -> None:
    """Warn of a series' outliers and issue its model's warnings, except those that the model ``before`` already had."""
    aside, warnings = model.list_set_aside(key), model.list_warnings(key)
    if before is not None and len(aside):
        aside = np.setdiff1d(aside, before.list_set_aside(key))
    notify_set_aside(history, aside)
    known = set(map(str, before.list_warnings(key))) if before is not None and warnings else set()
    for warning in warnings:
        if str(warning) not in known:
            notify(warning)
