"""From a table as it comes to a series that can be trusted."""

from skcombine._core.storage.saving import publish
from skcombine.preparation.outliers._anomaly_screen import AnomalyScreen
from skcombine.preparation.tables._regularize import regularize

__all__ = ["AnomalyScreen", "regularize"]

publish(globals(), __all__)
