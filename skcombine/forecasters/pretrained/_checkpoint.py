"""A reference to a checkpoint. Its weights are held once in a process, and never in an estimator."""

from __future__ import annotations

import os
import threading
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from skcombine._core.runtime.checks import import_extra
from skcombine._core.storage.saving import saved
from skcombine.forecasters.pretrained import _sources
from skcombine.forecasters.pretrained._files import BOLT, CheckedFiles, check_files
from skcombine.forecasters.pretrained._loading import load_pipeline
from skcombine.forecasters.pretrained._sources import Source

if TYPE_CHECKING:
    from skcombine.forecasters.pretrained._loading import Pipeline

_LOADING = threading.RLock()


class LoadedCheckpoint(NamedTuple):
    pipeline: Pipeline
    family: str
    revision: str  # This differs from the checkpoint's own revision if that revision is unavailable.


@saved("checkpoint")
@dataclass(frozen=True)
class Checkpoint:
    name: str  # This is the name on the hub, or the folder as the user gave it.
    revision: str  # This is the hub's commit, or a digest of the folder's files.
    takes_covariates: bool
    # Models that were saved before release 0.4 recorded neither of these two fields.
    folder: str | None = None  # This is the absolute path of a local folder.
    is_from_hub: bool = False

    @classmethod
    def find(cls, model: str | os.PathLike[str], revision: str | None = None) -> Checkpoint:
        """Download the files if need be, and check them. The weights are not loaded."""
        require_packages()
        with _LOADING:
            name, folder = os.fspath(model), _sources.find_folder(model)
            source = _sources.download(name, revision) if folder is None else _sources.identify_folder(folder)
            takes_covariates = _check_once(name, source).family != BOLT
        return cls(name, source.revision, takes_covariates, None if folder is None else str(folder), folder is None)

    def load(self, device: str) -> LoadedCheckpoint:
        require_packages()
        with _LOADING:
            source = self._locate()
            if (source, device) not in _LOADED:
                files = _check_once(self.name, source)
                pipeline = load_pipeline(self.name, files, device)
                _LOADED[source, device] = LoadedCheckpoint(pipeline, files.family, source.revision)
            return _LOADED[source, device]

    def _locate(self) -> Source:
        if self.is_from_hub:
            return _sources.download_nearest(self.name, self.revision)
        if self.folder is not None or Path(self.name).is_dir() or not _sources.is_hub_name(self.name):
            return _sources.find_saved_folder(self.name, self.folder, self.revision)
        # An older saved model does not record whether its name meant a folder. Only the exact revision is accepted,
        # because a folder's digest matches no commit of a repository that happens to have the same name.
        # digest of a folder is no commit of any repository that happens to have the same name.
        return _sources.download(self.name, self.revision)


_LOADED: dict[tuple[Source, str], LoadedCheckpoint] = {}  # Each key is the source of the files and a device.


def require_packages() -> None:
    try:
        import_extra("chronos", "pretrained", "A pretrained model")
    except ImportError as error:
        raise ImportError(
            "A pretrained model needs torch and chronos-forecasting. Run `pip install skcombine[pretrained]`; on a "
            "machine without a GPU, install torch's CPU build first, which is much smaller."
        ) from error


@cache
def _check_once(name: str, source: Source) -> CheckedFiles:
    return check_files(name, source.folder)
