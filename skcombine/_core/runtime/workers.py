"""How code that knows no backend runs a function over many series."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

from skcombine._core.runtime.progress import ProgressBar

Result = TypeVar("Result")
Name = TypeVar("Name", bound=Hashable)


class Workers:
    """This base runs everything here, and lets a failure through."""

    @property
    def is_parallel(self) -> bool:
        return False

    def bar(self, total: int, label: str) -> ProgressBar | None:
        """A progress bar, or None if none is to be shown."""
        return None

    def spread(
        self,
        function: Callable[..., Result],
        tasks: Mapping[Name, tuple[object, ...]],
        may_leave: bool = True,
        label: str | None = None,
    ) -> dict[Name, Result]:
        """The function of each series' arguments: on the backend, unless the tasks may not leave this process."""
        return {key: function(*arguments) for key, arguments in tasks.items()}


IN_PROCESS = Workers()
