"""A fitted combination, from its stages. It is itself a model, so combiners nest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import Model, unwrapped
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._backtest import run_backtest
from skcombine.combiners.engine._backtest_table import BacktestTable, MemberForecasts
from skcombine.combiners.engine._calibration import Calibration
from skcombine.combiners.engine._configuration import Configuration, require_survivors
from skcombine.combiners.engine._distribution import combined_distribution
from skcombine.combiners.engine._forecasts import Models, PanelPrior, PanelPriors
from skcombine.combiners.engine._member_quantiles import quantile_sample
from skcombine.combiners.engine._members import Member
from skcombine.combiners.engine._observations import PointInTimeView
from skcombine.combiners.engine._updates import UpdatingEnsemble, check_actuals
from skcombine.combiners.engine._weights import CombinationWeights
from skcombine.diagnostics._redundancy import redundant_members
from skcombine.weighting._base import Regressor


@saved("combination")
class Combination(UpdatingEnsemble):
    @classmethod
    def backtested(
        cls, config: Configuration, past: PointInTimeView, fit_steps: Ints, defer_panel: bool
    ) -> Combination:
        """With its members fitted, but not yet weighed."""
        listed = tuple(config.names)
        weights = CombinationWeights.of(config.weighting, listed, listed)  # refuses bad settings before the backtest
        result, data = run_backtest(config, past, fit_steps, defer_panel=defer_panel), past.now
        schedule, models, reach = result.schedule, result.models, result.table.steps.max()
        notes: list[str | tuple[str, str]] = [
            (f"{why} It was dropped; see dropped_.", name) for name, why in result.failures.items()
        ]
        if config.backtest.cv is None and len(fit_steps) and fit_steps[-1] > reach:
            notes.append(
                f"The backtest reaches {reach} of the {fit_steps[-1]} steps of fh. To cover them all, "
                f"the series needs at least {schedule.folds[0].end + fit_steps[-1]} points."
            )
        if past.detection is not None and (shifts := past.detection.level_shifts()):
            pairs = zip(result.members, models, strict=True)
            models = tuple(model and member.with_level_shifts(shifts, model, data) for member, model in pairs)
        return cls(
            config=replace(config, members=result.members),
            models=models,
            table=result.table,
            weights=weights,
            imputed=data.imputed,
            steps=schedule.steps,
            fit_steps=fit_steps,
            stride=schedule.stride,
            open_origins=((len(data), models),),
            estimated_at=len(data),
            dropped=result.failures,
            notes=tuple(notes),
            season=past.season,
            detection=past.detection,
            listed=listed,
            folds=tuple(schedule.folds) if defer_panel and not config.backtest.spares_costly else (),
        )

    @classmethod
    def without_backtest(cls, config: Configuration, past: PointInTimeView, fit_steps: Ints) -> Combination:
        """Without members, for a series so short that only panel members can forecast it."""
        none, count = np.empty(0, dtype=np.int64), len(past.now)
        return cls(
            config=config,
            models=(),
            table=replace(BacktestTable.in_order(none, none, np.empty((0, 0))), spreads=()),
            weights=CombinationWeights.of(config.weighting, (), ()),
            imputed=past.now.imputed,
            steps=np.arange(1, (fit_steps[-1] if len(fit_steps) else config.backtest.default_horizon) + 1),
            fit_steps=fit_steps,
            stride=1,
            open_origins=((count, ()),),
            estimated_at=count,
            dropped={},
            season=past.season,
        )

    def with_member(self, member: Member, forecasts: MemberForecasts) -> Combination:
        """With a panel member's part in the backtest, in place of any earlier one. Its model is attached apart."""
        dropped = {name: why for name, why in self.dropped.items() if name != member.name}
        if member.name in self.names:
            return replace(
                self, table=self.table.with_member(self.names.index(member.name), forecasts), dropped=dropped
            )
        return replace(
            self,
            config=replace(self.config, members=(*self.config.members, member)),
            models=(*self.models, None),
            table=self.table.with_member(len(self.models), forecasts),
            weights=replace(self.weights, rules={}),
            open_origins=tuple((end, (*models, None)) for end, models in self.open_origins),
            dropped=dropped,
            listed=tuple(dict.fromkeys([*self.listed, member.name])),
        )

    def without(self, reasons: dict[str, str]) -> Combination:
        """Without these members, whose reasons go to ``dropped``."""
        kept = [column for column, name in enumerate(self.names) if name not in reasons]
        if len(kept) == len(self.models):
            return replace(self, dropped=self.dropped | reasons) if reasons else self
        require_survivors(len(kept), self.dropped | reasons)

        def chosen(models: Models) -> Models:
            return tuple(models[column] for column in kept)

        return replace(
            self,
            config=replace(self.config, members=tuple(self.config.members[column] for column in kept)),
            models=chosen(self.models),
            table=self.table.of_members(kept),
            weights=replace(self.weights, rules={}),
            open_origins=tuple((end, chosen(models)) for end, models in self.open_origins),
            dropped=self.dropped | reasons,
        )

    def weighed(self, history: History, priors: PanelPriors | None = None) -> Combination:
        """With weights and calibration learned from the backtest as it stands. A time-varying rule keeps its state."""
        combination, shown = replace(self, priors=priors, folds=()), self.observed(history).raw
        if not self.weights.rules:
            combination = combination._selected(shown)
        weights, table, prior = combination.weights, combination.table, combination._prior()
        sample = quantile_sample(table, shown.y) if self.config.distribution.is_calibrated else None
        if not (weights.is_online and weights.rules):
            weights = replace(weights, log_odds=prior.log_odds).fitted(table, shown.y, sample)
        if sample is None:
            return replace(combination, weights=weights)
        calibration = Calibration.of(sample, weights.convex_at(sample.steps), prior.calibration)
        return replace(combination, weights=weights, calibration=calibration)

    def _selected(self, history: History) -> Combination:
        """Without redundant members, and with a blank rule for the rest."""
        settings, kept = self.config.weighting, self
        if settings.selection is not None and self.listed:
            backtest = self.table.view(history, self.names, self.config.backtest.in_sample)
            kept = self.without(redundant_members(backtest, settings.selection, settings.selection_level))
        intervals = self.config.distribution.intervals
        if intervals in ("members", "both") and not any(member.has_intervals for member in kept.config.members):
            raise ValueError(f'intervals="{intervals}" needs a member that has intervals. Use "backtest".')
        check_actuals(kept.config, kept.table, history)
        if self.weights.names == tuple(kept.names):
            return kept
        return replace(kept, weights=CombinationWeights.of(settings, self.listed or self.names, kept.names))

    def _prior(self) -> PanelPrior:
        return (self.priors or {}).get(self.weights.families(), PanelPrior({}, None))

    def with_rule(self, rule: Regressor) -> Combination:
        """The same members under another rule, not yet weighed."""
        config = self.config.with_rule(rule)
        weights = CombinationWeights.of(config.weighting, self.names, self.names)
        return replace(self, config=config, weights=weights, listed=())

    def compressible(self) -> Combination:
        return replace(self, table=self.table.rounded())

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return combined_distribution(self, history, steps, future, levels)[1]

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        return combined_distribution(self, history, steps, future, levels)


def combination_in(model: Model, history: History) -> tuple[Combination, History]:
    """The combination within a series' model, and the history as it sees it."""
    core, shown = unwrapped(model, history)
    assert isinstance(core, Combination)
    return core, shown
