"""Lets sessions decode one at a time.

Side by side, their threads would trade the GIL at every NumPy call. With a hundred of them that
doubles the work, and a server that falls behind never catches up.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

LONGEST = 0.02  # Seconds.


class Turns:
    """A lock that passes on when a turn overruns, so a slow session can't hold up the others."""

    def __init__(self) -> None:
        self._queue, self._turn = threading.Lock(), threading.Lock()
        self._ends = 0.0

    @contextmanager
    def take(self) -> Iterator[None]:
        mine = threading.Lock()
        with mine:
            # Only the head of the queue watches the time, so an overrun lets in one and not all.
            with self._queue:
                if self._turn.locked():
                    self._turn.acquire(timeout=max(0.0, self._ends - time.monotonic()))
                self._turn, self._ends = mine, time.monotonic() + LONGEST
            yield


TURNS = Turns()  # One for the process, as the GIL is.
