"""The series as members see it: suspect readings set aside and gaps filled, by what was known at each origin."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from skcombine._core.arrays import Ints, Ledger
from skcombine._core.gaps import filled
from skcombine._core.history import History
from skcombine._core.seasons import Season
from skcombine.preparation._screening import Screening, first_difference


@dataclass(frozen=True)
class Observed:
    """The series with NaN for what is missing or suspect, and the same filled for members that need every value."""

    raw: History
    filled: Ledger

    def __len__(self) -> int:
        return len(self.raw)

    def window(self, start: int, stop: int) -> Observed:
        if start == 0 and stop == len(self):
            return self
        return Observed(self.raw.window(start, stop), Ledger(self.filled.values[start:stop]))

    def head(self, count: int) -> Observed:
        return self.window(0, count)


@dataclass(frozen=True)
class Hindsight:
    """A whole series, from which any earlier origin's view can be had. Later rows may have changed a verdict."""

    history: History
    season: Season
    screening: Screening | None
    now: Observed
    _earlier: list[Screening] = field(default_factory=list)
    _views: dict[int, tuple[Observed, Ints]] = field(default_factory=dict)

    @classmethod
    def of(cls, history: History, season: Season, screening: Screening | None = None) -> Hindsight:
        raw = history if screening is None else history.showing(screening.values)
        return cls(history, season, screening, Observed(raw, filled(raw, season)))

    def at(self, end: int) -> Observed:
        return self.now.head(end) if self.screening is None else self._view(self.screening, end)[0]

    def is_revised(self, earlier: int, later: int) -> bool:
        """Whether the later origin sees any of the earlier one's rows otherwise."""
        if self.screening is None:
            return False
        then, now = (self._view(self.screening, end)[1] for end in (earlier, later))
        return first_difference(then, now, earlier) < earlier

    def _view(self, screening: Screening, end: int) -> tuple[Observed, Ints]:
        if end not in self._views:
            aside, view = screening.aside_at(self.history, end, self._earlier), self.now.head(end)
            if (same := first_difference(aside, screening.aside, end)) < end:
                values = self.history.y[:end].copy()
                values[aside] = np.nan
                raw = view.raw.showing(Ledger(values))
                view = Observed(raw, filled(raw, self.season, view.filled, same))
            self._views[end] = view, aside
        return self._views[end]
