"""A series as its members see it: outliers are treated as missing and gaps are imputed, by what each origin knew."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Ints
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._active_periods import ActivePeriods
from skcombine.combiners.engine._origins import Schedule
from skcombine.preparation.outliers._detection import OutlierDetection, first_difference


@dataclass(frozen=True)
class Observed:
    """The series with NaN for gaps and outliers, and the same series imputed for members that need every value."""

    raw: History
    imputed: AppendOnlyArray

    def __len__(self) -> int:
        return len(self.raw)

    def window(self, start: int, stop: int) -> Observed:
        if start == 0 and stop == len(self):
            return self
        raw = self.raw.window(start, stop)
        is_complete = self.imputed is self.raw.targets
        return Observed(raw, raw.targets if is_complete else AppendOnlyArray(self.imputed.values[start:stop]))


@saved("cleaning")
@dataclass(frozen=True)
class Cleaning:
    """The way from a series as it was given to the series as its members see it."""

    season: Season  # Imputation respects this season.
    active: ActivePeriods | None
    detection: OutlierDetection | None
    imputed: AppendOnlyArray

    @classmethod
    def make(
        cls, shown: History, season: Season, active: ActivePeriods | None, detection: OutlierDetection | None
    ) -> Cleaning:
        """``shown`` is the history within its active period, on which the detection was made."""
        return cls(season, active, detection, imputed(shown.showing(detection.values) if detection else shown, season))

    def show(self, history: History) -> History:
        """Return the history within its active period. Every row count in the engine refers to this history."""
        return history if self.active is None else self.active.show(history)

    def observe(self, history: History) -> Observed:
        return self._observe_shown(self.show(history))

    def _observe_shown(self, shown: History) -> Observed:
        return Observed(shown if self.detection is None else shown.showing(self.detection.values), self.imputed)

    def look_back(self, history: History) -> PointInTimeView:
        shown = self.show(history)
        return PointInTimeView(shown, self, self._observe_shown(shown))

    def advance(self, history: History, is_revised: bool) -> Cleaning:
        """Return the cleaning of a history that has more rows, or revised ones."""
        active = self.active and self.active.advance(history)
        shown = history if active is None else active.show(history)
        detection, unchanged = self.detection, 0 if is_revised else len(self.imputed)
        if detection is not None:
            detection, unchanged = (detection.detector.on(shown), 0) if is_revised else detection.advanced(shown)
        raw = shown if detection is None else shown.showing(detection.values)
        values = imputed(raw, self.season, self.imputed, unchanged) if np.isnan(raw.y).any() else raw.targets
        return replace(self, active=active, detection=detection, imputed=values)


class _Verdicts(NamedTuple):
    detection: OutlierDetection
    aside: Ints


class PointInTimeView:
    """A whole series, from which any earlier origin's view can be had. Later rows may have changed a verdict."""

    def __init__(self, history: History, cleaning: Cleaning, now: Observed) -> None:
        self.history, self.cleaning, self.now = history, cleaning, now
        self._detections = [] if cleaning.detection is None else [cleaning.detection]
        self._verdicts: dict[int, _Verdicts] = {}
        self._views: dict[int, Observed] = {}
        self._revisions: dict[Schedule, tuple[int, ...]] = {}

    def at(self, end: int) -> Observed:
        """Return the first ``end`` rows, as they looked when they were the only ones known."""
        if end not in self._views:
            self._views[end] = self._make_view(end)
        return self._views[end]

    def forget_views(self) -> None:
        """Free the memory of what has been worked out, in a panel whose other series have yet to be backtested."""
        self._views, self._verdicts, self._revisions = {}, {}, {}

    def get_future(self, end: int, horizon: int) -> Covariates | None:
        """Return X over an origin's horizon, and to the end of that day."""
        return self.history.X and self.history.covariates_after(end, horizon + self.history.rows_to_finish_a_day())

    def list_aside(self, end: int) -> Ints:
        return self._judge(end).aside

    def list_level_shifts(self, end: int) -> list[tuple[int, int]]:
        return self._judge(end).detection.level_shifts(end) if self._detections else []

    def is_revised(self, earlier: int, later: int) -> bool:
        """Tell whether the later origin sees any of the earlier origin's rows otherwise."""
        if self._is_clean_from(earlier):
            return False
        now = self.list_aside(later)
        return first_difference(self.list_aside(earlier), now, earlier) < earlier

    def list_revisions(self, schedule: Schedule) -> tuple[int, ...]:
        """Return the places of the origins that see some row otherwise than the origin before them did."""
        ends = schedule.end_list
        if not ends or self._is_clean_from(ends[0]):
            return ()
        if schedule not in self._revisions:
            # The latest origins come first, since one detection also tells the verdicts at the origins just before it.
            places = range(len(ends) - 1, 0, -1)
            self._revisions[schedule] = tuple(
                place for place in places if self.is_revised(ends[place - 1], ends[place])
            )
        return self._revisions[schedule]

    def show_as_judged_at(self, judged: int, count: int) -> History:
        """Return the first ``count`` rows, without the outliers that had been found after ``judged`` rows."""
        if judged == count:
            return self.at(count).raw
        values = self.history.y[:count].copy()
        values[:judged] = self.at(judged).raw.y if judged else []
        return self.history.head(count).showing(AppendOnlyArray(values))

    def _is_clean_from(self, end: int) -> bool:
        detection = self.cleaning.detection
        return detection is None or (detection.covers(end) and not len(detection.spans))

    def _judge(self, end: int) -> _Verdicts:
        if end not in self._verdicts:
            if (detection := next((one for one in self._detections if one.covers(end)), None)) is None:
                self._detections.append(detection := self._detections[0].detector.on(self.history.head(end)))
            self._verdicts[end] = _Verdicts(detection, detection.list_aside_at(self.history.y, end))
        return self._verdicts[end]

    def _make_view(self, end: int) -> Observed:
        view = self.now.window(0, end)
        if self._is_clean_from(end):
            return view
        aside = self.list_aside(end)
        if (same := first_difference(aside, self._detections[0].aside, end)) == end:
            return view
        values = self.history.y[:end].copy()
        values[aside] = np.nan
        raw = view.raw.showing(AppendOnlyArray(values))
        return Observed(raw, imputed(raw, self.cleaning.season, view.imputed, same))
