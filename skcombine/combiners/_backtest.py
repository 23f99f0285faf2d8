"""The public view of a combiner's backtest."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The forecasts of a combiner's members from each origin, in ``fit`` and in later updates, with their actuals.

    The rows are indexed by (origin, step), after the series' names on a panel. They are in the order in which their
    actuals became known, so ``rule.fit(backtest.forecasts, backtest.actual)`` works for any rule.

    Attributes
    ----------
    forecasts : DataFrame
        Each member has a column. NaN marks a member that gave no forecast, or a slow member that skipped the origin.
    actual : Series
    in_sample : bool
        Whether ``fit`` recorded fitted values (``cv="insample"``) rather than forecasts.
    overlap : int
        The number of consecutive origins whose horizons overlap. The errors from such origins are not independent.
    """

    forecasts: pd.DataFrame
    actual: pd.Series
    in_sample: bool
    overlap: int

    @property
    def errors(self) -> pd.DataFrame:
        """The errors, which are the actual minus each member's forecast."""
        return self.forecasts.rsub(self.actual.to_numpy(), axis=0)

    def __len__(self) -> int:
        return len(self.actual)

    def __repr__(self) -> str:
        origins, steps = (self.actual.index.get_level_values(level).nunique() for level in (-2, -1))
        return f"Backtest({origins} origins, {steps} steps, members={list(self.forecasts.columns)})"
