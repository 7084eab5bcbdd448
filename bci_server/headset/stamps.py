"""Tells when each of a board's samples was measured.

Samples arrive in bursts. The board's packet counter tells how they were spaced, and which were
lost; the arrivals only tie that count to the clock.
"""

import numpy as np

from bci_server.pipeline.clock.envelope import lower_envelope
from bci_server.pipeline.data import Array

MEMORY = 1.0  # Seconds of arrivals that are compared: two of a Cyton's longest bursts.
SLEW = 0.004  # How far the spacing may stray from the board's rate, to catch up with arrivals.
SETTLING = 3.0  # Seconds over which that rate is first judged.
STEP = 0.4  # Seconds of error that mean an outage, not drift.


class BoardClock:
    """Evenly spaced times for numbered samples, kept in step with their arrivals."""

    def __init__(self, sfreq: float) -> None:
        self._sfreq = sfreq
        self._recent = np.empty((3, 0))
        """For each recent sample: its arrival, its seconds since sample 0, and the wait for it."""
        self._origin = self._arrived = np.inf
        self._elapsed = 0.0
        self._anchor = (0.0, 0.0)
        """The seconds elapsed and the origin, at the start or the last outage."""

    def stamp(self, numbers: Array, arrivals: Array) -> Array:
        elapsed = numbers / self._sfreq
        waits = np.diff(arrivals, prepend=min(self._arrived, arrivals[0]))
        self._arrived = arrivals.max()
        recent = np.hstack([self._recent, [arrivals, elapsed, waits]])
        self._recent = recent[:, recent[0] >= self._arrived - MEMORY]
        # The link only ever delays a sample, so the promptest one is nearest the truth.
        origin = lower_envelope(self._recent[0], self._recent[1])[-1]
        # An outage comes with a silence about as long. Without one, the link is only lagging.
        error = origin - self._origin
        if error < -STEP or STEP < error < 1.25 * self._recent[2].max():
            self._origin, self._anchor = origin, (elapsed[-1], origin)
        # A true rate that isn't the nominal one shows as a steady drift of the origin.
        drift = abs(origin - self._anchor[1]) / max(elapsed[-1] - self._anchor[0], SETTLING)
        allowed = (SLEW + drift) * (elapsed - self._elapsed)
        origins = self._origin + np.clip(origin - self._origin, -allowed, allowed)
        self._origin, self._elapsed = origins[-1], elapsed[-1]
        stamps: Array = origins + elapsed
        return stamps
