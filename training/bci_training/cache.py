"""Results kept on disk under a digest of everything that they depend on."""

import ast
import contextlib
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path

from platformdirs import user_cache_path

import bci_server
import bci_training
from bci_server.pipeline.errors import BciError

LIMIT = 20e9
"""Bytes beyond which the entries that have gone longest unused are deleted."""

_ROOTS = {package.__name__: Path(package.__path__[0]) for package in (bci_server, bci_training)}


def folder() -> Path:
    chosen = os.environ.get("BCI_CACHE")
    return (Path(chosen) if chosen else user_cache_path("bci-server")) / "training"


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def identity(path: Path) -> tuple[str, int, int]:
    status = path.stat()
    return str(path), status.st_size, status.st_mtime_ns


@cache
def code_version(*modules: str) -> str:
    """A digest of these modules' code and of all of ours that they import, but for comments."""
    found: dict[str, str] = {}
    waiting = list(modules)
    while waiting:
        if (name := waiting.pop()) not in found:
            found[name], imported = _source(name)
            waiting += imported
    return digest(sorted(filter(None, found.values())), *map(version, ("numpy", "scipy", "mne")))


def entry(key: str, build: Callable[[Path], None]) -> Path:
    """The folder for `key`, which `build` fills if missing. It appears whole or not at all."""
    path = folder() / key
    try:
        if not path.is_dir():
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent, prefix="partial-") as scratch:
                (built := Path(scratch, key)).mkdir()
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


def write_atomically(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise BciError(f"Can't write '{path}': {error.strerror}.") from None


@cache
def _source(module: str) -> tuple[str, list[str]]:
    package, *rest = module.split(".")
    if package in _ROOTS:
        stem = _ROOTS[package].joinpath(*rest)
        for path in (stem.with_suffix(".py"), stem / "__init__.py"):
            if path.is_file():
                tree = ast.parse(path.read_bytes())
                return digest(ast.dump(tree)), list(_imports(tree))
    return "", []


def _imports(tree: ast.AST) -> Iterator[str]:
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.ImportFrom):
            yield str(node.module)
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            yield from _imports(node)
