"""From a table as it comes to a series that can be trusted."""

from skcombine._core.saving import publish
from skcombine.preparation._regularize import regularize
from skcombine.preparation._transformer import AnomalyScreen

__all__ = ["AnomalyScreen", "regularize"]

publish(globals(), __all__)
