"""An evaluation's folder: each fold's model and events, kept as soon as they exist."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bci_server.pipeline.errors import BciError
from bci_training.data.cache import write_atomically

FORMAT_VERSION = 1

Json = dict[str, Any]


@dataclass(frozen=True)
class Results:
    folder: Path

    def path(self, fold: str, *names: str) -> Path:
        # A person's name comes from a file's, and must not climb out of the folder.
        return self.folder.joinpath(*(quote(name, safe="") for name in (f"fold-{fold}", *names)))

    def begin(self) -> None:
        """Until a run ends, the folder must not pass an earlier run's figures off as its own."""
        for path in (self.folder / "results.json", self.folder / "report.html"):
            write_atomically(path, b"")  # An unwritable folder fails now, and not after a fit.
            path.unlink()

    def finish(self, summary: Json, report: str) -> None:
        write(self.folder / "results.json", summary, indent=1)
        write_atomically(self.folder / "report.html", report.encode())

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


def write(path: Path, content: Json, indent: int | None = None) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION} | content, indent=indent, allow_nan=False)
    write_atomically(path, text.encode())


def read(path: Path, key: str | None = None) -> Json | None:
    """None unless the file is whole, of this version and, if a `key` is given, made under it."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    current = isinstance(content, dict) and content.get("format_version") == FORMAT_VERSION
    return content if current and key in (None, content.get("key")) else None
