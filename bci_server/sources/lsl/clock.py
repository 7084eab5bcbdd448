"""Brings a sender's timestamps onto this computer's LSL clock."""

import socket
import time
from typing import Any

from bci_server.sources.lsl.library import local_clock

HOLD = 0.0002  # Seconds. Smaller moves are noise, and would make exact stamps look jittery.
SAME_CLOCK = 0.05  # Two computers with one name never start this close together.
TOLERANCE = 3.0  # Seconds by which a fresh sample's stamp may miss the present.


class Correction:
    """The offset between two computers' LSL clocks, as liblsl measures it."""

    def __init__(self, probe: Any, hostname: str) -> None:
        """`probe` is an inlet that serves no other purpose."""
        self._probe = probe
        self._nearby = hostname == socket.gethostname()
        self._offset: float | None = None

    def start(self) -> None:
        self._measure(0.0)

    def offset(self, stamp: float) -> float:
        """Seconds to add to the sender's stamps, of which `stamp` is a recent one."""
        if self._probe is not None:
            # A measurement takes most of a second, and a local sender needn't wait for it.
            assumed = self._nearby and abs(stamp - local_clock()) < TOLERANCE
            self._measure(0.0 if assumed or self._offset is not None else 1.5)
        return self._offset or 0.0

    def _measure(self, timeout: float) -> None:
        try:
            measured = self._probe.time_correction(timeout)
        except RuntimeError:  # pylsl's timeout, or its lost stream
            if timeout:
                self._probe = None
            return
        if self._nearby and self._offset is None and abs(measured) < SAME_CLOCK:
            self._probe = None  # Exactly zero then, and no thread need keep measuring it.
        elif self._offset is None or abs(measured - self._offset) > HOLD:
            self._offset = measured


def displacement(name: str, stamp: float, offset: float, sent: float) -> tuple[float, str]:
    """For a stamp that is not on the LSL clock: seconds to add, and what to tell the user.

    `stamp` includes `offset`, the correction between the two computers. `sent` is about when its
    sample was sent.
    """
    from_unix = local_clock() - time.time() - offset
    if abs(stamp + from_unix - sent) < TOLERANCE:
        return from_unix, (
            f"'{name}' is stamped in Unix time, not on the LSL clock. Its stamps are converted, "
            "and are as good as the sender's time of day."
        )
    return sent - stamp, (
        f"'{name}' is stamped {describe(stamp - sent)} the LSL clock, so it is timed by its "
        "arrival, and markers from another clock may be misplaced. Have the sender use "
        "local_clock(). A replay at another speed than 1 does this too, harmlessly."
    )


def describe(lead: float) -> str:
    return f"{abs(lead):,.1f} s {'ahead of' if lead > 0 else 'behind'}"
