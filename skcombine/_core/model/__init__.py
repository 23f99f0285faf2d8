"""The ``Learner`` and ``Model`` interfaces, and distributions."""

from skcombine._core.model.base import Model

__all__ = ["Model"]
