"""One marker stream: read as it arrives, and brought onto the EEG's clock."""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bci_server.pipeline.data import Array, Marker
from bci_server.sources.base import Notice
from bci_server.sources.lsl.clock import RACING, Shift, describe, displacement
from bci_server.sources.lsl.inlet import Inlet, LostError
from bci_server.sources.lsl.library import local_clock
from bci_server.sources.marker_streams import MarkerReader

PROMPT = 1.0  # Seconds from a marker's stamp to its arrival that leave its clock in no doubt.
GRACE = 0.25  # Seconds for which any other waits, in case the EEG's clock has stepped with it.
SUSPECT = 10.0  # Seconds between a first marker and the EEG that are worth a word.
STRAY = 4.5  # The same for a stream whose markers have been prompt: its clock may have stepped.
FOREIGN = 600.0  # Beyond this it can't be an early or a late marker on the same clock.
MAX_UNREAD = 4096  # Samples. A flood then waits in liblsl's own queue.


class Listener:
    """A thread waits on the inlet, since liblsl drops its queue the moment the outlet closes."""

    def __init__(self, inlet: Inlet, reader: MarkerReader, tell: Callable[[Notice], None]) -> None:
        self.inlet, self._tell = inlet, tell
        self.is_lost = False
        self.rewire(reader)
        self._arrivals: deque[tuple[Array, Array, float]] = deque()
        self._waiting: list[tuple[Marker, float]] = []
        self._n_pulled = self._n_read = 0
        self._arrived, self._newest = 0.0, -math.inf
        self._closing = threading.Event()
        threading.Thread(target=self._pull, name="markers", daemon=True).start()

    @property
    def is_over(self) -> bool:
        """Whether the outlet has closed, and all that it sent has been read."""
        return self.is_lost and not self._has_markers

    @property
    def _has_markers(self) -> bool:
        return bool(self._arrivals or self._waiting) or self._reader.is_holding

    def owes(self, stamp: float) -> bool:
        """Whether `read` has yet to give the markers up to the one with this stamp."""
        return (self._newest < stamp and not self.is_lost) or bool(self._waiting)

    def rewire(self, reader: MarkerReader) -> None:
        self._reader = reader
        self._shift: float | None = None
        self._was_prompt = self._has_strayed = False

    def read(self, eeg: Shift) -> list[Marker]:
        """What has arrived. It is kept until the EEG's own clock has been judged."""
        if eeg.newest is None or not self._has_markers:
            return []
        for _ in range(len(self._arrivals)):
            values, stamps, self._arrived = self._arrivals.popleft()
            self._n_read += len(stamps)
            self._newest = stamps.item(-1) - self.inlet.offset
            found = self._reader.read(values, stamps, more=True)
            self._waiting += [(marker, self._arrived) for marker in found]
        if self._reader.is_holding:
            # It waits for more of the EEG, which may have stopped.
            more = not self.is_lost and local_clock() < self._arrived + PROMPT
            found = self._reader.read([], np.empty(0), more)
            self._waiting += [(marker, self._arrived) for marker in found]
        markers, waiting, self._waiting = [], self._waiting, []
        lead = eeg.lead.seconds
        # If the EEG's clock is off, the markers' is either right, or wrong in the same way.
        shifts = [0.0, eeg.seconds, eeg.seconds - lead]
        for marker, arrived in waiting:
            known = self._shift or 0.0
            if 0 <= eeg.overdue_until - (marker.time + known) < FOREIGN:
                markers.append(replace(marker, time=marker.time + known + lead))
            elif (shift := self._judge(marker.time, arrived, eeg.newest - lead, shifts)) is None:
                self._waiting.append((marker, arrived))
            else:
                self._shift = shift
                markers.append(replace(marker, time=marker.time + shift + lead))
        return markers

    def close(self) -> None:
        self._closing.set()

    def _pull(self) -> None:
        inlet = self.inlet
        try:
            while not self._closing.is_set():
                if self._n_pulled - self._n_read > MAX_UNREAD:
                    self._closing.wait(0.02)
                    continue
                # In few sizes, since pylsl keeps a buffer for each.
                size, timeout = (1, 0.5) if inlet.queued <= 1 else (256, 0.0)
                values, stamps = inlet.pull(size, timeout)
                if len(stamps):
                    self._n_pulled += len(stamps)
                    self._arrivals.append((values, stamps, local_clock()))
        except LostError:
            self.is_lost = True

    def _judge(
        self, stamp: float, arrived: float, newest: float, shifts: list[float]
    ) -> float | None:
        """Seconds from a marker's clock to the LSL clock, or None if it is too soon to say."""
        shifts = shifts if self._shift is None else [self._shift, *shifts]
        # In a fast replay, a moment's delay is many seconds of signal.
        racing = newest > local_clock() + RACING
        nearest = min(shifts, key=lambda shift: abs(stamp + shift - arrived))
        if abs(stamp + nearest - arrived) < PROMPT and not racing:
            self._was_prompt = True
            return nearest
        if not racing and local_clock() < arrived + GRACE:
            return None
        shift = self._shift
        if shift is None:
            shift = min(shifts, key=lambda shift: abs(stamp + shift - newest))
        name, lead = self.inlet.description.name, stamp + shift - newest
        if abs(lead) > FOREIGN and (self._shift is None or not racing):
            shift, message = displacement(name, stamp, self.inlet.offset, arrived)
            self._tell(Notice("clock", message))
        elif not racing and not self._has_strayed:
            limit = STRAY if self._was_prompt else SUSPECT
            if min(abs(lead), abs(stamp + shift - arrived)) > limit:
                self._has_strayed = True
                message = (
                    f"A marker of '{name}' is stamped {describe(lead)} the EEG, and is taken at "
                    "its word. If that is a mistake, have its sender use local_clock()."
                )
                self._tell(Notice("clock", message))
        return shift
