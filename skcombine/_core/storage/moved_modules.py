"""An import hook for private modules that have moved, but that old pickles or the old manuals' code still name."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# For each old module, this maps an old name to its present place, as "module:name". All modules are under skcombine.
_MOVED = {
    "_core.arrays": {"_restore_ledger": "_core.data.arrays:_restored"},
    "_core.forecaster": {name: f"_sktime.forecaster:{name}" for name in ("Forecaster", "fitted_attribute")},
    "_core.saving": {"saved": "_core.storage.saving:saved"},
    "combiners._auto": {"AutoCombiner": "combiners:AutoCombiner"},
    "combiners._named": {name: f"combiners:{name}" for name in ("FuzzyCombiner", "ShapleyCombiner")},
    "combiners._record": {"Backtest": "combiners:Backtest"},
    **{
        f"forecasters.{module}": {name: f"forecasters:{name}"}
        for module, name in {
            "_averaged_arima": "AveragedARIMAForecaster",
            "_box_jenkins": "BoxJenkinsForecaster",
            "_bp": "BPForecaster",
            "_brown": "BrownForecaster",
            "_ets": "ETSForecaster",
            "_grey": "GreyForecaster",
            "_holt": "HoltForecaster",
            "_hwt": "HWTForecaster",
            "_linear": "LinearTrendForecaster",
            "_random_walk": "RandomWalkForecaster",
            "_theta": "OptimizedThetaForecaster",
            "_var": "VARForecaster",
        }.items()
    },
}
# For each old module, this maps a class of fitted state in format 1 to the kind under which later formats save it.
_KINDS = {
    "_core.axis": {"TimeAxis": "time_axis"},
    "_core.history": {"Drivers": "drivers", "History": "history"},
    "combiners._blend": {"Blend": "weights", "RegressorRule": "regressor_rule"},
    "combiners._combination": {"Combination": "combination"},
    "combiners._foreign": {"ForeignLearner": "foreign_learner", "ForeignModel": "foreign"},
    "combiners._member": {"Member": "member"},
    "combiners._plan": {"Plan": "plan"},
    "combiners._pool": {"PoolNotes": "pool_notes"},
    "combiners._record": {"Record": "record"},
    "forecasters._adjustment": {"Adjustment": "adjustment"},
    "forecasters._averaged_arima": {"AveragedArimaModel": "averaged_arima"},
    "forecasters._box_jenkins": {"BoxJenkinsModel": "box_jenkins"},
    "forecasters._bp": {"NetworkModel": "bp"},
    "forecasters._brown": {"BrownModel": "brown"},
    "forecasters._cycles": {"Cycles": "cycles"},
    "forecasters._ets": {"ETSModel": "ets"},
    "forecasters._grey": {"GreyModel": "grey"},
    "forecasters._holidays": {"Holidays": "calendar"},
    "forecasters._holt": {"HoltModel": "holt"},
    "forecasters._hwt_model": {"HWTModel": "hwt", "SpecialDay": "hwt_special_day", "State": "hwt_state"},
    "forecasters._linear": {"LineModel": "line"},
    "forecasters._maths": {},
    "forecasters._maths.arima": {"Arima": "arima"},
    "forecasters._random_walk": {"RandomWalkModel": "random_walk"},
    "forecasters._theta": {"ThetaModel": "theta"},
    "forecasters._var": {"VARModel": "var"},
}


class _MovedModules:
    """The import system's finder and loader for the moved modules."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "skcombine" or not (module in _MOVED or module in _KINDS):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]
        for name, place in _MOVED.get(old, {}).items():
            home, _, new_name = place.partition(":")
            setattr(module, name, getattr(import_module(f"skcombine.{home}"), new_name))
        for name, kind in _KINDS.get(old, {}).items():
            setattr(module, name, import_module("skcombine._core.storage.saving").placeholder(kind))


def answer_for_moved_modules() -> None:
    sys.meta_path.append(_MovedModules())
