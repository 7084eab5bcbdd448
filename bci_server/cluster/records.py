"""What the cluster knows of each session: one key-value entry, changed only by revision."""

import asyncio
import re
from typing import Any

from nats.js.errors import KeyNotFoundError, KeyWrongLastSequenceError
from pydantic import BaseModel, Field, ValidationError

from bci_server.cluster.broker import Broker
from bci_server.errors import BciError
from bci_server.sessions.requests import Name, SessionRequest
from bci_server.sessions.storage.user_profile import Autosave

ENDINGS = ("finished", "failed", "closed")


class StreamIdentity(BaseModel, frozen=True):
    """Tells one person's stream from a neighbour's of the same name."""

    name: str
    source_id: str
    hostname: str


class Record(BaseModel):
    format_version: int = 1
    id: str
    owner: str | None
    """The server that holds it, or None while it is offered to any."""
    request: str
    """As JSON, which is what `seal` covers."""
    seal: str
    unattended: bool
    stream: StreamIdentity | None = None
    """The LSL stream that it has chosen."""
    checkpoint: str | None = None
    """The object that holds what it has learnt."""
    sha256: str = ""
    """The model that it learnt that with."""
    info: dict[str, Any]
    """The API's description of it, as of that checkpoint."""
    # Release 0.2.0 wrote none of the next four.
    record: bool | Name | None = None
    participant_code: Name | None = None
    """These two replace the request's, since a recording can be started and stopped."""
    autosave: Autosave | None = None
    replay_digest: str | None = None
    """Tells the file that it replays from another site's of the same name."""
    revision: int = Field(0, exclude=True)

    @property
    def has_ended(self) -> bool:
        return self.info["state"] in ENDINGS

    @property
    def is_spent(self) -> bool:
        """It was deleted, or has ended and is to start afresh from some server's settings."""
        return self.has_ended and (self.unattended or self.info["state"] == "closed")

    def parsed_request(self) -> SessionRequest:
        return SessionRequest.model_validate_json(self.request)


class ChangedError(BciError):
    """Another server changed or deleted a record first."""


class Records:
    def __init__(self, broker: Broker) -> None:
        self._broker = broker

    async def find(self, session_id: str) -> Record | None:
        if not re.fullmatch(r"[\w-]{1,60}", session_id, re.ASCII):
            return None
        async with self._broker.use() as nats:
            try:
                entry = await nats.sessions.get(session_id)
                record = Record.model_validate_json(entry.value or b"")
            except (KeyNotFoundError, ValidationError):
                return None
        record.revision = entry.revision or 0
        return record if (record.format_version, record.id) == (1, session_id) else None

    async def all(self) -> list[Record]:
        async with self._broker.use() as nats:
            ids = await nats.keys("KV_bci-sessions", "$KV.bci-sessions.")
        found: list[Record] = []
        for start in range(0, len(ids), 100):
            found += filter(None, await asyncio.gather(*map(self.find, ids[start : start + 100])))
        return found

    async def create(self, record: Record) -> None:
        async with self._broker.use() as nats:
            try:
                record.revision = await nats.sessions.create(record.id, _packed(record))
            except KeyWrongLastSequenceError:
                raise ChangedError(f"Session '{record.id}' exists already.") from None

    async def update(self, record: Record, /, **changes: Any) -> Record:
        """The changed record, if nobody else has written it since it was read."""
        changed = record.model_copy(update=changes)
        async with self._broker.use() as nats:
            try:
                last = record.revision
                changed.revision = await nats.sessions.update(record.id, _packed(changed), last)
            except KeyWrongLastSequenceError:
                raise ChangedError(f"Another server has changed session '{record.id}'.") from None
        return changed

    async def delete(self, record: Record) -> None:
        # Claimed first, since only an update tells a lost race from other errors.
        record = await self.update(record)
        async with self._broker.use() as nats:
            await nats.sessions.delete(record.id, record.revision)


def _packed(record: Record) -> bytes:
    return record.model_dump_json().encode()
