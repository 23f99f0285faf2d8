"""The correlation between the errors at a forecast's steps, as a mixture of a few standard patterns.

Any such mixture is a valid correlation matrix at any horizon, and its few shares can be learned from a short backtest.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from skcombine._core.data.arrays import Floats, Ints
from skcombine.combiners.paths._normal_scores import NormalScores

# The patterns are four autoregressions with these coefficients, of which the last never fades; a correlation of one
# between steps at the same phase of the season; and a random walk. Whatever share is left goes to independent noise.
_PERSISTENCE = np.array([0.5, 0.85, 0.96, 1.0])
_PRIOR = np.array([0.15, 0.1, 0.0, 0.1, 0.0, 0.2])  # Demand series show about these shares on average.
_MOST_SHARE = 0.999  # Some noise is always left, so that the matrix has a Cholesky factor.
_RIDGE = 1e-4  # This pull towards the prior decides between patterns that the backtest's steps cannot tell apart.
_HEAVY = 100.0  # This is the weight of the equation by which the shares add up to one.
_BLOCK_STEPS = 512  # This affects only time and memory.
_MOST_STEPS = 96  # This many first steps are learned from, and at most as many later ones, at even distances.


def _correlate_by_lag(lags: Ints, period: int) -> Floats:
    """Return the correlations of all the patterns except the random walk, along a new first axis."""
    return np.array([*(persistence**lags for persistence in _PERSISTENCE), lags % period == 0])


def _correlate_random_walk(steps: Ints) -> Floats:
    ratios = np.sqrt(steps)[:, None] / np.sqrt(steps)
    return np.minimum(ratios, ratios.T)


@dataclass(frozen=True)
class StepEvidence:
    """The normal equations for the patterns' shares. Those of several series add up."""

    gram: Floats
    moments: Floats
    squares: float
    information: float
    sample_size: float  # This is the effective sample size, in whole horizons of independent errors.

    @classmethod
    def of(cls, found: NormalScores, period: int) -> StepEvidence:
        steps = np.unique(found.steps)
        steps = np.append(steps[:_MOST_STEPS], steps[_MOST_STEPS :: len(steps) // _MOST_STEPS + 1])
        if len(steps) < 2:
            return cls(np.zeros((len(_PRIOR), len(_PRIOR))), np.zeros(len(_PRIOR)), 0.0, 0.0, 0.0)
        is_kept = np.isin(found.steps, steps)
        origins = np.unique(found.ends[is_kept], return_inverse=True)[1]
        scores, information = tables = np.zeros((2, origins.max() + 1, len(steps)))
        tables[:, origins, np.searchsorted(steps, found.steps[is_kept])] = (
            found.scores[is_kept],
            found.information[is_kept],
        )
        pairs = np.triu_indices(len(steps), 1)
        patterns = np.vstack(
            [_correlate_by_lag(steps[pairs[1]] - steps[pairs[0]], period), _correlate_random_walk(steps)[pairs]]
        )
        # A pair's product is expected to be its correlation times its information.
        gram, moments = (
            (patterns * (information.T @ information)[pairs]) @ patterns.T,
            patterns @ (scores.T @ scores)[pairs],
        )
        sample_size = len(np.unique(found.rows)) * np.mean(found.information**2) / len(np.unique(found.steps))
        return cls(gram, moments, float((scores**2).sum()), float(information.sum()), float(sample_size))

    @classmethod
    def pooled(cls, parts: Iterable[StepEvidence]) -> StepEvidence:
        return cls(*map(sum, zip(*(vars(part).values() for part in parts), strict=True)))  # type: ignore[arg-type]


@dataclass(frozen=True)
class StepCorrelation:
    shares: Floats

    @classmethod
    def prior(cls) -> StepCorrelation:
        return cls(_PRIOR)

    def learn_from(self, evidence: StepEvidence, strength: float) -> StepCorrelation:
        """Return the shares that fit the evidence, shrunk towards these ones as if by ``strength`` more horizons."""
        if min(evidence.squares, size := evidence.gram.max()) < 1e-6:
            return self
        gram, weight = (
            evidence.gram / size + _RIDGE * np.eye(len(self.shares)),
            evidence.sample_size / (evidence.sample_size + strength),
        )
        moments = evidence.moments * evidence.information / evidence.squares / size + _RIDGE * self.shares
        root = cholesky(gram, check_finite=False)
        target = solve_triangular(
            root, weight * moments + (1 - weight) * gram @ self.shares, trans="T", check_finite=False
        )
        # The share of noise is one more unknown, and a heavy last equation makes all the shares add up to one.
        design = np.vstack([np.pad(root, ((0, 0), (0, 1))), np.full(len(root) + 1, _HEAVY)])
        shares = nnls(design, np.append(target, _HEAVY))[0]
        return StepCorrelation(_MOST_SHARE * shares[:-1] / shares.sum())

    def matrix(self, steps: Ints, period: int) -> Floats:
        matrix = self.shares[-1] * _correlate_random_walk(steps)
        lags = np.arange(steps[-1] - steps[0] + 1)
        matrix += (self.shares[:-1] @ _correlate_by_lag(lags, period))[np.abs(steps[:, None] - steps)]
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def correlate(self, shocks: Floats, steps: Ints, period: int) -> Floats:
        """Return L @ shocks, where L is the Cholesky factor of ``matrix``, without ever forming that matrix whole.

        Each pattern is a Markov process, so a small state s carries all that earlier steps say of later ones: the
        four autoregressions, the random walk, and one value for each phase of the season. The steps are taken in
        blocks by a Kalman filter. Let m be the state's mean given the earlier blocks, D the covariance of m, H the
        block's loadings on s, and K the block's own correlation matrix. The block is then H m + L z, where
        L L' = K - H D H'. With F the state's transition and C its covariance with the block, the gain is
        G = (C - F D H') L'^-1, and the filter moves on to F m + G z and F D F' + G G'.
        """
        if len(steps) <= _BLOCK_STEPS:
            return cholesky(self.matrix(steps, period), lower=True, check_finite=False).astype(np.float32) @ shocks
        phases = np.unique(steps % period)
        variances = np.concatenate([self.shares[: len(_PERSISTENCE)], self.shares[-1:], self.shares[-2] + 0 * phases])
        persistence = np.append(_PERSISTENCE, np.ones(1 + len(phases)))
        means, explained = np.zeros((len(variances), shocks.shape[1])), np.zeros((len(variances), len(variances)))
        draws, last = np.empty_like(shocks), 0
        for start in range(0, len(steps), _BLOCK_STEPS):
            rows = slice(start, start + _BLOCK_STEPS)
            own = steps[rows, None]
            at_phase = own % period == phases
            loadings = np.hstack([_PERSISTENCE ** (own - last), own**-0.5, at_phase])
            covariances = variances * np.hstack([_PERSISTENCE ** (own[-1] - own), own**0.5, at_phase])
            known = loadings @ explained
            root = cholesky(self.matrix(steps[rows], period) - known @ loadings.T, lower=True, check_finite=False)
            draws[rows] = loadings @ means + root @ shocks[rows]
            transition, last = persistence ** (own[-1] - last), int(steps[rows][-1])
            gains = solve_triangular(root, covariances - known * transition, lower=True, check_finite=False).T
            means = transition[:, None] * means + gains @ shocks[rows]
            explained = transition[:, None] * explained * transition + gains @ gains.T
        return draws
