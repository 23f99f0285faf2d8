"""What a combination knows of one series, apart from the arrays of that series' block."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import Key
from skcombine._core.runtime.workers import Workers
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._blend import Blend
from skcombine.combiners.engine._configuration import Configuration
from skcombine.combiners.engine._members import MemberFailure
from skcombine.combiners.engine._observations import Cleaning
from skcombine.combiners.engine._policies import Retention

_MOST_NOTES = 20  # A series keeps this many notes from before an update.

Note = str | tuple[str, str]  # A note of a failure is paired with the member's name.


@saved("pool_notes")
@dataclass(frozen=True)
class Choices:
    """Why the members are the ones that they are."""

    period: int
    reasons: dict[str, str]  # It says why each member is in or out. A name in brackets says what was seen.
    signature: tuple[object, ...] = ()  # If these features change, other members are chosen.


@saved("series_state")
@dataclass(frozen=True)
class SeriesState:
    cleaning: Cleaning
    fit_steps: Ints
    last_origin: int  # This counts the rows at the latest origin. The next comes a stride later.
    estimated_at: int  # This counts the rows on which the members were last estimated.
    non_negative: bool = False
    long_range_share: float = 1.0  # Only a model of an earlier release has another. See ``WeightsByHorizon``.
    retention: Retention | None = None  # None keeps every origin.
    dropped: dict[str, str] = field(default_factory=dict)  # It says why each member that failed is not in use.
    notes: tuple[Note, ...] = ()
    choices: Choices | None = None
    blend: Blend | None = None

    def record_failures(self, failures: Mapping[str, str], fate: str) -> SeriesState:
        """Return the state with these members among the dropped. Each that was not there yet gets a note."""
        notes = tuple(
            (f"{why} {fate}; see dropped_.", name) for name, why in failures.items() if name not in self.dropped
        )
        return replace(self, dropped={**self.dropped, **failures}, notes=self.notes[-_MOST_NOTES:] + notes)


def sort_out_failures(
    config: Configuration, key: Key, failures: Mapping[str, MemberFailure], workers: Workers
) -> dict[str, str] | None:
    """Return the reasons why these members failed. If members may not be dropped, fail the series and return None."""
    if failures and config.on_error == "raise":
        workers.fail(key, next(iter(failures.values())))
        return None
    return {name: failure.what for name, failure in failures.items()}


def describe_no_survivors(reasons: Mapping[str, str]) -> ValueError:
    return ValueError("Every member failed, so there is nothing to combine. " + " ".join(reasons.values()))
