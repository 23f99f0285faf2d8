"""What the established series of a panel say of a new one: the season of its kind, and its response to covariates.

A series' expected demand, relative to its own level, is season[slot] * exp(beta' (x - mean of x)). The season is a mean
over the siblings, in which those with the same static covariates count most. beta comes from one ridge regression of
all the siblings' seasonally adjusted logarithms on their varying covariates.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import Cells, Floats, Ints, zero_for_nan
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._core.storage.saving import saved
from skcombine.forecasters.trees._covariates import PanelCode, encoded, panel_codes

_SHARPNESS = 3.0  # A sibling of the same kind counts e^3, or twenty, times as much as one of another, as in DemandNet.
_SHIFT = 0.1  # This share of a series' mean is added before logarithms are taken, so that zeros have one.
_PENALTY = 10.0  # The ridge penalty, in rows of a standardized covariate. It matters only in a tiny panel.
_LARGEST_LOG_EFFECT = 2.0  # The covariates change a forecast at most sevenfold.

Sibling = tuple[Floats, Ints]  # These are a series' values, and the slot of the season that each falls in.


def sum_by_slot(y: Floats, slots: Ints, season: Season) -> Floats:
    """Return, as (2, slots), the sum and the count of a series' ratios to its mean over the season around each row."""
    is_known = ~np.isnan(y)
    starts = np.clip(np.arange(len(y)) - season.rows // 2, 0, max(len(y) - season.rows, 0))
    stops = np.minimum(starts + season.rows, len(y))
    sums, seen = (np.append(0, np.cumsum(values)) for values in (zero_for_nan(y), is_known))
    means = (sums[stops] - sums[starts]) / np.maximum(seen[stops] - seen[starts], 1)
    rows = is_known & (means > 1e-12)
    totals = np.bincount(slots[rows], y[rows] / means[rows], season.period)
    return np.array([totals, np.bincount(slots[rows], minlength=season.period)])


def make_seasonal_index(sums: Floats) -> Floats:
    """Turn a sum of the results of ``sum_by_slot`` into an index with a mean of one."""
    index = np.divide(sums[0], sums[1], out=np.ones(sums.shape[1]), where=sums[1] > 0)
    return index / index.mean()


@saved("siblings_profile")
@dataclass(frozen=True)
class Profile:
    static: tuple[PanelCode, ...]
    varying: tuple[PanelCode, ...]
    kinds: Floats  # The shape is (kinds, encoded static columns). Each row is one that some sibling has.
    sums: Floats  # The shape is (kinds, 2, slots). It adds up ``sum_by_slot`` over the siblings of each kind.
    coefficients: Floats

    @classmethod
    def learn(cls, histories: Sequence[History], series: Sequence[Sibling], season: Season) -> Profile | None:
        """Return None if no covariate differs between or within the series."""
        if not (codes := panel_codes([history.X for history in histories])):
            return None
        static, varying = (tuple(code for code in codes if code.is_static == kind) for kind in (True, False))
        kinds, places = np.unique([_read_static(static, one) for one in histories], axis=0, return_inverse=True)

        def sum_by_kind(own: Sequence[Sibling]) -> Floats:
            sums = np.zeros((len(kinds), 2, season.period))
            np.add.at(sums, places, np.array([sum_by_slot(y, slots, season) for y, slots in own]))
            return sums

        width = sum(code.width for code in varying)
        profile = cls(static, varying, kinds, sum_by_kind(series), np.zeros(width))
        gram, moments = _PENALTY * np.eye(width), np.zeros(width)
        for history, (y, slots) in zip(histories, series, strict=True):
            index = profile.find_seasonal_index(history)[slots]
            if (rows := ~np.isnan(y) & (index > _SHIFT)).any() and (adjusted := y[rows] / index[rows]).any():
                design, logs = profile._encode(history, None)[rows], np.log(adjusted + _SHIFT * adjusted.mean())
                design -= design.mean(axis=0)
                gram, moments = gram + design.T @ design, moments + design.T @ (logs - logs.mean())
        profile = replace(profile, coefficients=np.linalg.solve(gram, moments))
        # The seasons are measured again without the covariates' effects, or a promotion would count as a season.
        pairs = zip(histories, series, strict=True)
        return replace(
            profile, sums=sum_by_kind([(y / profile.compute_effects(one, None), at) for one, (y, at) in pairs])
        )

    def find_seasonal_index(self, history: History) -> Floats:
        differences, distances = np.abs(self.kinds - _read_static(self.static, history)), np.zeros(len(self.kinds))
        stops = np.cumsum([code.width for code in self.static], dtype=np.int64)
        for code, stop in zip(self.static, stops, strict=True):
            distances += np.minimum(differences[:, stop - code.width : stop].sum(axis=1), 1)
        weights = np.exp(-_SHARPNESS * distances / np.sqrt(max(len(self.static), 1)))
        return make_seasonal_index(np.tensordot(weights, self.sums, axes=1))

    def compute_effects(self, history: History, ahead: Cells | None) -> Floats:
        """Return the factor by which the covariates change each row of the history, and then each row ``ahead``."""
        logs = self._encode(history, ahead) @ self.coefficients
        return np.asarray(np.exp(logs.clip(-_LARGEST_LOG_EFFECT, _LARGEST_LOG_EFFECT)))

    def _encode(self, history: History, ahead: Cells | None) -> Floats:
        """Return the varying covariates less their means over the history. A missing value counts as the mean."""
        table = encoded(self.varying, history.X, len(history) + (0 if ahead is None else len(ahead)), ahead)
        return zero_for_nan(table - _average(table[: len(history)]))


def _average(table: Floats) -> Floats:
    return np.asarray(zero_for_nan(table).sum(axis=0) / np.maximum((~np.isnan(table)).sum(axis=0), 1))


def _read_static(codes: Sequence[PanelCode], history: History) -> Floats:
    return _average(encoded(codes, history.X, len(history))).round(9)
