"""Running work over many series, and keeping each series' failure and warnings under its name."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

from skcombine._core.runtime.progress import ProgressBar
from skcombine._core.runtime.warnings import collecting, notify
from skcombine.exceptions import SkcombineWarning

Result = TypeVar("Result")
Name = TypeVar("Name", bound=Hashable)
Arguments = tuple[object, ...]


class Workers:
    """This base class runs everything in the calling process, and records a failure without raising it.

    The subclass that the estimators use can send work to a backend, and can raise at the first failure. A function
    that is given a ``Workers`` leaves a series that fails out of its result, and calls ``fail`` for that series.
    """

    def __init__(self, parent: Workers | None = None) -> None:
        """Use the progress bars and the parallelism of ``parent``, but pass no failure or warning on to it."""
        self._parent = parent
        self.failures: dict[Hashable, Exception] = {}
        self.warnings: dict[Hashable, list[SkcombineWarning]] = {}

    @property
    def is_parallel(self) -> bool:
        return self._parent is not None and self._parent.is_parallel

    def bar(self, total: int, label: str) -> ProgressBar | None:
        """Return a progress bar, or None if none is to be shown."""
        return self._parent.bar(total, label) if self._parent else None

    def fail(self, key: Hashable, error: Exception) -> None:
        self.failures.setdefault(key, error)

    def warn(self, key: Hashable, warnings: Iterable[SkcombineWarning]) -> None:
        for warning in warnings:
            self.warnings.setdefault(key, []).append(warning)

    def absorb(self, other: Workers) -> None:
        """Take over the warnings and the failures that ``other`` has recorded."""
        for key, warnings in other.warnings.items():
            self.warn(key, warnings)
        for key, error in other.failures.items():
            self.fail(key, error)

    def pass_on(self, key: Hashable) -> None:
        """Raise one series' failure, or else issue its warnings, as if the work had been done without workers."""
        if key in self.failures:
            raise self.failures[key]
        for warning in self.warnings.get(key, ()):
            notify(warning)

    def run_each(self, function: Callable[..., Result], tasks: Mapping[Name, Arguments]) -> dict[Name, Result]:
        """Call the function on each series' arguments, in this process."""
        results = {}
        with collecting() as warnings:
            for key, arguments in tasks.items():
                try:
                    results[key] = function(*arguments)
                except Exception as error:
                    self.fail(key, error)
                else:
                    if warnings:
                        self.warn(key, warnings)
                warnings.clear()
        return results

    def spread(
        self, function: Callable[..., Result], tasks: Mapping[Name, Arguments], only_if_slow: bool = False
    ) -> dict[Name, Result]:
        """Call the function on each series' arguments, on the backend if there is one.

        With ``only_if_slow``, work that takes less time than sending it to the backend stays in this process.
        """
        return self.run_each(function, tasks)

    def map_blocks(
        self,
        function: Callable[..., Result],
        tasks: Iterable[Arguments],
        sizes: Sequence[int],
        only_if_slow: bool = False,
    ) -> Iterator[Result]:
        """Yield ``function(*arguments, workers)`` for each block's arguments. ``sizes`` counts each block's series."""
        return (function(*arguments, self) for arguments in tasks)


def describe_error(error: Exception) -> str:
    return str(error) if isinstance(error, RecordedError) else f"{type(error).__name__}: {error}"


class RecordedError(Exception):
    """The class and the text of another error. Unlike that error, it holds no traceback and can always be pickled."""
