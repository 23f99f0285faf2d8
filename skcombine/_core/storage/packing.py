"""Models held as compressed bytes, since a large panel's many small arrays would fill the memory."""

from __future__ import annotations

import io
import pickle
import zlib
from dataclasses import dataclass
from typing import Any

from skcombine._core.data.history import History
from skcombine._core.model.base import Model, Wrapper
from skcombine._core.storage.saving import from_plain, saved, to_plain

FEWEST_PACKED = 5000  # series in a panel
_PLAIN = frozenset([str, int, float, bool, tuple, dict, bytes, type(None)])


@saved("packed")
@dataclass(frozen=True)
class PackedModel(Wrapper):
    """Its ``inner`` is unpacked anew at each use."""

    data: bytes  # the model in the format for saving
    learners: tuple[Any, ...]  # which the series share, so they stay outside

    @classmethod
    def of(cls, model: Model) -> PackedModel:
        stream = io.BytesIO()
        packer = _Packer(stream)
        packer.dump(to_plain(model.compressible()))
        return cls(zlib.compress(stream.getvalue(), 1), tuple(packer.learners))

    @property
    def inner(self) -> Any:
        return from_plain(_Unpacker(self).load())

    def around(self, inner: Model) -> Model:
        return self.of(inner)

    def shown(self, history: History) -> History:
        return history


class _Packer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, protocol=4)
        self.learners: list[Any] = []

    def persistent_id(self, value: Any) -> int | None:
        if type(value) in _PLAIN or not hasattr(type(value), "_needs"):
            return None
        self.learners.append(value)
        return len(self.learners) - 1


class _Unpacker(pickle.Unpickler):
    def __init__(self, model: PackedModel) -> None:
        super().__init__(io.BytesIO(zlib.decompress(model.data)))
        self._learners = model.learners

    def persistent_load(self, number: int) -> Any:
        return self._learners[number]


def is_packed(model: Model) -> bool:
    return isinstance(model, PackedModel) or (isinstance(model, Wrapper) and is_packed(model.inner))


def packed(model: Model) -> Model:
    """With its innermost model packed. The wrappers are small, and may hold what the series share."""
    return model.around(packed(model.inner)) if isinstance(model, Wrapper) else PackedModel.of(model)


def unpacked(model: Model) -> Model:
    if isinstance(model, PackedModel):
        return model.inner
    return model.around(unpacked(model.inner)) if is_packed(model) else model  # type: ignore[attr-defined]
