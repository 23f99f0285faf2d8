"""The series as members see it: suspect readings set aside and gaps imputed, by what was known at each origin."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Ints
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import Covariates, History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.data.seasons import Season
from skcombine.preparation.outliers._detection import OutlierDetection, first_difference


@dataclass(frozen=True)
class Observed:
    """The series with NaN for what is missing or suspect, and the same imputed for members that need every value."""

    raw: History
    imputed: AppendOnlyArray

    def __len__(self) -> int:
        return len(self.raw)

    def window(self, start: int, stop: int) -> Observed:
        if start == 0 and stop == len(self):
            return self
        return Observed(self.raw.window(start, stop), AppendOnlyArray(self.imputed.values[start:stop]))

    def head(self, count: int) -> Observed:
        return self.window(0, count)

    def in_panel(self, panel: Panel, key: Key) -> Observed:
        return Observed(self.raw.in_panel(panel, key), self.imputed)


class Origin(Protocol):
    @property
    def end(self) -> int: ...

    @property
    def steps(self) -> Ints: ...


@dataclass(frozen=True)
class PointInTimeView:
    """A whole series, from which any earlier origin's view can be had. Later rows may have changed a verdict."""

    history: History
    season: Season
    detection: OutlierDetection | None
    now: Observed
    _earlier: list[OutlierDetection] = field(default_factory=list)
    _asides: dict[int, Ints] = field(default_factory=dict)
    _views: dict[int, Observed] = field(default_factory=dict)
    _revisions: dict[tuple[int, int], bool] = field(default_factory=dict)

    @classmethod
    def of(cls, history: History, season: Season, detection: OutlierDetection | None = None) -> PointInTimeView:
        raw = history if detection is None else history.showing(detection.values)
        return cls(history, season, detection, Observed(raw, imputed(raw, season)))

    def prepare(self, ends: list[int]) -> None:
        """Latest first, since one screening also tells the verdicts at the origins just before it."""
        for end in sorted(ends, reverse=True) if self.detection else ():
            self._aside(self.detection, end)  # type: ignore[arg-type]

    def reduced(self, ends: list[int]) -> PointInTimeView:
        """One that answers for these origins only, and so needs none of the detector's state."""
        self.prepare(ends)
        if (known := self.detection) is None:
            return self
        bare = OutlierDetection(known.detector, known.values, len(known.values), False, aside=known.aside)
        return PointInTimeView(self.history, self.season, bare, self.now, _asides=self._asides)

    def in_panel(self, panel: Panel, key: Key) -> PointInTimeView:
        return replace(self, history=self.history.in_panel(panel, key), now=self.now.in_panel(panel, key), _views={})

    def known_with(self, judged: int, count: int) -> History:
        """The first ``count`` rows, without the outliers that had been found after ``judged`` rows."""
        if judged == count:
            return self.at(count).raw
        values = self.history.y[:count].copy()
        values[:judged] = self.at(judged).raw.y if judged else []
        return self.history.head(count).showing(AppendOnlyArray(values))

    def imputing(self, history: History) -> Observed:
        return Observed(history, imputed(history, self.season))

    def covariates_for(self, origin: Origin) -> Covariates | None:
        """X over an origin's horizon."""
        return self.history.covariates_after(origin.end, int(origin.steps[-1]) + self.history.rows_to_finish_a_day())

    def at(self, end: int) -> Observed:
        if end not in self._views:
            self._views[end] = self.now.head(end) if self.detection is None else self._view(self.detection, end)
        return self._views[end]

    def is_revised(self, earlier: int, later: int) -> bool:
        """Whether the later origin sees any of the earlier one's rows otherwise."""
        if self.detection is None:
            return False
        if (earlier, later) not in self._revisions:
            then, now = self._aside(self.detection, earlier), self._aside(self.detection, later)
            self._revisions[earlier, later] = first_difference(then, now, earlier) < earlier
        return self._revisions[earlier, later]

    def _aside(self, detection: OutlierDetection, end: int) -> Ints:
        if end not in self._asides:
            self._asides[end] = detection.aside_at(self.history, end, self._earlier)
        return self._asides[end]

    def _view(self, detection: OutlierDetection, end: int) -> Observed:
        aside, view = self._aside(detection, end), self.now.head(end)
        if (same := first_difference(aside, detection.aside, end)) == end:
            return view
        values = self.history.y[:end].copy()
        values[aside] = np.nan
        raw = view.raw.showing(AppendOnlyArray(values))
        return Observed(raw, imputed(raw, self.season, view.imputed, same))
