"""Reaches liblsl's sockets, for options that it has no setting for. It needs Linux."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

DESCRIPTORS = Path("/proc/self/fd")


@contextmanager
def new_sockets() -> Iterator[list[socket.socket]]:
    """After the block, the list holds each socket that any thread opened during it. Close them.

    They are descriptors of our own, since liblsl may close its one at any time. Both share one
    blocking mode, so `dup` or `settimeout` on them would leave liblsl unable to stop.
    """
    before, copies = _sockets(), list[socket.socket]()
    yield copies
    for name, number in _sockets().items():
        if name not in before:
            with suppress(OSError):  # It has just been closed.
                copies.append(socket.fromfd(number, socket.AF_INET6, socket.SOCK_STREAM))


def port(copy: socket.socket) -> int | None:
    """None if the socket isn't an internet socket."""
    with suppress(OSError):
        if isinstance(address := copy.getsockname(), tuple):
            return int(address[1])
    return None


def _sockets() -> dict[str, int]:
    """This process's descriptors by their socket's name, which unlike a number is never reused."""
    found = {}
    with suppress(OSError):  # Not Linux.
        for path in DESCRIPTORS.iterdir():
            with suppress(OSError):  # It has just been closed.
                if (name := path.readlink().name).startswith("socket:"):
                    found[name] = int(path.name)
    return found
