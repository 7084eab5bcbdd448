"""Named users' alignment and adaptation, each a NumPy archive of plain arrays."""

import os
import zipfile
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pydantic import BaseModel, ValidationError

from bci_server.catalog import heir
from bci_server.disk import replace_file
from bci_server.pipeline.errors import BciError, NotFoundError
from bci_server.pipeline.model import Model
from bci_server.pipeline.stream import Array
from bci_server.sessions.errors import ConflictError
from bci_server.sessions.folders import file_in, inside

FORMAT_VERSION = 1
_HEADER = "profile_header"


class Profile(BaseModel):
    """A saved profile, and the model that it was learnt with."""

    format_version: int = FORMAT_VERSION
    name: str
    model: str
    sha256: str
    fits: tuple[str, ...] = ()
    """In a listing: the names of the models that a session can start it with."""


class Profiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def __contains__(self, name: str) -> bool:
        path = inside(self._folder, f"{name}.npz")
        return path is not None and path.is_file()

    def readable(self) -> list[Profile]:
        found = []
        for path in sorted(self._folder.glob("*.npz")):
            try:
                found.append(self._read(path.stem)[0])
            except BciError:
                continue
        return found

    def load(self, name: str, model: Model) -> tuple[Model, dict[str, Array]]:
        """The version of the model that the profile fits, and what was learnt with it."""
        profile, snapshot = self._read(name)
        if (fitting := heir(profile.sha256, model)) is None:
            raise ConflictError(
                f"Profile '{name}' belongs to another model: {profile.model} "
                f"({profile.sha256[:12]}), not {model.spec.name} ({model.sha256[:12]}). "
                "Use that model, or another profile name."
            )
        return fitting, snapshot

    def place(self, name: str, model: Model) -> Path:
        """Where the profile goes, unless saving it would destroy another model's."""
        if name in self:
            self.load(name, model)
        return file_in(self._folder, f"{name}.npz")

    def save(
        self, name: str, model: Model, snapshot: dict[str, Array], overwrite: bool = True
    ) -> Profile:
        """Write beside the old file and then replace it, so a crash leaves one of them whole."""
        if not overwrite and name in self:
            raise ConflictError(f"Profile '{name}' exists. Choose another name, or overwrite it.")
        path = self.place(name, model)
        profile = Profile(name=name, model=model.spec.name, sha256=model.sha256)
        arrays = {**snapshot, _HEADER: np.array(profile.model_dump_json(exclude={"fits"}))}
        try:
            with TemporaryDirectory(prefix=".", dir=path.parent, ignore_cleanup_errors=True) as tmp:
                draft = Path(tmp, "draft")
                with draft.open("wb") as file:
                    np.savez(file, allow_pickle=False, **arrays)
                    file.flush()
                    os.fsync(file.fileno())
                replace_file(draft, path)
        except OSError as error:
            raise BciError(f"Can't save profile '{name}': {error.strerror}.") from None
        return profile

    def delete(self, name: str) -> None:
        try:
            self._existing(name).unlink(missing_ok=True)
        except OSError as error:
            raise BciError(f"Can't delete profile '{name}': {error.strerror}.") from None

    def _existing(self, name: str) -> Path:
        if name not in self:
            saved = ", ".join(sorted(path.stem for path in self._folder.glob("*.npz")))
            raise NotFoundError(f"No profile '{name}'. Saved profiles: {saved or 'none'}.")
        return self._folder / f"{name}.npz"

    def _read(self, name: str) -> tuple[Profile, dict[str, Array]]:
        path = self._existing(name)
        try:
            with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as saved:
                arrays = dict(saved)
            profile = Profile.model_validate_json(str(arrays.pop(_HEADER)))
        except (
            OSError, EOFError, KeyError, ValueError, ValidationError, NotImplementedError,
            zipfile.BadZipFile, zlib.error,
        ):  # fmt: skip
            raise BciError(f"Profile '{name}' is damaged. Delete it and save it again.") from None
        if profile.format_version != FORMAT_VERSION:
            raise BciError(
                f"Profile '{name}' has format {profile.format_version}, and this version reads "
                f"{FORMAT_VERSION}. Upgrade bci-server."
            )
        return profile.model_copy(update={"name": name}), arrays
