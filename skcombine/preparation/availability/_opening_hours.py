"""Opening hours that show only in which rows are absent, as in a call centre's log."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Ints
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._core.storage.saving import saved
from skcombine.exceptions import GapWarning, SkcombineWarning
from skcombine.preparation.availability._rule import SIGNIFICANCE, AvailabilityRule, estimate_rate

# A closed time may have a row in up to this share of the weeks, and the open times may lack this share of theirs.
_EXCEPTIONS = 0.2


@saved("opening_hours")
@dataclass(frozen=True)
class OpeningHours(AvailabilityRule):
    """A gap at a closed time of the week is shown as zero, so the series looks like one that records its zeros."""

    closed: tuple[int, ...]  # These are slots of the week.

    @classmethod
    def find(cls, history: History) -> OpeningHours | None:
        """Return None unless some times of the week are absent more regularly than the other gaps can explain."""
        if not (is_gap := np.isnan(history.y)).any() or (history.y < 0).any():
            return None
        season, step = Season.of(history.axis), history.axis.step_days()
        if step is None or not (season.slot or step == 1):  # The season is not a week.
            return None
        slots = _list_slots(history)
        rows, gaps = np.bincount(slots, minlength=season.period), np.bincount(slots, is_gap, season.period)
        is_closed = (gaps > 1) & (gaps >= (1 - _EXCEPTIONS) * rows)
        rate = estimate_rate(int(gaps[~is_closed].sum()), int(rows[~is_closed].sum()))
        is_closed &= (rate <= _EXCEPTIONS) & (rate**gaps < SIGNIFICANCE)
        return cls(tuple(np.flatnonzero(is_closed).tolist())) if is_closed.any() else None

    def show(self, history: History) -> History:
        is_closed = np.isnan(history.y) & np.isin(_list_slots(history), self.closed)
        return history.showing(AppendOnlyArray(np.where(is_closed, 0.0, history.y)))

    def describe(self) -> dict[str, str]:
        return {"(opening hours)": f"Rows are absent at {len(self.closed)} times of each week, which count as closed."}

    def list_warnings(self) -> list[SkcombineWarning]:
        return [
            GapWarning(
                f"Rows are absent at the same {len(self.closed)} times of each week. Unlike other gaps, these are "
                "taken as closed times, with no demand. If there was demand then, fill them."
            )
        ]


def _list_slots(history: History) -> Ints:
    season = Season.of(history.axis)
    return season.counter(history, 0, len(history)) % season.period
