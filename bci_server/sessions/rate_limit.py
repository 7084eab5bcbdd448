"""A token bucket."""

import time

_BURST = 2.0  # Seconds' worth that may be spent at once.


class RateLimit:
    """So many a second, of the clock or of signal: a fast replay earns its markers too."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self._left = rate * _BURST
        self._updated = time.monotonic()

    def earn(self, seconds: float) -> None:
        self._left = min(self._left + seconds * self.rate, self.rate * _BURST)

    def spend(self) -> bool:
        now = time.monotonic()
        self.earn(now - self._updated)
        self._updated = now
        if self._left < 1:
            return False
        self._left -= 1
        return True
