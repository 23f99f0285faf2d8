"""Weights by quantile loss, shrunk from a series to its panel, and from the panel to a prior by family."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.checks import check_choice, check_number
from skcombine.weighting._base import Rule, normalised, with_actuals
from skcombine.weighting._quantile_sample import QuantileSample
from skcombine.weighting._stacking import stacked_log_odds

# These were chosen on origins before the benchmarks' test windows, where the loss is flat within a factor of two.
# A panel counts at most this much against the prior. It is bounded, since all its series are scored on the same dates.
_PANEL_EVIDENCE = 16.0
_HALF_PANEL = 60  # This many series give half of that.
_SHARED_ROWS = 0.5  # This share of a panel's loss comes from the origins that have every member.
_MOST_PANEL_ROWS = 40_000  # More rows would cost time, and would hardly move the weights.
_PRIOR_SHARE = 0.02  # A panel's weights leave this share to the prior, so that a series can still prove an exception.
_KNOTS = 3  # Weights that depend on the step are learned at the first step, the last, and their geometric mean.
_WILDEST = 1e4  # A forecast that lies further than this many usual losses from the actual is no worse.

LogOdds = Mapping[str, float]


@runtime_checkable
class LearnsFromQuantiles(Protocol):
    """A rule that gives convex weights from the members' quantiles, for a whole block of series in one call."""

    def _weigh_block(self, sample: QuantileSample, log_odds: LogOdds | None) -> Floats:
        """Return (series, members). ``log_odds`` is what the series' panel has shown of each member."""

    def _list_knots(self, horizon: int) -> Ints:
        """Return the steps between which the weights are interpolated. There are none if one set serves all steps."""

    def _weigh_at_knots(self, sample: QuantileSample, log_odds: LogOdds | None, knots: Ints) -> Floats:
        """Return (series, knots, members)."""

    def _list_families(self) -> list[Hashable]:
        """Return each member's family. Series with the same families are alike enough to be pooled."""

    def _prior(self) -> Floats: ...

    def _names(self) -> Sequence[Hashable]: ...


class QuantileLossWeights(Rule):
    """Weights that fall steeply with each member's quantile loss, as far as the backtest can be trusted.

    Each member starts from a prior in which every family of members has the same weight. That is multiplied by the
    member's relative loss to the power of ``-power * n / (n + half_evidence)``, after n independent errors. So a member
    that is plainly best takes nearly all the weight, and a short backtest leaves the prior much as it is. A member that
    has fewer rows is compared with the others on those rows, and is otherwise taken to be as good as the prior's mean.

    In a combiner with ``intervals="calibrated"`` the loss is that of the members' quantiles. Elsewhere each forecast
    counts as a median, so the loss is half the absolute error. With ``pooling="partial"`` the prior is first moved
    towards the convex combination that does best over the whole panel.

    Parameters
    ----------
    families : dict, optional
        For some members by name, or in an array by position: the name of their family. Like members then do not win
        by their number. Any other member is a family of its own.
    power : float, default=6
        A higher one favours the best members more.
    shrinkage : float in [0, 1], default=0
        How far to move the result towards equal weights.
    favour : dict, optional
        For some members: a factor on the prior weight, from what is known beforehand.
    half_evidence : float, default=15
        The number of independent errors at which a member's loss counts by half.
    decisive : float, optional
        A large difference of losses needs less evidence. With r the log of a member's relative loss, ``half_evidence``
        is divided by ``1 + (r / decisive) ** 2``.
    by_step : bool, default=False
        Whether, in a combiner, the weights change smoothly along the horizon. The losses near a step are shrunk
        towards those of all the steps, by the same formula.

    Attributes
    ----------
    weights_ : ndarray of shape (members,)

    References
    ----------
    Bates and Granger (1969) for weights by inverse loss, Lichtendahl and others (2013) for averaging quantiles, and
    Yao and others (2022) for stacking with partial pooling.

    Examples
    --------
    >>> from skcombine.weighting import QuantileLossWeights
    >>> rule = QuantileLossWeights(families={0: "smoothing", 1: "smoothing"})
    >>> rule.fit([[9, 9, 11], [11, 11, 9]], [10, 10]).weights_.round(9).tolist()
    [0.25, 0.25, 0.5]
    """

    # A rule that an earlier release saved has these values.
    half_evidence: float = 15.0
    decisive: float | None = None
    by_step: bool = False

    def __init__(
        self,
        families: Mapping[Any, str] | None = None,
        power: float = 6.0,
        shrinkage: float = 0.0,
        favour: Mapping[Any, float] | None = None,
        *,
        half_evidence: float = 15.0,
        decisive: float | None = None,
        by_step: bool = False,
    ) -> None:
        self.half_evidence = half_evidence
        self.decisive = decisive
        self.by_step = by_step
        self.favour = favour
        self.families = families
        self.power = power
        self.shrinkage = shrinkage

    def _check_params(self) -> None:
        super()._check_params()
        check_number("power", self.power)
        check_number("half_evidence", self.half_evidence, ends="()")
        if self.decisive is not None:
            check_number("decisive", self.decisive, ends="()")
        check_choice("by_step", self.by_step, (False, True))
        for factor in (self.favour or {}).values():
            check_number("A factor in favour", factor, ends="()")
        if not isinstance(self.families, Mapping | None):
            raise TypeError(
                f'families must be a dict of member to family, such as {{"ets": "smoothing", "theta": "smoothing"}}, '
                f"but is {self.families!r}."
            )

    def _names(self) -> Sequence[Hashable]:
        return self._columns or range(self.n_features_in_)

    def _list_families(self) -> list[Hashable]:
        return [(self.families or {}).get(name, name) for name in self._names()]

    def _prior(self) -> Floats:
        sizes = Counter(families := self._list_families())
        factors = [(self.favour or {}).get(name, 1.0) for name in self._names()]
        return normalised(np.array(factors) / [sizes[family] for family in families])

    def _learn(self, F: Floats, y: Floats) -> None:
        F, y = with_actuals(F, np.where(np.isnan(F).all(axis=1), np.nan, y))
        weights = self._weigh_unshrunk(QuantileSample.from_points(F, y, np.ones(len(y), dtype=np.int64)), None)[0]
        self._present = np.asarray(~np.isnan(F).all(axis=0))
        self._adopt(normalised(weights[self._present]))

    def _weigh_block(self, sample: QuantileSample, log_odds: LogOdds | None) -> Floats:
        """A member that has no rows keeps its prior weight, since it will forecast."""
        return self._shrunk(self._weigh_unshrunk(sample, log_odds))

    def _weigh_unshrunk(self, sample: QuantileSample, log_odds: LogOdds | None) -> Floats:
        prior = self._prior()
        if log_odds:
            # A member that the panel has not scored is taken to be as good as the panel's mix.
            odds = np.exp([log_odds.get(str(name), 0.0) for name in self._names()])
            prior = (1 - _PRIOR_SHARE) * normalised(prior * odds) + _PRIOR_SHARE * prior
        if not sample.is_used.any() or len(prior) == 1:
            return np.tile(prior, (len(sample.actual), 1))
        sizes, ratios = sample.count_independent(sample.is_present), sample.compute_log_loss_ratios()
        scored = prior * (sizes > 0)
        mean = (scored * ratios).sum(axis=1, keepdims=True) / np.maximum(scored.sum(axis=1, keepdims=True), 1e-300)
        return self._reweigh(prior, sizes, ratios - mean)

    def _reweigh(self, weights: Floats, sizes: Floats, log_ratios: Floats) -> Floats:
        half = self.half_evidence / (1 + (log_ratios / (self.decisive or np.inf)) ** 2)
        exponents = -self.power * sizes / (sizes + half) * log_ratios
        weights = weights * np.exp(exponents - exponents.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def _list_knots(self, horizon: int) -> Ints:
        knots = np.unique(np.geomspace(1, horizon, _KNOTS).round().astype(np.int64))
        return knots if self.by_step and len(knots) > 1 else knots[:0]

    def _weigh_at_knots(self, sample: QuantileSample, log_odds: LogOdds | None, knots: Ints) -> Floats:
        overall = self._weigh_unshrunk(sample, log_odds)
        if not sample.is_used.any() or overall.shape[1] == 1:
            return self._shrunk(overall)[:, None].repeat(len(knots), axis=1)
        sizes, ratios, weights = sample.count_independent(sample.is_present), sample.compute_log_loss_ratios(), []
        for nearness in np.moveaxis(share_among_knots(sample.steps, knots), -1, 0):
            # The steps of one origin err alike, so a part of the rows is worth the root of its share of the sample.
            own_sizes = sizes * np.sqrt(sample.average_by_member(nearness[:, :, None]))
            own_ratios = sample.compute_log_loss_ratios(nearness)
            weights.append(self._shrunk(self._reweigh(overall, own_sizes, own_ratios - ratios)))
        return np.stack(weights, axis=1)


def share_among_knots(steps: Ints, knots: Ints) -> Floats:
    """Return, on a new last axis, each knot's share in the interpolation at a step. It is linear in the log step."""
    logs = np.log(np.maximum(steps, 1))
    return np.stack([np.interp(logs, np.log(knots), unit) for unit in np.eye(len(knots))], axis=-1)


def learn_panel_log_odds(
    blocks: Iterable[tuple[LearnsFromQuantiles, QuantileSample]], n_series: int
) -> dict[str, float]:
    """Return by member how far the backtests of like series, taken together, move its log-odds from the prior.

    ``n_series`` counts the series that have anything to score. The blocks are read one at a time.
    """
    parts, names, count = [], set[str](), 0
    for rule, sample in blocks:
        if (is_scored := sample.scales > 0).any():
            own, levels, count = list(map(str, rule._names())), sample.levels, count + int(is_scored.sum())
            names.update(np.array(own)[sample.counts[is_scored].any(axis=0)].tolist())
            parts.append((own, *_draw_panel_rows(rule, sample, _MOST_PANEL_ROWS // max(n_series, 1))))
    if len(ordered := sorted(names)) < 2:
        return {}
    shares = np.concatenate([part[3] for part in parts])
    residuals, priors, start = (
        np.zeros((len(shares), len(ordered), len(levels))),
        np.zeros((len(shares), len(ordered))),
        0,
    )
    for own, own_residuals, own_priors, _ in parts:
        rows, start = slice(start, start + len(own_priors)), start + len(own_priors)
        for column, name in enumerate(own):
            if name in names:
                residuals[rows, ordered.index(name)] = own_residuals[:, :, column]
                priors[rows, ordered.index(name)] = own_priors[:, column]
    evidence = _PANEL_EVIDENCE * count / (count + _HALF_PANEL)
    log_odds = stacked_log_odds(residuals, levels, priors, shares / shares.sum(), evidence)
    mean_prior = normalised(shares @ priors)
    return dict(zip(ordered, (log_odds - np.log(mean_prior @ np.exp(log_odds))).tolist(), strict=True))


def _draw_panel_rows(rule: LearnsFromQuantiles, sample: QuantileSample, most: int) -> tuple[Floats, Floats, Floats]:
    """Return up to ``most`` rows of each series: the scaled quantiles less the actual, the prior, and their shares."""
    is_shared, is_used = sample.is_shared, sample.is_used & (sample.scales > 0)[:, None]
    n_shared, n_used = (np.maximum(rows.sum(axis=1, keepdims=True), 1) for rows in (is_shared, is_used))
    shares = (_SHARED_ROWS * is_shared / n_shared + (1 - _SHARED_ROWS) / n_used) * is_used
    # Rows are drawn evenly through the shares, so each is drawn as often as it counts. The offset keeps clear of ties.
    points = (np.arange(most) + np.euler_gamma) / most
    for own, count in zip(shares, is_used.sum(axis=1), strict=True):
        if count > most:
            own[:] = np.bincount(np.searchsorted(np.cumsum(own), points * own.sum()), minlength=len(own)) / most
        elif count:
            own /= own.sum()
    drawn = np.nonzero(shares)
    residuals = np.nan_to_num(sample.quantiles[drawn] - sample.actual[drawn][:, None, None])
    residuals = np.clip(residuals / sample.scales[drawn[0], None, None], -_WILDEST, _WILDEST)
    return residuals, sample.is_present[drawn] * rule._prior(), shares[drawn]
