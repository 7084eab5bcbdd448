"""Which streams are on the network."""

import contextlib
import re
import socket
import threading
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from bci_server.errors import BciError, NotFoundError
from bci_server.sources.description import Description
from bci_server.sources.device_profiles import recognise
from bci_server.sources.lsl.library import local_clock, pylsl

LOOK = 0.75  # liblsl asks its known peers half a second after the multicast groups.
ROUND = 2.0  # Seconds in which liblsl's background search asks everyone once.
FORGET = 5.0
REFRESH = 0.5
_PATIENCE = 1.5  # Seconds for an outlet on this computer to answer.
_LOOPBACK = {"4": "127.0.0.1", "6": "::1"}


@dataclass(frozen=True, eq=False)
class Seen:
    """One outlet that answered."""

    uid: str
    hostname: str
    brief: Description
    """Without labels, units or manufacturer, which take a connection to read."""
    info: Any
    since: float = field(default_factory=local_clock)

    @property
    def is_eeg(self) -> bool:
        brief = self.brief
        return not brief.is_markers and (
            brief.type.lower() in ("eeg", "exg") or recognise(brief)[0] != "generic"
        )

    def is_local(self) -> bool:
        """Whether it runs on this computer, which is so if it also answers on loopback.

        Host names are often shared, and liblsl doesn't tell from which address a stream answered.
        """
        ports = re.findall(r"<v([46])data_port>([1-9]\d{0,4})<", self.info.as_xml())
        uid = f"<uid>{self.uid}</uid>".encode()
        return any(uid in _header(_LOOPBACK[version], int(port)) for version, port in ports)

    def __str__(self) -> str:
        brief = self.brief
        kind = brief.type or "no type"
        return f"'{brief.name}' ({kind}, source_id '{brief.source_id}', on {self.hostname})"


def look(wait: float = LOOK) -> list[Seen]:
    """The streams that answer now."""
    return _identify(pylsl().resolve_streams(wait), {})


def choose(streams: list[Seen], name: str | None, source_id: str | None) -> Seen:
    """The one EEG stream that fits, or an error that lists what there is.

    With neither a name nor a source ID, it must be on this computer: another's may be anybody's.
    """
    if name is None and source_id is None:
        remote = [seen for seen in streams if seen.is_eeg and not seen.is_local()]
        streams = [seen for seen in streams if seen not in remote]
        if remote and not any(seen.is_eeg for seen in streams):
            raise NotFoundError(
                f"No EEG stream on this computer. To take another's, name it: {_listed(remote)}."
            )
    named = [
        seen
        for seen in streams
        if name in (None, seen.brief.name) and source_id in (None, seen.brief.source_id)
    ]
    # Muse gives its EEG, pulse and motion streams one name.
    found = [seen for seen in named if seen.is_eeg]
    if not found and (name or source_id):
        found = [seen for seen in named if not seen.brief.is_markers]
    if len(found) == 1:
        return found[0]
    asked = (f" named '{name}'" if name else "") + (
        f" with source_id '{source_id}'" if source_id else ""
    )
    if found:
        raise BciError(
            f"There are {len(found)} EEG streams{asked}: {_listed(found)}. "
            "Choose one by name and source_id, or stop the others."
        )
    if streams:
        raise NotFoundError(f"No EEG stream{asked}. Seen: {_listed(streams)}.")
    raise NotFoundError(
        f"No EEG stream{asked}, and no other LSL stream either. Start the amplifier's LSL app; "
        "if it runs on another computer, let it through both firewalls."
    )


class Directory:
    """A background search that all sources share, and that stops with the last of them."""

    _lock = threading.Lock()
    _running: "weakref.ref[Directory] | None" = None

    @classmethod
    def shared(cls) -> "Directory":
        with cls._lock:
            directory = (cls._running and cls._running()) or cls()
            cls._running = weakref.ref(directory)
            return directory

    def __init__(self) -> None:
        self._resolver = pylsl().ContinuousResolver(forget_after=FORGET)
        self._streams: list[Seen] = []
        self._stale_at = 0.0

    def streams(self) -> list[Seen]:
        """Never waits, and may list a stream for some seconds after it has gone.

        The list is the same object until it changes.
        """
        if (now := local_clock()) >= self._stale_at:
            self._stale_at = now + REFRESH
            streams = _identify(self._resolver.results(), {s.uid: s for s in self._streams})
            if streams != self._streams:
                self._streams = streams
        return self._streams


def _identify(infos: Iterable[Any], known: dict[str, Seen]) -> list[Seen]:
    streams = []
    for info in infos:
        uid = info.uid()
        # Somebody else's damaged header is no reason to fail.
        with contextlib.suppress(BciError):
            streams.append(
                known.get(uid)
                or Seen(uid, info.hostname(), Description.from_xml(info.as_xml()), info)
            )
    return sorted(streams, key=lambda seen: (seen.brief.name, seen.uid))


def _header(address: str, port: int) -> bytes:
    """The start of the header of whichever outlet has this data port, or nothing."""
    try:
        with socket.create_connection((address, port), _PATIENCE) as connection:
            connection.sendall(b"LSL:fullinfo\r\n")
            with connection.makefile("rb") as answer:
                return answer.read(2**14)
    except (OSError, OverflowError):
        return b""


def _listed(streams: list[Seen], most: int = 20) -> str:
    more = f"; and {len(streams) - most} more" if len(streams) > most else ""
    return "; ".join(map(str, streams[:most])) + more
