"""What a list of recordings says of each file. Only its two ends are read, so length is no cost."""

import re
import struct
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree

from pydantic import BaseModel

from bci_server.errors import BciError
from bci_server.recordings.edf.header import read_header
from bci_server.recordings.journal import HEADER_TAG
from bci_server.recordings.recording import MAX_HEADER, reading
from bci_server.recordings.task import TaskPlan
from bci_server.recordings.xdf.chunks import Tag, walk
from bci_server.sessions.storage.xdf_headers import EEG

_EEG_FOOTER = re.compile(re.escape(struct.pack("<HI", Tag.STREAM_FOOTER, EEG)) + rb"(<.*?</info>)")
_TAIL = 4096  # Bytes that hold all of a session's footers.


class RecordingInfo(BaseModel, use_attribute_docstrings=True):
    path: str
    """Within the recordings folder: a replay's `path`."""
    size: int
    """Bytes."""
    date: datetime
    """When a session began it, or else when the file was last written."""
    seconds: float | None = None
    """Its length, for EDF, BDF and this server's finished recordings."""
    participant_code: str | None = None
    own: bool = False
    """Whether a session made it, so that it holds what was decoded."""
    model: str | None = None
    task: TaskPlan | None = None
    """If it is a task's recording."""
    site: str | None = None
    """In a cluster's listing, where it is."""


class _Header(BaseModel):
    participant_code: str | None = None
    date: datetime | None = None
    model: str = ""
    task: TaskPlan | None = None


def describe(folder: Path, path: str) -> RecordingInfo:
    file = folder / path
    stat = file.stat()
    date = datetime.fromtimestamp(int(stat.st_mtime), UTC)
    info = RecordingInfo(path=path, size=stat.st_size, date=date)
    with suppress(BciError), reading(path):  # A damaged file is listed too. Opening it says why.
        if file.suffix.lower() in (".edf", ".bdf"):
            header = read_header(file)
            info.seconds = header.n_records * header.duration if header.n_records > 0 else None
        elif file.suffix.lower() == ".xdf":
            _read_session(file, info)
    return info


def _read_session(path: Path, info: RecordingInfo) -> None:
    with path.open("rb") as file:
        _, end = next(walk(file), (None, 0))
        header = ElementTree.fromstring(file.read(max(0, min(end - file.tell(), MAX_HEADER))))
        if not (stored := header.findtext(HEADER_TAG)):
            return  # Another program wrote it.
        said = _Header.model_validate_json(stored)
        info.own, info.participant_code = True, said.participant_code
        info.model, info.task, info.date = said.model or None, said.task, said.date or info.date
        file.seek(max(0, info.size - _TAIL))
        if found := _EEG_FOOTER.search(file.read(_TAIL)):
            first, last, count = (float(f.text or 0) for f in ElementTree.fromstring(found[1]))
            info.seconds = round((last - first) * count / max(count - 1, 1), 3)
