"""Generalised least squares that makes forecasts add up, with a diagonal plus a low-rank error covariance.

With A the summing matrix, C = [I, -A] and the covariance W, forecasts f become f - W C' (C W C')^-1 C f. Only the
sparse matrix C W C' of the totals is factorised (Di Fonzo and Girolimetto, 2023), so no dense one of all the nodes is
ever formed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from skcombine._core.data.arrays import Flags, Floats, magnitude
from skcombine.combiners.paths._series_correlation import scale_to_unit_length

METHODS = ("wls_sd", "wls_var", "wls_str", "ols", "mint_shrink", "bottom_up")
NEGLIGIBLE = 1e-8  # A share of a value that is smaller than this is taken to be a rounding error.
_LEAST_SHRINKAGE = 0.01  # MinT's covariance keeps at least this share of its diagonal, so that it can be inverted.


@dataclass(frozen=True)
class Reconciler:
    summing: csr_array
    variances: Floats | None  # The totals come first, and then the bottom series. None stands for bottom-up.
    factors: Floats  # The shape is (nodes, rank). The covariance is diag(variances) + factors @ factors.T.
    non_negative: Flags  # This marks the bottom series that have never been negative.
    _solvers: dict[bytes, Callable[[Floats], Floats]] = field(default_factory=dict)

    @classmethod
    def of(cls, method: str, summing: csr_array, sizes: Floats, errors: Floats, non_negative: Flags) -> Reconciler:
        """``sizes`` are the nodes' root mean square errors. ``errors`` is (nodes, timestamps), with 0 for none."""
        sizes, factors = sizes / magnitude(sizes), np.empty((len(sizes), 0))
        variances = {
            "bottom_up": None,
            "ols": np.ones(len(sizes)),
            "wls_str": np.append(summing.sum(axis=1), np.ones(summing.shape[1])),
            "wls_sd": sizes,
        }.get(method, sizes**2)
        if method == "mint_shrink":
            errors = scale_to_unit_length(errors)
            shrinkage = _estimate_shrinkage(errors)
            factors = np.sqrt(1 - shrinkage) * sizes[:, None] * errors
            variances = sizes**2 * np.where(errors.any(axis=1), shrinkage, 1.0)
        return cls(summing, variances if summing.shape[0] else None, factors, non_negative)

    def reconcile(self, forecasts: Floats, is_closed: Flags, gap_weights: Floats | float = 1.0) -> Floats:
        """Return the bottom series' reconciled forecasts, given the forecasts of all the nodes as (nodes, cases).

        A node that ``is_closed``, such as a shop on a Sunday, is sure to have no demand and takes no adjustment. Each
        total's gap to the sum of its parts is first multiplied by its entry in ``gap_weights``.
        """
        count = self.summing.shape[0]
        bottom = forecasts[count:].copy()
        if self.variances is not None:
            if (name := is_closed.tobytes()) not in self._solvers:
                self._solvers.clear()  # Successive steps mostly share a solver, and many would fill the memory.
                self._solvers[name] = self._make_solver(self.variances * ~is_closed, self.factors * ~is_closed[:, None])
            bottom += self._solvers[name](gap_weights * self.measure_gaps(forecasts))
        return self._stop_at_zero(bottom)

    def measure_gaps(self, forecasts: Floats) -> Floats:
        """Return how far each total's forecast lies above the sum of its parts' forecasts."""
        count = self.summing.shape[0]
        return np.asarray(forecasts[:count] - self.summing @ forecasts[count:])

    def _make_solver(self, variances: Floats, factors: Floats) -> Callable[[Floats], Floats]:
        """Return the function from the totals' gaps to the bottom series' adjustments."""
        summing, count = self.summing, self.summing.shape[0]
        # If totals had no variance at all, those that repeat other totals would make the matrix singular.
        own = np.maximum(variances[:count], NEGLIGIBLE * (summing @ variances[count:]))
        shares = diags_array(variances[count:]) @ summing.T
        matrix = (diags_array(np.where(own > 0, own, 1.0)) + summing @ shares).tocsc()
        # The matrix is positive definite and needs no pivoting, which would undo the order that keeps it sparse.
        solve = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
        if not factors.shape[1]:
            return lambda gaps: shares @ solve(gaps)
        of_gaps = factors[:count] - summing @ factors[count:]
        solved = solve(of_gaps)
        inner = np.eye(factors.shape[1]) + of_gaps.T @ solved

        def by_woodbury(gaps: Floats) -> Floats:
            common = np.linalg.solve(inner, solved.T @ gaps)
            return shares @ (solve(gaps) - solved @ common) - factors[count:] @ common

        return by_woodbury

    def _stop_at_zero(self, bottom: Floats) -> Floats:
        """Raise negative demand to zero, and take as much from the other series.

        Without the second part, many slow items would inflate every total.
        """
        if ((own := bottom[self.non_negative]) < 0).any():
            whole, own = np.maximum(own.sum(axis=0), 0), np.maximum(own, 0)
            if self.variances is not None:
                own *= whole / np.where(whole > 0, own.sum(axis=0), 1.0)
            bottom[self.non_negative] = own
        return bottom

    def add_totals(self, bottom: Floats) -> Floats:
        return np.vstack([self.summing @ bottom, bottom])


def fill_error_sizes(sizes: Floats, levels: Floats) -> Floats:
    """Give each node that has no backtest an error of the same share of its level as the median node's."""
    is_known = ~np.isnan(sizes) & (levels > 0)
    share = np.median(sizes[is_known] / levels[is_known]) if is_known.any() else 1.0
    return np.where(np.isnan(sizes), share * levels, sizes)


def _estimate_shrinkage(errors: Floats) -> float:
    """Return Schäfer and Strimmer's (2005) intensity for rows of unit length, without forming their correlations."""
    times, squares = errors.shape[1], errors**2
    correlations = ((errors.T @ errors) ** 2).sum() - (squares.sum(axis=1) ** 2).sum()
    if times < 2 or correlations <= NEGLIGIBLE:
        return 1.0
    products = (squares.sum(axis=0) ** 2).sum() - (squares**2).sum()
    return float(np.clip((times * products - correlations) / (times - 1) / correlations, _LEAST_SHRINKAGE, 1))
