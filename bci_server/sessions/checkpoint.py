"""What a session needs to go on elsewhere: on another server of a cluster, or after a restart."""

from dataclasses import dataclass

from pydantic import BaseModel

from bci_server.pipeline.data import Array
from bci_server.pipeline.events import SessionState
from bci_server.sessions.outputs.feed import Feed
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.storage.user_profile import Autosave

ENDINGS = ("finished", "failed", "closed")
JUMP = 1_000_000
"""Added to `seq` and `id` after a crash. Clients may have had events since the last checkpoint,
and none of those numbers may be used again."""


class StreamIdentity(BaseModel, frozen=True):
    """Tells one person's stream from a neighbour's of the same name."""

    name: str
    source_id: str
    hostname: str


class Progress(BaseModel, frozen=True):
    """How far a session has got."""

    state: SessionState = "waiting"
    message: str = ""
    seq: int = 0
    last_id: int = 0
    sfreq: float | None = None
    channels: tuple[str, ...] = ()
    recordings: tuple[str, ...] = ()
    autosave: Autosave | None = None

    @property
    def has_ended(self) -> bool:
        return self.state in ENDINGS


class Checkpoint(BaseModel, frozen=True):
    """All that has changed since the session's request, except the arrays that it has learnt."""

    created: float
    site: str | None = None
    sha256: str = ""
    """Of the model that it has learnt with."""
    paused: bool = False
    record: bool | str = False
    participant_code: str | None = None
    save_profile: str | None = None
    stream: StreamIdentity | None = None
    """The LSL stream that it chose."""
    invents_id: bool = False
    """Whether that stream's sender makes up a new source ID at each start."""
    progress: Progress = Progress()

    def continued(self, request: SessionRequest, stream: StreamIdentity | None) -> SessionRequest:
        """The same request, but recording as it is now, and tied to this stream."""
        source = request.source
        if stream:
            same = {"name": stream.name, "source_id": stream.source_id or None}
            source = source.model_copy(update=same)
        code = self.participant_code or request.participant_code
        changes = {"source": source, "record": self.record, "participant_code": code}
        return request.model_copy(update=changes)


@dataclass(frozen=True)
class Resumed:
    """A checkpoint that has been loaded, with all else that its session starts from."""

    id: str
    unattended: bool
    checkpoint: Checkpoint
    snapshot: dict[str, Array] | None
    """What it had learnt."""
    message: str
    """For its `moved` status."""
    feed: Feed
    """Its events so far, or at least their count."""
    hostname: str | None = None
    """If set, the only computer whose stream it may take."""
