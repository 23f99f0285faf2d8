"""What ``predict_proba`` returns: a distribution with the forecast's own quantiles, or with its sample paths.

skpro's ``HistogramQPD`` accepts neither a panel's index nor equal quantiles, which intermittent demand has. Nor can
skpro be a requirement, since it restricts pandas to older versions. These classes therefore implement skpro's interface
themselves, and behave the same whether or not skpro is installed. They inherit from skpro's base class only so that
skpro recognises them.
"""

from __future__ import annotations

from collections.abc import Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.model.distribution import FINE_LEVELS
from skcombine._core.runtime.checks import check_choice, check_integer
from skcombine._sktime.distribution_indexing import Indexer
from skcombine._sktime.distribution_plot import FUNCTIONS, SHOWN_LEVELS, Curve, draw_curve, make_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

if find_spec("skpro"):
    from skpro.distributions.base import BaseDistribution
else:
    # sktime builds its own Normal on this stand-in for skpro's class.
    from sktime.base._proba._base import BaseDistribution

# The distribution has a piece between each pair of neighbouring knots. The first and the last piece have no width.
_KNOTS = np.concatenate([[0], FINE_LEVELS, [1]])
_MASSES = np.diff(_KNOTS)

# A distribution of a single cell returns numbers, and any other returns a DataFrame.
Values: TypeAlias = pd.DataFrame | Floats | float


class QuantileDistribution(BaseDistribution):
    """A distribution that is uniform between neighbouring quantiles, with a point mass where they are equal.

    A method that takes values accepts a number, an array that broadcasts to the distribution's shape, or a DataFrame
    with some of its rows and columns. A missing value gives a missing result.

    Parameters
    ----------
    quantiles : ndarray of shape (rows, columns, levels), or (levels,) for a single cell
    index, columns : pandas Index, or None for a single cell
    """

    _tags = {
        "capabilities:exact": [
            *("mean", "var", "cdf", "ppf", "surv", "haz"),
            *("pdf", "log_pdf", "pmf", "log_pmf", "pdfnorm", "energy"),
        ],
        "capabilities:approx": [],
        "distr:measuretype": "mixed",
        "distr:paramtype": "nonparametric",
    }

    def __init__(self, quantiles: Floats, index: pd.Index | None = None, columns: pd.Index | None = None) -> None:
        self.quantiles = quantiles
        super().__init__(index=index, columns=columns)

    # Shape and selection

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and columns, or () for a single cell."""
        return self.quantiles.shape[:-1]

    @property
    def ndim(self) -> int:
        """The number of dimensions, which is 2, or 0 for a single cell."""
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0] if self.ndim else 1

    @property
    def loc(self) -> Indexer[Self]:
        """Select rows and columns by their labels. A panel keeps all the levels of its index."""
        return Indexer(self.index, self.columns, self._take, by_label=True)

    @property
    def iloc(self) -> Indexer[Self]:
        """Select rows and columns by their positions."""
        return Indexer(self.index, self.columns, self._take, by_label=False)

    @property
    def at(self) -> Indexer[Self]:
        """Select a single cell by its labels."""
        return Indexer(self.index, self.columns, self._take, by_label=True, needs_one_cell=True)

    @property
    def iat(self) -> Indexer[Self]:
        """Select a single cell by its positions."""
        return Indexer(self.index, self.columns, self._take, by_label=False, needs_one_cell=True)

    def head(self, n: int = 5) -> Self:
        """Return the first rows."""
        return self.iloc[:n] if self.ndim else self

    def tail(self, n: int = 5) -> Self:
        """Return the last rows."""
        return self.iloc[slice(-n, None) if n else slice(0)] if self.ndim else self

    def _get_cells(self) -> Floats:
        """Return the array that the constructor takes as its first argument."""
        return self.quantiles

    def _take(self, rows: Ints, columns: Ints) -> Self:
        if not (rows.ndim or columns.ndim):
            return type(self)(self._get_cells()[rows, columns])
        rows, columns = np.atleast_1d(rows, columns)
        return type(self)(self._get_cells()[np.ix_(rows, columns)], self.index[rows], self.columns[columns])

    def _align(self, given: Values) -> tuple[Self, Floats]:
        """Return the cells that a frame names, or else all the cells, and a value for each on a new last axis."""
        if not self.ndim:
            return self, np.asarray(given, float)[..., None]
        if not isinstance(given, pd.DataFrame):
            return self, np.broadcast_to(np.asarray(given, float), self.shape)[..., None]
        values = given.to_numpy(float, na_value=np.nan)[..., None]
        if given.index.equals(self.index) and given.columns.equals(self.columns):
            return self, values
        rows, columns = self.index.get_indexer(given.index), self.columns.get_indexer(given.columns)
        for kind, labels, positions in (("row", given.index, rows), ("column", given.columns, columns)):
            if (positions < 0).any():
                raise KeyError(
                    f"The forecast has no {kind} {labels[positions.argmin()]!r}. Give it a frame with the forecast's "
                    "own rows and columns, or some of them."
                )
        return self._take(rows, columns), values

    def _label(self, results: Floats, values: Floats | None = None) -> Values:
        """Return the results in the distribution's own form, and missing wherever the given values were missing."""
        if values is not None:
            results = np.where(np.isnan(values[..., 0]), np.nan, results)
        return pd.DataFrame(results, self.index, self.columns) if self.ndim else np.asarray(results)[()]

    def _list_pieces(self) -> tuple[Floats, Floats]:
        """Return the lower and the upper end of each piece. The pieces are on the last axis."""
        edges = np.concatenate([self.quantiles[..., :1], self.quantiles, self.quantiles[..., -1:]], axis=-1)
        return edges[..., :-1], edges[..., 1:]

    # Functions of a value or a level

    def ppf(self, p: Values) -> Values:
        """Return the quantiles at these levels."""
        cells, levels = self._align(p)
        if (is_outside := (levels < 0) | (levels > 1)).any():
            raise ValueError(f"A level must be between 0 and 1, such as 0.9 for 90%, but is {levels[is_outside][0]}.")
        left = np.clip(np.searchsorted(FINE_LEVELS, levels, side="right") - 1, 0, len(FINE_LEVELS) - 2)
        share = np.clip((levels - FINE_LEVELS[left]) / (FINE_LEVELS[left + 1] - FINE_LEVELS[left]), 0, 1)
        quantiles = np.broadcast_to(cells.quantiles, (*levels.shape[:-1], len(FINE_LEVELS)))
        low, high = (np.take_along_axis(quantiles, place, axis=-1) for place in (left, left + 1))
        return cells._label((low + share * (high - low))[..., 0])

    def cdf(self, x: Values) -> Values:
        """Return the probability of these values or less."""
        cells, values = self._align(x)
        low, high = cells._list_pieces()
        shares = np.divide(values - low, high - low, out=(values >= low).astype(float), where=high > low)
        # The sum of the masses has a rounding error, which must not leave a probability beyond the last quantile.
        totals = np.where(values[..., 0] >= high[..., -1], 1.0, np.clip(shares, 0, 1) @ _MASSES)
        return cells._label(totals, values)

    def surv(self, x: Values) -> Values:
        """Return the probability of more than these values."""
        return 1 - self.cdf(x)

    def pdf(self, x: Values) -> Values:
        """Return the density of the continuous part. The point masses are in ``pmf``."""
        cells, values = self._align(x)
        low, high = cells._list_pieces()
        is_inside = (low <= values) & (values < high)
        densities = np.divide(_MASSES, high - low, out=np.zeros(is_inside.shape), where=is_inside)
        return cells._label(densities.sum(axis=-1), values)

    def log_pdf(self, x: Values) -> Values:
        """Return the logarithm of ``pdf``."""
        with np.errstate(divide="ignore"):
            return np.log(self.pdf(x))

    def pmf(self, x: Values) -> Values:
        """Return the probability of exactly these values, such as that of no demand."""
        cells, values = self._align(x)
        low, high = cells._list_pieces()
        return cells._label(((low == values) & (high == values)) @ _MASSES, values)

    def log_pmf(self, x: Values) -> Values:
        """Return the logarithm of ``pmf``."""
        with np.errstate(divide="ignore"):
            return np.log(self.pmf(x))

    def haz(self, x: Values) -> Values:
        """Return the hazard, ``pdf(x) / surv(x)``. It is taken as zero from the last quantile on."""
        return self.pdf(x) / np.maximum(self.surv(x), np.finfo(float).tiny)

    # Summaries

    def mean(self) -> Values:
        """Return the expected values."""
        low, high = self._list_pieces()
        return self._label((low + high) / 2 @ _MASSES)

    def var(self) -> Values:
        """Return the variances."""
        (low, high), means = self._list_pieces(), np.asarray(self.mean())[..., None]
        return self._label((((low + high) / 2 - means) ** 2 + (high - low) ** 2 / 12) @ _MASSES)

    def pdfnorm(self, a: float = 2) -> Values:
        """Return the integral of ``pdf`` to the power ``a``. As in skpro, it is 1 if ``a`` is 1."""
        if a == 1:
            return self._label(np.ones(self.shape))
        low, high = self._list_pieces()
        densities = np.divide(_MASSES, high - low, out=np.zeros(low.shape), where=high > low)
        return self._label((densities**a * (high - low)).sum(axis=-1))

    def energy(self, x: Values | None = None) -> Values:
        """Return the mean absolute distance of a draw from ``x``, or from another draw, summed over the columns."""
        cells, values = self._align(0.0 if x is None else x)
        low, high = cells._list_pieces()
        if x is None:
            # E|X - X'| is twice the integral of F (1 - F), where the CDF F is linear on each piece.
            first, last = _KNOTS[:-1], _KNOTS[1:]
            distances = (high - low) @ (first + last - 2 * (first**2 + first * last + last**2) / 3)
        else:
            nearest = np.clip(values, low, high)
            squares = (nearest - low) ** 2 + (high - nearest) ** 2
            within = np.divide(squares, 2 * (high - low), out=np.zeros(squares.shape), where=high > low)
            distances = (np.abs(values - nearest) + within) @ _MASSES
        return pd.DataFrame({"energy": distances.sum(axis=1)}, cells.index) if self.ndim else distances

    def quantile(self, alpha: float | Sequence[float]) -> pd.DataFrame:
        """Return a column for each variable and level, as ``predict_quantiles`` does."""
        levels = np.atleast_1d(alpha).tolist()
        columns = pd.MultiIndex.from_product([self.columns if self.ndim else [type(self).__name__], levels])
        values = np.stack([np.asarray(self.ppf(level)) for level in levels], axis=-1)
        return pd.DataFrame(values.reshape(len(self), len(columns)), self.index, columns)

    # Samples and plots

    def sample(self, n_samples: int | None = None) -> Values:
        """Return one draw, or several numbered by a first index level. ``np.random.seed`` seeds the draws."""
        if n_samples is None:
            return self._label(self._draw(1)[0])
        check_integer("n_samples", n_samples)
        return self._stack(self._draw(n_samples))

    def _draw(self, count: int) -> Floats:
        """Return draws on a new first axis. Every cell is drawn independently."""
        levels = np.random.random((count, *self.shape))  # noqa: NPY002 (skpro's users seed the global generator.)
        return np.stack([np.asarray(self.ppf(one)) for one in levels])

    def _stack(self, draws: Floats) -> pd.DataFrame:
        if not self.ndim:
            return pd.DataFrame(draws)
        return pd.concat([self._label(draw) for draw in draws], keys=range(len(draws)))

    def plot(
        self,
        fun: str | None = None,
        ax: Axes | None = None,
        *,
        x_bounds: tuple[float, float] | None = None,
        sharex: bool = True,
        sharey: bool = True,
        **style: object,
    ) -> Axes | tuple[Figure, np.ndarray]:
        """Plot a function of the distribution, by default ``cdf``. Other keywords go to matplotlib's ``plot``.

        A single cell is drawn on ``ax``, which is returned. Otherwise each cell gets axes of its own in a new figure,
        and the figure and the array of axes are returned.
        """
        name = "cdf" if fun is None else fun
        check_choice("fun", name, FUNCTIONS)
        argument = "p" if name == "ppf" else "x"
        if not self.ndim:
            ax = draw_curve(self._get_curve(name), name, x_bounds or self._find_bounds(name), ax, style)
            ax.set(xlabel=argument, ylabel=f"{name}({argument})")
            return ax
        if ax is not None:
            raise ValueError("Only a single cell can be drawn on ax. Select one, such as with .iat[0, 0].")
        figure, axes = make_grid(self.index, self.columns, sharex, sharey)
        bounds = x_bounds or (self._find_bounds(name) if sharex else None)
        for place in np.ndindex(self.shape):
            cell = self.iat[place]
            draw_curve(cell._get_curve(name), name, bounds or cell._find_bounds(name), axes[place], style)
        figure.supxlabel(argument)
        figure.supylabel(f"{name}({argument})")
        return figure, axes[:, 0] if len(self.columns) == 1 else axes

    def _get_curve(self, name: str) -> Curve:
        return Curve(getattr(self, name), self.quantiles)

    def _find_bounds(self, name: str) -> tuple[float, float]:
        if name == "ppf":
            return SHOWN_LEVELS
        low, high = (np.asarray(self.ppf(level)) for level in SHOWN_LEVELS)
        return float(low.min()), float(high.max())


class PathDistribution(QuantileDistribution):
    """A distribution of sample paths. ``sample`` draws whole paths, as skpro's ``Empirical(time_indep=False)`` does.

    Parameters
    ----------
    paths : ndarray of shape (rows, columns, paths), or (paths,) for a single cell
    index, columns : pandas Index, or None for a single cell
    """

    def __init__(self, paths: Floats, index: pd.Index | None = None, columns: pd.Index | None = None) -> None:
        self.paths = paths
        quantiles = np.quantile(paths, FINE_LEVELS, axis=-1, method="inverted_cdf")
        super().__init__(np.moveaxis(quantiles, 0, -1), index, columns)

    @property
    def spl(self) -> pd.DataFrame:
        """All the paths, under a first level that numbers them."""
        return self._stack(np.moveaxis(self.paths, -1, 0))

    def _get_cells(self) -> Floats:
        return self.paths

    def _draw(self, count: int) -> Floats:
        numbers = np.random.randint(self.paths.shape[-1], size=count)  # noqa: NPY002 (The reason is the same as above.)
        return np.moveaxis(self.paths[..., numbers], -1, 0)
