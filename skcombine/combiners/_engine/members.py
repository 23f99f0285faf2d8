"""A named member: what it is shown, and how its failures are reported."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from skcombine._core.arrays import Floats, Ints
from skcombine._core.history import Drivers, History
from skcombine._core.learner import Learner
from skcombine._core.model import Model
from skcombine._core.saving import saved
from skcombine.combiners._engine.observations import Observed


class MemberFailure(ValueError):
    """A member raised, or forecast something that is not a number. ``what`` has no advice in it."""

    def __init__(self, what: str) -> None:
        super().__init__(what)
        self.what = what

    def __str__(self) -> str:
        return f'{self.what} Mend or remove that member, or set on_error="drop" to go on without it.'


@saved("member")
@dataclass(frozen=True)
class Member:
    name: str
    learner: Learner
    uses_X: bool
    takes_missing: bool
    has_intervals: bool

    def view(self, data: Observed) -> History:
        return data.raw.showing(data.raw.targets if self.takes_missing else data.filled, self.uses_X)

    @contextmanager
    def blamed(self, data: Observed) -> Iterator[None]:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                yield
        except Exception as error:
            raise MemberFailure(
                f"Member {self.name!r} failed on the {len(data)} points up to {data.raw.label(len(data) - 1)}. "
                f"{type(error).__name__}: {str(error).rstrip('. ')}."
            ) from error

    def min_points(self, data: Observed, steps: Ints) -> int:
        with self.blamed(data):
            self.learner._check_params()
            return self.learner._min_points(self.view(data), steps)

    def learn(self, data: Observed, steps: Ints) -> Model:
        with self.blamed(data):
            return self.learner._learn(self.view(data), steps)

    def relearn(self, model: Model, data: Observed, steps: Ints) -> Model:
        with self.blamed(data):
            return self.learner._relearn(model, self.view(data), steps)

    def advance(self, model: Model, data: Observed) -> Model:
        with self.blamed(data):
            return model.advance(self.view(data))

    def replay(self, model: Model, data: Observed) -> Model:
        with self.blamed(data):
            return model.replay(self.view(data))

    def told_of(self, changes: list[tuple[int, int]], model: Model, data: Observed) -> Model:
        told = model.told_of(changes)
        return model if told is model else self.replay(told, data)

    def forecast(self, model: Model, data: Observed, steps: Ints, future: Drivers | None, may_sit_out: bool) -> Floats:
        with self.blamed(data):
            values = model.forecast(self.view(data), steps, future if self.uses_X else None)
            bad = np.isinf(values) if may_sit_out else ~np.isfinite(values)
            if bad.any():
                stamp = data.raw.label(len(data) - 1 + steps[bad][0])
                raise ValueError(f"its forecast for {stamp} is {values[bad][0]}, which is not finite")
            return values

    def offsets(
        self, model: Model, data: Observed, steps: Ints, future: Drivers | None, levels: Floats, from_zero: bool
    ) -> Floats:
        """How far its quantiles lie from its forecast, or from zero."""
        with self.blamed(data):
            arguments = (self.view(data), steps, future if self.uses_X else None)
            offsets = model.quantiles(*arguments, levels) - (0.0 if from_zero else model.forecast(*arguments)[:, None])
            if not np.isfinite(offsets).all():
                raise ValueError("its quantiles are not finite")
            return offsets

    def fitted(self, model: Model, data: Observed) -> Floats:
        with self.blamed(data):
            values = model.fitted(self.view(data))
            if np.isinf(values).any() or np.isnan(values).all():
                raise ValueError("its in-sample predictions are not finite")
            return values
