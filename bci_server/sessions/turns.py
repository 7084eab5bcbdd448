"""Lets sessions decode one at a time.

Side by side, their threads would trade the GIL at every NumPy call. With a hundred of them that
doubles the work, and a server that falls behind never catches up.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

LONGEST = 0.02  # Seconds.


class Turns:
    """A lock that nobody waits for once a turn has overrun, so a slow session holds up no other."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._ends = inf

    @contextmanager
    def take(self) -> Iterator[None]:
        while time.monotonic() < self._ends:
            if self._lock.acquire(timeout=LONGEST):
                self._ends = time.monotonic() + LONGEST
                try:
                    yield
                finally:
                    self._ends = inf
                    self._lock.release()
                return
        yield
