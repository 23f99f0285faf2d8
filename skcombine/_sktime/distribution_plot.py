"""Plots of a distribution's functions, laid out as skpro lays them out."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.checks import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FUNCTIONS = ("cdf", "pdf", "log_pdf", "pmf", "log_pmf", "surv", "haz", "ppf")
SHOWN_LEVELS = (0.001, 0.999)  # A plot spans these quantiles, as skpro's does.
_POINTS = 500  # A curve has about as many points as a plot has pixels across.
_MOST_CELLS = 100  # A larger grid takes minutes to draw, and cannot be read.
_CELL_INCHES, _MARGIN_INCHES = (4.0, 1.1), (2.0, 1.0)  # Each pair is a width and a height.


class Curve(NamedTuple):
    """One function, such as the CDF, of one cell of a distribution."""

    evaluate: Callable[[Floats], Floats]
    quantiles: Floats  # The function can jump or bend only at these values.


def draw_curve(curve: Curve, name: str, bounds: tuple[float, float], ax: Axes | None, style: dict[str, object]) -> Axes:
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot", "A plot").gca()
    low, high = bounds
    knots = np.unique(curve.quantiles[(low <= curve.quantiles) & (curve.quantiles <= high)])
    if name in ("pmf", "log_pmf"):
        heights = curve.evaluate(knots)
        has_mass = heights > (0 if name == "pmf" else -np.inf)
        ax.plot(knots[has_mass], heights[has_mass], **{"marker": "o", "linestyle": "none", **style})
        if name == "pmf":
            ax.vlines(knots[has_mass], 0, heights[has_mass], color=ax.lines[-1].get_color())
        return ax
    points = np.linspace(low, high, _POINTS)
    if name != "ppf":  # A point just before each knot makes a jump vertical.
        points = np.unique(np.concatenate([points, knots, np.nextafter(knots, -np.inf)]))
    ax.plot(points, curve.evaluate(points), **style)
    return ax


def make_grid(index: pd.Index, columns: pd.Index, sharex: bool, sharey: bool) -> tuple[Figure, np.ndarray]:
    """Return a figure, and its labelled axes in an array of shape (rows, columns)."""
    if not 0 < (count := len(index) * len(columns)) <= _MOST_CELLS:
        raise ValueError(
            f"plot draws from 1 to {_MOST_CELLS} forecasts, but this distribution has {count}. Select some first, "
            "such as with .head(12) or .loc[series]."
        )
    size = np.multiply(_CELL_INCHES, (len(columns), len(index))) + _MARGIN_INCHES
    figure, axes = import_extra("matplotlib.pyplot", "plot", "A plot").subplots(
        len(index), len(columns), sharex=sharex, sharey=sharey, squeeze=False, figsize=size, layout="constrained"
    )
    for ax, row in zip(axes[:, 0], index, strict=True):
        label = "\n".join(map(str, row)) if isinstance(row, tuple) else str(row)
        ax.set_ylabel(label.replace(" 00:00:00", ""), rotation=0, ha="right", va="center", parse_math=False)
    for ax, column in zip(axes[0], columns, strict=True):
        ax.set_title(str(column), parse_math=False)
    return figure, axes
