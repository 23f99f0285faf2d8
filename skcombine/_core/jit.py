"""Compile kernels with numba on first use, and keep them on disk."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable, Iterator
from functools import cached_property, partial, update_wrapper
from types import CodeType, FunctionType
from typing import Any

from skcombine._core.notices import notify

# Lets sums be vectorised, but keeps NaN and infinity meaningful.
REORDER = {"contract", "reassoc", "arcp", "nsz"}
_COMPILING = threading.RLock()


class _Kernel:
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self._compiled: Any = None
        update_wrapper(self, function)

    def __call__(self, *args: Any) -> Any:
        return (self._compiled or self.compile())(*args)

    def _globals_used(self) -> dict[str, Any]:
        scope = self._function.__globals__
        return {
            name: scope[name] for code in _nested(self._function.__code__) for name in code.co_names if name in scope
        }

    @cached_property
    def fingerprint(self) -> str:
        """Of all that is compiled in. Numba watches only the kernel's own file, not its callees' or constants'."""
        parts: list[Any] = [
            (code.co_code, code.co_names, [value for value in code.co_consts if not isinstance(value, CodeType)])
            for code in _nested(self._function.__code__)
        ]
        parts += [(name, sorted(value) if isinstance(value, set) else value) for name, value in self._options.items()]
        for name, value in self._globals_used().items():
            if isinstance(value, _Kernel | int | float | tuple):
                parts.append((name, getattr(value, "fingerprint", value)))
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]

    def compile(self) -> Any:
        with _COMPILING:
            if self._compiled is None:
                self._compiled = self._dispatcher()
        return self._compiled

    def _dispatcher(self) -> Any:
        from numba import njit

        # Numba must find real dispatchers where this kernel calls others.
        callees = {name: value.compile() for name, value in self._globals_used().items() if isinstance(value, _Kernel)}
        function = FunctionType(self._function.__code__, self._function.__globals__ | callees)
        function.__qualname__ = f"{self._function.__name__}_{self.fingerprint}"  # names the cache's files
        jit = partial(njit, nogil=True, error_model="numpy", **self._options)
        try:
            return jit(cache=True)(function)
        except RuntimeError:
            notify(
                "skcombine found no writable folder for its compiled kernels and will compile them "
                "in every process. Set NUMBA_CACHE_DIR to a writable folder."
            )
            return jit()(function)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for value in code.co_consts:
        if isinstance(value, CodeType):
            yield from _nested(value)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Like ``numba.njit``."""
    return lambda function: _Kernel(function, options)
