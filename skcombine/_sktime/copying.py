"""Copies of another library's fitted forecaster that share a pretrained model's weights instead of duplicating them.

A model is never changed in place, so a forecaster is copied before each ``predict`` and ``update``. sktime has no tag
that marks weights. We recognise weights as attributes that are the same object in separate fits, or that a forecaster
leaves out of its pickle.
"""

from __future__ import annotations

import copy
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from weakref import WeakValueDictionary

import joblib
from sktime.base import BaseObject
from sktime.forecasting.base import BaseForecaster

Place = tuple[str | int, ...]  # This is the path to an attribute, through the estimators and lists that hold it.

_DATA_LIBRARIES = ("builtins", "datetime", "numpy", "pandas", "scipy", "sklearn", "statsmodels", "skcombine")
_COMMON_PLACES: dict[tuple[type, tuple[Place, ...]], list[Place]] = {}
# This holds the process's single copy of each set of weights, under a name that is pickled with the models that use it.
_WEIGHTS: WeakValueDictionary[str, object] = WeakValueDictionary()


def _attributes(holder: object, place: Place = ()) -> Iterator[tuple[Place, BaseObject, str]]:
    """Yield the path, the owner and the name of each attribute of an estimator and of its nested estimators."""
    if isinstance(holder, list | tuple):
        for position, item in enumerate(holder[:20]):
            yield from _attributes(item, (*place, position))
    elif isinstance(holder, BaseObject) and len(place) < 12:
        for name, value in vars(holder).items():
            yield (*place, name), holder, name
            yield from _attributes(value, (*place, name))


def _opaque(forecaster: BaseForecaster) -> dict[Place, object]:
    """Return the attributes that could be pretrained weights, by their paths."""
    values = {place: vars(owner)[name] for place, owner, name in _attributes(forecaster)}
    return {
        place: value
        for place, value in values.items()
        if type(value).__module__.partition(".")[0] not in _DATA_LIBRARIES
        and not isinstance(value, BaseObject | type)
        and not type(value).__module__.startswith(("sktime.datatypes", "sktime.forecasting.base", "skbase"))
    }


def weights_of(fitted: BaseForecaster, fit_again: Callable[[], BaseForecaster]) -> dict[Place, str]:
    """Return a name for each set of pretrained weights in a fitted forecaster, by the path of its attribute.

    The weights are the attributes that a second fit shares with the first. That second fit is made only once for each
    kind of forecaster.
    """
    if not (own := _opaque(fitted)):
        return {}
    if (kind := (type(fitted), tuple(own))) not in _COMMON_PLACES:
        other = _opaque(fit_again())
        _COMMON_PLACES[kind] = [place for place, value in own.items() if other.get(place) is value]
    if not _COMMON_PLACES[kind]:
        return {}
    # The same class and parameters load the same weights in every process, unless pretrain has changed the weights.
    parts = [owner for _, owner, _ in _attributes(fitted) if isinstance(owner, BaseForecaster)]
    is_own = any(part.get_pretrained_params(deep=False) for part in parts)
    label = uuid.uuid4().hex if is_own else joblib.hash((type(fitted).__qualname__, repr(fitted.get_params())))
    return {place: f"{label}{place}" for place in _COMMON_PLACES[kind]}


def share_weights(forecaster: BaseForecaster, names: dict[Place, str]) -> None:
    """Make an unpickled forecaster use this process's existing copy of its weights, if there is one."""
    for place, owner, attribute in list(_attributes(forecaster)) if names else ():
        if place in names and vars(owner)[attribute] is not None:
            with suppress(TypeError):
                vars(owner)[attribute] = _WEIGHTS.setdefault(names[place], vars(owner)[attribute])


def shallow_copy(forecaster: BaseForecaster) -> BaseForecaster:
    """Return a shallow copy. ``copy.copy`` is avoided because it calls ``__getstate__``, which may drop the weights."""
    twin = object.__new__(type(forecaster))
    vars(twin).update(vars(forecaster))
    return twin


def _unpickled(owner: BaseObject) -> list[str]:
    """Return the names of the attributes that the estimator leaves out of its pickle, or sets to None there."""
    if type(owner).__getstate__ is object.__getstate__ or type(owner).__module__.startswith("skcombine"):
        return []
    state = owner.__getstate__()
    kept = state if isinstance(state, dict) else vars(owner)
    return [name for name, value in vars(owner).items() if value is not None and kept.get(name) is None]


def keep_loaded(forecaster: BaseForecaster, twin: BaseForecaster) -> None:
    """Give the forecaster the weights that its shallow copy has loaded, so that later copies need not load them."""
    for name in _unpickled(twin):
        if vars(forecaster).get(name) is None:
            vars(forecaster)[name] = vars(twin)[name]


def deep_copy(forecaster: BaseForecaster, weights: dict[Place, str]) -> BaseForecaster:
    attributes = list(_attributes(forecaster))
    shared = [vars(owner)[name] for place, owner, name in attributes if place in weights]
    twin = copy.deepcopy(forecaster, {id(value): value for value in shared})
    owners = {place[:-1]: owner for place, owner, _ in attributes}
    for place, owner in {place[:-1]: owner for place, owner, _ in _attributes(twin)}.items():
        for name in _unpickled(owners[place]) if place in owners else ():
            vars(owner)[name] = vars(owners[place])[name]
    return twin
