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

METHODS = ("wls_sd", "wls_var", "wls_str", "ols", "mint_shrink", "bottom_up")
_LEAST_VARIANCE = 1e-8  # of a total, as a share of its parts'. With none, totals that repeat others would be singular.
_LEAST_SHRINKAGE = 0.01


@dataclass(frozen=True)
class Reconciler:
    summing: csr_array
    variances: Floats | None  # of the totals and then the bottom series; None for bottom-up
    factors: Floats  # (nodes, rank): the covariance is the diagonal and their outer product
    non_negative: Flags  # of the bottom series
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
            errors = errors / np.maximum(np.abs(errors).max(axis=1, keepdims=True, initial=0), 1e-300)
            errors /= np.maximum(np.linalg.norm(errors, axis=1, keepdims=True), 1e-300)
            shrinkage = _shrinkage(errors)
            factors = np.sqrt(1 - shrinkage) * sizes[:, None] * errors
            variances = sizes**2 * np.where(errors.any(axis=1), shrinkage, 1.0)
        return cls(summing, variances if summing.shape[0] else None, factors, non_negative)

    def bottom(self, forecasts: Floats, is_closed: Flags) -> Floats:
        """The bottom series' reconciled forecasts, from all the nodes' as (nodes, cases).

        A node that ``is_closed``, such as a shop on a Sunday, is sure to have no demand and takes no adjustment.
        """
        count = self.summing.shape[0]
        bottom = forecasts[count:].copy()
        if self.variances is not None:
            if (name := is_closed.tobytes()) not in self._solvers:
                self._solvers.clear()  # successive steps mostly share one, and many would fill the memory
                self._solvers[name] = self._solver(self.variances * ~is_closed, self.factors * ~is_closed[:, None])
            bottom += self._solvers[name](forecasts[:count] - self.summing @ bottom)
        return self._floored(bottom)

    def _solver(self, variances: Floats, factors: Floats) -> Callable[[Floats], Floats]:
        """From how far each total lies above the sum of its parts, to the parts' adjustments."""
        summing, count = self.summing, self.summing.shape[0]
        own = np.maximum(variances[:count], _LEAST_VARIANCE * (summing @ variances[count:]))
        shares = diags_array(variances[count:]) @ summing.T
        matrix = (diags_array(np.where(own > 0, own, 1.0)) + summing @ shares).tocsc()
        # It is positive definite, so it needs no pivoting, which would undo the ordering that keeps its factors sparse.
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

    def _floored(self, bottom: Floats) -> Floats:
        """Negative demand becomes zero. The rest gives up as much, or many slow items would inflate every total."""
        if ((own := bottom[self.non_negative]) < 0).any():
            whole, own = np.maximum(own.sum(axis=0), 0), np.maximum(own, 0)
            if self.variances is not None:
                own *= whole / np.maximum(own.sum(axis=0), 1e-300)
            bottom[self.non_negative] = own
        return bottom

    def all_nodes(self, bottom: Floats) -> Floats:
        return np.vstack([self.summing @ bottom, bottom])


def with_new_series(sizes: Floats, levels: Floats) -> Floats:
    """The sizes of the nodes' errors. One without a backtest errs by the same share of its level as the median node."""
    is_known = ~np.isnan(sizes) & (levels > 0)
    share = np.median(sizes[is_known] / levels[is_known]) if is_known.any() else 1.0
    return np.where(np.isnan(sizes), share * levels, sizes)


def _shrinkage(errors: Floats) -> float:
    """Schäfer and Strimmer's (2005) for the correlations between rows of length one, without forming them."""
    times, squares = errors.shape[1], errors**2
    correlations = ((errors.T @ errors) ** 2).sum() - (squares.sum(axis=1) ** 2).sum()
    if times < 2 or correlations <= 1e-12:
        return 1.0
    products = (squares.sum(axis=0) ** 2).sum() - (squares**2).sum()
    return float(np.clip((times * products - correlations) / (times - 1) / correlations, _LEAST_SHRINKAGE, 1))
