"""One call's work on each series: on sktime's backends, in chunks, with failures and warnings gathered by name."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from itertools import islice
from typing import Any

from sktime.utils.parallel import parallelize

from skcombine._core.checks import check_choice, progress_bar
from skcombine._core.notices import collecting, notify
from skcombine._sktime.layout import ALL, ONLY, Key, label

_CHUNKS = 64
_LARGEST_CHUNK = 50
_WORTH_SENDING = 0.003  # seconds of work on a series that outweigh pickling its model

Tasks = dict[Key, tuple[Any, ...]]


class Work:
    """Runs functions over series. A series that fails raises, or is left out of the results and listed."""

    def __init__(self, method: str, config: dict[str, Any]) -> None:
        check_choice('The config "panel:on_error"', config["panel:on_error"], ("raise", "report"))
        self._method, self._config = method, config
        self._notes: dict[Key, list[str]] = {}
        self.failures: dict[Key, str] = {}

    def here(self, function: Callable[..., Any], tasks: Tasks) -> dict[Key, Any]:
        return self._gathered(_run_chunk(list(tasks.items()), self._meta(function)))

    def spread(self, function: Callable[..., Any], tasks: Tasks, may_leave: bool = True) -> dict[Key, Any]:
        """On the configured backend, unless the tasks may not leave this process."""
        if ONLY in tasks or not tasks:
            return self.here(function, tasks)
        items, size = list(tasks.items()), min(max(len(tasks) // _CHUNKS, 1), _LARGEST_CHUNK)
        chunks = [items[start : start + size] for start in range(0, len(items), size)]
        backend = self._config["backend:parallel"] if may_leave else None
        bar = progress_bar(len(tasks), self._method) if self._config["panel:progress"] else None
        # Backends report nothing until all their tasks end, so a progress bar needs them in waves.
        wave = len(chunks) if bar is None else max(len(chunks) // 10, 8)
        results: dict[Key, Any] = {}
        try:
            for start in range(0, len(chunks), wave):
                arguments = (self._meta(function), backend, self._config["backend:parallel:params"])
                for outcomes in parallelize(_run_chunk, chunks[start : start + wave], *arguments):
                    results |= self._gathered(outcomes)
                    if bar is not None:
                        bar.update(len(outcomes))
        finally:
            if bar is not None:
                bar.close()
        return results

    def map(self, function: Callable[..., Any], arguments: list[tuple[Any, ...]]) -> list[Any]:
        """For work that belongs to no series in particular, and does not fail."""
        results = self.spread(function, {(number, ALL): task for number, task in enumerate(arguments)})
        return [results.get((number, ALL)) for number in range(len(arguments))]

    def spread_if_slow(self, function: Callable[..., Any], tasks: Tasks, may_leave: bool) -> dict[Key, Any]:
        """For work that may cost less than sending it. The first few series show whether it does."""
        if self._config["backend:parallel"] is None or not may_leave:
            return self.spread(function, tasks, may_leave)
        items, quickest = iter(tasks.items()), float("inf")
        results: dict[Key, Any] = {}
        for key, task in islice(items, 3):
            start = time.perf_counter()
            results |= self.here(function, {key: task})
            quickest = min(quickest, time.perf_counter() - start)
        return results | self.spread(function, dict(items), quickest > _WORTH_SENDING)

    def report(self, total: int) -> None:
        """Give one warning for each kind of note and one for the failures, or raise if all failed."""
        kinds: dict[str, list[tuple[Key, str]]] = {}
        for key, texts in self._notes.items():
            for text in dict.fromkeys(texts):
                kinds.setdefault(text if key == ONLY else re.sub(r"[\W\d]", "", text)[:24], []).append((key, text))
        for (key, text), *others in kinds.values():
            more = f" and {len(others)} more" if others else ""
            notify(text if key == ONLY else f"Series {label(key)!r}{more}: {text}")
        if self.failures:
            key, error = next(iter(self.failures.items()))
            count = len(self.failures)
            summary = f"{count} of {total} series failed in {self._method}, the first being {label(key)!r}: {error}"
            if count == total and self._config["panel:on_error"] == "report":
                raise ValueError(summary)
            notify(summary + (" See failed_series_." if self._method in ("fit", "update") else " They are left out."))

    def _meta(self, function: Callable[..., Any]) -> dict[str, Any]:
        return {"function": function, "report": self._config["panel:on_error"] == "report"}

    def _gathered(self, outcomes: list[Any]) -> dict[Key, Any]:
        results = {}
        for key, result, error, notes in outcomes:
            if notes:
                self._notes.setdefault(key, []).extend(notes)
            if error is None:
                results[key] = result
            else:
                self.failures[key] = error
        return results


def _run_chunk(chunk: list[tuple[Key, tuple[Any, ...]]], meta: dict[str, Any]) -> list[Any]:
    outcomes: list[Any] = []
    for key, arguments in chunk:
        try:
            with collecting() as notes:
                outcomes.append((key, meta["function"](*arguments), None, notes))
        except Exception as error:
            if key == ONLY:
                raise
            if meta["report"]:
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
