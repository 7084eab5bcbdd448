"""Keeps what a request names inside the folders that the operator allowed."""

import logging
import os
import threading
from collections.abc import Iterable
from pathlib import Path

from bci_server.errors import BciError, NotFoundError
from bci_server.models import earlier_models, load_model, shipped_models
from bci_server.pipeline.model.model import Model
from bci_server.recordings.paths import PathGuard

log = logging.getLogger(__name__)


def inside(folder: Path, name: str) -> Path | None:
    """The path of `name` in the folder, or None if `..` or a link leads out of it."""
    return (folder / name).resolve() if PathGuard(folder).allows(folder / name) else None


def file_in(folder: Path, name: str) -> Path:
    """Where to write `name`. The folder is made if need be, for this user's eyes only."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise BciError(f"Can't make the folder '{folder}': {error.strerror}.") from None
    if not os.access(folder, os.W_OK):
        raise BciError(f"Can't write to the folder '{folder}'. Check its permissions.")
    if path := inside(folder, name):
        return path
    raise BciError(f"'{name}' leads outside its folder. Choose another name.")


class Models:
    """The shipped models and those in the allowed folders, each loaded once and shared."""

    def __init__(self, folders: Iterable[Path]) -> None:
        self._folders = tuple(folders)
        self._loaded: dict[Path, tuple[tuple[int, int], Model]] = {}
        self._lock = threading.Lock()

    def paths(self) -> dict[str, Path]:
        """Each model by its name: the file's stem, or its whole name if that is taken."""
        paths = shipped_models()
        for folder in self._folders:
            for file in sorted(folder.glob("*.onnx")):
                if path := inside(folder, file.name):
                    paths.setdefault(file.name if file.stem in paths else file.stem, path)
        return paths

    def readable(self) -> dict[str, Model]:
        found = {}
        for name in self.paths():
            try:
                found[name] = self.load(name)
            except BciError as error:
                log.warning("Not listed: %r", str(error))
        return found

    def load(self, name: str) -> Model:
        known = self.paths()
        by_path = (inside(folder, name) for folder in self._folders if name.endswith(".onnx"))
        for path in filter(None, (known.get(name), earlier_models().get(name), *by_path)):
            try:
                if path.is_file():
                    return self._cached(path)
            except OSError:
                continue
        raise NotFoundError(
            f"No model '{name}'. Choose from {', '.join(known)}, or start the server with "
            "`bci serve --models DIR` to allow the .onnx files in a folder."
        )

    def _cached(self, path: Path) -> Model:
        stat = path.stat()
        version = stat.st_mtime_ns, stat.st_size
        with self._lock:
            if path not in self._loaded or self._loaded[path][0] != version:
                self._loaded[path] = version, load_model(path)
            return self._loaded[path][1]
