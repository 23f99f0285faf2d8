"""One call's work on each series: on sktime's backends, in chunks, with failures and warnings gathered by name."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

from sktime.utils.parallel import parallelize

from skcombine._core.data.history import ONLY, Key
from skcombine._core.runtime.checks import check_choice, check_jobs
from skcombine._core.runtime.progress import ProgressBar, is_watched, progress_bar
from skcombine._core.runtime.threads import beside_other_workers
from skcombine._core.runtime.warnings import attribute_to_series, collecting, notify
from skcombine._core.runtime.workers import Name, Result, Workers
from skcombine._sktime.layout import label
from skcombine.exceptions import SeriesFailureWarning, SkcombineWarning

CONFIG = {"panel:on_error": "raise", "panel:progress": "auto"}
_CHUNKS = 64
_LARGEST_CHUNK = 500  # series, which is a few seconds of work
_LARGEST_WAVE = 256  # chunks that a backend holds at once
_WORTH_SENDING = 0.003  # seconds of work on a series that outweigh pickling its model
_NAMED_SUBJECT = re.compile(r"^(Member '[^']*':? |X's (column )?'[^']*' )+")  # The warning's fields hold these names.
_OPENING_LETTERS = 16

Tasks = Mapping[Name, tuple[object, ...]]


class _Chunk:
    """A function and some series' arguments. It is no list or dataclass, since Dask would take those apart."""

    def __init__(self, function: Callable[..., Any], items: list[Any], reports: bool, is_sent: bool) -> None:
        self.function, self.items, self.reports, self.is_sent = function, items, reports, is_sent


class Work(Workers):
    """Runs functions over series. A series that fails raises, or is left out of the results and listed."""

    def __init__(self, method: str, config: dict[str, Any], n_jobs: int | None = None) -> None:
        config = {"backend:parallel": None, "backend:parallel:params": None, **CONFIG, **config}
        check_choice('The config "panel:on_error"', config["panel:on_error"], ("raise", "report"))
        check_choice('The config "panel:progress"', config["panel:progress"], ("auto", False, True))
        check_jobs(n_jobs)
        self._method, self.config = method, config
        self._backend, self._params = config["backend:parallel"], config["backend:parallel:params"] or {}
        if self._backend in (None, "None"):
            self._backend, self._params = (None, {}) if n_jobs in (None, 1) else ("loky", {"n_jobs": n_jobs})
        self._reports = config["panel:on_error"] == "report"
        self._notes: dict[Key, list[SkcombineWarning]] = {}
        self.failures: dict[Key, str] = {}

    @property
    def is_parallel(self) -> bool:
        return self._backend is not None and self._params.get("n_jobs") != 1

    def bar(self, total: int, label: str) -> ProgressBar | None:
        wish = self.config["panel:progress"]
        return progress_bar(total, label, wish != "auto") if (is_watched() if wish == "auto" else wish) else None

    def here(self, function: Callable[..., Result], tasks: Tasks[Name]) -> dict[Name, Result]:
        return self._run(function, tasks, False, None)

    def spread(
        self, function: Callable[..., Result], tasks: Tasks[Name], may_leave: bool = True, label: str | None = None
    ) -> dict[Name, Result]:
        return self._run(function, tasks, may_leave, label or self._method)

    def _run(
        self, function: Callable[..., Result], tasks: Tasks[Name], may_leave: bool, label: str | None
    ) -> dict[Name, Result]:
        items, is_sent = list(tasks.items()), may_leave and self._backend is not None and ONLY not in tasks
        size = min(max(len(items) // _CHUNKS, 1), _LARGEST_CHUNK if is_sent else 50)
        chunks = [_Chunk(function, items[at : at + size], self._reports, is_sent) for at in range(0, len(items), size)]
        bar = self.bar(len(items), label) if label and len(items) > 1 else None
        results: dict[Name, Result] = {}
        try:
            for outcomes in self._sent(chunks, bar is not None) if is_sent else map(_run_chunk, chunks):
                results |= self._gathered(outcomes)
                if bar is not None:
                    bar.update(len(outcomes))
        finally:
            if bar is not None:
                bar.close()
        return results

    def _sent(self, chunks: list[_Chunk], is_followed: bool) -> Iterator[Any]:
        # These two hand results back as they come. The others report nothing until all their tasks end.
        if self._backend in ("loky", "threading"):
            waves: Iterable[list[_Chunk]] = [chunks] if chunks else []
            params = {**self._params, "return_as": "generator"}
        else:
            size = min(max(len(chunks) // 10, 16), _LARGEST_WAVE) if is_followed else _LARGEST_WAVE
            waves, params = (chunks[at : at + size] for at in range(0, len(chunks), size)), self._params
        for wave in waves:
            yield from parallelize(_run_chunk, wave, None, self._backend, params)

    def spread_if_slow(
        self, function: Callable[..., Result], tasks: Tasks[Name], may_leave: bool
    ) -> dict[Name, Result]:
        """For work that may cost less than sending it. The first few series show whether it does."""
        if self._backend is None or not may_leave:
            return self.spread(function, tasks, may_leave)
        items, quickest = iter(tasks.items()), float("inf")
        results: dict[Name, Result] = {}
        for key, task in islice(items, 3):
            start = time.perf_counter()
            results |= self.here(function, {key: task})
            quickest = min(quickest, time.perf_counter() - start)
        return results | self.spread(function, dict(items), quickest > _WORTH_SENDING)

    def report(self, total: int) -> None:
        """Give one warning for each kind of note and one for the failures, or raise if all failed."""
        kinds: dict[Hashable, dict[Key, SkcombineWarning]] = {}
        for key, warnings in self._notes.items():
            for warning in warnings:
                kinds.setdefault(str(warning) if key == ONLY else _identify_kind(warning), {}).setdefault(key, warning)
        for by_series in kinds.values():
            first = next(iter(by_series.values()))
            notify(first if ONLY in by_series else attribute_to_series([label(key) for key in by_series], first))
        if self.failures:
            key, error = next(iter(self.failures.items()))
            count = len(self.failures)
            summary = f"{count} of {total} series failed in {self._method}, the first being {label(key)!r}: {error}"
            if count == total and self._reports:
                raise ValueError(summary)
            notify(
                SeriesFailureWarning(
                    summary + (" See failed_series_." if self._method in ("fit", "update") else " They are left out."),
                    series=tuple(map(label, self.failures)),
                )
            )

    def _gathered(self, outcomes: list[Any]) -> dict[Any, Any]:
        results = {}
        for key, result, error, notes in outcomes:
            if notes:
                self._notes.setdefault(key, []).extend(notes)
            if error is None:
                results[key] = result
            else:
                self.failures[key] = error
        return results


def _identify_kind(warning: SkcombineWarning) -> Hashable:
    """Return what the series of a panel must agree in to share a warning.

    One class may have several messages, which their opening words tell apart. Counts and dates differ between the
    series, so digits are left out of those words.
    """
    opening = re.sub(r"[\W\d]", "", _NAMED_SUBJECT.sub("", str(warning)))[:_OPENING_LETTERS]
    return type(warning).__name__, warning.member, warning.column, opening


def _run_chunk(chunk: _Chunk, meta: Any = None) -> list[Any]:
    outcomes: list[Any] = []
    for key, arguments in chunk.items:
        try:
            with collecting() as notes, beside_other_workers(chunk.is_sent):
                outcomes.append((key, chunk.function(*arguments), None, notes))
        except Exception as error:
            if key == ONLY:
                raise
            if chunk.reports:
                outcomes.append((key, None, f"{type(error).__name__}: {error}", []))
            elif type(error) in (ValueError, TypeError):
                raise type(error)(
                    f"Series {label(key)!r}: {error} To go on with the other series, call "
                    'set_config(**{"panel:on_error": "report"}).'
                ) from error
            else:
                error.add_note(f"Raised for the series {label(key)!r}.")
                raise
    return outcomes
