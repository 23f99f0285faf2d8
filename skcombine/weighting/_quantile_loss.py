"""Weights by quantile loss, shrunk from a series to its panel, and from the panel to a prior by family."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.checks import check_number
from skcombine.weighting._base import Rule, normalised, with_actuals
from skcombine.weighting._quantile_sample import QuantileSample
from skcombine.weighting._stacking import stacked_log_odds

# These were chosen on origins before the benchmarks' test windows, where the loss is flat within a factor of two.
_HALF_TRUST = 15.0  # independent errors at which a series' own losses count by half
# The most that a panel counts against the prior. It is bounded, since all its series are scored on the same dates.
_PANEL_EVIDENCE = 8.0
_HALF_PANEL = 60  # series that give half of that
_SHARED_ROWS = 0.5  # the share of a panel's loss that comes from the origins that have every member
_MOST_PANEL_ROWS = 40_000  # more would cost time and hardly move the weights
_PRIOR_SHARE = 0.02  # that a panel's weights leave to the prior, so that a series can still prove an exception
_PROMISE = 0.7  # in logs: how far the loss that quantiles promise is believed to lie from the one observed
_WILDEST = 1e4  # usual losses from the actual, beyond which a forecast is no worse


class QuantileLossWeights(Rule):
    """Weights that fall steeply with each member's quantile loss, as far as the backtest can be trusted.

    Each starts from a prior in which every family of members has the same weight, and is multiplied by its loss to
    the power of ``-power * n / (n + 15)``, after n independent errors. So a member that is plainly best takes nearly
    all the weight, and a short backtest leaves the prior much as it is. A member that has fewer rows is compared
    with the others on those.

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

    def __init__(
        self,
        families: Mapping[Any, str] | None = None,
        power: float = 6.0,
        shrinkage: float = 0.0,
        favour: Mapping[Any, float] | None = None,
    ) -> None:
        self.favour = favour
        self.families = families
        self.power = power
        self.shrinkage = shrinkage

    def _check_params(self) -> None:
        super()._check_params()
        check_number("power", self.power)
        for factor in (self.favour or {}).values():
            check_number("A factor in favour", factor, ends="()")
        if not isinstance(self.families, Mapping | None):
            raise TypeError(
                f'families must be a dict of member to family, such as {{"ets": "smoothing", "theta": "smoothing"}}, '
                f"but is {self.families!r}."
            )

    def _names(self) -> Sequence[Hashable]:
        return self._columns or range(self.n_features_in_)

    def _families(self) -> list[Hashable]:
        return [(self.families or {}).get(name, name) for name in self._names()]

    def _prior(self) -> Floats:
        sizes = Counter(families := self._families())
        factors = [(self.favour or {}).get(name, 1.0) for name in self._names()]
        return normalised(np.array(factors) / [sizes[family] for family in families])

    def _learn(self, F: Floats, y: Floats) -> None:
        F, y = with_actuals(F, np.where(np.isnan(F).all(axis=1), np.nan, y))
        rows = np.arange(len(y))
        weights = self._weights_on(QuantileSample(F[:, :, None], np.array([0.5]), y, rows, np.ones_like(rows)), None)
        self._present = np.asarray(~np.isnan(F).all(axis=0))
        self._adopt(normalised(weights[self._present]))

    def _on(self, sample: QuantileSample, log_odds: Mapping[str, float] | None) -> Self:
        """A fitted copy, for a combiner. A member that has no rows keeps its prior weight, since it will forecast."""
        rule = copy.copy(self)
        rule.weights_ = self._shrunk(self._weights_on(sample, log_odds))
        return rule

    def _weights_on(self, sample: QuantileSample, log_odds: Mapping[str, float] | None) -> Floats:
        weights = prior = self._prior()
        if log_odds:
            # A member that the panel has not scored is taken to be as good as its mix.
            odds = np.exp([log_odds.get(str(name), 0.0) for name in self._names()])
            weights = (1 - _PRIOR_SHARE) * normalised(prior * odds) + _PRIOR_SHARE * prior
        if not len(sample.actual) or len(weights) == 1:
            return weights
        counts = sample.is_present.sum(axis=0)
        trials = {count: sample.trials(sample.is_present[:, np.argmax(counts == count)]) for count in set(counts)}
        trust = np.array([trials[count] / (trials[count] + _HALF_TRUST) for count in counts])
        ratios = sample.log_loss_ratios()
        exponents = -self.power * trust * ratios
        if len(sample.levels) > 1 and len(trials) > 1:
            # At the origins that a member skipped, it is charged what its own quantiles promise, within reason.
            promised = np.clip(sample.expected_log_loss_ratios(), ratios - _PROMISE, ratios + _PROMISE)
            exponents -= self.power * (trust.max() - trust) * promised * (counts > 0)
        return normalised(weights * np.exp(exponents - exponents.max()))


def panel_log_odds(series: Sequence[tuple[QuantileLossWeights, QuantileSample]]) -> dict[str, float]:
    """By member: how far the backtests of like series, taken together, move its log-odds from the prior."""
    series = [(rule, sample) for rule, sample in series if sample.scale > 0]
    scored = ({str(name) for name in np.array(rule._names())[one.is_present.any(axis=0)]} for rule, one in series)
    if len(names := sorted(set().union(*scored))) < 2:
        return {}
    parts = [_panel_rows(rule, sample, names, _MOST_PANEL_ROWS // len(series)) for rule, sample in series]
    misses, priors, shares = map(np.concatenate, zip(*parts, strict=True))
    evidence = _PANEL_EVIDENCE * len(series) / (len(series) + _HALF_PANEL)
    log_odds = stacked_log_odds(misses, series[0][1].levels, priors, shares / shares.sum(), evidence)
    mean_prior = normalised(shares @ priors)
    return dict(zip(names, (log_odds - np.log(mean_prior @ np.exp(log_odds))).tolist(), strict=True))


def _panel_rows(
    rule: QuantileLossWeights, sample: QuantileSample, names: list[str], most: int
) -> tuple[Floats, Floats, Floats]:
    """One series' quantiles less its actuals at its own scale, its prior weights, and how much each row counts."""
    is_shared, scale = sample.is_shared, sample.scale
    shares = _SHARED_ROWS * is_shared / max(is_shared.sum(), 1) + (1 - _SHARED_ROWS) / len(is_shared)
    # Evenly through the shares, so that a row is drawn as often as it counts. The offset keeps clear of ties.
    drawn = np.searchsorted(np.cumsum(shares), (np.arange(most) + np.euler_gamma) / most * shares.sum())
    rows, counts = np.unique(drawn, return_counts=True)
    sample, shares = (sample, shares / shares.sum()) if len(shares) <= most else (sample.part(rows), counts / most)
    own = [column for column, name in enumerate(rule._names()) if str(name) in names]
    places = [names.index(str(rule._names()[column])) for column in own]
    misses = np.zeros((len(shares), len(names), len(sample.levels)))
    errors = np.nan_to_num(sample.quantiles[:, own] - sample.actual[:, None, None]) / scale
    misses[:, places] = np.clip(errors, -_WILDEST, _WILDEST)
    priors = np.zeros(misses.shape[:2])
    priors[:, places] = sample.is_present[:, own] * rule._prior()[own]
    return misses, priors, shares
