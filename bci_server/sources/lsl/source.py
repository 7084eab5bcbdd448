"""A live LSL stream as a source: watched, clock-corrected, and found again when it is lost."""

import contextlib
import time
from collections.abc import Sequence

import numpy as np

from bci_server.pipeline.errors import BciError, NotFoundError
from bci_server.pipeline.stream import Array, Chunk, Marker
from bci_server.sources.base import Notice, SourceOptions
from bci_server.sources.lsl.clock import TOLERANCE, displacement
from bci_server.sources.lsl.directory import REFRESH, ROUND, Directory, Seen, choose, look
from bci_server.sources.lsl.inlet import Inlet, LostError
from bci_server.sources.lsl.library import local_clock
from bci_server.sources.lsl.listeners import Listeners
from bci_server.sources.wiring import wire

# A pull that times out may hold a sample from its very start, so a stall shows after their sum.
LONGEST_PULL = 0.6
STALL = 1.2
REDIAL = 10.0  # Seconds of silence after which the connection itself may be what has died.
SHORTEST_NAP = 0.1
TRANSIT = 0.002  # Seconds from a sample's stamp to its arrival, at best.
BACKLOG = 3.0  # Seconds of overdue signal beyond which it is skipped.


class LslSource:
    """The EEG stream with this name or source ID, or the only one, and its marker streams.

    `markers` names marker streams besides those that are found beside the EEG. Raises
    NotFoundError if the stream hasn't appeared after `wait` seconds.
    """

    def __init__(
        self,
        name: str | None = None,
        options: SourceOptions | None = None,
        *,
        source_id: str | None = None,
        markers: Sequence[str] = (),
        wait: float = 2.0,
    ) -> None:
        self._options, self._pinned = options, source_id is not None
        self._news: list[Notice] = []
        self._listeners = Listeners(markers, self._news.append)
        self._inlet: Inlet | None = None
        self._stalled = False
        self._refused: set[str] = set()
        self._survey_at = 0.0
        self._directory: Directory | None = Directory.shared()
        try:
            self._find(self._directory, name, source_id, markers, local_clock() + wait)
        except BaseException:
            self.close()
            raise
        for missing in sorted(set(markers) - set(self.marker_streams)):
            self._tell(f"Not reading marker stream '{missing}' yet. It is used when it appears.")

    @property
    def device(self) -> str:
        return self._wiring.device

    @property
    def marker_streams(self) -> list[str]:
        return self._listeners.names

    def read(self, wanted: int, timeout: float) -> list[Chunk | Marker | Notice]:
        """Block until `wanted` samples are in, or for `timeout` seconds. Markers come first."""
        self._survey()
        items = [] if self._news else self._pull(wanted, min(timeout, LONGEST_PULL))
        news = self._news.copy()
        self._news.clear()
        return [*news, *items]

    def close(self) -> None:
        self._inlet = self._directory = None
        self._listeners.close()

    def _find(
        self,
        directory: Directory,
        name: str | None,
        source_id: str | None,
        markers: Sequence[str],
        deadline: float,
    ) -> None:
        # What the directory has known for a whole round needs no new search.
        with contextlib.suppress(BciError):
            streams = directory.streams()
            seen = choose(streams, name, source_id)
            if local_clock() - seen.since > ROUND and not markers:
                return self._connect(seen, streams)
        while True:
            streams = look()
            try:
                return self._connect(choose(streams, name, source_id), streams)
            except NotFoundError:
                if local_clock() + REFRESH > deadline:
                    raise

    def _connect(self, seen: Seen, streams: list[Seen]) -> None:
        inlet = Inlet(seen)
        wiring = wire(inlet.description, self._options)
        # Markers first: a sender that waits for its consumer starts when the EEG is opened.
        self._listeners.rewire(wiring)
        self._listeners.attach(streams, seen, wiring)
        inlet.open()
        self._inlet, self._seen, self._wiring, self.layout = inlet, seen, wiring, wiring.layout
        self._connected_at = self._pulled_at = local_clock()
        self._silence, self._lead, self._times = 0.0, 0.0, np.zeros(0)
        self._shift: float | None = None
        self._heard_at, self._offset = inlet.opened, 0.0
        for warning in wiring.warnings:
            self._tell(warning)

    def _pull(self, wanted: int, timeout: float) -> list[Chunk | Marker]:
        if (inlet := self._inlet) is None:
            time.sleep(timeout)
            return []
        name, sfreq = self.layout.name, self.layout.sfreq
        remaining = timeout - self._nap(inlet, wanted, timeout)
        try:
            values, stamps = inlet.pull(max(1, wanted, min(inlet.queued, int(sfreq))), remaining)
        except LostError:
            self._inlet = None
            self._stall(f"'{name}' has closed or crashed. Looking for it.")
            return []
        before, self._pulled_at = self._pulled_at, local_clock()
        if not len(stamps):
            # Only time spent listening counts: this process may have been the one that froze.
            self._silence += min(self._pulled_at - before, timeout + 0.1)
            if self._silence >= STALL:
                self._stall(f"'{name}' has stopped sending. Waiting for it.")
            return []
        self._silence = 0.0
        if self._stalled:
            self._stalled = False
            self._news.append(Notice("running", f"'{name}' is sending again."))
        if self._shift is None:
            self._shift = self._judge_clock(inlet, stamps)
        if self._shift:
            stamps += self._shift
        return self._deliver(inlet, values.T, stamps, self._shift)

    def _nap(self, inlet: Inlet, wanted: int, timeout: float) -> float:
        """Sleep through a long wait, since a pull wakes for each sample. Returns the seconds."""
        period, times = 1 / self.layout.sfreq, self._times
        if wanted * period < SHORTEST_NAP or not len(times):
            return 0.0
        # The stamp that was least delayed tells best when the newest sample was measured.
        age = local_clock() - float(np.min(times + period * np.arange(len(times))[::-1]))
        # Players send samples before their stamps' time, and by more than may have been seen yet.
        nap = min(wanted * period - age + TRANSIT - 2 * self._lead, timeout)
        if not nap > 0 or inlet.queued >= wanted:
            return 0.0
        time.sleep(nap)
        return nap

    def _deliver(
        self, inlet: Inlet, data: Array, times: Array, shift: float
    ) -> list[Chunk | Marker]:
        sfreq, now, newest = self.layout.sfreq, self._pulled_at, times.item(-1)
        self._times, self._heard_at, self._offset = times, min(now, newest), inlet.offset
        self._lead = max(self._lead, newest - now)
        # A fast replay's samples are ahead of the clock, so however many wait, none is overdue.
        if now - times.item(0) > BACKLOG and len(times) + inlet.queued > BACKLOG * sfreq:
            count = len(times) + inlet.flush()
            message = f"Fell behind '{self.layout.name}', and skipped {count / sfreq:.1f} s."
            self._news.append(Notice("skipped", message, count))
            return []
        return [*self._listeners.read(newest, shift), *self._wiring.convert(data, times)]

    def _judge_clock(self, inlet: Inlet, stamps: Array) -> float:
        stamps = stamps[np.isfinite(stamps)]
        if not len(stamps) or inlet.opened - TOLERANCE < stamps[0] < local_clock() + TOLERANCE:
            return 0.0
        age = (len(stamps) - 1 + inlet.queued) / self.layout.sfreq
        sent = max(local_clock() - age, inlet.opened)
        shift, message = displacement(self.layout.name, float(stamps[0]), inlet.offset, sent)
        self._news.append(Notice("clock", message))
        return shift

    def _survey(self) -> None:
        """Look for marker streams that have appeared, or for the EEG if it has stalled."""
        if self._directory is None or local_clock() < self._survey_at:
            return
        self._survey_at = local_clock() + REFRESH
        streams = self._directory.streams()
        if self._stalled:
            self._find_again(streams)
        self._listeners.attach(streams, self._seen, self._wiring)

    def _find_again(self, streams: list[Seen]) -> None:
        redial = self._inlet is None or self._silence > REDIAL
        for seen in sorted(filter(self._succeeds, streams), key=lambda seen: -seen.since):
            if not redial and (seen.uid == self._seen.uid or seen.since < self._connected_at):
                continue
            before, source_id = self.layout, self._seen.brief.source_id
            try:
                self._connect(seen, streams)
            except LostError:
                continue
            except BciError as error:
                self._refused.add(seen.uid)
                self._tell(f"'{before.name}' is back, but can't be used. {error}")
                continue
            if seen.brief.source_id != source_id:
                self._tell(f"'{before.name}' is back with another source ID: {seen}.")
            if self.layout != before:
                self._tell(
                    f"'{before.name}' is back with another layout: "
                    f"{len(self.layout.ch_names)} channels at {self.layout.sfreq:g} Hz."
                )
            return

    def _succeeds(self, seen: Seen) -> bool:
        """Whether this is our stream again, and not somebody else's amplifier of the same name."""
        old = self._seen
        if (seen.brief.name, seen.brief.type) != (old.brief.name, old.brief.type):
            return False
        if seen.uid in self._refused:
            return False
        same_id = seen.brief.source_id == old.brief.source_id
        # Some senders make up a new source ID at each start, and containers a new host name.
        # Such a one must have started after ours fell silent.
        if seen.hostname != old.hostname:
            return same_id and bool(old.brief.source_id) and seen.since > self._heard_at
        started: float = seen.info.created_at() + self._offset
        return same_id or (not self._pinned and started > self._heard_at)

    def _stall(self, message: str) -> None:
        if not self._stalled:
            self._stalled = True
            self._news.append(Notice("stalled", message))

    def _tell(self, warning: str) -> None:
        self._news.append(Notice("warning", warning))
