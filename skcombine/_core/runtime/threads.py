"""The sharing of the cores: workers come first, and then a kernel's own threads. BLAS is limited to one thread.

Our matrices are small, so more BLAS threads would only spin. A single thread also sums in the same order on every
machine.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property

from joblib import effective_n_jobs
from threadpoolctl import LibController, OpenBLASController, ThreadpoolController


def _set_threads(library: LibController, count: int) -> None:
    library.set_num_threads(count)
    # From threadpoolctl 3.8, only the thread that has set OpenBLAS's limit may change the limit, until that thread
    # gives up its control.
    if isinstance(library, OpenBLASController) and "clear_controlling_thread" in vars(OpenBLASController):
        library.clear_controlling_thread()


class _OneBlasThread:
    """A context manager that limits BLAS to one thread.

    The limit applies to the whole process, so it is lifted only when the last of any overlapping uses ends.
    """

    def __init__(self) -> None:
        self._lock, self._depth = threading.Lock(), 0
        self._before: list[tuple[LibController, int]] = []

    @cached_property
    def _libraries(self) -> list[LibController]:
        return ThreadpoolController().select(user_api="blas").lib_controllers

    def __enter__(self) -> None:
        with self._lock:
            if not self._depth:
                counts = ((library, library.get_num_threads()) for library in self._libraries)
                self._before = [(library, count) for library, count in counts if count and count > 1]
                for library, _ in self._before:
                    _set_threads(library, 1)
            self._depth += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._depth -= 1
            for library, count in () if self._depth else self._before:
                _set_threads(library, count)


one_blas_thread = _OneBlasThread()
_shares_cores: ContextVar[bool] = ContextVar("shares_cores", default=False)


@contextmanager
def beside_other_workers(is_so: bool = True) -> Iterator[None]:
    token = _shares_cores.set(is_so or _shares_cores.get())
    try:
        yield
    finally:
        _shares_cores.reset(token)


def kernel_threads(n_jobs: int | None) -> int:
    """Return the number of threads for a kernel. A negative ``n_jobs`` gives 1 if other workers share the cores."""
    return 1 if _shares_cores.get() and n_jobs is not None and n_jobs < 0 else effective_n_jobs(n_jobs)
