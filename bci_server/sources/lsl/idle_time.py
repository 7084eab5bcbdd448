"""How long a reader may sleep before its samples come. A pull would wake for each of them."""

from math import ceil

import numpy as np

from bci_server.pipeline.data import Array

SHORTEST = 0.1  # Seconds.
RECENT = 0.5  # Seconds of stamps to go by. One chunk's may all be late.
EARLY = 0.003  # Seconds in which to filter the samples that came before the last chunk.


class IdleTime:
    def __init__(self, sfreq: float) -> None:
        self._declared = self._period = 1 / sfreq
        self._stamps, self._lead = np.zeros(0), 0.0
        self._most = ceil(RECENT * sfreq)

    def hear(self, stamps: Array, now: float) -> None:
        if len(self._stamps) and len(stamps) * self._declared > SHORTEST:
            # A sender may be faster than it declares.
            period = (stamps.item(-1) - self._stamps.item(-1)) / len(stamps)
            self._period = period if 0 < period < 0.98 * self._declared else self._declared
        self._stamps = np.concatenate([self._stamps, stamps])[-self._most :]
        self._lead = max(self._lead, stamps.item(-1) - now)

    def until(self, wanted: int, now: float) -> float:
        """Seconds until just before `wanted` more samples can be in."""
        period, stamps = self._period, self._stamps
        if wanted * period < SHORTEST or not len(stamps):
            return 0.0
        # The stamp that was least delayed tells best when the newest sample was measured.
        newest = float((stamps + np.arange(len(stamps) - 1, -1, -1) * period).min())
        # Players send samples before their stamps' time, and by more than may have been seen yet.
        seconds = newest + wanted * period - EARLY - 2 * self._lead - now
        return seconds if seconds > 0 else 0.0
