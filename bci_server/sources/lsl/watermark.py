"""Lets samples gather in the kernel while a reader sleeps. It needs Linux.

liblsl's receiving thread wakes for every chunk, which costs a hundred sessions a tenth of a core.
liblsl has no setting against that, but its socket has one: the low-water mark, `SO_RCVLOWAT`.
"""

import re
import socket
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_DESCRIPTORS = Path("/proc/self/fd")


class Watermark:
    """Does nothing unless it has found liblsl's socket."""

    def __init__(self) -> None:
        self._socket: socket.socket | None = None

    @contextmanager
    def finding(self, header: str) -> Iterator[None]:
        """Find the connection that the block makes to the outlet with this XML header."""
        ports = {int(port) for port in re.findall(r"<v[46]data_port>(\d+)", header)}
        before = _sockets()
        yield
        new = [number for name, number in _sockets().items() if name not in before]
        copies = [copy for number in new if (copy := _copy_if_to(number, ports))]
        if len(copies) == 1:
            self._socket = copies.pop()
            weakref.finalize(self, self._socket.close)
        for copy in copies:  # Another thread connected too, and there is no telling whose is whose.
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


def _sockets() -> dict[str, int]:
    """This process's descriptors by their socket's name, which unlike a number is never reused."""
    found = {}
    with suppress(OSError):  # Not Linux.
        for path in _DESCRIPTORS.iterdir():
            with suppress(OSError):  # It has just been closed.
                if (name := path.readlink().name).startswith("socket:"):
                    found[name] = int(path.name)
    return found


def _copy_if_to(number: int, ports: set[int]) -> socket.socket | None:
    """A descriptor of our own, since liblsl may close its one at any time.

    Both share one blocking mode, so `dup` or `settimeout` on it would leave liblsl unable to stop.
    """
    try:
        copy = socket.fromfd(number, socket.AF_INET6, socket.SOCK_STREAM)
    except OSError:
        return None
    with suppress(OSError):  # It isn't connected.
        if isinstance(peer := copy.getpeername(), tuple) and peer[1] in ports:
            return copy
    copy.close()
    return None
