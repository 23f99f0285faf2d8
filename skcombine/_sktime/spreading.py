"""Running one call's work for many series on sktime's backends, and collecting failures and warnings by series."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import cast

from sktime.utils.parallel import parallelize

from skcombine._core.data.history import Key
from skcombine._core.runtime.checks import check_choice, check_jobs
from skcombine._core.runtime.progress import ProgressBar, is_watched, progress_bar
from skcombine._core.runtime.threads import beside_other_workers
from skcombine._core.runtime.warnings import attribute_to_series, notify
from skcombine._core.runtime.workers import Arguments, Name, RecordedError, Result, Workers, describe_error
from skcombine._sktime.layout import label
from skcombine.exceptions import SeriesFailureWarning, SkcombineWarning

CONFIG = {"panel:on_error": "raise", "panel:progress": "auto"}
_CHUNKS = 64  # A panel's series are cut into about this many tasks.
_LARGEST_CHUNK = 500  # This many series are a few seconds of work.
_LARGEST_WAVE = 256  # A backend is given at most this many tasks at once.
_WORTH_SENDING = 0.003  # This many seconds of work on a series outweigh the pickling of its model.
_PROBES = 2  # This many tasks are timed before the rest are sent, since the first task may include compilation.
_NAMED_SUBJECT = re.compile(r"^(Member '[^']*':? |X's (column )?'[^']*' )+")  # The warning's fields hold these names.
_OPENING_LETTERS = 16


class _Task:
    """A function and its arguments. The class is not a list or a dataclass, since Dask would take those apart."""

    def __init__(self, function: Callable[..., object], arguments: Arguments, on_error: str) -> None:
        self.function, self.arguments, self.on_error = function, arguments, on_error


class Work(Workers):
    """The workers of one public call. A series that fails either raises, or is left out of the results and listed."""

    def __init__(self, method: str, config: Mapping[str, object], is_many: bool, n_jobs: int | None = None) -> None:
        super().__init__()
        self.config = config = {"backend:parallel": None, "backend:parallel:params": None, **CONFIG, **config}
        check_choice('The config "panel:on_error"', config["panel:on_error"], ("raise", "report"))
        check_choice('The config "panel:progress"', config["panel:progress"], ("auto", False, True))
        check_jobs(n_jobs)
        self._method, self._is_many, self._on_error = method, is_many, str(config["panel:on_error"])
        self._backend = config["backend:parallel"]
        self._params = cast(Mapping[str, object], config["backend:parallel:params"] or {})
        if self._backend in (None, "None"):
            self._backend, self._params = (None, {}) if n_jobs in (None, 1) else ("loky", {"n_jobs": n_jobs})

    @property
    def is_parallel(self) -> bool:
        return self._backend is not None and self._params.get("n_jobs") != 1

    def bar(self, total: int, label: str) -> ProgressBar | None:
        wish = self.config["panel:progress"]
        return progress_bar(total, label, wish != "auto") if (is_watched() if wish == "auto" else wish) else None

    def fail(self, key: Hashable, error: Exception) -> None:
        if not self._is_many:
            raise error
        if self._on_error == "report":
            super().fail(key, RecordedError(describe_error(error)))
            return
        name = label(cast(Key, key))
        if type(error) in (ValueError, TypeError):
            raise type(error)(
                f"Series {name!r}: {error} To go on with the other series, call "
                'set_config(**{"panel:on_error": "report"}).'
            ) from error
        error.add_note(f"Raised for the series {name!r}.")
        raise error

    def spread(
        self, function: Callable[..., Result], tasks: Mapping[Name, Arguments], only_if_slow: bool = False
    ) -> dict[Name, Result]:
        if not self._is_many:
            return self.run_each(function, tasks)
        size = min(max(len(tasks) // _CHUNKS, 1), _LARGEST_CHUNK)
        sizes, items = [min(size, len(tasks) - start) for start in range(0, len(tasks), size)], iter(tasks.items())
        chunks = ((function, dict(islice(items, size))) for _ in sizes)
        return {
            key: one for found in self.map_blocks(_run_each, chunks, sizes, only_if_slow) for key, one in found.items()
        }

    def map_blocks(
        self,
        function: Callable[..., Result],
        tasks: Iterable[Arguments],
        sizes: Sequence[int],
        only_if_slow: bool = False,
    ) -> Iterator[Result]:
        bar = self.bar(sum(sizes), self._method) if len(sizes) > 1 else None
        try:
            for result, size in zip(self._run_tasks(function, iter(tasks), sizes, only_if_slow), sizes, strict=True):
                if bar is not None:
                    bar.update(size)
                yield result
        finally:
            if bar is not None:
                bar.close()

    def _run_tasks(
        self, function: Callable[..., Result], tasks: Iterator[Arguments], sizes: Sequence[int], only_if_slow: bool
    ) -> Iterator[Result]:
        is_sent, quickest = self._backend is not None and self._is_many, float("inf")
        for size, arguments in zip(sizes[:_PROBES] if is_sent and only_if_slow else (), tasks, strict=False):
            start, result = time.perf_counter(), function(*arguments, self)
            quickest = min(quickest, (time.perf_counter() - start) / size)
            yield result
        if not is_sent or quickest < _WORTH_SENDING:
            yield from (function(*arguments, self) for arguments in tasks)
            return
        # These two backends hand results back as they come. The others report nothing until all their tasks end.
        params = dict(self._params) | ({"return_as": "generator"} if self._backend in ("loky", "threading") else {})
        while wave := [_Task(function, arguments, self._on_error) for arguments in islice(tasks, _LARGEST_WAVE)]:
            for result, record in parallelize(_run_task, wave, None, self._backend, params):
                self.absorb(record)
                yield result

    def group_warnings(self) -> list[SkcombineWarning]:
        """Return one warning of each kind that the series have given. Warnings of series that failed are left out."""
        kinds: dict[Hashable, dict[Hashable, SkcombineWarning]] = {}
        for key, warnings in self.warnings.items():
            for warning in () if key in self.failures else warnings:
                kinds.setdefault(_identify_kind(warning) if self._is_many else str(warning), {}).setdefault(
                    key, warning
                )
        grouped = []
        for by_series in kinds.values():
            first, names = next(iter(by_series.values())), cast(list[Key], list(by_series))
            grouped.append(attribute_to_series(list(map(label, names)), first) if self._is_many else first)
        return grouped

    def report(self, total: int) -> None:
        """Issue one warning of each kind and one for the failures, or raise if all the series failed."""
        for warning in self.group_warnings():
            notify(warning)
        if self.failures:
            failed, error = list(map(label, cast(list[Key], list(self.failures)))), next(iter(self.failures.values()))
            summary = (
                f"{len(failed)} of {total} series failed in {self._method}, the first being {failed[0]!r}: {error}"
            )
            if len(failed) == total and self._on_error == "report":
                raise ValueError(summary)
            fate = "See failed_series_." if self._method in ("fit", "update") else "They are left out."
            notify(SeriesFailureWarning(f"{summary} {fate}", series=tuple(failed)))


def _identify_kind(warning: SkcombineWarning) -> Hashable:
    """Return a key that is equal for the warnings that the series of a panel may share.

    One warning class may have several messages, which are told apart by their opening words. Counts and dates differ
    between the series, so digits are left out of those words.
    """
    opening = re.sub(r"[\W\d]", "", _NAMED_SUBJECT.sub("", str(warning)))[:_OPENING_LETTERS]
    return type(warning).__name__, warning.member, warning.column, opening


def _run_each(function: Callable[..., Result], tasks: Mapping[Name, Arguments], workers: Workers) -> dict[Name, Result]:
    return workers.run_each(function, tasks)


def _run_task(task: _Task, meta: object = None) -> tuple[object, Workers]:
    """Run on a worker, and return the result with a record of the failures and the warnings."""
    work, record = Work("", {"panel:on_error": task.on_error, "panel:progress": False}, is_many=True), Workers()
    with beside_other_workers():
        result = task.function(*task.arguments, work)
    record.absorb(work)
    return result, record
