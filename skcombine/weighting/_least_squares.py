"""Weights by regression."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import linprog, nnls

from skcombine._core.data.arrays import Floats, magnitude
from skcombine._core.runtime.checks import check_choice
from skcombine.weighting._base import LossRule, normalised
from skcombine.weighting._losses import errors_of


class LeastSquaresWeights(LossRule):
    """The weights that fit the actuals best (Granger and Ramanathan).

    Identical members share their weight equally. If collinear members or too few rows leave several least-squares
    solutions, the rule takes one that spreads the weight evenly.

    Parameters
    ----------
    constraint : {"simplex", "sum", "free"}, default="simplex"
        With "simplex" the weights are non-negative and sum to one. With "sum" they only sum to one, and with "free"
        they are unconstrained.
    loss : {"mse", "mae"}, default="mse"
    intercept : bool, optional
        Whether to add a constant. None adds one only if ``constraint`` is "free".
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones, and the intercept towards zero.

    Attributes
    ----------
    weights_ : ndarray of shape (members,)
    intercept_ : float

    References
    ----------
    Granger and Ramanathan (1984).

    Examples
    --------
    >>> from skcombine.weighting import LeastSquaresWeights
    >>> LeastSquaresWeights().fit([[11, 7], [19, 23]], [10, 20]).weights_.round(6).tolist()
    [0.75, 0.25]
    """

    def __init__(
        self, constraint: str = "simplex", loss: str = "mse", intercept: bool | None = None, shrinkage: float = 0.0
    ) -> None:
        self.constraint = constraint
        self.loss = loss
        self.intercept = intercept
        self.shrinkage = shrinkage

    def _check_params(self) -> None:
        check_choice("constraint", self.constraint, ("simplex", "sum", "free"))
        check_choice("loss", self.loss, ("mse", "mae"))
        check_choice("intercept", self.intercept, (None, False, True))
        super()._check_params()

    def _weigh(self, F: Floats, y: Floats, shares: Floats | None = None) -> Floats:
        counts = np.ones(len(y)) if shares is None else shares * len(y)
        if self.loss == "mae":
            F, y, counts = merged_rows(F, y, counts)
        # Merging identical members also sorts the columns, so the solution cannot depend on the members' order.
        distinct, twins = np.unique(F, axis=1, return_inverse=True)
        twins, unit = twins.ravel(), magnitude(y) if y.any() else magnitude(F)
        distinct, y = distinct / unit, y / unit
        intercept = self.constraint == "free" if self.intercept is None else self.intercept
        perfect = ~errors_of(distinct, y).any(axis=0)
        if perfect.any():
            weights, constant = normalised(perfect.astype(float)), 0.0
        elif self.loss == "mae":
            weights, constant = least_pinball(distinct, y, self.constraint, intercept, counts, 0.5)
        else:
            centres, centre = (np.average(values, 0, counts) * intercept for values in (distinct, y))
            roots = np.sqrt(counts)
            weights = _least_squares((distinct - centres) * roots[:, None], (y - centre) * roots, self.constraint)
            constant = centre - centres @ weights
        self.intercept_ = float((1 - self.shrinkage) * unit * constant)
        return (weights / np.bincount(twins))[twins]

    def _combine(self, F: Floats) -> Floats:
        return super()._combine(F) + self.intercept_


def merged_rows(F: Floats, y: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """Merge duplicate rows, add up their weights, and sort the rows into a canonical order.

    Least absolute deviations can have several solutions, and the solver's choice among them depends on the row order.
    """
    table = np.column_stack([y, np.sort(F, axis=1), F])
    _, rows, places = np.unique(table, axis=0, return_index=True, return_inverse=True)
    merged = np.bincount(places.ravel(), counts)
    return F[rows], y[rows], (merged / merged.mean()).round(12)


def _least_squares(F: Floats, y: Floats, constraint: str) -> Floats:
    m = F.shape[1]
    if constraint == "simplex":
        errors = F - y[:, None]
        sizes = np.linalg.norm(errors, axis=0)
        if (exact := sizes <= 1e-12).any():
            return normalised(exact.astype(float))
        # Non-negative least squares with one extra row solves the simplex problem exactly, up to a factor that
        # normalising removes. A very small ridge penalty makes the solution unique.
        scales = sizes.min() / sizes
        system = np.vstack([np.linalg.qr(errors / sizes, mode="r"), 1e-5 * np.eye(m), scales])
        return normalised(nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=100 * m)[0] * scales)
    # Find the minimum-norm change from equal weights. Under the "sum" constraint, the changes must add up to zero.
    mean = F.mean(axis=1)
    basis, sizes, directions = np.linalg.svd(F - mean[:, None] if constraint == "sum" else F, full_matrices=False)
    kept = sizes > 1e-11 * max(np.sqrt(len(y)), sizes[0])
    change = directions[kept].T @ (basis[:, kept].T @ (y - mean) / sizes[kept])
    return 1 / m + change - (change.mean() if constraint == "sum" else 0.0)


def least_pinball(
    F: Floats, y: Floats, constraint: str, intercept: bool, counts: Floats, level: float
) -> tuple[Floats, float]:
    n, m = F.shape
    if constraint != "free":
        F, y = F - y[:, None], np.zeros(n)
    unit = float(np.abs(F).mean(axis=0).min()) if constraint != "free" else 1.0
    # The variables of the linear programme are the weights, the intercept, and each row's positive and negative
    # residual.
    system = sparse.hstack([F / unit, np.ones((n, 1)), sparse.eye(n), -sparse.eye(n)])
    if constraint != "free":
        system, y = sparse.vstack([system, np.append(np.ones(m), np.zeros(2 * n + 1))[None]]), np.append(y, 1.0)
    bounds: list[tuple[float | None, float | None]] = [(0 if constraint == "simplex" else None, None)] * m
    bounds += [(None, None) if intercept else (0, 0)] + [(0, None)] * (2 * n)
    result = linprog(
        np.concatenate([np.zeros(m + 1), 2 * level * counts, 2 * (1 - level) * counts]),
        A_eq=system,
        b_eq=y,
        bounds=bounds,
    )
    if not result.success:
        raise ValueError(f'The weights were not found ({result.message}). Use LeastSquaresWeights(loss="mse").')
    weights = normalised(np.maximum(result.x[:m], 0)) if constraint == "simplex" else result.x[:m]
    return weights, float(unit * result.x[m])
