"""Lists the streams of an XDF file, and reads only those that are wanted."""

import gzip
import io
import logging
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any, BinaryIO, cast
from xml.etree import ElementTree

from bci_server.pipeline.data import Array
from bci_server.recordings.recording import MAX_HEADER, ReadError
from bci_server.recordings.xdf.chunks import (
    DTYPES,
    MAGIC,
    Tag,
    read_size,
    unpack_numbers,
    unpack_texts,
    walk,
)
from bci_server.sources.description import Description
from bci_server.sources.timestamps import in_seconds, with_blanks_filled
from bci_server.text import decode_text

_PYXDF = threading.Lock()  # pyxdf parses through one global buffer.
logging.getLogger("pyxdf").addHandler(logging.NullHandler())


@dataclass
class Stream:
    id: int
    description: Description
    format: str
    n_samples: int = 0

    def __str__(self) -> str:
        stream = self.description
        return (
            f"{self.id}: '{stream.name}', type {stream.type or 'none'}, "
            f"{len(stream.labels)} channels, {self.n_samples} samples"
        )

    def is_called(self, name: str) -> bool:
        return name in (self.description.name, str(self.id))


@dataclass
class XdfFile:
    path: Path
    header: ElementTree.Element = field(default_factory=lambda: ElementTree.Element("info"))
    streams: list[Stream] = field(default_factory=list)
    end: int = len(MAGIC)
    """The end of the last whole chunk."""
    size: int = 0
    is_whole: bool = True

    @property
    def cut(self) -> bool:
        return self.is_whole and self.size > self.end

    def chunks(self) -> Iterator[tuple[int, BinaryIO, int]]:
        """Each chunk of samples: its stream's id, the file placed at its content, and its end."""
        with _open(self.path) as file:
            for tag, end in walk(file, self.end):
                if tag == Tag.SAMPLES:
                    yield int.from_bytes(file.read(4), "little"), file, end

    def numbers(self, stream: Stream) -> Iterator[Array]:
        """Blocks of shape (n_channels, n_samples)."""
        for content in self._contents(stream):
            yield unpack_numbers(content, len(stream.description.labels), DTYPES[stream.format])

    def samples(self, stream: Stream) -> list[Any]:
        """A whole stream of markers, in shape (n_samples, n_channels). Texts are bytes."""
        if not stream.description.text:
            return [sample for block in self.numbers(stream) for sample in block.T]
        width = len(stream.description.labels)
        return [row for content in self._contents(stream) for row in unpack_texts(content, width)]

    def times(self, streams: list[Stream]) -> dict[int, Array]:
        """Timestamps by stream id, which pyxdf brings onto the recorder's clock."""
        from pyxdf import load_xdf

        def drop_samples(values: Any, times: Array, stream: Any, number: int) -> tuple[Any, ...]:
            return values[:0].copy(), times, stream

        # The pipeline de-jitters, causally, as it does live; pyxdf would fit the whole recording.
        with _open(self.path) as file, _PYXDF:
            found, _ = load_xdf(
                io.BufferedReader(_Head(file, self.end)),
                [stream.id for stream in streams],
                on_chunk=drop_samples,
                dejitter_timestamps=False,
            )
        times = {each["info"]["stream_id"]: in_seconds(each["time_stamps"]) for each in found}
        for stream in streams:
            if stream.id in times and (sfreq := stream.description.sfreq) > 0:
                times[stream.id] = with_blanks_filled(times[stream.id], sfreq)
        return times

    def _contents(self, stream: Stream) -> Iterator[bytes]:
        for number, file, end in self.chunks():
            if number == stream.id:
                yield file.read(end - file.tell())


def scan(path: Path, most: float = inf) -> XdfFile:
    """Read the headers and count the samples, in the first `most` bytes."""
    found, streams = XdfFile(path, is_whole=path.stat().st_size <= most), {}
    with _open(path) as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise ReadError("it doesn't begin as an XDF file does")
        found.size = file.seek(0, io.SEEK_END) if found.is_whole else file.seek(int(most))
        for tag, end in walk(file, found.size):
            found.end = end
            if tag == Tag.FILE_HEADER:
                found.header = ElementTree.fromstring(_xml(file, found.end))
                continue
            number = int.from_bytes(file.read(4), "little")
            if tag == Tag.STREAM_HEADER:
                xml = _xml(file, found.end)
                form = xml.partition("<channel_format>")[2].partition("<")[0].strip()
                streams[number] = Stream(number, Description.from_xml(xml), form)
            elif tag == Tag.SAMPLES and number in streams:
                streams[number].n_samples += read_size(file)
    found.streams = list(streams.values())
    return found


def _xml(file: BinaryIO, end: int) -> str:
    if (size := end - file.tell()) > MAX_HEADER:
        raise ReadError(f"a header in it is too large, at {size:,} bytes")
    return decode_text(file.read(size)).strip("\0")


def _open(path: Path) -> BinaryIO:
    zipped = path.suffix.lower() in (".xdfz", ".gz")
    return cast(BinaryIO, gzip.open(path)) if zipped else path.open("rb")


class _Head(io.RawIOBase):
    """A file's first bytes: pyxdf would fill in a half-written chunk with stale values."""

    def __init__(self, file: BinaryIO, size: int) -> None:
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
