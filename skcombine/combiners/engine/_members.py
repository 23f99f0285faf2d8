"""A named member: what it is shown, and how its failures are reported."""

from __future__ import annotations

from dataclasses import dataclass
from types import TracebackType

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import Model, Request
from skcombine._core.model.learner import Learner
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._observations import Observed


class MemberFailure(ValueError):
    """A member raised, or forecast something that is not a number. ``what`` has no advice in it."""

    def __init__(self, what: str) -> None:
        super().__init__(what)
        self.what = what

    def __str__(self) -> str:
        return f'{self.what} Mend or remove that member, or set on_error="drop" to go on without it.'


class _Blame:
    """Turns what is raised within into a member's failure. As a generator it would cost a tenth of a quick fit."""

    def __init__(self, name: str, data: Observed) -> None:
        self._name, self._data, self._numpy = name, data, np.errstate(over="ignore", invalid="ignore")

    def __enter__(self) -> None:
        self._numpy.__enter__()

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._numpy.__exit__(kind, error, trace)
        if isinstance(error, Exception):
            count = len(self._data)
            raise MemberFailure(
                f"Member {self._name!r} failed on the {count} points up to {self._data.raw.label(count - 1)}. "
                f"{type(error).__name__}: {str(error).rstrip('. ')}."
            ) from error


@saved("member")
@dataclass(frozen=True)
class Member:
    name: str
    learner: Learner
    uses_X: bool
    takes_missing: bool
    has_intervals: bool
    has_fitted: bool = True  # whether it makes in-sample predictions

    @property
    def learns_across_series(self) -> bool:
        return self.learner._on_panels.learns_across_series

    def view(self, data: Observed) -> History:
        return data.raw.showing(data.raw.targets if self.takes_missing else data.imputed, self.uses_X)

    def request(self, data: Observed, steps: Ints, future: Covariates | None) -> Request:
        return Request(self.view(data), steps, future if self.uses_X else None)

    def blamed(self, data: Observed) -> _Blame:
        return _Blame(self.name, data)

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

    def with_level_shifts(self, changes: list[tuple[int, int]], model: Model, data: Observed) -> Model:
        shifted = model.with_level_shifts(changes)
        return model if shifted is model else self.replay(shifted, data)

    def forecast(
        self, model: Model, data: Observed, steps: Ints, future: Covariates | None, may_sit_out: bool
    ) -> Floats:
        with self.blamed(data):
            values = model.forecast(self.view(data), steps, future if self.uses_X else None)
            return _finite(values, data, steps, may_sit_out)

    def distribution(
        self, model: Model, data: Observed, steps: Ints, future: Covariates | None, levels: Floats, may_sit_out: bool
    ) -> tuple[Floats, Floats | None]:
        """Its forecast, and its quantiles as (steps, levels) unless some are not finite."""
        with self.blamed(data):
            point, quantiles = model.forecast_and_quantiles(
                self.view(data), steps, future if self.uses_X else None, levels
            )
            is_made = ~np.isnan(_finite(point, data, steps, may_sit_out))
            return point, quantiles if np.isfinite(quantiles[is_made]).all() else None

    def forecasts_from(
        self, model: Model, data: Observed, ends: Ints, horizon: int, future: Covariates | None
    ) -> Floats | None:
        """None if the origins must be taken in turn, which also finds the one that a fault belongs to."""
        try:
            with self.blamed(data):
                table = model.forecasts_from(self.view(data), ends, horizon, future if self.uses_X else None)
        except MemberFailure:
            return None
        return table if table is not None and np.isfinite(table).all() else None

    def offsets(
        self, model: Model, data: Observed, steps: Ints, future: Covariates | None, levels: Floats, from_zero: bool
    ) -> Floats:
        """How far the quantiles that it gives alone lie from its forecast, or from zero."""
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


def _finite(values: Floats, data: Observed, steps: Ints, may_be_nan: bool) -> Floats:
    bad = np.isinf(values) if may_be_nan else ~np.isfinite(values)
    if bad.any():
        timestamp = data.raw.label(len(data) - 1 + steps[bad][0])
        raise ValueError(f"its forecast for {timestamp} is {values[bad][0]}, which is not finite")
    return values
