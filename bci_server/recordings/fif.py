"""FIF, which MNE reads. It opens all parts of a split file at once, so they are vetted first."""

import gzip
import re
import struct
from collections.abc import Iterator
from pathlib import Path

from bci_server.recordings.mne_formats import EPOCHS
from bci_server.recordings.paths import PathGuard
from bci_server.recordings.raw import raw_contents
from bci_server.recordings.recording import Contents, ReadError
from bci_server.sources.base import SourceOptions

_SHORT = 4096  # Bytes. A longer tag holds data, and not a number or a file's name.


def read(path: Path, options: SourceOptions, guard: PathGuard) -> Contents:
    from mne.io import read_raw_fif

    parts: list[Path] = []
    part: Path | None = path
    while part:
        if guard.companion(part).resolve() in parts:
            raise ReadError("its parts refer to each other in a circle")
        parts.append(part.resolve())
        part = _next_part(part)
    raw = read_raw_fif(path, verbose="error")
    for name in raw.filenames:  # In case MNE found a part by some other way.
        guard.companion(Path(name))
    return raw_contents(raw, path.name)


def _next_part(path: Path) -> Path | None:
    """The file that carries on from this one, which names it or only gives its number."""
    from mne.io.constants import FIFF

    following, role = None, None
    for kind, content in _tags(path):
        number = int.from_bytes(content[:4], "big")
        if kind == FIFF.FIFF_BLOCK_START:
            if number in (FIFF.FIFFB_MNE_EPOCHS, FIFF.FIFFB_EVOKED):
                raise ReadError(EPOCHS)
            role = FIFF.FIFFV_ROLE_NEXT_FILE if number == FIFF.FIFFB_REF else None
        elif kind == FIFF.FIFF_REF_ROLE:
            role = number
        elif role == FIFF.FIFFV_ROLE_NEXT_FILE and kind == FIFF.FIFF_REF_FILE_NAME:
            following = content.decode("latin-1")
        elif role == FIFF.FIFFV_ROLE_NEXT_FILE and kind == FIFF.FIFF_REF_FILE_NUM:
            following = following or re.sub(r"(-\d+)?\.", f"-{number}.", path.name, count=1)
    return path.parent / following if following else None


def _tags(path: Path) -> Iterator[tuple[int, bytes]]:
    """Each tag's kind and content. MNE reads a cut file without complaint; this doesn't."""
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        if file.read(4) != struct.pack(">i", 100):
            raise ReadError("it doesn't begin as a FIF file does")
        at = 0
        while file.seek(at) == at and len(tag := file.read(16)) == 16:
            kind, size, following = struct.unpack(">i4xii", tag)
            yield kind, file.read(size) if 0 < size <= _SHORT else b""
            if following == -1:
                return
            previous, at = at, following or at + 16 + size
            if at <= previous:
                break
    raise ReadError(f"'{path.name}' is truncated or damaged. Copy it again")
