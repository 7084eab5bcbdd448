"""A session's side of the link that keeps a replay from outrunning it.

LSL can't make a sender wait, and drops what is unread when an outlet closes. So a replay with an
end names a loopback port in its header, over which each side sends lines of numbers:

- the follower, the newest stamp that it has pulled, or infinity while it waits for its first;
- the replay, its newest marker's stamp and its last sample's, which is infinity until the end.
"""

import socket
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf

from bci_server.pipeline.data import Array, Marker
from bci_server.sources.description import ReplayHeader
from bci_server.sources.lsl.clock import Shift
from bci_server.sources.lsl.directory import Seen, look
from bci_server.sources.lsl.listeners import Listeners

LOOPBACK = "127.0.0.1"
MARKER_WAIT = 5.0  # Seconds for which a replay's signal waits for its markers.
ROUNDING = 1e-6  # Seconds by which a stamp may move as a clock correction is taken out again.
_MOST = 2**16  # Bytes read at once.
_TRIMMED = 0.25  # Seconds of a replay's length that resampling may cost.


class Link:
    """One end. It never blocks, and only the newest line counts."""

    def __init__(self, connection: socket.socket, size: int) -> None:
        """`size` is the count of numbers in the other end's lines."""
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self.socket, self.is_open = connection, True
        self._size, self._unfinished = size, b""

    def send(self, *numbers: float) -> None:
        with suppress(OSError):  # `receive` finds out if the other end has gone.
            self.socket.send(f"{' '.join(map(str, numbers))}\n".encode())

    def receive(self) -> list[float] | None:
        try:
            if self.is_open and (received := self.socket.recv(_MOST)):
                *lines, self._unfinished = (self._unfinished[-_MOST:] + received).split(b"\n")
                if not lines:
                    return None
                if len(numbers := list(map(float, lines[-1].split()))) == self._size:
                    return numbers
        except BlockingIOError:
            return None
        except (OSError, ValueError):
            pass
        self.close()
        return None

    def close(self) -> None:
        self.is_open = False
        self.socket.close()


class Following:
    """How much of a replay has come. One on another computer has no link, only its length."""

    def __init__(self, header: ReplayHeader, seen: Seen) -> None:
        self._header, self._brief, self._seconds = header, seen.brief, 0.0
        # The stamps of the newest marker that was sent, and that was waited for in vain.
        self._marker = self._lost_marker = -inf
        self._newest: float | None = None
        self._last = inf
        self._link: Link | None = None
        if seen.is_local():
            with suppress(OSError, OverflowError):
                self._link = Link(socket.create_connection((LOOPBACK, header.port), 1.0), 2)

    @property
    def is_linked(self) -> bool:
        return bool(self._link and self._link.is_open)

    @property
    def has_ended(self) -> bool:
        """Whether the replay has said that it sent its last sample."""
        return self._last < inf

    @property
    def progress(self) -> str:
        return f", with {self._seconds:.1f} of its {self._header.seconds:.1f} s received"

    def ending(self, is_stalled: bool) -> str | None:
        """What to say, once nothing more will come."""
        has_last = self._newest is not None and self._newest >= self._last - ROUNDING
        is_whole = self._seconds > self._header.seconds - _TRIMMED
        if has_last or (is_stalled and (self.has_ended or is_whole)):
            return f"The replay ended{'' if is_whole else self.progress}."
        return None

    def acknowledge(self, stamps: Array) -> bool:
        """Tell of a pull, with its stamps as sent. Returns whether the replay has spoken since."""
        self._seconds += len(stamps) / self._brief.sfreq
        if len(stamps):
            self._newest = stamps.item(-1)
        if not self._link:
            return False
        self._link.send(inf if self._newest is None else self._newest)
        if heard := self._link.receive():
            self._marker, self._last = heard
        return bool(heard)

    def await_markers(
        self, listeners: Listeners, shift: Shift, warn: Callable[[str], None]
    ) -> list[Marker]:
        """They travel apart from the signal, and at speed a moment's delay would expire them."""
        markers, deadline = [], time.monotonic() + MARKER_WAIT
        uid = self._header.markers
        while self._marker > self._lost_marker and listeners.owes(uid, self._marker - ROUNDING):
            if time.monotonic() > deadline:
                self._lost_marker = self._marker
                warn(f"A marker of '{self._brief.name}' has not come, and may be lost.")
                break
            time.sleep(0.001)
            markers += listeners.read(shift)
        return markers

    def close(self) -> None:
        if self._link:
            self._link.close()


def including(uid: str, streams: list[Seen]) -> list[Seen]:
    """A replay's markers may be listed later than its EEG, which must not start without them."""
    deadline = time.monotonic() + MARKER_WAIT
    while uid and all(seen.uid != uid for seen in streams) and time.monotonic() < deadline:
        streams = look()
    return streams
