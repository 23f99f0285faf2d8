"""Asking the members for the forecasts from the cutoff, and laying their answers out as arrays."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Flags, Floats
from skcombine._core.data.history import Key
from skcombine._core.data.panel import Panel
from skcombine._core.data.seasons import Season
from skcombine._core.model.questions import POINTS, Prediction, Question, Request
from skcombine._core.runtime.workers import Workers
from skcombine.combiners.engine._block import Block
from skcombine.combiners.engine._configuration import Configuration
from skcombine.combiners.engine._member_run import MemberRun
from skcombine.combiners.engine._members import Member, MemberFailure, MemberState
from skcombine.combiners.engine._observations import Observed
from skcombine.combiners.engine._series import SeriesState, describe_no_survivors, sort_out_failures
from skcombine.exceptions import CovariateWarning, MemberFailureWarning, SkcombineWarning
from skcombine.preparation.outliers._level_shifts import at_new_level


@dataclass(frozen=True)
class SeriesRequest:
    """A request, and the series and its future X as the members see them."""

    given: Request
    data: Observed
    for_members: Request
    # If a level shift of load began within the last day, this holds its first row and the season.
    shift: tuple[int, Season] | None = None

    @classmethod
    def make(cls, state: SeriesState, request: Request) -> SeriesRequest:
        data, active = state.cleaning.observe(request.history), state.cleaning.active
        future = request.future if active is None else active.readings.show_future(request.future)
        season, detection = state.cleaning.season, state.cleaning.detection
        firsts = [first for first, _ in detection.level_shifts()] if detection and season.short < season.period else []
        shift = (firsts[-1], season) if firsts and len(data) - firsts[-1] < season.short else None
        return cls(request, data, Request(data.raw, request.steps, future, request.holidays_until), shift)


@dataclass(frozen=True)
class Answers:
    """One member's answers for some series."""

    predictions: dict[Key, Prediction]
    failures: dict[Key, MemberFailure]
    warnings: dict[Key, list[SkcombineWarning]]


def ask_member(
    member: Member,
    state: MemberState,
    config: Configuration,
    requests: Mapping[Key, SeriesRequest],
    levels: Floats | None,
    panel: Panel | None = None,
    workers: Workers | None = None,
) -> Answers:
    """Ask for point forecasts, and for quantiles if the member has any and the combination uses them."""
    run = MemberRun(member, state.models, panel, workers)
    own = {key: run.make_request(one.data, *one.for_members[1:]) for key, one in requests.items()}
    if config.rescales_shifts and member.learns_across_series:
        shifted = ((key, one.shift) for key, one in requests.items() if one.shift is not None)
        for key, shift in shifted:
            own[key] = own[key]._replace(history=at_new_level(own[key].history, *shift, is_cautious=True))
    if levels is None or not member.has_intervals or config.distribution.intervals == "backtest":
        predictions = run.predict(own, POINTS, config.may_sit_out)
    elif config.distribution.is_calibrated:
        predictions = run.predict(own, Question(levels, is_for_mixing=True), config.may_sit_out)
    else:  # The combination uses the quantiles exactly as the member gives them alone.
        points = run.predict(own, POINTS, config.may_sit_out)
        quantiles = run.predict({key: own[key] for key in points}, Question(levels), config.may_sit_out)
        predictions = {key: Prediction(points[key].point, one.quantiles) for key, one in quantiles.items()}
        for key in [
            key for key, one in predictions.items() if not np.isfinite(one.quantiles[~np.isnan(one.point)]).all()
        ]:
            run.fail(key, own[key].history, "its quantiles are not finite")
            del predictions[key]
    return Answers(predictions, run.failures, run.warnings)


@dataclass(frozen=True)
class MemberTables:
    """The members' forecasts for a block whose series are all asked for the same steps."""

    points: Floats  # The shape is (series, steps, members). It is NaN for a member that sits out or was not asked.
    quantiles: Floats  # The shape is (series, steps, levels, members). It is NaN for a member that gave none.
    has_failed: Flags  # This marks the series that have been reported as failed.


def tabulate_members(
    block: Block,
    requests: Mapping[Key, SeriesRequest],
    levels: Floats | None,
    of_panel_members: Mapping[str, Answers],
    is_asked: Flags,
    workers: Workers,
) -> MemberTables:
    """Ask the members that ``is_asked`` marks, as (series, members). Where all of those fail, ask the others too."""
    steps = requests[block.keys[0]].given.steps
    points = np.full((len(block.keys), len(steps), len(block.members)), np.nan)
    quantiles = np.full((*points.shape[:2], 0 if levels is None else len(levels), len(block.members)), np.nan)
    failures: dict[int, dict[str, MemberFailure]] = {}
    reported: dict[Key, set[Hashable]] = {}

    def ask(wanted: Flags) -> None:
        for column, member in enumerate(block.members):
            places = {block.keys[place]: place for place in np.flatnonzero(wanted[:, column]).tolist()}
            answers = of_panel_members.get(member.name) or ask_member(
                member, block.states[member.name], block.config, {key: requests[key] for key in places}, levels
            )
            for key, place in places.items():
                if (prediction := answers.predictions.get(key)) is not None:
                    points[place, :, column] = prediction.point
                    if prediction.quantiles.size:
                        quantiles[place, :, :, column] = prediction.quantiles
                    if warnings := answers.warnings.get(key):
                        workers.warn(key, _drop_repeats(warnings, reported.setdefault(key, set())))
                elif key in answers.failures:
                    failures.setdefault(place, {})[member.name] = answers.failures[key]

    ask(is_asked)
    if (is_empty := np.isnan(points).all(axis=2).any(axis=1)).any():
        ask(is_empty[:, None] & ~is_asked)
    has_failed = np.isnan(points).all(axis=2).any(axis=1)
    for place in sorted({*failures, *np.flatnonzero(has_failed).tolist()}):
        key = block.keys[place]
        if (reasons := sort_out_failures(block.config, key, failures.get(place, {}), workers)) is None:
            has_failed[place] = True
        elif has_failed[place]:
            history, step = requests[key].data.raw, steps[np.isnan(points[place]).all(axis=1)][0]
            nobody = {"": f"None of {block.names} has a forecast for {history.label(len(history) - 1 + step)}."}
            workers.fail(key, describe_no_survivors(reasons or nobody))
        else:
            workers.warn(
                key,
                (
                    MemberFailureWarning(f"{why} This forecast is made without it.", member=name)
                    for name, why in reasons.items()
                ),
            )
    return MemberTables(points, quantiles, has_failed)


def _drop_repeats(warnings: list[SkcombineWarning], reported: set[Hashable]) -> list[SkcombineWarning]:
    """Leave out the warnings about columns of X that another member has reported, and add the rest to ``reported``."""
    new = [one for one in warnings if not (isinstance(one, CovariateWarning) and one.column in reported)]
    reported.update(one.column for one in new if isinstance(one, CovariateWarning))
    return new
