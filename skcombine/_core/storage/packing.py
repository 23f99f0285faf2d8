"""Models held as compressed bytes, since a large panel's many small arrays would fill the memory."""

from __future__ import annotations

import io
import pickle
import zlib
from dataclasses import dataclass, replace

from skcombine._core.data.history import History
from skcombine._core.model.base import Model, PanelModels, Wrapper
from skcombine._core.model.learner import Learner
from skcombine._core.storage.saving import from_plain, saved, to_plain

FEWEST_PACKED = 5000  # series in a panel


@saved("packed")
@dataclass(frozen=True)
class PackedModel(Wrapper):
    """Its ``inner`` is unpacked anew at each use. What the series share stays outside the bytes."""

    data: bytes  # the model in the format for saving
    learners: tuple[Learner, ...]
    outside: PanelModels | None = None

    @classmethod
    def of(cls, model: Model) -> PackedModel:
        stream = io.BytesIO()
        packer = _Packer(stream)
        packer.dump(to_plain(model.with_panel_models({}).compressible()))
        return cls(zlib.compress(stream.getvalue(), 1), tuple(packer.learners), model.panel_models() or None)

    @property
    def inner(self) -> Model:  # type: ignore[override]
        return from_plain(_Unpacker(self).load()).with_panel_models(self.panel_models())

    @property
    def is_packed(self) -> bool:
        return True

    def unpacked(self) -> Model:
        return self.inner

    @property
    def is_batched(self) -> bool:
        return any(model.is_batched for model in self.panel_models().values())  # without unpacking

    def panel_models(self) -> PanelModels:
        return self.outside or {}

    def with_panel_models(self, models: PanelModels) -> Model:
        return replace(self, outside=models or None)

    def around(self, inner: Model) -> Model:
        return self.of(inner)

    def with_core(self, core: Model) -> Model:
        return self.of(core)  # only an innermost model is ever packed, so the old one need not be unpacked

    def shown(self, history: History) -> History:
        return history


class _Packer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, protocol=4)
        self.learners: list[Learner] = []

    def persistent_id(self, value: object) -> int | None:
        if not isinstance(value, Learner):
            return None
        self.learners.append(value)
        return len(self.learners) - 1


class _Unpacker(pickle.Unpickler):
    def __init__(self, model: PackedModel) -> None:
        super().__init__(io.BytesIO(zlib.decompress(model.data)))
        self._learners = model.learners

    def persistent_load(self, number: int) -> Learner:
        return self._learners[number]


def packed(model: Model) -> Model:
    """With its innermost model packed. The wrappers are small."""
    return model.around(packed(model.inner)) if isinstance(model, Wrapper) else PackedModel.of(model)
