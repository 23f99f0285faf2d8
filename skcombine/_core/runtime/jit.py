"""Kernels: compiled by numba once they are worth it, and kept on disk."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from skcombine._core.runtime.compiling import COMPILER
from skcombine._core.runtime.warnings import filters_kept, notify
from skcombine.exceptions import UsageWarning

# Lets sums be vectorised, but keeps NaN and infinity meaningful.
REORDER = {"contract", "reassoc", "arcp", "nsz"}
KERNELS: list[_Kernel] = []


class _Kernel:
    allowance = 2_000_000  # microseconds that all kernels together may still run uncompiled

    def __init__(self, function: Any, cost: int | None, by_cell: bool, options: dict[str, Any]) -> None:
        self._function, self._cost, self._by_cell, self._options = function, cost, by_cell, options
        update_wrapper(self, function)
        KERNELS.append(self)

    def __call__(self, *args: Any) -> Any:
        if _is_jit_disabled():
            with np.errstate(all="ignore"):
                return self.uncompiled(*args)
        if _Kernel.allowance > 0 and self._cost and not self._is_cached:
            _Kernel.allowance -= self._cost * max(args[0].size if self._by_cell else len(args[0]), 20)
            if _Kernel.allowance > 0:
                with np.errstate(all="ignore"):
                    return self.uncompiled(*args)
        return self.compiled(*args)

    @cached_property
    def _is_cached(self) -> bool:
        folder = self.compiled.stats.cache_path
        return folder is not None and any(Path(folder).glob(f"*{self._name}*.nbi"))

    @cached_property
    def uncompiled(self) -> Any:
        """The kernel as plain Python, callees and all. Without fastmath it gives the same bits."""
        return self._bound("uncompiled", np=_numpy_as_compiled())

    @cached_property
    def compiled(self) -> Any:
        """Numba's dispatcher, which compiles for each new set of argument types."""
        function = self._bound("callee")
        try:
            dispatcher = self._jit(cache=True)(function)
        except RuntimeError:
            notify(
                UsageWarning(
                    "skcombine found no writable folder for its compiled kernels and will compile them "
                    "in every process. Set NUMBA_CACHE_DIR to a writable folder."
                )
            )
            dispatcher = self._jit()(function)
        # Numba looks in the cache, compiles and saves all within this method.
        unguarded, folder = dispatcher.compile, dispatcher.stats.cache_path

        def guarded(signature: Any) -> Any:
            with COMPILER.turn(folder):
                return unguarded(signature)

        dispatcher.compile = guarded
        return dispatcher

    @cached_property
    def callee(self) -> Any:
        """For other kernels, whose own files hold its code. Without an entry for Python it compiles sooner."""
        return self._jit(no_cpython_wrapper=True)(self._bound("callee"))

    @property
    def _jit(self) -> Any:
        with filters_kept:
            from numba import njit

        return partial(njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **self._options)

    def _bound(self, form: str, **others: Any) -> Any:
        """The function, with this form of each kernel that it calls."""
        callees = {name: getattr(one, form) for name, one in self._globals_used().items() if isinstance(one, _Kernel)}
        function = FunctionType(self._function.__code__, self._function.__globals__ | callees | others)
        function.__qualname__ = self._name  # names the cache's files
        return function

    @property
    def _name(self) -> str:
        return f"{self._function.__name__}_{self.fingerprint}"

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


@cache
def _is_jit_disabled() -> bool:
    """By NUMBA_DISABLE_JIT, as for a debugger. numba then has no dispatchers to give."""
    with filters_kept:
        from numba import config

    return bool(config.DISABLE_JIT)


def _numpy_as_compiled() -> Any:
    """NumPy, but with the C library's functions of one number, which kernels call and NumPy rounds otherwise."""

    def of_number(exact: Any, lenient: Any, value: float) -> Any:
        try:
            return np.float64(exact(value))
        except (ValueError, OverflowError):
            return lenient(value)

    names = {"log": "log", "log10": "log10", "exp": "exp", "sinh": "sinh", "arcsinh": "asinh"}
    functions = {name: partial(of_number, getattr(math, own), getattr(np, name)) for name, own in names.items()}
    return SimpleNamespace(**vars(np) | functions | {"isnan": math.isnan})


def compile_from_now_on() -> None:
    """No kernel runs uncompiled any more, and compiling needs no notice."""
    _Kernel.allowance, COMPILER.patience = 0, math.inf


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for value in code.co_consts:
        if isinstance(value, CodeType):
            yield from _nested(value)


def kernel(
    cost: int | None = None, by_cell: bool = False, **options: Any
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Like ``numba.njit``. With a ``cost``, a small job does not wait for it to be compiled.

    The cost is roughly the microseconds that it takes as plain Python, for each row of its first argument. With
    ``by_cell`` it is for each cell, as suits a kernel whose first argument is a block of (series, rows).
    """
    return lambda function: _Kernel(function, cost, by_cell, options)
