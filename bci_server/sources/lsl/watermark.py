"""Lets samples gather in the kernel while a reader sleeps. It needs Linux.

liblsl's receiving thread wakes for every chunk, which costs a hundred sessions a tenth of a core.
liblsl has no setting against that, but its socket has one: the low-water mark, `SO_RCVLOWAT`.
"""

import re
import socket
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bci_server.sources.lsl.sockets import new_sockets, port


class Watermark:
    """Does nothing unless it has found liblsl's socket."""

    def __init__(self) -> None:
        self._socket: socket.socket | None = None

    @contextmanager
    def finding(self, header: str) -> Iterator[None]:
        """Find the connection that the block makes to the outlet with this XML header."""
        ports = {int(number) for number in re.findall(r"<v[46]data_port>(\d+)", header)}
        with new_sockets() as copies:
            yield
        found = [copy for copy in copies if port(copy, of_peer=True) in ports]
        # With more, another thread connected too, and there is no telling whose is whose.
        if len(found) == 1:
            self._socket = found[0]
            copies.remove(self._socket)
            weakref.finalize(self, self._socket.close)
        for copy in copies:
            copy.close()

    @contextmanager
    def raised(self, n_bytes: int) -> Iterator[None]:
        """Leave liblsl asleep until this much has come, the outlet closes, or the block ends."""
        self._set(n_bytes)
        try:
            yield
        finally:
            self._set(1)

    def _set(self, n_bytes: int) -> None:
        if self._socket:
            with suppress(OSError):  # It only saves work.
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, n_bytes)
