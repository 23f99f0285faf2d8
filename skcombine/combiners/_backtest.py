"""The public view of a combiner's backtest."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What a combiner's members forecast at each origin, in ``fit`` and in later updates.

    Rows are indexed by (origin, step), after the series' names on a panel, in the order in which their
    actuals became known, so
    ``rule.fit(backtest.forecasts, backtest.actual)`` works for any rule.

    Attributes
    ----------
    forecasts : DataFrame
        A column per member; NaN where one sat out, or is costly and skipped that origin.
    actual : Series
    in_sample : bool
        Whether ``fit`` recorded fitted values (``cv="insample"``) rather than forecasts.
    overlap : int
        How many consecutive origins have horizons that overlap. Their errors are not independent.
    """

    forecasts: pd.DataFrame
    actual: pd.Series
    in_sample: bool
    overlap: int

    @property
    def errors(self) -> pd.DataFrame:
        """The actual less each forecast."""
        return self.forecasts.rsub(self.actual.to_numpy(), axis=0)

    def __len__(self) -> int:
        return len(self.actual)

    def __repr__(self) -> str:
        origins, steps = (self.actual.index.get_level_values(level).nunique() for level in (-2, -1))
        return f"Backtest({origins} origins, {steps} steps, members={list(self.forecasts.columns)})"
