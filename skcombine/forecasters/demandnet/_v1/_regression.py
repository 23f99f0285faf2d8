"""A ridge regression of each series on its covariates and holidays.

Fixed effects take out the level and the short season: every variable is measured from its mean over the rows at the
same phase within a block of a few weeks. For series i, with the Gram matrix G and the moments b of those variables,

    beta_i = (G + lambda I)^-1 (b + lambda beta_0),

where beta_0 is the regression of the series' siblings. The result is a mean over several penalties lambda, weighted by
their errors in a three-fold cross-validation. Demand and its logarithm are regressed on the same columns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine.forecasters.demandnet._v1._arrays import average, divide, fill_nan, fold_into_cycles
from skcombine.forecasters.demandnet._v1._covariates import EncodedCovariates, make_covariate_terms
from skcombine.forecasters.demandnet._v1._timeline import Timeline

_PENALTIES = np.array([0.4, 3.0, 25.0, 200.0, 5000.0])  # They count days, or rows if a row is longer than a day.
_FOLDS = 3
_HUBER_LIMIT = 1.5  # A row that lies beyond this many standard deviations gets less weight.
_CALENDAR_SIZE = 2.0  # Holidays are rare and their effects are large, so the ridge shrinks them less.
_SIBLINGS_COUNTED = 8  # The siblings' regression is penalized as if it had this many series' rows.
_PROFILE_WEEKS = 12
_CELLS_AT_ONCE = 60_000  # A group of series has about this many values, so that it fits in the processor's cache.
_LARGEST_LOG_EFFECT = 5.0


@dataclass(frozen=True)
class Regression:
    """The first axis of each array has the regression of demand, and then that of its logarithm."""

    effects: Floats  # The shape is (2, series, rows of the grid).
    r_squared: Floats  # The shape is (2, series). It is cross-validated.


def regress(targets: Floats, covariates: EncodedCovariates, timeline: Timeline, weights: Floats | None) -> Regression:
    """``targets`` has the shape (2, series, past rows), and ``weights`` gives each series' siblings their shares."""
    n_series, n_rows = targets.shape[1], len(timeline.holidays)
    effects, r_squared = np.zeros((2, n_series, n_rows)), np.zeros((2, n_series))
    if not (covariates.curved or covariates.linear or len(timeline.terms) or len(timeline.rest_terms)):
        return Regression(effects, r_squared)
    size = max(_CELLS_AT_ONCE // n_rows, 1)
    groups = [slice(start, start + size) for start in range(0, n_series, size)]
    designs = [_make_design(targets[:, rows], covariates, rows, timeline) for rows in groups]
    grams = np.concatenate(
        [_sum_products(design, targets[:, rows], timeline) for design, rows in zip(designs, groups, strict=True)]
    )
    day = timeline.periods.day
    priors = np.zeros((n_series, grams.shape[-1] - 2, 2))
    if weights is not None:
        of_references = grams[: weights.shape[1]].sum(axis=1)
        count = min(weights.shape[1] - 1, _SIBLINGS_COUNTED)
        pooled = (count * weights @ of_references.reshape(len(of_references), -1)).reshape(grams[:, 0].shape)
        priors = _solve(pooled, priors, _PENALTIES[2] * day)
    counts = (~np.isnan(targets[0])).sum(axis=1) / day
    coefficients, r_squared = _average_over_penalties(grams, priors, _PENALTIES * day, counts)
    for design, rows in zip(designs, groups, strict=True):
        effects[:, rows] = (coefficients[rows].astype(np.float32).mT @ design).swapaxes(0, 1)
    effects[1] = effects[1].clip(-_LARGEST_LOG_EFFECT, _LARGEST_LOG_EFFECT)
    return Regression(effects, r_squared)


def _make_design(targets: Floats, covariates: EncodedCovariates, rows: slice, timeline: Timeline) -> Floats:
    """Return the columns, with shape (series, columns, rows of the grid)."""
    periods, n_rows = timeline.periods, len(timeline.holidays)
    terms, profile = list(_CALENDAR_SIZE * timeline.terms), np.zeros((1, n_rows))
    if periods.short > 1:
        recent = targets[..., -_PROFILE_WEEKS * periods.week :]
        patterns = average(fold_into_cycles(recent, periods.week), axis=-2)
        patterns = fill_nan(patterns - average(patterns, keepdims=True))
        patterns /= np.sqrt((patterns**2).mean(axis=-1, keepdims=True)) + 1e-9
        phases = (np.arange(n_rows) - targets.shape[-1]) % periods.week
        profile = patterns[0].astype(np.float32).take(phases, axis=1)
        # On a day of rest, demand may move from its weekday's pattern to that of the same time on Sunday.
        days_to_sunday = (6 - timeline.weekdays) * periods.day
        contrasts = patterns.take((phases + days_to_sunday) % periods.week, axis=2) - patterns.take(phases, axis=2)
        terms += [_CALENDAR_SIZE * flags * contrast for flags in timeline.rest_terms for contrast in contrasts]
    terms += make_covariate_terms(covariates, rows, timeline, profile)
    design = np.empty((targets.shape[1], len(terms), n_rows), dtype=np.float32)
    for place, term in enumerate(terms):
        design[:, place] = term
    return design


def _sum_products(design: Floats, targets: Floats, timeline: Timeline) -> Floats:
    """Return the Gram matrix of the columns and the two targets in each fold, as (series, fold, p + 2, p + 2)."""
    periods, (n_series, n_terms), n_past = timeline.periods, design.shape[:2], targets.shape[-1]
    phases = periods.week if n_past >= 4 * periods.week else periods.day
    run = phases * (1 if periods.short > 1 else 2)  # This many consecutive rows belong to the same fold.
    block = 2 * _FOLDS * run
    padding = -n_past % block
    table = np.zeros((n_series, n_terms + 2, padding + n_past), dtype=np.float32)
    table[:, :-2, padding:] = design[..., :n_past]
    table[:, -2:, padding:] = fill_nan(targets - average(targets, keepdims=True)).swapaxes(0, 1)
    is_known = np.zeros((n_series, 1, padding + n_past), dtype=np.float32)
    is_known[:, 0, padding:] = ~np.isnan(targets[0])
    if not is_known[..., padding:].all():
        table *= is_known
    _remove_means(table, is_known, (-1, block // phases, phases))
    if periods.short == 1 and periods.long > 1 and n_past >= 3 * periods.long:
        whole_years = slice(table.shape[-1] % periods.long, None)
        _remove_means(table[..., whole_years], is_known[..., whole_years], (1, -1, periods.long))
    # A row's weight halves over a quarter of the context. As in Huber's loss, it also falls if the row is extreme.
    sizes = np.abs(table[:, -1:])
    limits = _HUBER_LIMIT * np.sqrt((sizes**2).sum(-1, keepdims=True) / np.maximum(is_known.sum(-1, keepdims=True), 1))
    recency = (0.5 ** (4 * np.arange(table.shape[-1])[::-1] / periods.context)).astype(np.float32)
    table *= np.sqrt(recency * np.minimum((limits + 1e-9) / (sizes + 1e-9), 1))
    folds = table.reshape(n_series, n_terms + 2, -1, _FOLDS, run).transpose(0, 3, 1, 2, 4)
    folds = np.ascontiguousarray(folds).reshape(n_series, _FOLDS, n_terms + 2, -1)
    return (folds @ folds.mT).astype(float)


def _remove_means(table: Floats, is_known: Floats, shape: tuple[int, int, int]) -> None:
    """View the rows as (blocks, repeats, phases), and subtract the mean over the repeats in place."""
    grouped, known = table.reshape(*table.shape[:2], *shape), is_known.reshape(len(table), 1, *shape)
    grouped -= np.einsum("scbrp->scbp", grouped)[:, :, :, None] / np.maximum(known.sum(axis=3, keepdims=True), 1)
    if not known[:, :, 1:].all():
        grouped *= known
    else:  # Only the first block has padding or gaps.
        grouped[:, :, 0] *= known[:, :, 0]


def _solve(grams: Floats, priors: Floats, penalty: float) -> Floats:
    penalized = grams[..., :-2, :-2] + penalty * np.eye(grams.shape[-1] - 2)
    return np.linalg.solve(penalized, grams[..., :-2, -2:] + penalty * priors)


def _average_over_penalties(grams: Floats, priors: Floats, penalties: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients as (series, p, 2), and the cross-validated R squared as (2, series)."""
    whole = grams.sum(axis=1, keepdims=True)
    trainings = np.concatenate([whole - grams, whole], axis=1)
    total = np.diagonal(whole[:, 0, -2:, -2:], axis1=1, axis2=2) + 1e-9
    candidates, errors = [], []
    for penalty in penalties:
        solutions = _solve(trainings, priors[:, None], penalty)
        held_out = solutions[:, :-1]
        change = held_out * (grams[..., :-2, :-2] @ held_out - 2 * grams[..., :-2, -2:])
        candidates.append(solutions[:, -1])
        errors.append(np.maximum(1 + change.sum(axis=(1, 2)) / total, 1e-4))
    # The weight is a Gaussian likelihood. Its sample size is halved, because neighbouring errors are correlated.
    relative = np.array(errors) / np.min(errors, axis=0)
    shares = relative ** (-counts[:, None] / 4)
    shares = fill_nan(divide(shares, shares.sum(axis=0)))
    return (shares[:, :, None] * np.array(candidates)).sum(axis=0), 1 - (shares * errors).sum(axis=0).T
