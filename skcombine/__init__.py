"""Forecast combination and demand forecasters for sktime."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from skcombine._core.storage import moved_modules

__version__ = "0.4.0"

if TYPE_CHECKING:
    from skcombine._warm_up import compile_kernels
    from skcombine.combiners import AutoCombiner, Combiner, FuzzyCombiner, HierarchicalCombiner, ShapleyCombiner
    from skcombine.forecasters import (
        AveragedARIMAForecaster,
        BoxJenkinsForecaster,
        BPForecaster,
        BrownForecaster,
        DemandNetForecaster,
        ETSForecaster,
        GlobalForecaster,
        GreyForecaster,
        HoltForecaster,
        HWTForecaster,
        IntermittentForecaster,
        LinearTrendForecaster,
        LoadForecaster,
        OptimizedThetaForecaster,
        PretrainedForecaster,
        RandomWalkForecaster,
        RegressionForecaster,
        SiblingsForecaster,
        TreeForecaster,
        VARForecaster,
    )
    from skcombine.preparation import AnomalyScreen, regularize

__all__ = [
    "AnomalyScreen",
    "AutoCombiner",
    "AveragedARIMAForecaster",
    "BPForecaster",
    "BoxJenkinsForecaster",
    "BrownForecaster",
    "Combiner",
    "DemandNetForecaster",
    "ETSForecaster",
    "FuzzyCombiner",
    "GlobalForecaster",
    "GreyForecaster",
    "HWTForecaster",
    "HierarchicalCombiner",
    "HoltForecaster",
    "IntermittentForecaster",
    "LinearTrendForecaster",
    "LoadForecaster",
    "OptimizedThetaForecaster",
    "PretrainedForecaster",
    "RandomWalkForecaster",
    "RegressionForecaster",
    "ShapleyCombiner",
    "SiblingsForecaster",
    "TreeForecaster",
    "VARForecaster",
    "compile_kernels",
    "regularize",
]

_SUBMODULES = (
    "combiners",
    "datasets",
    "diagnostics",
    "distributed",
    "evaluation",
    "exceptions",
    "forecasters",
    "metrics",
    "plotting",
    "preparation",
    "weighting",
)

moved_modules.answer_for_moved_modules()


def __getattr__(name: str) -> Any:
    # Lazy, so that users of the rules alone never import sktime.
    if name in _SUBMODULES:
        return import_module(f"skcombine.{name}")
    if name == "compile_kernels":
        return import_module("skcombine._warm_up").compile_kernels
    if name in __all__:
        package = (
            "combiners"
            if name.endswith("Combiner")
            else "forecasters"
            if name.endswith("Forecaster")
            else "preparation"
        )
        return getattr(import_module(f"skcombine.{package}"), name)
    raise AttributeError(f"module 'skcombine' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]
