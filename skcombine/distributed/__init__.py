"""Forecasts of a Dask DataFrame that holds more series than one machine can."""

from skcombine.distributed._forecast import forecast

__all__ = ["forecast"]
