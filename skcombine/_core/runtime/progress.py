"""Progress bars, on a terminal or in a notebook."""

from __future__ import annotations

import sys
from typing import Protocol

from skcombine._core.runtime.warnings import quiet

_DELAY = 2.0  # A bar that the user did not ask for appears after this many seconds.


class ProgressBar(Protocol):
    def update(self, n: float = 1) -> object: ...

    def close(self) -> None: ...


def progress_bar(total: int, label: str, is_asked_for: bool = True) -> ProgressBar:
    with quiet():  # In a notebook without widgets, tqdm warns that it draws its bars as text.
        from tqdm.auto import tqdm

    return tqdm(total=total, desc=label) if is_asked_for else tqdm(total=total, desc=label, delay=_DELAY, leave=False)


def is_watched() -> bool:
    """Return whether output goes to a notebook or a terminal, where a person may be watching, and not to a log."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", bool)())
