"""The warnings that skcombine gives, with a class for each kind, so that they can be filtered.

Every one is a ``UserWarning``. Errors are Python's own ``ValueError``, ``TypeError`` and ``ImportError``.
"""

from __future__ import annotations

from collections.abc import Hashable

__all__ = [
    "CovariateWarning",
    "ForecastWarning",
    "GapWarning",
    "MemberFailureWarning",
    "ModelFitWarning",
    "OutlierWarning",
    "SeriesFailureWarning",
    "SkcombineWarning",
    "TableWarning",
    "UsageWarning",
]


class SkcombineWarning(UserWarning):
    """The base class of all our warnings.

    On a panel, the series that draw the same warning about the same member and column share one warning. Its text
    describes the first of them, and ``series`` lists them all.

    Parameters
    ----------
    message : str
        What happened, and the remedy.
    series : tuple, default=()
        The names of the series concerned. It is empty if the estimator holds only one series.
    member : str, optional
        The name of the combiner's member that the warning is about.
    column : hashable, optional
        The column of X that the warning is about.
    """

    def __init__(
        self, message: str, series: tuple[Hashable, ...] = (), member: str | None = None, column: Hashable = None
    ) -> None:
        super().__init__(message)
        self.series, self.member, self.column = series, member, column


class TableWarning(SkcombineWarning):
    """A table was read in a way that may not be what was meant, or some of its rows or columns were left out."""


class GapWarning(SkcombineWarning):
    """y has missing values or absent rows, which were taken as gaps."""


class OutlierWarning(SkcombineWarning):
    """Some readings looked wrong, and were treated as missing or were changed. ``anomalies_`` lists the outliers."""


class CovariateWarning(SkcombineWarning):
    """A part of X was missing, was ignored, or had a value unlike any in the past."""


class ModelFitWarning(SkcombineWarning):
    """A model was fitted, but it may not suit the data. For example, it did not converge, or it is unstable."""


class MemberFailureWarning(SkcombineWarning):
    """A combiner went on without a member that failed. ``dropped_`` gives the reasons."""


class SeriesFailureWarning(SkcombineWarning):
    """Some series of a panel failed, and the call went on with the others."""


class ForecastWarning(SkcombineWarning):
    """A forecast was made, but it is implausible, or it is not quite the one that was asked for."""


class UsageWarning(SkcombineWarning):
    """A call, an argument or the installation did not have the effect that was probably intended."""
