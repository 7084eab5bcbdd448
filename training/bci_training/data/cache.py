"""Results kept on disk under a digest of everything that they depend on."""

import contextlib
import dataclasses
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from platformdirs import user_cache_path
from pydantic import BaseModel

from bci_server.errors import BciError

LIMIT = 20e9
"""Bytes beyond which the entries that have gone longest unused are deleted."""


def folder() -> Path:
    chosen = os.environ.get("BCI_CACHE")
    return (Path(chosen) if chosen else user_cache_path("bci-server")) / "training"


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def identity(path: Path) -> tuple[str, int, int]:
    status = path.stat()
    return str(path), status.st_size, status.st_mtime_ns


def key(*parts: object) -> str:
    """A digest of the parts and of this release. A new setting with a default doesn't change it."""
    return digest(version("bci-server"), plain(parts))


def plain(value: object) -> object:
    """Settings and records as what differs from their defaults."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_defaults=True)
    if dataclasses.is_dataclass(value):
        found = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {field.name: plain(each) for field, each in found if each != field.default}
    return [plain(each) for each in value] if isinstance(value, list | tuple) else value


def source_digest(*modules: str) -> str:
    """A digest of the files of these modules and packages."""
    paths: list[Path] = []
    for module in modules:
        origin = Path(getattr(import_module(module), "__file__", ""))
        paths += sorted(origin.parent.rglob("*.py")) if origin.stem == "__init__" else [origin]
    return digest(*(path.read_bytes() for path in paths if path.is_file()))


def entry(name: str, build: Callable[[Path], None]) -> Path:
    """The folder of this name, which `build` fills if missing. It appears whole or not at all."""
    path = folder() / name
    try:
        if not path.is_dir():
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent, prefix="partial-") as scratch:
                (built := Path(scratch, name)).mkdir()
                build(built)
                with contextlib.suppress(OSError):  # Another process got there first.
                    built.rename(path)
        os.utime(path)
    except OSError as error:
        raise BciError(
            f"Can't write the cache in '{path.parent}': {error.strerror}. "
            "Set BCI_CACHE to a folder with room."
        ) from None
    return path


def prune() -> None:
    total = 0
    with contextlib.suppress(OSError):  # Another process is pruning.
        for path in sorted(folder().iterdir(), key=lambda path: -path.stat().st_mtime):
            total += sum(file.stat().st_size for file in path.rglob("*"))
            if total > LIMIT:
                # Renamed first, so that no reader finds half an entry.
                shutil.rmtree(path.rename(path.with_name(f"old-{path.name}")), ignore_errors=True)
