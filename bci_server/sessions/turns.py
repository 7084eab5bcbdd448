"""Lets sessions decode one at a time.

Side by side, their threads would trade the GIL at every NumPy call. With a hundred of them that
doubles the work, and a server that falls behind never catches up.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

LONGEST = 0.02  # Seconds.
CALM = 0.25  # Seconds in which nobody had to wait.


class Turns:
    """A lock that passes on when a turn overruns, so a slow session can't hold up the others."""

    def __init__(self) -> None:
        self._queue, self._turn = threading.Lock(), threading.Lock()
        self._ends = self._calm_at = 0.0

    @property
    def crowded(self) -> bool:
        """Whether sessions have had to wait of late. Then throughput counts more than latency."""
        return time.monotonic() < self._calm_at

    @contextmanager
    def take(self) -> Iterator[None]:
        mine = threading.Lock()
        with mine:
            # Only the head of the queue watches the time, so an overrun lets in one and not all.
            with self._queue:
                if self._turn.locked():
                    now = time.monotonic()
                    self._calm_at = now + CALM
                    self._turn.acquire(timeout=max(0.0, self._ends - now))
                self._turn, self._ends = mine, time.monotonic() + LONGEST
            yield


TURNS = Turns()  # One for the process, as the GIL is.
