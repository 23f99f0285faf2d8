"""Warnings that stay correct on threads and in workers.

``warnings.catch_warnings`` swaps a list that the whole process shares, so two threads that use it can leave
each other's filters in force. Our own warnings therefore travel as text, and silence is kept per thread.
"""

from __future__ import annotations

import inspect
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parents[2])
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


def notify(text: str) -> None:
    """Warn, from the caller's own line; or leave the text with the enclosing ``collecting``."""
    if (collected := _collected.get()) is not None:
        collected.append(text)
        return
    warnings.warn(text, stacklevel=_first_outside()[1])


def caller() -> str:
    """The module that called into this package."""
    return _first_outside()[0]


def _first_outside() -> tuple[str, int]:
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return "" if frame is None else frame.f_globals.get("__name__", ""), level


@contextmanager
def collecting() -> Iterator[list[str]]:
    texts: list[str] = []
    token = _collected.set(texts)
    try:
        yield texts
    finally:
        _collected.reset(token)


class _OnQuietThread(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _is_quiet.get()


class _Silenced(Warning, metaclass=_OnQuietThread):
    """As a filter's category, matches every warning of a quiet thread and none of any other."""


class _FilterGuard:
    """Puts the filters back when the last of any overlapping calls ends, whatever libraries did to them."""

    def __init__(self) -> None:
        self._lock, self._depth = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._depth:
                self._list: Any = warnings.filters
                self._before = (list(self._list), warnings.showwarning)
            self._depth += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                self._list[:], warnings.showwarning = self._before
                warnings.filters = self._list


filters_kept = _FilterGuard()


@contextmanager
def quiet() -> Iterator[None]:
    """Drop this thread's warnings."""
    token, entry = _is_quiet.set(True), ("ignore", None, _Silenced, None, 0)
    try:
        with filters_kept, collecting():
            if warnings.filters[:1] != [entry]:
                # Not through filterwarnings, which would show again every warning that was shown once.
                warnings.filters.insert(0, entry)  # type: ignore[attr-defined]
            yield
    finally:
        _is_quiet.reset(token)
