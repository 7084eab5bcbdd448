"""The marker streams that go with one EEG stream, as they come and go."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from bci_server.pipeline.errors import BciError
from bci_server.pipeline.stream import Marker
from bci_server.sources.base import Notice
from bci_server.sources.lsl.clock import describe, displacement
from bci_server.sources.lsl.directory import FORGET, Seen
from bci_server.sources.lsl.inlet import Inlet, LostError
from bci_server.sources.lsl.library import local_clock
from bci_server.sources.markers import MarkerReader
from bci_server.sources.wiring import Wiring

MAX_STREAMS = 16
SUSPECT = 10.0  # Seconds between a first marker and the EEG that are worth a word.
FOREIGN = 600.0  # Beyond this it can't be an early or a late marker on the same clock.


@dataclass
class _Listener:
    inlet: Inlet
    reader: MarkerReader
    shift: float | None = None
    """Seconds from its clock to the EEG's, judged at its first marker."""


class Listeners:
    """Attaches the device's own marker streams, and those that the user named."""

    def __init__(self, names: Sequence[str], tell: Callable[[Notice], None]) -> None:
        self._names, self._tell = names, tell
        self._listeners: list[_Listener] = []
        self._retry_at: dict[str, float] = {}

    @property
    def names(self) -> list[str]:
        return [listener.inlet.description.name for listener in self._listeners]

    def rewire(self, wiring: Wiring) -> None:
        """Carry the open streams over to a new connection to the EEG."""
        self._listeners = [
            _Listener(listener.inlet, reader)
            for listener in self._listeners
            if (reader := wiring.listen(listener.inlet.description))
        ]
        attached = {listener.inlet.seen.uid for listener in self._listeners}
        self._retry_at = dict.fromkeys(attached, math.inf)

    def attach(self, streams: list[Seen], eeg: Seen, wiring: Wiring) -> None:
        now = local_clock()
        for seen in streams:
            if self._retry_at.get(seen.uid, 0.0) > now:
                continue
            self._retry_at[seen.uid] = math.inf
            if not self._belongs(seen, streams, eeg, wiring):
                continue
            try:
                self._listen(seen, wiring)
            except LostError:
                self._retry_at[seen.uid] = now + FORGET
            except BciError as error:
                self._tell(Notice("warning", str(error)))
        if len(self._retry_at) > 2 * len(streams) + 1000:
            alive = [*streams, *(listener.inlet.seen for listener in self._listeners)]
            self._retry_at = {seen.uid: self._retry_at[seen.uid] for seen in alive}

    def read(self, newest: float, eeg_shift: float) -> list[Marker]:
        """What has arrived, on the clock of the EEG, whose newest sample is at `newest`."""
        markers = []
        for listener in list(self._listeners):
            inlet = listener.inlet
            try:
                found = listener.reader.read(*inlet.pull(_batch(inlet.queued), 0.0))
            except LostError:
                self._listeners.remove(listener)
                self._retry_at[inlet.seen.uid] = local_clock() + FORGET
                self._tell(Notice("warning", f"Marker stream '{inlet.description.name}' closed."))
                continue
            for marker in found:
                if listener.shift is None:
                    listener.shift = self._judge(inlet, marker.time, newest, eeg_shift)
                markers.append(replace(marker, time=marker.time + listener.shift))
        return markers

    def close(self) -> None:
        self._listeners = []

    def _belongs(self, seen: Seen, streams: list[Seen], eeg: Seen, wiring: Wiring) -> bool:
        if seen.brief.name in self._names:
            return seen.brief.is_markers or seen.brief.name != eeg.brief.name
        if not wiring.is_beside(seen.brief):
            return False
        # On another computer, it belongs to that computer's amplifier of the same name, if any.
        return seen.hostname == eeg.hostname or not any(
            (other.hostname, other.brief.name) == (seen.hostname, eeg.brief.name)
            for other in streams
        )

    def _listen(self, seen: Seen, wiring: Wiring) -> None:
        if len(self._listeners) >= MAX_STREAMS:
            raise BciError(f"Ignoring {seen}: the limit is {MAX_STREAMS} marker streams.")
        inlet = Inlet(seen)
        if reader := wiring.listen(inlet.description):
            inlet.open()
            self._listeners.append(_Listener(inlet, reader))

    def _judge(self, inlet: Inlet, stamp: float, newest: float, eeg_shift: float) -> float:
        # If the EEG's clock is off, the markers' is either just as wrong, or right.
        shift = min((0.0, eeg_shift), key=lambda shift: abs(stamp + shift - newest))
        name, lead, now = inlet.description.name, stamp + shift - newest, local_clock()
        racing = newest > now + 1  # In a fast replay, a moment's delay is many seconds of signal.
        if abs(lead) > FOREIGN:
            shift, message = displacement(name, stamp, inlet.offset, now)
            self._tell(Notice("clock", message))
        elif min(abs(lead), abs(stamp + shift - now)) > SUSPECT and not racing:
            message = (
                f"The first marker of '{name}' is stamped {describe(lead)} the EEG, and is taken "
                "at its word. If that is a mistake, have its sender use local_clock()."
            )
            self._tell(Notice("clock", message))
        return shift


def _batch(queued: int) -> int:
    """Always a pull, since only a pull shows a loss; in few sizes, since pylsl caches buffers."""
    return 1 if queued <= 1 else 32 if queued <= 32 else 1024
