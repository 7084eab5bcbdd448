"""The XDF 1.0 container: a run of tagged chunks, of which each stands alone."""

import io
import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import BinaryIO

import numpy as np

from bci_server.pipeline.data import Array

MAGIC = b"XDF:"
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
"""Lets a reader find its place again after damage."""
DTYPES = {
    "int8": "<i1", "int16": "<i2", "int32": "<i4", "int64": "<i8",
    "float32": "<f4", "double64": "<f8",
}  # fmt: skip
_STAMPED = 8  # A sample begins with the size of its timestamp: 8 bytes, or none.


class Tag(IntEnum):
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


def chunk(tag: Tag, content: bytes, stream: int | None = None) -> bytes:
    head = struct.pack("<H", tag) if stream is None else struct.pack("<HI", tag, stream)
    return _size(len(head) + len(content)) + head + content


def pack_numbers(values: Array, times: Array) -> bytes:
    """`values` has shape (n_channels, n_samples), and is stored as double64."""
    samples = np.empty(len(times), _sample(len(values), "<f8"))
    samples["stamped"], samples["time"], samples["values"] = _STAMPED, times, values.T
    return _size(len(times)) + samples.tobytes()


def pack_text(text: str, time: float) -> bytes:
    encoded = text.encode(errors="replace")
    return _size(1) + struct.pack("<Bd", _STAMPED, time) + _size(len(encoded)) + encoded


def unpack_numbers(content: bytes, n_channels: int, dtype: str) -> Array:
    """A chunk's samples without their timestamps, in shape (n_channels, n_samples)."""
    at = 1 + content[0]
    count, sample = int.from_bytes(content[1:at], "little"), _sample(n_channels, dtype)
    if len(content) - at == count * sample.itemsize:
        return np.frombuffer(content, sample, offset=at)["values"].T
    size, rows = sample["values"].itemsize, []
    for _ in range(count):
        at += 1 + (_STAMPED if content[at] else 0) + size
        rows.append(content[at - size : at])
    return np.frombuffer(b"".join(rows), dtype).reshape(count, n_channels).T


def unpack_texts(content: bytes, n_channels: int) -> Iterator[list[bytes]]:
    """A chunk's samples without their timestamps, each with a text for each channel."""
    file = io.BytesIO(content)
    for _ in range(read_size(file)):
        file.read(_STAMPED if file.read(1)[0] else 0)
        yield [file.read(read_size(file)) for _ in range(n_channels)]


def read_size(file: BinaryIO) -> int:
    """A count or a length, which is stored after the number of its own bytes."""
    return int.from_bytes(file.read(file.read(1)[0]), "little")


def walk(file: BinaryIO, size: int | None = None) -> Iterator[tuple[int, int]]:
    """Each whole chunk's tag and the offset of its end, with the file placed at its content.

    With `size`, only those within so many bytes, which the file must have.
    """
    size, end = size or file.seek(0, io.SEEK_END), len(MAGIC)
    while file.seek(end) < size and (width := file.read(1)[0]) in (1, 4, 8):
        length = int.from_bytes(file.read(width), "little")
        end += 1 + width + length
        if length < 2 or end > size:
            return
        yield int.from_bytes(file.read(2), "little"), end


def _sample(n_channels: int, dtype: str) -> np.dtype[np.void]:
    return np.dtype([("stamped", "u1"), ("time", "<f8"), ("values", dtype, (n_channels,))])


def _size(size: int) -> bytes:
    return struct.pack("<BB", 1, size) if size < 256 else struct.pack("<BI", 4, size)
