"""What ``predict_proba`` returns: a distribution with the forecast's own quantiles, or with its sample paths.

skpro's ``HistogramQPD`` takes neither a panel's index nor equal quantiles, which demand that is often zero has. Nor
can skpro be required, since it holds pandas back.
"""

from __future__ import annotations

from importlib.util import find_spec

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.model.distribution import FINE_LEVELS

if find_spec("skpro"):
    from skpro.distributions.base import BaseDistribution
else:
    from sktime.base._proba._base import BaseDistribution  # the stand-in on which sktime builds its own Normal

_KNOTS = np.concatenate([[0], FINE_LEVELS, [1]])
_MASSES = np.diff(_KNOTS)


class QuantileDistribution(BaseDistribution):
    """Uniform between neighbouring quantiles, with a point mass where they are equal.

    Parameters
    ----------
    quantiles : ndarray of shape (rows, columns, levels)
    index, columns : pandas Index
    """

    _tags = {
        "capabilities:exact": ["mean", "var", "cdf", "ppf", "pdf", "log_pdf", "energy"],
        "capabilities:approx": ["pdfnorm"],
        "distr:measuretype": "mixed",
    }

    def __init__(self, quantiles: Floats, index: pd.Index, columns: pd.Index) -> None:
        self.quantiles = quantiles
        super().__init__(index=index, columns=columns)

    def _cells(self) -> Floats:
        """Its constructor's first argument."""
        return self.quantiles

    def _iloc(self, rowidx: Ints | int | None = None, colidx: Ints | int | None = None) -> QuantileDistribution:
        rows, columns = (
            np.atleast_1d(np.arange(count)[slice(None) if chosen is None else chosen])
            for count, chosen in zip(self.quantiles.shape, (rowidx, colidx), strict=False)
        )
        return type(self)(self._cells()[rows][:, columns], self.index[rows], self.columns[columns])

    def _edges(self, given: pd.DataFrame | Floats | float) -> tuple[Floats, Floats, pd.DataFrame]:
        """The quantiles from level 0 to 1 and the given values, for the cells that a frame names or else for all."""
        quantiles = self.quantiles
        if not isinstance(given, pd.DataFrame):
            given = pd.DataFrame(np.broadcast_to(given, quantiles.shape[:2]), self.index, self.columns)
        elif not (given.index.equals(self.index) and given.columns.equals(self.columns)):
            rows, columns = self.index.get_indexer(given.index), self.columns.get_indexer(given.columns)
            if min(rows.min(), columns.min()) < 0:
                raise KeyError("The frame has rows or columns that the forecast lacks. Give it the forecast's own.")
            quantiles = quantiles[rows][:, columns]
        return np.pad(quantiles, ((0, 0), (0, 0), (1, 1)), mode="edge"), given.to_numpy(float)[..., None], given

    @staticmethod
    def _like(values: Floats, given: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(values, given.index, given.columns)

    def ppf(self, p: pd.DataFrame | Floats | float) -> pd.DataFrame:
        """The quantiles at these levels."""
        edges, levels, given = self._edges(p)
        shares = np.clip((levels - _KNOTS[:-1]) / _MASSES, 0, 1)
        return self._like(edges[..., 0] + (shares * np.diff(edges)).sum(axis=2), given)

    def cdf(self, x: pd.DataFrame | Floats | float) -> pd.DataFrame:
        """The probability of these values or less."""
        edges, values, given = self._edges(x)
        widths, above = np.diff(edges), values - edges[..., :-1]
        shares = np.divide(above, widths, out=(above >= 0).astype(float), where=widths > 0)
        return self._like(np.clip(shares, 0, 1) @ _MASSES, given)

    def pdf(self, x: pd.DataFrame | Floats | float) -> pd.DataFrame:
        """The density of its continuous part."""
        edges, values, given = self._edges(x)
        is_inside = (edges[..., :-1] <= values) & (values < edges[..., 1:])
        return self._like(
            np.divide(_MASSES, np.diff(edges), out=np.zeros(is_inside.shape), where=is_inside).sum(2), given
        )

    def log_pdf(self, x: pd.DataFrame | Floats | float) -> pd.DataFrame:
        """The logarithm of ``pdf``."""
        with np.errstate(divide="ignore"):
            return np.log(self.pdf(x))

    def mean(self) -> pd.DataFrame:
        """The expected values."""
        edges, _, cells = self._edges(0.0)
        return self._like((edges[..., 1:] + edges[..., :-1]) / 2 @ _MASSES, cells)

    def var(self) -> pd.DataFrame:
        """The variances."""
        edges, means, cells = self._edges(self.mean())
        middles = (edges[..., 1:] + edges[..., :-1]) / 2
        return self._like(((middles - means) ** 2 + np.diff(edges) ** 2 / 12) @ _MASSES, cells)

    def energy(self, x: pd.DataFrame | None = None) -> pd.DataFrame:
        """The mean absolute distance of a draw from ``x``, or from another draw, summed over the columns."""
        edges, values, given = self._edges(0.0 if x is None else x)
        low, high, widths = edges[..., :-1], edges[..., 1:], np.diff(edges)
        if x is None:
            first, last = _KNOTS[:-1], _KNOTS[1:]
            distances = widths @ (first + last - 2 * (first**2 + first * last + last**2) / 3)
        else:
            nearest = np.clip(values, low, high)
            within = np.divide(
                (nearest - low) ** 2 + (high - nearest) ** 2, 2 * widths, out=0 * widths, where=widths > 0
            )
            distances = (np.abs(values - nearest) + within) @ _MASSES
        return pd.DataFrame({"energy": distances.sum(axis=1)}, given.index)

    def quantile(self, alpha: float | list[float]) -> pd.DataFrame:
        """As ``predict_quantiles``: a column for each variable and level."""
        levels = np.atleast_1d(alpha).tolist()
        values = np.stack([self.ppf(level).to_numpy() for level in levels], axis=2).reshape(len(self.index), -1)
        return pd.DataFrame(values, self.index, pd.MultiIndex.from_product([self.columns, levels]))

    def sample(self, n_samples: int | None = None) -> pd.DataFrame:
        """Independent draws; for several, under a first level that numbers them."""
        rng = np.random.default_rng()
        draws = [self.ppf(rng.random(self.quantiles.shape[:2])) for _ in range(n_samples or 1)]
        return draws[0] if n_samples is None else pd.concat(draws, keys=range(n_samples))


class PathDistribution(QuantileDistribution):
    """Sample paths. As in skpro's ``Empirical`` with ``time_indep=False``, ``sample`` draws whole ones.

    Parameters
    ----------
    paths : ndarray of shape (rows, columns, paths)
    index, columns : pandas Index
    """

    def __init__(self, paths: Floats, index: pd.Index, columns: pd.Index) -> None:
        self.paths = paths
        quantiles = np.quantile(paths, FINE_LEVELS, axis=2, method="inverted_cdf")
        super().__init__(np.moveaxis(quantiles, 0, 2), index, columns)

    def _cells(self) -> Floats:
        return self.paths

    def _stacked(self, numbers: Ints) -> pd.DataFrame:
        frames = (pd.DataFrame(self.paths[:, :, number], self.index, self.columns) for number in numbers)
        return pd.concat(frames, keys=range(len(numbers)))

    @property
    def spl(self) -> pd.DataFrame:
        """All the paths, under a first level that numbers them."""
        return self._stacked(np.arange(self.paths.shape[2]))

    def sample(self, n_samples: int | None = None) -> pd.DataFrame:
        """Whole paths, drawn at random; for several, under a first level that numbers them."""
        draws = self._stacked(np.random.default_rng().integers(self.paths.shape[2], size=n_samples or 1))
        return draws.droplevel(0) if n_samples is None else draws
