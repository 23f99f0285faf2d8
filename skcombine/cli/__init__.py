"""The command ``skcombine forecast``, and its HTML report."""

from skcombine.cli._main import main

__all__ = ["main"]
