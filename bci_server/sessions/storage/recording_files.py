"""What servers need to know of a recording's file: whether it is finished, and which it is."""

import hashlib
import os
from contextlib import suppress
from functools import lru_cache
from io import FileIO
from pathlib import Path

from filelock import FileLock, Timeout

from bci_server.errors import BciError, ConflictError
from bci_server.recordings.paths import PathGuard
from bci_server.sessions.storage.recorder import create_file

_COMPANIONS = (".eeg", ".vmrk", ".dat", ".fdt", ".21E", ".LOG", ".PNT")


class RecordingLock:
    """Held while a file is written, for every server that shares the folder to see.

    The system frees it if the server dies, so what a crash cut short can still be fetched.
    """

    def __init__(self, path: Path) -> None:
        self._name, self._file = path.name, path.with_name(f".{path.name}.lock")
        self._lock = FileLock(self._file, mode=0o600, thread_local=False)

    def acquire(self) -> None:
        try:
            self._lock.acquire(timeout=0.1)
        except Timeout:
            raise ConflictError(
                f"'{self._name}' is still being recorded. Stop the recording first."
            ) from None
        except (OSError, NotImplementedError):  # A disk with no locks must still take recordings.
            return

    def release(self) -> None:
        self._lock.release()
        with suppress(OSError):
            self._file.unlink()

    def check_free(self) -> None:
        if os.path.lexists(self._file):
            self.acquire()
            self.release()


def create_locked(path: Path) -> tuple[FileIO, RecordingLock]:
    (lock := RecordingLock(path)).acquire()
    try:
        return create_file(path), lock
    except BciError:
        lock.release()
        raise


def recording_digest(folder: Path, name: str) -> str:
    """Equal for two recordings only if they, and the files that go with them, are the same."""
    guard = PathGuard(folder)
    path = guard.locate(name)
    RecordingLock(path).check_free()
    suffixes = {each for suffix in _COMPANIONS for each in (suffix.lower(), suffix.upper())}
    others = (path.with_suffix(suffix) for suffix in suffixes)
    files = [path, *(file for file in others if guard.allows(file) and file.is_file())]
    try:
        parts = {_sha256(file, file.stat().st_mtime_ns, file.stat().st_size) for file in files}
    except OSError as error:
        raise BciError(f"Can't read '{name}': {error.strerror}.") from None
    return hashlib.sha256(b"".join(sorted(parts))).hexdigest()


@lru_cache(maxsize=256)
def _sha256(path: Path, modified: int, size: int) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
