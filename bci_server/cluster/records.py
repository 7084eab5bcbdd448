"""What the cluster knows of each session: one key-value entry, changed only by revision."""

import asyncio
import json
import re
from typing import Any

from nats.js.errors import KeyNotFoundError, KeyWrongLastSequenceError
from pydantic import BaseModel, Field

from bci_server.cluster.broker import Broker
from bci_server.errors import BciError
from bci_server.sessions.checkpoint import Checkpoint
from bci_server.sessions.requests import SessionRequest

FORMAT_VERSION = 2


class Record(BaseModel):
    format_version: int = FORMAT_VERSION
    id: str
    owner: str | None
    """The server that runs it, or None while it is offered to any."""
    request: str
    """As JSON, which is what `signature` covers."""
    signature: str
    unattended: bool
    replay_digest: str | None = None
    """Tells the file that it replays from another site's of the same name."""
    checkpoint: Checkpoint
    snapshot: str | None = None
    """The name of the NATS object that holds what it has learnt."""
    description: dict[str, Any]
    """The API's last answer about it. It is only shown, while the session has no owner."""
    revision: int = Field(0, exclude=True)

    @property
    def has_ended(self) -> bool:
        return self.checkpoint.progress.has_ended

    @property
    def can_be_erased(self) -> bool:
        """It was deleted, or has ended and is to start afresh from some server's settings."""
        return self.has_ended and (self.unattended or self.checkpoint.progress.state == "closed")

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
                record = Record.model_validate(_migrated(json.loads(entry.value or b"")))
            except (KeyNotFoundError, KeyError, TypeError, ValueError):
                return None
        record.revision = entry.revision or 0
        return (
            record if (record.format_version, record.id) == (FORMAT_VERSION, session_id) else None
        )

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


def _migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had no checkpoint, and kept the session's state in the API's description."""
    if stored["format_version"] != 1:
        return stored
    info, request = stored["info"], SessionRequest.model_validate_json(stored["request"])
    checkpoint = {
        **{key: stored[key] for key in ("sha256", "stream")},
        **{key: info[key] for key in ("created", "site")},
        "paused": bool(info["adaptation"] and info["adaptation"]["paused"]),
        "record": bool(info["recording"] or (request.record and stored["checkpoint"] is None)),
        "progress": info,
    }
    return stored | {
        "format_version": FORMAT_VERSION,
        "signature": stored["seal"],
        "checkpoint": checkpoint,
        "snapshot": stored["checkpoint"],
        "description": info,
    }


def _packed(record: Record) -> bytes:
    return record.model_dump_json().encode()
