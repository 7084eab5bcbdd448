"""The folder of user profiles: each a NumPy archive of plain arrays, with its last good copy."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from filelock import FileLock
from pydantic import BaseModel

from bci_server.errors import BciError, ConflictError, NotFoundError, StorageError
from bci_server.fileio import WriteError, numbered_names, write_file
from bci_server.models import heir
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.snapshot import SESSION_ONLY, detector_part, pack, unpack
from bci_server.sessions.storage.folders import file_in, inside

FORMAT_VERSION = 1
_HEADER = "profile_header"


class Profile(BaseModel):
    """A saved profile, and the model that it was learnt with."""

    format_version: int = FORMAT_VERSION
    name: str
    model: str
    """Empty, like `sha256`, if no session with a model has saved it. Then it fits any."""
    sha256: str
    fits: tuple[str, ...] = ()
    """In a listing: the names of the models that a session can start it with."""


class _Header(Profile):
    author: str = ""
    """The session that saved it."""


class Loaded(NamedTuple):
    model: Model | None
    """The version of the model that it fits."""
    snapshot: dict[str, Array]
    digest: str
    """Of the newest file. A save names it, to show that nobody else has saved since."""
    author: str
    is_backup: bool
    """The newest file is damaged, so this is the one before."""


class DamagedError(BciError):
    """A profile's file can't be parsed."""


class Profiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        for name in self._names():  # Earlier releases let every account read them.
            with suppress(OSError, NotFoundError):
                path = self._existing(name)
                path.chmod(path.stat().st_mode & 0o700)

    def __contains__(self, name: str) -> bool:
        path = inside(self._folder, f"{name}.npz")
        return path is not None and path.is_file()

    def readable(self) -> list[Profile]:
        found = []
        for name in self._names():
            with suppress(BciError):
                header = self._newest_whole(name, self._read(name))[0]
                found.append(Profile(name=name, model=header.model, sha256=header.sha256))
        return found

    def load(self, name: str, model: Model | None) -> Loaded:
        content = self._read(name)
        header, snapshot, is_backup = self._newest_whole(name, content)
        fitting = heir(header.sha256, model) if model and header.sha256 else model
        if model and fitting is None:
            raise ConflictError(
                f"Profile '{name}' belongs to another model: {header.model} "
                f"({header.sha256[:12]}), not {model.spec.name} ({model.sha256[:12]}). "
                "Use that model, or another profile name."
            )
        return Loaded(fitting, snapshot, _digest(content), header.author, is_backup)

    def check_writable(self, name: str) -> None:
        file_in(self._folder, f"{name}.npz")

    def free_name(self, name: str) -> str:
        """NAME-2, or the next number that is free."""
        paths = numbered_names(Path(f"{name[:55]}.npz"))
        return next(path.stem for path in paths if path.stem not in self)

    def save(
        self,
        name: str,
        model: Model | None,
        snapshot: dict[str, Array],
        *,
        author: str = "",
        replaces: str | None = None,
        force: bool = False,
    ) -> str:
        """Returns the new file's digest. Without `force`, the old one's must be `replaces`.

        What the old file holds of a model or a detector that this session doesn't run is kept.
        """
        snapshot = {key: part for key, part in snapshot.items() if not key.startswith(SESSION_ONLY)}
        if not all(np.isfinite(part).all() for part in snapshot.values() if part.dtype.kind == "f"):
            raise StorageError(f"Can't save profile '{name}': what was learnt is not finite.")
        owner = (model.spec.name, model.sha256) if model else ("", "")
        with self._changing("save", name) as path:
            if name in self:
                if not (is_own := _digest(content := path.read_bytes()) == replaces):
                    self.load(name, model)  # Another model's is never replaced.
                    if not force:
                        raise ConflictError(
                            f"Profile '{name}' exists, and holds learning that this session lacks. "
                            'Choose another name, or replace it with "overwrite": true.'
                        )
                with suppress(DamagedError):
                    old, kept, _ = self._newest_whole(name, content)
                    if not model:
                        owner, snapshot = (old.model, old.sha256), kept | snapshot
                    elif is_own:
                        snapshot = detector_part(kept) | snapshot
            elif replaces:
                raise NotFoundError(f"Profile '{name}' was deleted.")
            header = _Header(name=name, model=owner[0], sha256=owner[1], author=author)
            arrays = {**snapshot, _HEADER: np.array(header.model_dump_json(exclude={"fits"}))}
            self._write(name, path, content := pack(arrays))
        return _digest(content)

    def put(self, name: str, content: bytes) -> None:
        """Store a file that another server saved."""
        with self._changing("save", name) as path:
            self._write(name, path, content)

    def delete(self, name: str) -> None:
        self._existing(name)
        with self._changing("delete", name) as path:
            self._backup(name).unlink(missing_ok=True)
            path.unlink(missing_ok=True)

    @contextmanager
    def _changing(self, action: str, name: str) -> Iterator[Path]:
        """One change at a time, even among servers that share the folder."""
        try:
            path = file_in(self._folder, f"{name}.npz")
            with FileLock(self._folder / ".lock", mode=0o600):
                yield path
        except (OSError, WriteError) as error:
            reason = error.reason if isinstance(error, WriteError) else error.strerror
            raise StorageError(f"Can't {action} profile '{name}': {reason}.") from None

    def _write(self, name: str, path: Path, content: bytes) -> None:
        if not path.exists():
            self._backup(name).unlink(missing_ok=True)  # It was an earlier user's of this name.
        elif (old := path.read_bytes()) == content:
            return
        else:
            with suppress(DamagedError):
                _parse(name, old)
                write_file(self._backup(name), old, replace=True, private=True)
        write_file(path, content, replace=True, private=True)

    def _names(self) -> list[str]:
        return sorted(path.stem for path in self._folder.glob("*.npz"))

    def _backup(self, name: str) -> Path:
        return self._folder / f"{name}.npz.bak"

    def _existing(self, name: str) -> Path:
        if name not in self:
            saved = ", ".join(self._names())
            raise NotFoundError(f"No profile '{name}'. Saved profiles: {saved or 'none'}.")
        return self._folder / f"{name}.npz"

    def _read(self, name: str) -> bytes:
        try:
            return self._existing(name).read_bytes()
        except OSError as error:
            raise BciError(f"Can't read profile '{name}': {error.strerror}.") from None

    def _newest_whole(self, name: str, content: bytes) -> tuple[_Header, dict[str, Array], bool]:
        """The header, the arrays, and whether they are the backup's."""
        try:
            return *_parse(name, content), False
        except DamagedError:
            with suppress(OSError):
                return *_parse(name, self._backup(name).read_bytes()), True
            raise


def _parse(name: str, content: bytes) -> tuple[_Header, dict[str, Array]]:
    try:
        arrays = unpack(content)
        header = _Header.model_validate_json(str(arrays.pop(_HEADER)))
    except (ValueError, KeyError):
        raise DamagedError(f"Profile '{name}' is damaged. Delete it and save it again.") from None
    if header.format_version != FORMAT_VERSION:
        raise BciError(
            f"Profile '{name}' has format {header.format_version}, and this version reads "
            f"{FORMAT_VERSION}. Upgrade bci-server."
        )
    return header, arrays


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
