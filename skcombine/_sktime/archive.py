"""Saving an estimator to sktime's zip format in such a way that a failure cannot destroy an earlier file."""

from __future__ import annotations

import os
import pickle
import shutil
import uuid
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from skcombine._core.runtime.checks import check_choice, import_extra


class SavesAtomically:
    """A mixin that replaces sktime's ``save``, which overwrites the old file in place and fails on a dotted name."""

    def save(
        self, path: str | os.PathLike[str] | None = None, serialization_format: str = "pickle"
    ) -> tuple[type, bytes] | ZipFile:
        """Save the estimator to a zip file or to memory. ``sktime.base.load`` reads either.

        The file is written under a temporary name and then renamed. If the save fails or is interrupted, an earlier
        file of the same name stays as it was.

        Parameters
        ----------
        path : str or Path, optional
            The file's name, to which ".zip" is added unless it ends so already. None saves to memory.
        serialization_format : {"pickle", "cloudpickle"}, default="pickle"
            Only "cloudpickle" can save a parameter that is a lambda.

        Returns
        -------
        ZipFile, or a tuple of the class and the bytes if ``path`` is None
        """
        check_choice("serialization_format", serialization_format, ("pickle", "cloudpickle"))
        if not isinstance(path, str | os.PathLike | None):
            raise TypeError(f"`path` is expected to either be a string or a Path object, but is {path!r}.")
        is_plain = serialization_format == "pickle"
        pickler = pickle if is_plain else import_extra("cloudpickle", "dask", 'serialization_format="cloudpickle"')
        if path is None:
            return type(self), pickler.dumps(self)
        name = str(Path(path))
        target = Path(name if name.endswith(".zip") else f"{name}.zip").resolve()
        if not target.parent.is_dir():
            raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it, or save elsewhere.")
        draft = target.with_name(f".{uuid.uuid4().hex}.part")
        try:
            with draft.open("xb") as file:
                with ZipFile(file, "w", ZIP_DEFLATED) as archive:
                    for entry, value in (("_metadata", type(self)), ("_obj", self)):
                        with archive.open(entry, "w", force_zip64=True) as stream:
                            pickler.dump(value, stream)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
        return ZipFile(target)
