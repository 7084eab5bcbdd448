"""A live LSL stream as a source: watched, clock-corrected, and found again when it is lost."""

import contextlib
import time
from collections.abc import Sequence

import numpy as np

from bci_server.errors import BciError, NotFoundError
from bci_server.pipeline.data import Array, Chunk, Layout, Marker
from bci_server.sources.backlog import LEEWAY, OVERDUE, Backlog
from bci_server.sources.base import Notice, SourceOptions
from bci_server.sources.channel_map import map_channels
from bci_server.sources.lsl.chunking import LONGEST, Chunking
from bci_server.sources.lsl.clock import Shift
from bci_server.sources.lsl.directory import REFRESH, ROUND, Directory, Seen, choose, look
from bci_server.sources.lsl.following import Following, including
from bci_server.sources.lsl.idle_time import IdleTime
from bci_server.sources.lsl.inlet import Inlet, LostError
from bci_server.sources.lsl.library import local_clock
from bci_server.sources.lsl.listeners import Listeners
from bci_server.sources.lsl.reconnect import Reconnection, StrangerError, invents_id

# A pull that times out may hold a sample from its very start, so a stall shows after their sum.
LONGEST_PULL = 0.6
STALL = 1.2
LULL = 0.5  # Seconds of silence after which samples may come as one long chunk.
REDIAL = 10.0  # Seconds of silence after which the connection itself may be what has died.


class LslSource:
    """The EEG stream with this name or source ID, or this computer's only one, and its markers.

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
        self._options, self._reconnection = options, Reconnection(pinned=source_id is not None)
        self._news: list[Notice] = []
        self._listeners = Listeners(markers, self._news.append)
        self._inlet: Inlet | None = None
        self._replay: Following | None = None
        self._is_named = (name, source_id) != (None, None)
        self._stalled = False
        self._refused: set[str] = set()
        self._survey_at = self._resurvey_at = 0.0
        self._surveyed: list[Seen] = []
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
        return self._channel_map.device

    @property
    def identity(self) -> dict[str, str]:
        """The stream that is being read, in the fields of a `StreamSummary`."""
        brief = self._seen.brief
        return {"name": brief.name, "source_id": brief.source_id, "hostname": self._seen.hostname}

    @property
    def marker_streams(self) -> list[str]:
        return self._listeners.names

    def read(self, wanted: int, timeout: float) -> list[Chunk | Marker | Notice]:
        self._survey()
        items = [] if self._news else self._pull(wanted, min(timeout, LONGEST_PULL))
        markers = self._listeners.read(self._shift)
        if self._replay and items:
            markers += self._replay.await_markers(self._listeners, self._shift, self._tell)
        news = self._news.copy()
        self._news.clear()
        if self._replay and (ending := self._replay.ending(self._stalled)):
            news = [notice for notice in news if notice.state != "stalled"]
            return [*news, *markers, *items, Notice("finished", ending)]
        return [*news, *markers, *items]

    def close(self) -> None:
        self._inlet = self._directory = None
        self._listeners.close()
        self._follow(None)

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
                return self._connect(Inlet(seen), streams)
        while True:
            streams = look()
            try:
                return self._connect(Inlet(choose(streams, name, source_id)), streams)
            except NotFoundError:
                if local_clock() + REFRESH > deadline:
                    raise

    def _connect(self, inlet: Inlet, streams: list[Seen], is_same_outlet: bool = False) -> None:
        seen, channel_map = inlet.seen, map_channels(inlet.description, self._options)
        if header := inlet.description.replay:
            streams = including(header.markers, streams)
        # Markers first: a sender that waits for its consumer starts when the EEG is opened.
        self._listeners.rewire(channel_map)
        self._listeners.attach(streams, seen, channel_map)
        self._follow(Following(header, seen) if header else None)
        inlet.open()
        if self._replay:
            self._replay.acknowledge(np.empty(0))
        self._has_redialled = is_same_outlet
        self._inlet, self._seen, self._channel_map, self.layout = (
            inlet,
            seen,
            channel_map,
            channel_map.layout,
        )
        self.invents_id = invents_id(inlet.description)
        self._alive_at = self._pulled_at = inlet.opened
        if not is_same_outlet:  # Else a backlog would pass for a clock that is behind.
            self._shift = Shift(self.layout.name, self.layout.sfreq, inlet.opened)
            self._backlog = Backlog(self.layout.name, self.layout.sfreq)
        self._chunking = Chunking(self.layout.name, self.layout.sfreq)
        self._idle_time = IdleTime(self.layout.sfreq)
        self._silence, self._told_of_dropping = 0.0, False
        for warning in channel_map.warnings:
            self._tell(warning)

    def _pull(self, wanted: int, timeout: float) -> list[Chunk | Marker]:
        if (inlet := self._inlet) is None:
            time.sleep(timeout)
            return []
        name, sfreq = self.layout.name, self.layout.sfreq
        if is_linked := self._is_linked:
            # The replay is only so far ahead of us, and may have ended.
            timeout = min(timeout, 0.1)
        wanted = 1 if self._shift.lead.is_in_doubt else wanted
        idle = (
            min(self._idle_time.until(wanted, local_clock()), timeout)
            if inlet.queued < wanted and not is_linked
            else 0
        )
        if idle:
            time.sleep(idle)
            # What has come is dealt with now, so that little is left when the window ends.
            wanted = min(wanted, inlet.queued or wanted)
        try:
            size = max(1, wanted, min(inlet.queued, int(sfreq)))
            values, stamps = inlet.pull(size, timeout - idle)
        except LostError:
            self._inlet = None
            progress = self._replay.progress if self._replay else ""
            self._stall(f"'{name}' has closed or crashed{progress}. Looking for it.")
            return []
        replay = self._replay
        if replay and replay.acknowledge(stamps - inlet.offset) and not replay.has_ended:
            self._silence = 0.0  # It is in a gap, or waits for a slower session.
        if inlet.has_dropped and not self._told_of_dropping:
            self._told_of_dropping = True
            news = f"'{name}' has samples whose stamps are no times, and they are left out."
            self._news.append(Notice("clock", f"{news} Have the sender use local_clock()."))
        before, self._pulled_at = self._pulled_at, local_clock()
        if not len(stamps):
            # Only time spent listening counts: this process may have been the one that froze.
            self._silence += min(self._pulled_at - before, timeout + 0.1)
            if self._silence >= STALL + self._chunking.seconds:
                self._stall(f"'{name}' has stopped sending. Waiting for it.")
            return []
        if self._stalled:
            self._stalled = False
            self._news.append(Notice("running", f"'{name}' is sending again."))
        return self._deliver(inlet, values, stamps)

    def _deliver(self, inlet: Inlet, values: Array, stamps: Array) -> list[Chunk | Marker]:
        sfreq, now, shift = self.layout.sfreq, self._pulled_at, self._shift
        after_silence, self._silence, self._alive_at = self._silence >= LULL, 0.0, now
        if self._is_linked:
            return self._deliver_whole(inlet, values, stamps)
        in_doubt = not shift.runs_on(stamps) and shift.is_in_doubt(stamps, inlet.queued, now)
        if in_doubt or after_silence:
            n_counted = len(stamps)
            values, stamps = inlet.gather(values, stamps, sfreq, LONGEST)
            now = local_clock()
            if self._replay:
                self._replay.acknowledge(stamps[n_counted:] - inlet.offset)
        if news := self._chunking.hear(len(stamps), after_silence, now):
            self._tell(news)
        if in_doubt and (news := shift.judge(stamps, inlet.queued, inlet.offset, now)):
            self._news.append(Notice("clock", news))
        shift.apply(stamps)
        if news := shift.lead.hear(stamps, now):
            self._news.append(Notice("clock", news))
        self._idle_time.hear(stamps, now)
        if in_doubt:  # Stamps that have only now been judged are too new to sleep by.
            self._idle_time = IdleTime(sfreq)
        self._watch_backlog(stamps, inlet.queued, now)
        return self._channel_map.convert(values.T, stamps)

    def _watch_backlog(self, stamps: Array, queued: int, now: float) -> None:
        backlog, sfreq = self._backlog, self.layout.sfreq
        # A fast replay's samples are ahead of the clock, so however many wait, none is overdue.
        limit = (LEEWAY if backlog.is_skipping else OVERDUE) + self._chunking.seconds
        is_overdue = now - stamps.item(0) > limit and len(stamps) + queued > limit * sfreq
        self._news += backlog.hear(len(stamps), now, is_overdue)
        if backlog.is_skipping:
            self._shift.overdue_until = stamps.item(-1) + LEEWAY
        if self._has_redialled and not backlog.is_expected:
            self._has_redialled = False
            if now - stamps.item(-1) > OVERDUE:  # The sender's clock paused with it.
                self._shift = Shift(self.layout.name, sfreq, now)

    def _deliver_whole(self, inlet: Inlet, values: Array, stamps: Array) -> list[Chunk | Marker]:
        """A replay that waits for us is never overdue, and a jump in its stamps is a true gap."""
        shift, now, self._chunking.seconds = self._shift, self._pulled_at, 0.0
        if shift.newest is None and (news := shift.judge(stamps, inlet.queued, inlet.offset, now)):
            self._news.append(Notice("clock", news))
        shift.apply(stamps)
        return self._channel_map.convert(values.T, stamps)

    @property
    def _is_linked(self) -> bool:
        return bool(self._replay and self._replay.is_linked)

    def _follow(self, replay: Following | None) -> None:
        if self._replay:
            self._replay.close()
        self._replay = replay

    def _survey(self) -> None:
        """Look for marker streams that have appeared, or for the EEG if it has stalled."""
        if self._directory is None or (now := local_clock()) < self._survey_at:
            return
        self._survey_at = now + REFRESH
        streams = self._directory.streams()
        if self._stalled:
            self._find_again(streams)
        elif streams is self._surveyed and now < self._resurvey_at:
            return
        self._surveyed, self._resurvey_at = streams, now + ROUND
        self._reconnection.watch(self._seen, self._alive_at, streams, now)
        self._listeners.attach(streams, self._seen, self._channel_map)

    def _find_again(self, streams: list[Seen]) -> None:
        ours, before = self._seen, self.layout
        candidates = self._reconnection.candidates(ours, streams)
        candidates = [seen for seen in candidates if self._is_named or seen.is_local()]
        if self._inlet is None or self._silence > REDIAL:
            candidates = [seen for seen in streams if seen.uid == ours.uid] + candidates
        for seen in (seen for seen in candidates if seen.uid not in self._refused):
            try:
                inlet = Inlet(seen)
                if seen.uid != ours.uid:
                    self._reconnection.check(ours, self._alive_at, inlet, local_clock())
                self._connect(inlet, streams, seen.uid == ours.uid)
            except LostError:
                continue
            except StrangerError as error:
                self._refuse(seen, f"{error} To decode it, start a new session.")
            except BciError as error:
                self._refuse(seen, f"'{before.name}' is back, but can't be used. {error}")
            else:
                return self._tell_changes(ours, before)

    def _refuse(self, seen: Seen, reason: str) -> None:
        self._refused.add(seen.uid)
        self._news += [Notice("warning", reason), Notice("stalled", reason)]

    def _tell_changes(self, old: Seen, before: Layout) -> None:
        if self._seen.hostname != old.hostname:
            self._tell(f"'{before.name}' is back on another computer: {self._seen}.")
        if self._seen.brief.source_id != old.brief.source_id:
            self._tell(f"'{before.name}' is back with another source ID: {self._seen}.")
        if self.layout != before:
            self._tell(
                f"'{before.name}' is back with another layout: "
                f"{len(self.layout.ch_names)} channels at {self.layout.sfreq:g} Hz."
            )

    def _stall(self, message: str) -> None:
        if not self._stalled:
            self._stalled = True
            self._news += [*self._backlog.end(), Notice("stalled", message)]

    def _tell(self, warning: str) -> None:
        self._news.append(Notice("warning", warning))
