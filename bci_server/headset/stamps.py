"""Tells when each of a board's samples was measured.

A driver stamps samples as they arrive, which is in bursts. The board's package counter tells how
they were spaced, and which were lost; the arrivals only tie that count to the clock.
"""

from collections import deque

import numpy as np

from bci_server.pipeline.stream import Array

MEMORY = 1.0  # Seconds of arrivals that are compared: two of a Cyton's longest bursts.
SLEW = 0.004  # How far the spacing may stray from the board's rate, to catch up with arrivals.
SETTLING = 3.0  # Seconds over which that rate is first judged.
STEP = 0.4  # Seconds of error that mean an outage, not drift.


class PackageCounter:
    """Numbers samples, leaving out the numbers of lost ones.

    Boards count differently: a Daisy in twos, a Muse once in twelve samples, and most wrap around.
    The habit is read from the first counts. `cycle` is for a board whose range hides its length.
    """

    def __init__(self, first_counts: Array, cycle: int | None = None) -> None:
        changes = np.diff(first_counts)
        rises, starts = changes[changes > 0], np.flatnonzero(changes)
        self._step = float(np.median(rises)) if len(rises) else 1.0
        self._package_size = round(np.median(np.diff(starts))) if len(starts) > 1 else 1
        self._cycle = cycle
        self._lowest = self._highest = self._count = first_counts[0]
        self._number = -1

    def number(self, counts: Array) -> Array:
        self._lowest = min(self._lowest, counts.min())
        self._highest = max(self._highest, counts.max())
        changes = np.diff(counts, prepend=self._count) % (self._cycle or self._cycle_seen())
        lost = np.maximum(np.round(changes / self._step) - 1, 0) * self._package_size
        numbers: Array = self._number + np.cumsum(1 + lost)
        self._count, self._number = counts[-1], numbers[-1]
        return numbers

    def _cycle_seen(self) -> float:
        # A counter is nearly always a byte or two, which is known even if its ends were lost.
        for size in (2**8, 2**16):
            if 0.9 * size < self._highest < size:
                return size
        return float(self._highest - self._lowest + self._step)


class BoardClock:
    """Evenly spaced times for numbered samples, kept in step with their arrivals."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._origins: deque[tuple[float, float]] = deque()
        """When each recent block arrived, and the latest that sample 0 can have been measured."""
        self._origin = np.inf
        self._elapsed = 0.0
        self._anchor = (0.0, 0.0)
        """The seconds elapsed and the origin, at the start or the last outage."""

    def stamp(self, numbers: Array, arrivals: Array) -> Array:
        elapsed = numbers / self._sfreq
        self._origins.append((arrivals[-1], (arrivals - elapsed).min()))
        while self._origins[0][0] < arrivals[-1] - MEMORY:
            self._origins.popleft()
        # The link only ever delays a sample, so the promptest one is nearest the truth.
        origin = min(origin for _, origin in self._origins)
        if abs(origin - self._origin) > STEP:
            self._origin, self._anchor = origin, (elapsed[-1], origin)
        # A true rate that isn't the nominal one shows as a steady drift of the origin.
        drift = abs(origin - self._anchor[1]) / max(elapsed[-1] - self._anchor[0], SETTLING)
        allowed = (SLEW + drift) * (elapsed - self._elapsed)
        origins = self._origin + np.clip(origin - self._origin, -allowed, allowed)
        self._origin, self._elapsed = origins[-1], elapsed[-1]
        stamps: Array = origins + elapsed
        return stamps
