"""Compile kernels with numba on first use, and keep them on disk."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any

# Lets sums be vectorised, but keeps NaN and infinity meaningful.
REORDER = {"contract", "reassoc", "arcp", "nsz"}


class _Kernel:
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self._compiled: Any = None
        update_wrapper(self, function)

    def __call__(self, *args: Any) -> Any:
        return (self._compiled or self.compile())(*args)

    def compile(self) -> Any:
        if self._compiled is None:
            from numba import njit

            # Numba must find real dispatchers where this kernel calls others.
            scope = self._function.__globals__
            for name in self._function.__code__.co_names:
                if isinstance(callee := scope.get(name), _Kernel):
                    scope[name] = callee.compile()
            jit = partial(njit, nogil=True, error_model="numpy", **self._options)
            try:
                self._compiled = jit(cache=True)(self._function)
            except RuntimeError:
                warnings.warn(
                    "skcombine found no writable folder for its compiled kernels and will compile them "
                    "in every process. Set NUMBA_CACHE_DIR to a writable folder.",
                    stacklevel=1,
                )
                self._compiled = jit()(self._function)
        return self._compiled


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Like ``numba.njit``. After editing a kernel that other files call, delete their ``__pycache__``."""
    return lambda function: _Kernel(function, options)
