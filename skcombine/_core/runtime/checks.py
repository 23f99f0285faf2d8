"""Checks on parameters and optional packages, with messages that say what to do."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from importlib import import_module
from numbers import Integral, Real
from typing import Any, TypeGuard

import numpy as np

from skcombine._core.runtime.warnings import filters_kept

RandomState = int | np.random.Generator | np.random.RandomState | None


def check_number(
    name: str, value: object, low: float = 0.0, high: float = math.inf, *, ends: str = "[]", optional: bool = False
) -> None:
    """Require a finite number in an interval whose ``ends`` are written as in mathematics."""
    if value is None and optional:
        return
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(number := float(value)):
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below:
            return
    interval = f"{ends[0]}{low:g}, {high:g}{')' if high == math.inf else ends[1]}"
    raise ValueError(f"{name} must be a number in {interval}{' or None' * optional}, but is {value!r}.")


def is_integer(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_integer(name: str, value: object, low: int = 1, high: float = math.inf, *, optional: bool = False) -> None:
    if (value is None and optional) or (is_integer(value) and low <= int(value) <= high):
        return
    span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    raise ValueError(f"{name} must be a whole number {span}{' or None' * optional}, but is {value!r}.")


def check_choice(name: str, value: object, choices: Sequence[Any]) -> None:
    if not (isinstance(value, str | Integral | np.bool_ | None) and value in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, but is {value!r}.")


def check_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and not (is_integer(n_jobs) and n_jobs):
        raise ValueError(f"n_jobs must be None, a number of workers, or -1 for all cores, but is {n_jobs!r}.")


def generator(random_state: RandomState) -> np.random.Generator:
    """Return a generator for ``random_state``. A generator that the caller passes is copied, and is not advanced."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(copy.deepcopy(random_state).randint(2**31))
    if isinstance(random_state, np.random.Generator):
        return copy.deepcopy(random_state)
    check_integer("random_state", random_state, 0, optional=True)
    return np.random.default_rng(random_state)


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        with filters_kept:  # Some packages add warning filters when they are imported.
            return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs the package {package}. Run `pip install {package}`, "
            f"or install skcombine with its extra: skcombine[{extra}]."
        ) from error
