"""The scale and the distribution of a load model's day-ahead errors, which are updated after each day."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from skcombine._core.data.arrays import Flags, Floats
from skcombine._core.runtime.jit import REORDER, kernel
from skcombine._core.storage.saving import saved

_KEPT = 4096  # This many standardised errors are kept to estimate the shape of the error distribution.
_SLOT_RATE, _VOLATILITY_RATE, _COVER_RATE, _LINK_RATE = 0.025, 0.12, 0.06, 0.01
_COVER, _FREEDOM = 0.8, 5
# For errors with a mean absolute value of 1, the central 80% interval starts as [-_EDGE, _EDGE]. The factor
# scalars[WIDTH] then corrects the interval according to its observed coverage.
_EDGE = 1.5
VOLATILITY, WIDTH, DAYS, STORED = range(4)


@saved("load_errors")
@dataclass(frozen=True)
class Errors:
    # The shape is (models, slots). Each value is a running mean of abs(error) / sqrt(v), where v is the relative
    # variance that the regression predicted for that day.
    sizes: Floats
    links: Floats  # This is the (slots, slots) covariance of the near model's standardised errors within a day.
    sample: Floats
    scalars: Floats

    @classmethod
    def blank(cls, size: float, slots: int) -> Errors:
        return cls(np.full((2, slots), size), np.zeros((slots, slots)), np.zeros(_KEPT), np.array([1.0, 1, 0, 0]))

    def after(self, errors: Floats, variances: Floats) -> Errors:
        """Return the statistics updated with more days. ``errors`` and ``variances`` are (days, slots, models)."""
        moved = Errors(self.sizes.copy(), self.links.copy(), self.sample.copy(), self.scalars.copy())
        _follow(errors, variances, moved.sizes, moved.links, moved.sample, moved.scalars)
        return moved

    def scale(self, variances: Floats) -> Floats:
        """Return the expected absolute errors as (days, slots, models), times the width that corrects the coverage.

        The result is size * sqrt(variance * volatility) * width.
        """
        return self.sizes.T * np.sqrt(variances * self.scalars[VOLATILITY]) * self.scalars[WIDTH]

    def shape(self, levels: Floats) -> Floats:
        """Return the quantiles of the errors about their median, in units of ``scale``.

        The empirical quantiles have the weight days / (days + 30), and the quantiles of Student's t distribution have
        the rest.
        """
        probes = np.append(levels, [0.5, 0.5 - _COVER / 2, 0.5 + _COVER / 2])
        quantiles = stdtrit(_FREEDOM, probes) * (probes != 0.5)
        if count := int(min(self.scalars[STORED], _KEPT)):
            observed = np.quantile(self.sample[:count], probes)
            trust = self.scalars[DAYS] / (self.scalars[DAYS] + 30)
            quantiles = trust * (observed - observed[-3]) + (1 - trust) * quantiles
        return quantiles[:-3] * 2 * _EDGE / (quantiles[-1] - quantiles[-2])

    def rest_of_day(self, errors: Floats, known: Flags) -> tuple[Floats, Floats]:
        """Return each slot's expected error given the ``known`` slots' errors, and the share of its variance left."""
        slots = len(errors)
        apart = np.abs(np.arange(slots)[:, None] - np.arange(slots)) * 24 / slots
        # A few days cannot estimate so many correlations, so they are shrunk towards 0.9 ** (hours apart).
        trust, sizes = 0.9 * self.scalars[DAYS] / (self.scalars[DAYS] + 20), self.sizes[0]
        measured = np.sqrt(np.diag(self.links)) + 1e-300
        correlations = (
            trust * self.links / measured[:, None] / measured + (1 - trust) * 0.9**apart + 1e-4 * np.eye(slots)
        )
        weights = np.linalg.solve(correlations[known][:, known], correlations[known]).T
        left = np.clip(1 - np.sum(weights * correlations[:, known], axis=1), 1e-4, 1)
        return sizes * (weights @ (errors[known] / sizes[known])), left


@kernel(fastmath=REORDER)
def _follow(errors: Floats, variances: Floats, sizes: Floats, links: Floats, sample: Floats, scalars: Floats) -> None:
    days, slots, _ = errors.shape
    plain, stride = np.empty(slots), max(slots // 8, 1)
    for d in range(days):
        known = missed = total = 0.0
        early = 1 / (scalars[DAYS] + 2)
        for s in range(slots):
            plain[s] = 0.0
            if np.isnan(errors[d, s, 0]):
                continue
            plain[s] = errors[d, s, 0] / np.sqrt(variances[d, s, 0]) / sizes[0, s]
            standard = plain[s] / np.sqrt(scalars[VOLATILITY])
            known, total = known + 1, total + min(abs(plain[s]), 5.0)
            missed += abs(standard) > _EDGE * scalars[WIDTH]
            if (s + int(scalars[DAYS])) % stride == 0:
                sample[int(scalars[STORED]) % len(sample)] = standard
                scalars[STORED] += 1
            plain[s] = min(max(plain[s], -5.0), 5.0)
            for model in range(2):
                size = min(abs(errors[d, s, model]) / np.sqrt(variances[d, s, model]), 8 * sizes[model, s])
                sizes[model, s] += max(_SLOT_RATE, early) * (size + 1e-12 - sizes[model, s])
        if known:
            rate = max(_LINK_RATE, early)
            for s in range(slots):
                for other in range(slots):
                    links[s, other] += rate * (plain[s] * plain[other] - links[s, other])
            # A run of days with large errors raises the volatility, which widens the next day's intervals. As in
            # adaptive conformal inference, the width grows when more than 1 - _COVER of the actuals fall outside the
            # interval, and shrinks when fewer do.
            scalars[VOLATILITY] += _VOLATILITY_RATE * (max(total / known, 0.2) - scalars[VOLATILITY])
            scalars[WIDTH] = min(max(scalars[WIDTH] * np.exp(_COVER_RATE * (missed / known - 1 + _COVER)), 0.6), 3.0)
            scalars[DAYS] += 1
