"""Fitted state as plain data, under names that outlive our classes.

An object whose class is marked ``@saved(kind)`` is written as a dict of its fields. A kind and its fields are part
of the format, but the class may move or be renamed. A field may be added if its default keeps the old behaviour.
Any other change needs a new FORMAT and a module beside this one that upgrades the format before it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, Self, TypeVar

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray
from skcombine._core.storage import format_2, format_3
from skcombine._core.storage.compression import compress, decompress, is_worth_compressing

FORMAT = 4
_FIRST_BLOCK_FORMAT = 4  # The formats before this one held a tree of objects for each series.
FORMAT_KEY = "_skcombine_format"
_KIND = "__kind__"
_CLASSES: dict[str, type] = {}
_KINDS: dict[type, str] = {AppendOnlyArray: "rows"}
_CONTAINERS = (dict, list, tuple)

Class = TypeVar("Class", bound=type)


def saved(kind: str) -> Callable[[Class], Class]:
    def mark(cls: Class) -> Class:
        _CLASSES[kind], _KINDS[cls] = cls, kind
        return cls

    return mark


def placeholder(kind: str) -> type:
    """Return a class that only holds the fields of this kind, for old pickles that name classes and not kinds."""
    cls = type(kind, (), {})
    _KINDS[cls] = kind
    return cls


def publish(package: dict[str, Any], names: Iterable[str]) -> None:
    """Make pickles name these classes by their public package, and not by the private file that defines them."""
    for name in names:
        if isinstance(package[name], type):
            package[name].__module__ = package["__name__"]


def to_plain(state: Any) -> Any:
    # An object that several series share stays shared. The memo keeps each object alive, so that no id is reused.
    memo: dict[int, tuple[Any, Any]] = {}

    def convert(value: Any) -> Any:
        cls = type(value)
        if cls not in _KINDS and cls not in _CONTAINERS:
            return value
        if id(value) not in memo:
            if cls is dict:
                plain: Any = {key: convert(item) for key, item in value.items()}
            elif cls in _CONTAINERS:
                plain = cls([convert(item) for item in value])
            else:
                fields = {"values": value.values} if cls is AppendOnlyArray else value.__getstate__() or {}
                plain = {_KIND: _KINDS[cls], **{name: convert(item) for name, item in fields.items()}}
                for name, item in fields.items() if getattr(cls, "is_saved_compressed", False) else ():
                    plain[name] = {_KIND: "compressed", **compress(item)} if is_worth_compressing(item) else plain[name]
            memo[id(value)] = value, plain
        return memo[id(value)][1]

    return convert(state)


def from_plain(state: Any, number: int = FORMAT) -> Any:
    """Return the objects that were saved in the format with this number, as today's types."""
    converter = format_3.Converter(_CLASSES, lambda more: read(more, {}))

    def build(kind: str, fields: format_2.Fields) -> object:
        if kind == "rows":
            return AppendOnlyArray(np.ascontiguousarray(fields["values"]))
        if kind == "compressed":
            return decompress(**fields)  # type: ignore[arg-type]
        if number >= _FIRST_BLOCK_FORMAT:
            return format_3.instantiate(_CLASSES[kind], fields)
        return converter.convert(*format_2.upgraded(kind, fields, converter.convert))

    def read(plain: Any, memo: dict[int, Any]) -> Any:
        cls = type(plain)
        if cls is np.ndarray and not plain.flags.writeable:
            return plain.copy()  # For a read-only array, numba would compile every kernel again.
        if cls not in _CONTAINERS:
            return plain
        if id(plain) not in memo:
            if cls is dict:
                fields = {key: read(item, memo) for key, item in plain.items()}
                memo[id(plain)] = build(fields.pop(_KIND), fields) if _KIND in fields else fields
            else:
                memo[id(plain)] = cls([read(item, memo) for item in plain])
        return memo[id(plain)]

    return read(state, {})


class Versioned:
    """A base class whose objects are pickled as plain data, with the format's number.

    A subclass may override ``_saved_state`` to choose what is saved.
    """

    def __copy__(self) -> Self:
        # Otherwise copy.copy would go through the conversions that saving needs.
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def _saved_state(self) -> dict[str, object]:
        return self.__dict__

    def _restore(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)

    def _from_format_1(self, state: dict[str, Any]) -> dict[str, Any]:
        return state

    def __getstate__(self) -> dict[str, object]:
        return {**to_plain(self._saved_state()), FORMAT_KEY: FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        number = state.pop(FORMAT_KEY, 1)
        if number > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {number}, but this release of skcombine "
                f"reads formats up to {FORMAT}. Upgrade skcombine."
            )
        self._restore(from_plain(to_plain(self._from_format_1(state)) if number == 1 else state, number))
