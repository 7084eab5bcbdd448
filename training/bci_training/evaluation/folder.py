"""An evaluation's folder: each fold's model and events, kept as soon as they exist."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bci_server.errors import BciError
from bci_server.fileio import numbered_names, write_file
from bci_training.data import cache

FORMAT_VERSION = 1
_RESULTS = ("results.json", "report.html")
_CLAIM = "unfinished.json"

Json = dict[str, Any]


@dataclass(frozen=True)
class Results:
    folder: Path

    def path(self, fold: str, *names: str) -> Path:
        # A person's name comes from a file's, and must not climb out of the folder.
        return self.folder.joinpath(*(quote(name, safe="") for name in (f"fold-{fold}", *names)))

    def begin(self) -> None:
        """Until a run ends, the folder must not pass an earlier run's figures off as its own."""
        for path in (self.folder / name for name in _RESULTS):
            path.unlink(missing_ok=True)

    def finish(self, summary: Json, report: str) -> None:
        write(self.folder / "results.json", summary, indent=1)
        write_file(self.folder / "report.html", report.encode(), replace=True)

    def summary(self) -> Json:
        if (summary := read(self.folder / "results.json")) is None:
            raise BciError(f"'{self.folder}' holds no finished evaluation. Run `bci evaluate`.")
        return summary

    def events(self, condition: str = "standard") -> dict[str, list[Json]]:
        """Each scored person's events; in the pairwise protocol, from the last fold."""
        return {
            person: self.session(fold["name"], condition, person)
            for fold in self.summary()["folds"]
            for person in fold["test"]
        }

    def session(self, fold: str, condition: str, person: str) -> list[Json]:
        if (stored := read(self.path(fold, condition, f"{person}.json"))) is None:
            raise BciError(f"'{self.folder}' has no '{condition}' events of person {person}.")
        events: list[Json] = stored["events"]
        return events


@contextmanager
def results_folder(out: Path | None, usual: Path, force: bool, request: object) -> Iterator[Path]:
    """The folder to evaluate in: `out`, or else the first of `usual`'s numbered names that is free.

    Without `force`, a finished evaluation is left alone. So is an unfinished one of another
    `request`, which may be running now, or be resumed later.
    """
    key = cache.key(request)

    def is_free(folder: Path) -> bool:
        claim = read(folder / _CLAIM)
        finished = any(os.path.lexists(folder / name) for name in _RESULTS)
        return force or not (finished or (claim and claim.get("key") != key))

    folder = out or next(filter(is_free, numbered_names(usual)))
    if not is_free(folder):
        raise BciError(
            f"'{folder}' holds an evaluation. Give --out another name, or --force to replace it."
        )
    write(folder / _CLAIM, {"key": key})  # An unwritable folder fails now, and not after a fit.
    try:
        yield folder
    except BciError:  # The corrected command is another request, and should get the same folder.
        (folder / _CLAIM).unlink(missing_ok=True)
        raise
    (folder / _CLAIM).unlink(missing_ok=True)


def write(path: Path, content: Json, indent: int | None = None) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION} | content, indent=indent, allow_nan=False)
    write_file(path, text.encode(), replace=True)


def read(path: Path, key: str | None = None) -> Json | None:
    """None unless the file is whole, of this version and, if a `key` is given, made under it."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    current = isinstance(content, dict) and content.get("format_version") == FORMAT_VERSION
    return content if current and key in (None, content.get("key")) else None
