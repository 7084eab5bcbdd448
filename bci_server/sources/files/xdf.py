"""XDF, as LabRecorder and this server write it.

pyxdf reads the headers, markers and clocks. It would hold every sample in memory too, so those
are read here, as they are needed.
"""

import gzip
import io
import json
import logging
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, cast

from bci_server.pipeline.stream import Array, Marker
from bci_server.sources.base import SourceOptions
from bci_server.sources.files.journal import (
    FORMAT_VERSION,
    HEADER_TAG,
    JOURNAL_TYPE,
    Entry,
    Header,
    Journal,
)
from bci_server.sources.files.paths import Guard
from bci_server.sources.files.recording import Contents, ReadError
from bci_server.sources.files.xdf_chunks import DTYPES, MAGIC, Tag, unpack_numbers, walk
from bci_server.sources.wiring import Description, wire

_PYXDF = threading.Lock()  # pyxdf parses through one global buffer.
logging.getLogger("pyxdf").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class _Stream:
    id: int
    description: Description
    format: str
    times: Array
    values: Any
    """Kept for marker streams only."""


def read(path: Path, options: SourceOptions, guard: Guard) -> Contents:
    with _open(path) as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise ReadError("it doesn't begin as an XDF file does")
        descriptions, end = {}, len(MAGIC)
        for tag, end in walk(file):
            if tag == Tag.STREAM_HEADER:
                number = int.from_bytes(file.read(4), "little")
                xml = file.read(end - file.tell()).decode(errors="replace")
                descriptions[number] = Description.from_xml(xml)
        cut = end < file.seek(0, io.SEEK_END)
        streams, stored = _load(_Head(file, end), descriptions)
    if cut and not stored:
        raise ReadError(
            f"it is truncated or damaged after byte {end}. Copy it again or, if the recorder "
            "crashed, keep just that many bytes"
        )
    eeg = _choose(streams, options.stream)

    def blocks() -> Iterator[Array]:
        left, n_channels = len(eeg.times), len(eeg.description.labels)
        with _open(path) as file:
            for tag, end in walk(file):
                if left and tag == Tag.SAMPLES and file.read(4) == eeg.id.to_bytes(4, "little"):
                    content = file.read(end - file.tell())
                    values = unpack_numbers(content, n_channels, DTYPES[eeg.format])[:, :left]
                    left -= values.shape[1]
                    yield values

    contents = Contents(eeg.description, len(eeg.times), blocks, clock=eeg.times.__getitem__)
    if stored:
        journal = _journal(stored, streams)
        # Its channels were wired before they were recorded, so no device's rules apply again.
        wiring = wire(eeg.description, options.model_copy(update={"device": "generic"}))
        if cut:
            wiring.warnings.append(f"'{path.name}' breaks off at byte {end}, and is read that far.")
        return replace(contents, markers=journal.markers, wiring=wiring, journal=journal)

    wiring = wire(eeg.description, options)
    markers: list[Marker] = []
    for stream in streams:
        if stream.description.is_markers and (reader := wiring.listen(stream.description)):
            markers += reader.read(stream.values, stream.times)
    return replace(contents, markers=markers, wiring=wiring)


def _open(path: Path) -> BinaryIO:
    zipped = path.suffix.lower() in (".xdfz", ".gz")
    return cast(BinaryIO, gzip.open(path)) if zipped else path.open("rb")


class _Head(io.RawIOBase):
    """A file's first bytes: pyxdf would fill in a half-written chunk with stale values."""

    def __init__(self, file: BinaryIO, size: int) -> None:
        file.seek(0)
        self._file, self._size = file, size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        content = self._file.read(max(0, min(len(buffer), self._size - self._file.tell())))
        buffer[: len(content)] = content
        return len(content)


def _load(file: _Head, descriptions: dict[int, Description]) -> tuple[list[_Stream], str]:
    """The streams, and this server's header if there is one."""
    from pyxdf import load_xdf

    def drop_samples(values: Any, times: Array, stream: Any, number: int) -> tuple[Any, ...]:
        return values if descriptions[number].is_markers else values[:0].copy(), times, stream

    # The pipeline de-jitters, causally, as it does live; pyxdf would fit the whole recording.
    with _PYXDF:
        found, header = load_xdf(
            io.BufferedReader(file), on_chunk=drop_samples, dejitter_timestamps=False
        )
    streams = [
        _Stream(
            id=stream["info"]["stream_id"],
            description=descriptions[stream["info"]["stream_id"]],
            format=stream["info"]["channel_format"][0],
            times=stream["time_stamps"],
            values=stream["time_series"],
        )
        for stream in found
    ]
    stored = ((header or {}).get("info") or {}).get(HEADER_TAG)
    return streams, stored[0] if stored else ""


def _choose(streams: list[_Stream], name: str | None) -> _Stream:
    signals = [s for s in streams if len(s.times) and not s.description.is_markers]
    if name:
        found = [s for s in signals if name in (s.description.name, str(s.id))]
    else:
        found = [s for s in signals if s.description.type.lower() == "eeg"] or signals
    if len(found) == 1:
        return found[0]
    seen = "; ".join(
        f"{s.id}: '{s.description.name}', type {s.description.type or 'none'}, "
        f"{len(s.description.labels)} channels, {len(s.times)} samples"
        for s in streams
    )
    if not signals:
        raise ReadError(f"no stream in it holds EEG samples ({seen or 'it has none'})")
    problem = "more than one stream could be the EEG" if found else f"it has no signal '{name}'"
    raise ReadError(f"{problem}. Give a name or number with --stream ({seen})")


def _journal(stored: str, streams: list[_Stream]) -> Journal:
    if (version := json.loads(stored)["format_version"]) > FORMAT_VERSION:
        raise ReadError(
            f"it is a recording of format {version}, newer than {FORMAT_VERSION}. "
            "Upgrade bci-server"
        )
    entries = [
        Entry.model_validate_json(text)
        for stream in streams
        if stream.description.type == JOURNAL_TYPE
        for (text,) in stream.values
    ]
    return Journal(Header.model_validate_json(stored), entries)
