"""Finding a checkpoint, and holding its weights: once in a process, and never in an estimator."""

from __future__ import annotations

import hashlib
import json
import threading
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from skcombine._core.runtime.checks import import_extra
from skcombine._core.runtime.warnings import filters_kept
from skcombine._core.storage.saving import saved

# Nothing else is fetched from a repository: no pickles, and no code.
_FILES = ["config.json", "*.safetensors", "model.safetensors.index.json"]
_TAKES_COVARIATES = {"ChronosBoltPipeline": False, "Chronos2Pipeline": True, "Chronos3Pipeline": True}
_SNAPSHOTS: dict[tuple[str, str | None], Path] = {}  # so that the hub is asked once in a process
_LOADING = threading.RLock()


@saved("checkpoint")
@dataclass(frozen=True)
class Checkpoint:
    name: str  # on the hub, or a folder
    revision: str  # the hub's commit, or a digest of the folder's files
    takes_covariates: bool

    @classmethod
    def find(cls, name: str, revision: str | None = None) -> Checkpoint:
        """Downloaded if need be, but not loaded."""
        with _LOADING:
            folder, found = _located(name, revision)
        return cls(name, found, _TAKES_COVARIATES[_kind(name, folder)])

    def loaded(self, device: str) -> tuple[Any, str]:
        """The makers' pipeline; and its revision, which is another if this one is no longer to be had."""
        with _LOADING:
            folder, revision = (
                _located(self.name, self.revision) if Path(self.name).is_dir() else _nearest(self.name, self.revision)
            )
            _kind(self.name, folder)
            return _pipeline(folder, revision, device), revision


def require_packages() -> None:
    try:
        import_extra("chronos", "pretrained", "A pretrained model")
    except ImportError as error:
        raise ImportError(
            "A pretrained model needs torch and chronos-forecasting. Run `pip install skcombine[pretrained]`; on a "
            "machine without a GPU, install torch's CPU build first, which is much smaller."
        ) from error


def _located(name: str, revision: str | None) -> tuple[Path, str]:
    require_packages()
    if (folder := Path(name).expanduser()).is_dir():
        files = sorted(path for pattern in _FILES for path in folder.glob(pattern))
        return folder.resolve(), _digest(tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in files))
    if name.count("/") != 1 or name.startswith((".", "/", "~")):
        raise FileNotFoundError(
            f'The pretrained model {name!r} is neither a folder nor a name on the hub, such as "amazon/chronos-2". '
            "Correct it. A saved model needs its folder to be where it was."
        )
    return _downloaded(name, revision)


@cache
def _nearest(name: str, revision: str) -> tuple[Path, str]:
    try:
        return _located(name, revision)
    except OSError:
        return _located(name, None)


def _downloaded(name: str, revision: str | None) -> tuple[Path, str]:
    if (name, revision) not in _SNAPSHOTS:
        folder = _snapshot(name, revision)
        # The cache names a snapshot by its commit.
        _SNAPSHOTS[name, revision] = _SNAPSHOTS[name, folder.name] = folder
    return _SNAPSHOTS[name, revision], _SNAPSHOTS[name, revision].name


def _snapshot(name: str, revision: str | None) -> Path:
    hub = import_extra("huggingface_hub", "pretrained", "A pretrained model")
    try:
        return Path(hub.snapshot_download(name, revision=revision, allow_patterns=_FILES))
    except Exception as error:  # the hub's client has errors of many kinds
        raise OSError(
            f"The pretrained model {name!r} could not be downloaded, and is not in the local cache. Check its name and "
            "the network; to work offline, download it once on a connected machine and pass its folder. "
            f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        ) from error


@lru_cache(maxsize=16)
def _digest(files: tuple[tuple[Path, int, int], ...]) -> str:
    """Each file comes with its time and size, so that a changed one is read again."""
    digest = hashlib.sha256()
    for path, _, _ in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:40]


def _kind(name: str, folder: Path) -> str:
    """The makers' name for its pipeline. Whatever we would not load is refused here."""
    try:
        kind = json.loads((folder / "config.json").read_text(encoding="utf-8")).get("chronos_pipeline_class")
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{name!r} has no readable config.json, so it is no model. Pass the folder that has it."
        ) from error
    if kind not in _TAKES_COVARIATES:
        raise ValueError(
            f"{name!r} is not a Chronos-Bolt, Chronos-2 or Chronos-3 model. Name one of those, or add sktime's "
            "forecaster for it to AutoCombiner's extra_forecasters."
        )
    if not any(folder.glob("*.safetensors")) or (folder / "adapter_config.json").exists():
        raise ValueError(
            f"{name!r} does not hold whole weights as safetensors, the only format that is loaded, since a pickle can "
            "run code. If you trust it, load it with its makers' package and save it with save_pretrained."
        )
    return str(kind)


@cache
def _pipeline(folder: Path, revision: str, device: str) -> Any:
    """``revision`` only keys the cache."""
    chronos, torch = (import_extra(module, "pretrained", "A pretrained model") for module in ("chronos", "torch"))
    try:
        torch.empty(0, device=device)
    except (RuntimeError, AssertionError) as error:
        raise ValueError(f'device={device!r} cannot be used by this build of torch. Use "cpu". {error}') from error
    safely = {"use_safetensors": True, "trust_remote_code": False, "local_files_only": True}
    with filters_kept:
        return chronos.BaseChronosPipeline.from_pretrained(
            str(folder), device_map=device, dtype=torch.float32, **safely
        )
