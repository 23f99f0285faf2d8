"""Progress bars, on a terminal or in a notebook."""

from __future__ import annotations

import sys
from typing import Protocol

from skcombine._core.runtime.warnings import quiet

_DELAY = 2.0  # seconds before a bar that nobody asked for appears


class ProgressBar(Protocol):
    def update(self, n: float = 1) -> object: ...

    def close(self) -> None: ...


def progress_bar(total: int, label: str, is_asked_for: bool = True) -> ProgressBar:
    with quiet():  # in a notebook without widgets, tqdm warns that it draws its bars as text
        from tqdm.auto import tqdm

    return tqdm(total=total, desc=label) if is_asked_for else tqdm(total=total, desc=label, delay=_DELAY, leave=False)


def is_watched() -> bool:
    """Whether a person may be looking, as opposed to a log."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", bool)())
