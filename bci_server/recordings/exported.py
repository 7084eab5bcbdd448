"""The session file that `bci export` keeps with BIDS or FIF, for what those have no place for.

It holds the session's journal, so that the export decodes as the session did.
"""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Frozen
from bci_server.recordings.journal import FORMAT_VERSION, Entry, Header, Journal
from bci_server.recordings.paths import PathGuard
from bci_server.recordings.recording import Contents, ReadError, read_small
from bci_server.sources.base import SourceOptions
from bci_server.sources.channel_map import map_channels

_LARGEST = 2**28


class SessionFile(Frozen):
    format_version: int = FORMAT_VERSION
    sha256: dict[str, str]
    """Of each exported file that bears on decoding, by its name."""
    participant: str = ""
    """Their code as it was given, since BIDS keeps only its letters and digits."""
    header: Header | None = None
    """Null if another program made the recording."""
    entries: list[Entry] = []  # noqa: RUF012
    gaps: list[tuple[int, float]] = []  # noqa: RUF012
    """The first sample after each gap, and the gap's seconds."""

    def fits(self, folder: Path, guard: PathGuard) -> bool:
        """Whether the files are still as they were exported."""
        files = {folder / Path(name).name: digest for name, digest in self.sha256.items()}
        return all(guard.allows(f) and f.is_file() and sha256(f) == d for f, d in files.items())


def session_path(exported: Path) -> Path | None:
    """Beside a FIF file. In BIDS it is under `sourcedata`, which a shared copy may leave out."""
    if exported.name.endswith("_raw.fif"):
        return exported.with_name(exported.name.removesuffix("_raw.fif") + "_session.json")
    if not (exported.name.startswith("sub-") and exported.name.endswith("_eeg.vhdr")):
        return None
    root = exported.parent.joinpath(*[".."] * (3 if "_ses-" in exported.name else 2)).resolve()
    return root / "sourcedata" / (exported.name.removesuffix("_eeg.vhdr") + "_session.json")


def read_session_file(exported: Path, guard: PathGuard) -> SessionFile | None:
    if not ((path := session_path(exported)) and guard.allows(path) and path.is_file()):
        return None
    return parse_session_file(path)


def parse_session_file(path: Path) -> SessionFile:
    try:
        stored = json.loads(read_small(path, _LARGEST))
        if stored["format_version"] > FORMAT_VERSION:
            raise ReadError(f"'{path.name}' is from a newer release. Upgrade bci-server")
        return SessionFile.model_validate(stored)
    except (ValueError, KeyError, TypeError):
        raise ReadError(f"'{path.name}' is damaged. Export again, or remove it") from None


def with_session(
    contents: Contents, path: Path, options: SourceOptions, guard: PathGuard
) -> Contents:
    """An export's contents, with its session's journal unless it has been edited since."""
    stored = read_session_file(path, guard)
    if not stored or not stored.header:
        return contents
    if not stored.fits(path.parent, guard):
        warning = f"'{path.name}' has changed since its export, so its session's state isn't used."
        return replace(contents, warnings=[*contents.warnings, warning])
    # The session read every channel, and judged each window by itself.
    every = replace(contents.description, types=("eeg",) * len(contents.description.labels))
    journal = Journal(stored.header, stored.entries)
    return replace(
        contents,
        markers=journal.markers,
        clock=lambda samples: gap_clock(samples, every.sfreq, stored.gaps),
        channel_map=map_channels(every, options.model_copy(update={"device": "generic"})),
        journal=journal,
    )


def gap_clock(samples: Array, sfreq: float, gaps: list[tuple[int, float]]) -> Array:
    """Sample numbers as seconds, the gaps included."""
    missed = np.cumsum([0.0, *(seconds for _, seconds in gaps)])
    return np.asarray(
        samples / sfreq + missed[np.searchsorted([at for at, _ in gaps], samples, "right")]
    )


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
