"""Forecasts from past cutoffs, and the scores of any table of forecasts."""

from skcombine.evaluation._accuracy import accuracy
from skcombine.evaluation._cross_validate import cross_validate

__all__ = ["accuracy", "cross_validate"]
