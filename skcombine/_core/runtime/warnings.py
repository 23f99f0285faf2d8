"""Warnings that stay correct on threads and in workers.

``warnings.catch_warnings`` swaps a list that the whole process shares, so two threads that use it can leave each
other's filters in force. We therefore never use it. Our own warnings are collected as objects and issued by the calling
thread, and ``quiet`` silences only the thread that enters it.
"""

from __future__ import annotations

import inspect
import threading
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import cast

from skcombine.exceptions import SkcombineWarning

_PACKAGE = str(Path(__file__).parents[2])
_collected: ContextVar[list[SkcombineWarning] | None] = ContextVar("collected", default=None)
_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


def notify(warning: SkcombineWarning) -> None:
    """Issue the warning from the user's own line or, inside ``collecting``, add the warning to that list."""
    if (collected := _collected.get()) is not None:
        collected.append(warning)
        return
    warnings.warn(warning, stacklevel=_find_first_outside()[1])


def attribute_to_member(name: str, warning: SkcombineWarning) -> SkcombineWarning:
    """Return a member's warning as its combiner passes it on."""
    return type(warning)(f"Member {name!r}: {warning}", warning.series, name, warning.column)


def attribute_to_series(names: list[Hashable], warning: SkcombineWarning) -> SkcombineWarning:
    """Return the first series' warning as one warning for all these series."""
    more = f" and {len(names) - 1} more" if len(names) > 1 else ""
    return type(warning)(f"Series {names[0]!r}{more}: {warning}", tuple(names), warning.member, warning.column)


def caller() -> str:
    """Return the name of the module that called into this package."""
    return _find_first_outside()[0]


def _find_first_outside() -> tuple[str, int]:
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return "" if frame is None else frame.f_globals.get("__name__", ""), level


@contextmanager
def collecting() -> Iterator[list[SkcombineWarning]]:
    """Gather this thread's calls of ``notify`` in a list, and do not issue the warnings."""
    collected: list[SkcombineWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


class _OnQuietThread(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _is_quiet.get()


class _Silenced(Warning, metaclass=_OnQuietThread):
    """As a filter's category, this class matches every warning of a quiet thread, and none of any other thread."""


_SILENCING_FILTER = ("ignore", None, _Silenced, None, 0)


def _get_filters() -> list[object]:
    return cast(list[object], warnings.filters)


class _FilterGuard:
    """A context manager that undoes other libraries' changes to the process's warning filters.

    The changes are undone when the last of any overlapping uses ends.
    """

    def __init__(self, restores_entries: bool) -> None:
        self._restores_entries, self._lock, self._depth = restores_entries, threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._depth:
                self._list, self._entries, self._show = _get_filters(), list(warnings.filters), warnings.showwarning
            self._depth += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth:
                return
            vars(warnings).update(filters=self._list, showwarning=self._show)
            if self._restores_entries:
                self._list[:] = self._entries
            else:
                with suppress(ValueError):
                    self._list.remove(_SILENCING_FILTER)


# This guard is for a whole public call. pandas and scikit-learn use catch_warnings, so calls that overlap on several
# threads can leave a temporary list of filters in force. The guard puts the original list back, and leaves its entries
# alone, so a filter that another thread has added meanwhile survives.
filter_list_kept = _FilterGuard(restores_entries=False)
# This guard also removes new entries. It is for the short spans in which another library is known to add filters: an
# import, a call of a member from another library, or a call of sktime's splitters and horizons.
filters_kept = _FilterGuard(restores_entries=True)


@contextmanager
def quiet() -> Iterator[None]:
    """Drop this thread's warnings."""
    token = _is_quiet.set(True)
    try:
        with filter_list_kept, collecting():
            filters = _get_filters()
            if filters[:1] != [_SILENCING_FILTER]:
                # warnings.filterwarnings would show again every warning that has been shown once.
                with suppress(ValueError):
                    filters.remove(_SILENCING_FILTER)
                filters.insert(0, _SILENCING_FILTER)
            yield
    finally:
        _is_quiet.reset(token)
