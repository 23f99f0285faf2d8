"""The arguments and the results of the calls that fit, update and forecast many series at once."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History, Key
from skcombine._core.data.panel import Panel

NOTHING = np.empty(0)


class Request(NamedTuple):
    """One series' forecast from the end of ``history``. The steps ascend, and are at least 1."""

    history: History
    steps: Ints
    future: Covariates | None
    holidays_until: int | None = None  # The forecast is made as if there were no holidays from this day on.


Requests = Mapping[Key, Request]


class PastOrigins(NamedTuple):
    """Forecasts of one series from several origins of a backtest, which all see its earlier rows alike.

    A model may estimate once for nearby origins. It must then do so on ``base`` rows plus a multiple of ``spacing``,
    so that the result does not depend on which other origins are asked for, and many series share their estimates.
    """

    key: Key
    request: Request  # This is the request at the last of the origins.
    ends: Ints  # Each counts the rows that one origin knew. None is below ``base``.
    base: int
    spacing: int


@dataclass(frozen=True)
class Question:
    """What is asked of every series in a call: point forecasts, quantiles, or both."""

    levels: Floats | None = None  # None asks for point forecasts alone.
    # A combination wants a member's point forecast too, and rounds only its own quantiles to whole counts.
    is_for_mixing: bool = False


POINTS = Question()


class Prediction(NamedTuple):
    """The answer for one series. A part that was not asked for may be ``NOTHING``."""

    point: Floats  # The shape is (steps,).
    quantiles: Floats  # The shape is (steps, levels).


@dataclass(frozen=True)
class Update:
    """New or revised rows for some series of a panel."""

    panel: Panel  # It holds the histories as they are after the update, and those of any siblings.
    seen: Mapping[Key, int]  # For each series to move, this counts the rows that its model has seen.
    revised: Collection[Key] = field(default_factory=frozenset)  # Some seen rows of these series have changed.
