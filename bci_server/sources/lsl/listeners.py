"""The marker streams that go with one EEG stream, as they come and go."""

import math
import socket
from collections.abc import Callable, Sequence

from bci_server.errors import BciError, some
from bci_server.pipeline.data import Marker
from bci_server.sources.base import Notice
from bci_server.sources.channel_map import ChannelMap
from bci_server.sources.device_profiles import recognise
from bci_server.sources.lsl.clock import Shift
from bci_server.sources.lsl.directory import FORGET, ROUND, Seen
from bci_server.sources.lsl.inlet import Inlet, LostError, answers
from bci_server.sources.lsl.library import local_clock
from bci_server.sources.lsl.listener import Listener

MAX_STREAMS = 16


class Listeners:
    """Attaches the device's own marker streams, and those that are named or else the task's."""

    def __init__(self, names: Sequence[str], tell: Callable[[Notice], None]) -> None:
        self._names, self._tell = names, tell
        self._listeners: list[Listener] = []
        self._retry_at: dict[str, float] = {}
        self._namesakes: set[str] = set()
        """Streams that ran beside one of the same name, and are never read."""
        self._task: str | None = None
        """The name of the stream that was taken for the task's."""
        self._task_uids: set[str] = set()
        self._owned: set[str] = set()
        """Streams that are an amplifier's. One may outlive that amplifier's EEG."""
        self._told: set[str] = set()
        """Names of streams that the user knows are not read."""

    @property
    def names(self) -> list[str]:
        return [listener.inlet.description.name for listener in self._listeners]

    def rewire(self, channel_map: ChannelMap) -> None:
        """Carry the open streams over to a new connection to the EEG."""
        for listener in list(self._listeners):
            if reader := channel_map.listen(listener.inlet.description):
                listener.rewire(reader)
            else:
                self._drop(listener)
        attached = {listener.inlet.seen.uid for listener in self._listeners}
        self._retry_at = dict.fromkeys(attached | self._namesakes, math.inf)

    def attach(self, streams: list[Seen], eeg: Seen, channel_map: ChannelMap) -> None:
        now = local_clock()
        self._find_task(streams, eeg, channel_map)
        new = [seen for seen in streams if self._retry_at.get(seen.uid, 0.0) <= now]
        for seen in sorted(new, key=lambda seen: _remoteness(seen, eeg)):
            self._retry_at[seen.uid] = math.inf
            if not self._belongs(seen, streams, eeg, channel_map):
                continue
            try:
                self._listen(seen, channel_map)
            except LostError:
                self._retry_at[seen.uid] = now + FORGET
            except BciError as error:
                self._tell(Notice("warning", str(error)))
        if len(self._retry_at) > 2 * len(streams) + 1000:
            alive = [*streams, *(listener.inlet.seen for listener in self._listeners)]
            self._retry_at = {seen.uid: self._retry_at[seen.uid] for seen in alive}

    def wanted(self, streams: list[Seen], eeg: Seen, channel_map: ChannelMap) -> list[Seen]:
        """The streams that `attach` would open."""
        self._find_task(streams, eeg, channel_map)
        return [seen for seen in streams if self._belongs(seen, streams, eeg, channel_map)]

    def read(self, eeg: Shift) -> list[Marker]:
        """What has arrived, on the clock of the EEG."""
        markers = []
        for listener in list(self._listeners):
            markers += listener.read(eeg)
            if listener.is_over:
                self._drop(listener)
                self._retry_at[listener.inlet.seen.uid] = local_clock() + FORGET
                name = listener.inlet.description.name
                self._tell(Notice("warning", f"Marker stream '{name}' closed."))
        return markers

    def owes(self, uid: str, stamp: float) -> bool:
        """Whether that stream is being read, and its marker with this stamp is still to come."""
        return any(each.inlet.seen.uid == uid and each.owes(stamp) for each in self._listeners)

    def close(self) -> None:
        for listener in list(self._listeners):
            self._drop(listener)

    def _drop(self, listener: Listener) -> None:
        listener.close()
        self._listeners.remove(listener)

    def _find_task(self, streams: list[Seen], eeg: Seen, channel_map: ChannelMap) -> None:
        """Take the only marker stream that no amplifier owns, if it can only be meant for us."""
        if self._names:
            return
        hosts = (eeg.hostname, socket.gethostname())
        self._owned &= {seen.uid for seen in streams}
        near = [s for s in streams if s.hostname in hosts and s.uid not in self._owned]
        if not (likely := [seen for seen in near if seen.brief.is_likely_markers]):
            return
        # By header, since ours stays listed for a while beside its own restart.
        others = [s for s in streams if s.is_eeg and (s.brief, s.hostname) != (eeg.brief, hosts[0])]
        names = tuple(
            {s.brief.name for s in streams if not s.brief.is_markers} - {eeg.brief.name, ""}
        )
        self._owned |= {
            seen.uid
            for seen in likely
            if seen.brief.name.startswith(names)
            or channel_map.is_beside(seen.brief)
            or recognise(seen.brief)[0] != "generic"
        }
        found = [seen for seen in likely if seen.uid not in self._owned]
        if found and any(channel_map.is_beside(seen.brief) for seen in streams):
            # Another `NAME-markers` may belong to an amplifier that has yet to be listed.
            settled = local_clock() - 2 * ROUND
            found = [s for s in found if s.since < settled or not s.brief.name.endswith("-markers")]
        if self._task is None and len({seen.brief.name for seen in found}) == 1:
            host = found[0].hostname
            is_shared = any(host != eeg.hostname or other.hostname == host for other in others)
            # Two computers may have one host name.
            if not is_shared and (found[0].is_local() or not eeg.is_local()):
                self._task = found[0].brief.name
                self._retry_at.pop(found[0].uid, None)
        self._task_uids = {seen.uid for seen in found if seen.brief.name == self._task}
        if unread := {seen.brief.name for seen in found} - {self._task} - self._told:
            self._told |= unread
            message = (
                f"Not reading marker stream {some([repr(name) for name in sorted(unread)])}: it "
                'may be meant for another session. If it is yours, name it in "markers".'
            )
            self._tell(Notice("warning", message))

    def _belongs(self, seen: Seen, streams: list[Seen], eeg: Seen, channel_map: ChannelMap) -> bool:
        if seen.uid in self._task_uids:
            return True
        if seen.brief.name in self._names:
            return seen.brief.is_markers or seen.brief.name != eeg.brief.name
        if not channel_map.is_beside(seen.brief):
            return False
        # On another computer, it belongs to that computer's amplifier of the same name, if any.
        return seen.hostname == eeg.hostname or not any(
            (other.hostname, other.brief.name) == (seen.hostname, eeg.brief.name)
            for other in streams
        )

    def _listen(self, seen: Seen, channel_map: ChannelMap) -> None:
        if len(self._listeners) >= MAX_STREAMS:
            raise BciError(f"Ignoring {seen}: the limit is {MAX_STREAMS} marker streams.")
        inlet = Inlet(seen)
        for listener in list(self._listeners):
            ours = listener.inlet.seen
            if ours.brief.name != seen.brief.name or listener.is_lost:
                continue
            if answers(ours):
                self._namesakes.add(seen.uid)
                raise BciError(
                    f"Two marker streams are named '{seen.brief.name}'. Reading {ours}, and not "
                    f"{seen}. Close one, or give each its own name."
                )
            self._drop(listener)  # Its computer went without closing the connection.
        if reader := channel_map.listen(inlet.description):
            inlet.open()
            self._listeners.append(Listener(inlet, reader, self._tell))


def _remoteness(seen: Seen, eeg: Seen) -> tuple[bool, bool, float]:
    """Of two with one name, ours is likelier on the EEG's computer, with its ID, or the newer."""
    shares_id = seen.brief.source_id.startswith(eeg.brief.source_id)
    return seen.hostname != eeg.hostname, not shares_id, -seen.info.created_at()
