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
    """A request for one series' forecast from the end of ``history``. The steps ascend, and are at least 1."""

    history: History
    steps: Ints
    future: Covariates | None
    holidays_until: int | None = None  # The forecast is made as if there were no holidays from this day on.


Requests = Mapping[Key, Request]


class PastOrigins(NamedTuple):
    """A request for forecasts of one series from several origins of a backtest, which all see the same earlier rows.

    A model may share one estimate between nearby origins. The estimate must then be made on ``base`` rows plus a
    multiple of ``spacing``, so that the result does not depend on which other origins are asked for, and so that many
    series share their estimates.
    """

    key: Key
    request: Request  # This is the request at the last of the origins.
    ends: Ints  # Each end counts the rows that were known at one origin. No end is less than ``base``.
    base: int
    spacing: int


@dataclass(frozen=True)
class Question:
    """What is asked of every series in a call: point forecasts, quantiles, or both."""

    levels: Floats | None = None  # None asks for point forecasts alone.
    # A combination needs a member's point forecast as well as its quantiles, and rounds only the combined quantiles to
    # whole counts.
    is_for_mixing: bool = False


POINTS = Question()


class Prediction(NamedTuple):
    """The answer for one series. A part that was not asked for may be ``NOTHING``."""

    point: Floats  # The shape is (steps,).
    quantiles: Floats  # The shape is (steps, levels).


@dataclass(frozen=True)
class Update:
    """New or revised rows for some series of a panel."""

    panel: Panel  # The panel holds the histories as they are after the update, and the histories of any siblings.
    seen: Mapping[Key, int]  # For each series to advance, this counts the rows that its model has seen.
    # In these series, some rows that the model has seen have changed.
    revised: Collection[Key] = field(default_factory=frozenset)
