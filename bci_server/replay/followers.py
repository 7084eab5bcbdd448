"""A replay's side of the links to its sessions, which `sources.lsl.following` describes."""

import select
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf

from bci_server.sources.lsl.following import LOOPBACK, Link

AHEAD = 3.0  # Seconds of signal that may be on their way to a follower.
PATIENCE = 60.0  # Seconds after which one that takes nothing is left behind.
_BEAT = 0.2  # Seconds between lines while waiting, so that the others see no stall.


@dataclass
class _Follower:
    link: Link
    pulled: float | None = None
    """The newest stamp that it has, once it has spoken."""
    marker: float = -inf
    moved_at: float = field(default_factory=time.monotonic)


class Followers:
    def __init__(self) -> None:
        self._server = socket.create_server((LOOPBACK, 0))
        self._server.setblocking(False)
        self.port: int = self._server.getsockname()[1]
        self.n_left_behind = 0
        self._followers: list[_Follower] = []
        self._newest, self._last = -inf, inf
        self._told_at = 0.0

    def sending(self, newest: float, marker: float | None) -> None:
        """Call before pushing samples, so that whoever has them knows of their markers."""
        for follower in self._followers:
            follower.marker = follower.marker if marker is None else marker
            if follower.pulled == -inf:  # It was there before the first sample.
                follower.pulled = newest
        self._newest = newest
        self._tell(at_once=marker is not None)

    def wait(self, stop: threading.Event) -> None:
        """Until all have nearly caught up; after `finish`, until all have left."""
        self._hear()
        while any(map(self._is_behind, self._followers)) and not stop.is_set():
            select.select([each.link.socket for each in self._followers], [], [], _BEAT)
            self._hear()

    def finish(self, stop: threading.Event) -> None:
        self._last = self._newest
        self._tell(at_once=True)
        self.wait(stop)
        self.close()

    def close(self) -> None:
        self._server.close()
        for follower in self._followers:
            follower.link.close()

    def _is_behind(self, follower: _Follower) -> bool:
        return self._last < inf or follower.pulled is None or self._newest - follower.pulled > AHEAD

    def _hear(self) -> None:
        with suppress(OSError):  # Until no one else is waiting to join.
            while True:
                self._followers.append(_Follower(Link(self._server.accept()[0], 1)))
        now = time.monotonic()
        for follower in self._followers:
            before = follower.pulled
            if heard := follower.link.receive():
                follower.pulled = self._newest if heard[0] == inf else heard[0]
            if follower.pulled != before or not self._is_behind(follower):
                follower.moved_at = now
            elif now - follower.moved_at > PATIENCE:
                self.n_left_behind += 1
                follower.link.close()
        self._followers = [each for each in self._followers if each.link.is_open]
        self._tell()

    def _tell(self, at_once: bool = False) -> None:
        if at_once or time.monotonic() > self._told_at + _BEAT:
            self._told_at = time.monotonic()
            for follower in self._followers:
                follower.link.send(follower.marker, self._last)
