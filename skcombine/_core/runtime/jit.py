"""Kernels: numerical functions that numba compiles once the work justifies it, and that are cached on disk."""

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

# These fastmath flags let sums be vectorised, but keep NaN and infinity meaningful.
REORDER = {"contract", "reassoc", "arcp", "nsz"}
KERNELS: list[_Kernel] = []


class _Kernel:
    allowance = 2_000_000  # All the kernels together may still run uncompiled for this many microseconds.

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
        """The kernel and the kernels that it calls, as plain Python.

        Unless the kernel uses fastmath, the results equal the compiled kernel's bit for bit.
        """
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
        """The form of the kernel that other kernels call.

        This form is not cached, because the callers' cache files hold its code. It has no entry point for Python, which
        makes it quicker to compile.
        """
        return self._jit(no_cpython_wrapper=True)(self._bound("callee"))

    @property
    def _jit(self) -> Any:
        with filters_kept:
            from numba import njit

        return partial(njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **self._options)

    def _bound(self, form: str, **others: Any) -> Any:
        """Return a copy of the function in which each kernel that it calls is replaced by that kernel's ``form``."""
        callees = {name: getattr(one, form) for name, one in self._globals_used().items() if isinstance(one, _Kernel)}
        function = FunctionType(self._function.__code__, self._function.__globals__ | callees | others)
        function.__qualname__ = self._name  # Numba names the cache's files after this attribute.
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
        """A hash of all that is compiled into the kernel: its bytecode, options and constants, and its callees'.

        Numba itself watches only the kernel's own file, and not the files that define the callees and the constants.
        """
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
    """Return whether NUMBA_DISABLE_JIT is set, as it is for a debugger. Numba then creates no dispatchers."""
    with filters_kept:
        from numba import config

    return bool(config.DISABLE_JIT)


def _numpy_as_compiled() -> Any:
    """Return NumPy's namespace with scalar functions such as log and exp replaced by the C library's.

    Compiled kernels call the C library's functions, and NumPy's own versions round differently.
    """

    def of_number(exact: Any, lenient: Any, value: float) -> Any:
        try:
            return np.float64(exact(value))
        except (ValueError, OverflowError):
            return lenient(value)

    names = {"log": "log", "log10": "log10", "exp": "exp", "sinh": "sinh", "arcsinh": "asinh"}
    functions = {name: partial(of_number, getattr(math, own), getattr(np, name)) for name, own in names.items()}
    return SimpleNamespace(**vars(np) | functions | {"isnan": math.isnan})


def compile_from_now_on() -> None:
    """Make every later call of a kernel run compiled, and switch off the notice about compiling."""
    _Kernel.allowance, COMPILER.patience = 0, math.inf


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for value in code.co_consts:
        if isinstance(value, CodeType):
            yield from _nested(value)


def kernel(
    cost: int | None = None, by_cell: bool = False, **options: Any
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Return a decorator like ``numba.njit``. With a ``cost``, a small job runs as Python and awaits no compilation.

    The cost is roughly the number of microseconds that the kernel takes as plain Python, for each row of its first
    argument. With ``by_cell`` the cost is for each cell, which suits a kernel whose first argument is a block of
    (series, rows).
    """
    return lambda function: _Kernel(function, cost, by_cell, options)
