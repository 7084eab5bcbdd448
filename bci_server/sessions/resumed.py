"""What a session brings with it from another server, or from before a restart."""

from dataclasses import dataclass

from bci_server.pipeline.data import Array, Layout
from bci_server.pipeline.events import State
from bci_server.sessions.outputs.feed import Feed
from bci_server.sessions.storage.user_profile import Autosave


@dataclass(frozen=True)
class Ended:
    """How a session ended. It moves all the same, so that clients can still read it."""

    state: State
    message: str
    layout: Layout | None


@dataclass(frozen=True)
class Resumed:
    id: str
    created: float
    unattended: bool
    feed: Feed
    """Its events so far."""
    seq: int
    snapshot: dict[str, Array] | None
    """What it had learnt."""
    sha256: str
    """The model that it had learnt that with."""
    paused: bool
    message: str
    """Its `moved` status."""
    hostname: str | None = None
    """If set, the only computer whose stream it may take."""
    autosave: Autosave | None = None
    recordings: tuple[str, ...] = ()
    ended: Ended | None = None
