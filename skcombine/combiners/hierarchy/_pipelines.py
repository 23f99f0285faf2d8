"""Telling whether an sktime pipeline has transformed the y that a hierarchy is being fitted on."""

from __future__ import annotations

import inspect

from skcombine._core.runtime.warnings import caller


def find_target_transformer() -> str | None:
    """Return the name of a transformer that will be inverted on the forecasts, or None if there is none.

    sktime does not tell a forecaster what it is a part of, so the pipeline is looked for among the callers.
    """
    frame = inspect.currentframe() if caller().startswith("sktime.") else None
    while frame is not None:
        pipeline = frame.f_locals.get("self") if frame.f_code.co_name == "_fit" else None
        if hasattr(type(pipeline), "transformers_pre_"):
            for _, transformer in getattr(pipeline, "transformers_pre_", ()):
                if transformer.get_tag("capability:inverse_transform") and not transformer.get_tag(
                    "skip-inverse-transform"
                ):
                    return type(transformer).__name__
        frame = frame.f_back
    return None
