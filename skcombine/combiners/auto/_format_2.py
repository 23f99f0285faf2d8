"""Only for models saved in format 2, in which the neural network stood beside a series' combination and not in it.

They forecast, update and report as they did, until ``update(update_params=True)`` fits them anew. The names of the
fields are the format's.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import Model, Wrapper
from skcombine._core.model.distribution import as_counts
from skcombine._core.model.learner import Fit
from skcombine._core.runtime.warnings import collecting
from skcombine._core.storage.packing import PackedModel
from skcombine._core.storage.saving import saved
from skcombine.combiners._base_combiner import BaseCombiner
from skcombine.combiners.auto._panel_candidates import NETWORK
from skcombine.combiners.engine._combination import combination_in
from skcombine.forecasters.neural._global_model import GlobalModel


@saved("lesson")
@dataclass(frozen=True)
class PanelNetwork:
    model: GlobalModel
    stretch: tuple[float, float] = (1.0, 1.0)  # the scale of the prediction intervals, below and above the median
    trials: int = 0  # series on which its weight was chosen
    losses: tuple[float, ...] = ()  # pinball, of the series' own combinations and of the network, over the blend's
    covers: tuple[float, ...] = ()  # of the 80% intervals of those two and the blend


@saved("shared")
@dataclass(frozen=True)
class BlendedModel(Wrapper):
    inner: Model
    lesson: PanelNetwork
    share: float  # the network's weight

    def shown(self, history: History) -> History:
        return history

    def advance(self, history: History) -> Model:
        return replace(self, inner=self.inner.advance(history))

    def replay(self, history: History) -> Model:
        return replace(self, inner=self.inner.replay(history))

    def set_aside(self) -> Ints:
        return self.inner.set_aside()

    def network_forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        own = combination_in(self.inner, history)[0]
        with collecting():  # the series' own members say what X lacks
            return own.bounded(self.lesson.model.forecast(own.observed(history).raw, steps, future))

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        own = self.inner.forecast(history, steps, future)
        return own + self.share * (self.network_forecast(history, steps, future) - own)

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        own, levels = combination_in(self.inner, history)[0], np.append(levels, 0.5)
        seen, local = own.observed(history).raw, own.quantiles(history, steps, future, levels)
        with collecting():
            network = own.bounded(self.lesson.model.smooth_quantiles(seen, steps, future, levels))
        blend = local + self.share * (network - local)
        offsets = blend[:, :-1] - blend[:, -1:]
        return as_counts(own.bounded(blend[:, -1:] + offsets * np.where(offsets < 0, *self.lesson.stretch)), seen.y)


def blended_part(model: Model) -> BlendedModel | None:
    while isinstance(model, Wrapper) and not isinstance(model, BlendedModel | PackedModel):
        model = model.inner
    return model if isinstance(model, BlendedModel) else None


class ReportsOfFormat2(BaseCombiner):
    """Adds such a network to the reports."""

    def _weights_table(self, weights: Floats) -> pd.DataFrame:
        table, blend = super()._weights_table(weights), blended_part(self._only_fit().model)
        return table if blend is None else (table * (1 - blend.share)).assign(**{NETWORK: blend.share})

    def _reasons(self) -> dict[str, str]:
        if (blend := blended_part(self._only_fit().model)) is None:
            return {}
        return {NETWORK: f"Learns across the panel. Its share was set on {blend.lesson.trials} series' last rows."}

    @staticmethod
    def _members_forecasts(fit: Fit, steps: Ints, future: Covariates | None) -> pd.DataFrame:
        table = BaseCombiner._members_forecasts(fit, steps, future)
        if (blend := blended_part(fit.model)) is not None:
            history, ahead = combination_in(fit.model, fit.history)[1], steps[steps > 0]
            forecast = blend.network_forecast(history, ahead, future) if len(ahead) else np.empty(0)
            table[NETWORK] = np.append(np.full(len(steps) - len(ahead), np.nan), forecast)
        return table

    def _across_series(self, by_series: pd.DataFrame) -> pd.DataFrame:
        table = super()._across_series(by_series)
        blends = [blend for fit in self._fitted.fits.values() if (blend := blended_part(fit.model))]
        if not blends or not (network := blends[0].lesson).losses:
            return table
        share, own = np.mean([blend.share for blend in blends]), network.losses[0]
        rows = {
            "series": len(blends),
            "weight": [share, np.nan],
            "relative_pinball": [network.losses[1] / own, 1 / own],
            "coverage": network.covers[1:],
        }
        table = table.assign(weight=table["weight"] * (1 - share))
        return pd.concat([table, pd.DataFrame(rows, index=[NETWORK, f"(with {NETWORK})"])]).rename_axis("member")
