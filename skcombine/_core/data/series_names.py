"""The names of series, as plots and reports show them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np


def describe_series(series: Hashable, levels: Sequence[Hashable]) -> str:
    """Join the parts of a series' name. A number says little alone, so it follows the name of its level."""
    parts = series if isinstance(series, tuple) else (series,)
    names = [*levels, *[None] * len(parts)] if len(levels) <= len(parts) else [None] * len(parts)
    return ", ".join(
        f"{name} {part}" if name is not None and isinstance(part, int | np.integer) else str(part)
        for name, part in zip(names, parts, strict=False)
    )
