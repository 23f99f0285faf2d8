"""The lock under which kernels are compiled, and the notice that is printed when compiling takes long."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

NOTICE = "skcombine is compiling its kernels. This happens once; skcombine.compile_kernels() does it ahead of time."
_PATIENCE = 2.0  # The notice is printed after this many seconds of compiling.
_LOADING = 0.7  # A kernel loads from the cache within this many seconds, even on a busy machine.


class _Compiler:
    """A lock that lets only one thread of one process compile at a time.

    The other threads and processes then load the result from the cache, and no two of them write a cache file at once.
    """

    def __init__(self) -> None:
        self._lock, self.patience = threading.Lock(), _PATIENCE

    @contextmanager
    def turn(self, folder: str | None) -> Iterator[None]:
        from filelock import FileLock

        with self._lock, ExitStack() as held:
            if folder is not None:
                with suppress(OSError, NotImplementedError):  # Some network drives have no locks.
                    held.enter_context(FileLock(Path(folder) / "skcombine.lock"))
            with self._announced():
                yield

    @contextmanager
    def _announced(self) -> Iterator[None]:
        if self.patience == math.inf:
            yield
            return
        start, timer = time.perf_counter(), threading.Timer(max(self.patience, _LOADING), self._announce)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            self.patience -= spent if (spent := time.perf_counter() - start) > _LOADING else 0.0

    def _announce(self) -> None:
        self.patience = math.inf
        print(NOTICE, file=sys.stderr, flush=True)


COMPILER = _Compiler()
