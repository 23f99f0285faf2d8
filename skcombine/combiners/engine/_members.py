"""A named member: what it is shown, the models that it has, and how its failures are reported."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import History, Key
from skcombine._core.model.learner import Learner
from skcombine._core.model.panel_model import PanelModel, join_local_models
from skcombine._core.runtime.workers import describe_error
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._observations import Observed


class MemberFailure(ValueError):
    """A member raised, or forecast something that is not a number. ``what`` says so, and gives no advice."""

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
    has_fitted: bool = True  # It makes in-sample predictions.

    @property
    def learns_across_series(self) -> bool:
        """Whether it is a panel member, which is given the panel. Any other member is local."""
        return self.learner._learns_across_series

    def view(self, data: Observed) -> History:
        return data.raw.showing(data.raw.targets if self.takes_missing else data.imputed, self.uses_X)

    def blame(self, history: History, error: Exception) -> MemberFailure:
        """Return an error that was raised on this history as a failure of this member."""
        failure = MemberFailure(
            f"Member {self.name!r} failed on the {len(history)} points up to {history.label(len(history) - 1)}. "
            f"{describe_error(error).rstrip('. ')}."
        )
        failure.__cause__ = error
        return failure

    def count_min_points(self, data: Observed, steps: Ints) -> int:
        try:
            self.learner._check_params()
            return self.learner._min_points(self.view(data), steps)
        except Exception as error:
            raise self.blame(data.raw, error) from error


@saved("open_origin")
@dataclass(frozen=True)
class OpenOrigin:
    """A member's model as it was at an origin. It is kept until the X of that origin's horizon has arrived."""

    ends: dict[Key, int]  # For each series, this counts the rows that were known at the origin.
    model: PanelModel

    def select(self, keys: Collection[Key]) -> OpenOrigin | None:
        ends = {key: end for key, end in self.ends.items() if key in keys}
        return OpenOrigin(ends, self.model.select(ends)) if ends else None


@saved("member_state")
@dataclass(frozen=True)
class MemberState:
    """A member's fitted models for some series. A series that has none sits out until the member works again."""

    # A local member has at most one. A panel member has several if its series were last estimated at different times.
    models: tuple[PanelModel, ...] = ()
    open_origins: tuple[OpenOrigin, ...] = ()

    def find_model(self, key: Key) -> PanelModel | None:
        for model in self.models:
            if key in model.keys:
                return model
        return None

    def select(self, keys: Collection[Key]) -> MemberState:
        """Return the state of these series. The latest model stays in any case, since new series may join it."""
        models = [model.select([key for key in keys if key in model.keys]) for model in self.models]
        wanted = set(keys) if self.open_origins else ()
        origins = filter(None, (origin.select(wanted) for origin in self.open_origins))
        return MemberState((*(model for model in models[:-1] if model.keys), *models[-1:]), tuple(origins))

    def join(self, others: Sequence[MemberState]) -> MemberState:
        """Return the state of a local member for its series and the others'."""
        model = join_local_models([model for state in (self, *others) for model in state.models])
        return MemberState((model,), sum((other.open_origins for other in others), self.open_origins))
