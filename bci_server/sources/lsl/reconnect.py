"""Tells a stream that has come back from somebody else's amplifier of the same name."""

from dataclasses import replace

from bci_server.errors import BciError
from bci_server.sources.description import Description
from bci_server.sources.device_profiles import Match
from bci_server.sources.lsl.directory import Seen
from bci_server.sources.lsl.inlet import Inlet, answers

MARGIN = 0.05  # Seconds by which a pull may outlast the outlet that it read.
MEMORY = 60.0  # Seconds for which a namesake on our own computer may yet restart.
_INVENTORS = (
    # Given no source ID, pylsl uses Python's hash of the header, which differs in each process.
    Match(source_id=r"-?\d{15,19}"),
    Match(manufacturer="Gtec", label="eeg8", n_channels=16),  # unicorn2lsl
)


def invents_id(stream: Description) -> bool:
    """Whether its sender is known to make up a new source ID at each start."""
    return any(match.holds(stream) for match in _INVENTORS)


class StrangerError(BciError):
    """Why a stream that looks like ours is not taken."""


class Reconnection:
    """Names and source IDs prove little: every OpenBCI GUI sends the same ones.

    But a program can't run beside its own restart, so whatever ran beside ours is another's.
    """

    def __init__(self, pinned: bool) -> None:
        """`pinned` says that the user gave the source ID, so that no other will do."""
        self._pinned = pinned
        self._neighbours: dict[str, tuple[Seen, float]] = {}
        """Namesakes that ran beside ours, and when each was last listed."""
        self._own: set[str] = set()
        """Streams that were ours. One stays listed for a while after its restart."""

    def watch(self, ours: Seen, alive_at: float, streams: list[Seen], now: float) -> None:
        """Note the namesakes of a stream that last sent at `alive_at`."""
        self._own.add(ours.uid)
        for seen in streams:
            if seen.uid in self._own:
                continue
            if seen.uid in self._neighbours or (_is_namesake(seen, ours) and seen.since < alive_at):
                self._neighbours[seen.uid] = seen, now

    def candidates(self, ours: Seen, streams: list[Seen]) -> list[Seen]:
        """The namesakes that could be ours again, likeliest first.

        Some senders make up a new source ID at each start, and containers a new host name.
        """
        host, source_id = ours.hostname, ours.brief.source_id

        def fits(seen: Seen) -> bool:
            if seen.brief.source_id == source_id:
                return seen.hostname == host or bool(source_id)
            return seen.hostname == host and not self._pinned

        found = [seen for seen in streams if _is_namesake(seen, ours) and fits(seen)]
        return sorted(
            found, key=lambda s: (s.hostname != host, s.brief.source_id != source_id, -s.since)
        )

    def check(self, ours: Seen, alive_at: float, other: Inlet, now: float) -> None:
        """Raises StrangerError unless `other` took our stream's place."""
        seen = other.seen
        if seen.uid in self._neighbours or other.started() < alive_at - MARGIN or answers(ours):
            self._neighbours[seen.uid] = seen, now
            raise StrangerError(f"Not taking {seen}: it ran beside ours, so it is somebody else's.")
        has_our_id = seen.brief.source_id == ours.brief.source_id
        # Only a connection gives the full header, so ours is judged as if it had the new one's.
        as_ours = replace(other.description, source_id=ours.brief.source_id)
        if not (has_our_id or (invents_id(other.description) and invents_id(as_ours))):
            raise StrangerError(
                f"Not taking {seen}: ours had source_id '{ours.brief.source_id}', so it may be "
                "somebody else's amplifier."
            )
        for neighbour, listed_at in self._neighbours.values():
            if neighbour.hostname != seen.hostname:
                continue
            if has_our_id and neighbour.brief.source_id != seen.brief.source_id:
                continue
            is_recent = listed_at > alive_at - MEMORY
            if seen.hostname != ours.hostname or (is_recent and not answers(neighbour)):
                raise StrangerError(f"Not taking {seen}: it may be a neighbour's, restarted.")


def _is_namesake(seen: Seen, ours: Seen) -> bool:
    same = (seen.brief.name, seen.brief.type) == (ours.brief.name, ours.brief.type)
    return same and seen.uid != ours.uid
