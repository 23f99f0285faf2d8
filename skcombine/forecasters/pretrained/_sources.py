"""Finding a checkpoint's files, in a local folder or on the hub.

A name such as "models/chronos" could be a folder or a repository. Once a name has meant a folder, it is never looked
for on the hub, where anybody may publish a model under that name.
"""

from __future__ import annotations

import hashlib
import os
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from skcombine.forecasters.pretrained._files import INDEX

# Nothing else is fetched from a repository: no pickles, and no code.
_FILES = ["config.json", "*.safetensors", INDEX]
_SNAPSHOTS: dict[tuple[str, str | None], Path] = {}  # The hub is asked once in a process for each name and revision.
# This holds the folder that each name has last meant, in this process or in a saved model that it has loaded. It is not
# kept on the estimators, because a combiner makes its members anew from their names when it is updated.
KNOWN_FOLDERS: dict[str, str] = {}


class Source(NamedTuple):
    folder: Path
    revision: str  # This is the hub's commit, or a digest of a local folder's files.


def find_folder(model: str | os.PathLike[str]) -> Path | None:
    """Return the local folder that the user means, or None for a name on the hub."""
    name = os.fspath(model)
    if folders := _list_folders(name, KNOWN_FOLDERS.get(name)):
        KNOWN_FOLDERS[name] = str(folders[0])
        return folders[0]
    if name in KNOWN_FOLDERS:
        raise _describe_lost_folder(name, KNOWN_FOLDERS[name])
    if not isinstance(model, str) or not is_hub_name(name):
        raise FileNotFoundError(
            f"The pretrained model {model!r} is neither a folder nor a name on the hub, which is a string such as "
            f'"amazon/chronos-2". The folder was looked for at {Path(name).expanduser().absolute()}. Correct the name.'
        )
    return None


def is_hub_name(name: str) -> bool:
    return name.count("/") == 1 and not name.startswith((".", "/", "~"))


def find_saved_folder(name: str, folder: str | None, revision: str) -> Source:
    """Return a fitted model's folder: where it was, or else at the same path from today's working directory.

    If both exist, the one whose files are still those of ``revision`` is preferred.
    """
    if not (folders := _list_folders(folder, name)):
        raise _describe_lost_folder(name, folder)
    sources = (identify_folder(one) for one in folders)
    return next((source for source in sources if source.revision == revision), None) or identify_folder(folders[0])


def identify_folder(folder: Path) -> Source:
    files = sorted(path for pattern in _FILES for path in folder.glob(pattern) if path.is_file())
    return Source(folder, _digest(tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in files)))


def download(name: str, revision: str | None) -> Source:
    """Return a snapshot in the hub's cache, which is downloaded if it is not there yet."""
    import huggingface_hub

    if (name, revision) not in _SNAPSHOTS:
        try:
            folder = Path(huggingface_hub.snapshot_download(name, revision=revision, allow_patterns=_FILES))
        except Exception as error:  # The hub's client raises errors of many kinds.
            raise OSError(
                f"The pretrained model {name!r} could not be downloaded, and is neither in the local cache nor a "
                f"folder in {Path.cwd()}. Check its name and the network; to work offline, download it once on a "
                "connected machine and pass its folder. "
                f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
            ) from error
        # The cache names a snapshot by its commit.
        _SNAPSHOTS[name, revision] = _SNAPSHOTS[name, folder.name] = folder
    return Source(_SNAPSHOTS[name, revision], _SNAPSHOTS[name, revision].name)


@cache
def download_nearest(name: str, revision: str) -> Source:
    """Return that revision, or the latest one if that revision is no longer available."""
    try:
        return download(name, revision)
    except OSError:
        return download(name, None)


def _list_folders(*paths: str | None) -> list[Path]:
    return [folder.resolve() for path in paths if path and (folder := Path(path).expanduser()).is_dir()]


def _describe_lost_folder(name: str, folder: str | None) -> FileNotFoundError:
    places = dict.fromkeys(place for place in (folder, str(Path(name).expanduser().absolute())) if place)
    return FileNotFoundError(
        f"The pretrained model {name!r} was a local folder, but there is no folder at {' or at '.join(places)}. Put it "
        "back, or fit again with its new path."
    )


@lru_cache(maxsize=16)
def _digest(files: tuple[tuple[Path, int, int], ...]) -> str:
    """Return a digest of the files. The cache's key has their times and sizes, so a changed file is read again."""
    digest = hashlib.sha256()
    for path, _, _ in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:40]
