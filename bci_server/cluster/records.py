"""What the cluster knows of each session: one key-value entry, changed only by revision."""

import asyncio
import re
from typing import Any

from nats.js.errors import KeyNotFoundError, KeyWrongLastSequenceError
from pydantic import BaseModel, Field, ValidationError

from bci_server.cluster.broker import Broker
from bci_server.pipeline.errors import BciError
from bci_server.sessions.requests import SessionRequest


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
    revision: int = Field(0, exclude=True)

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

    async def update(self, record: Record, **changes: Any) -> Record:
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
