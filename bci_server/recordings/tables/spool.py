"""Keeps a table's numbers once they are parsed, which costs as much as decoding them."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from tempfile import SpooledTemporaryFile

import numpy as np

from bci_server.pipeline.data import Array

_IN_MEMORY = 2**22  # Bytes.


class Spool:
    """Blocks in a temporary file that has no name, so memory stays flat and nothing is left."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115 (It lives as long as self.)
        self._close = weakref.finalize(self, self._file.close)
        self._shapes: list[tuple[int, ...]] = []
        self._lock = threading.Lock()

    @property
    def is_whole(self) -> bool:
        """False if the disk had no room."""
        return self._close.alive

    def append(self, block: Array) -> None:
        if not self.is_whole:
            return
        self._shapes.append(block.shape)
        try:
            self._file.write(np.asarray(block, float).tobytes())
            self._file.flush()
        except OSError:
            with suppress(OSError):
                self._close()

    def __iter__(self) -> Iterator[Array]:
        offset = 0
        for shape in self._shapes:
            block = np.empty(shape)
            with self._lock:
                self._file.seek(offset)
                offset += self._file.readinto(block.data)
            yield block
