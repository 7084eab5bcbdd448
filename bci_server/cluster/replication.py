"""Copies a session's events and checkpoints into NATS, for whichever server runs it next."""

import asyncio
import time
from contextlib import suppress
from typing import Any

from nats.js.errors import NotFoundError

from bci_server.api.schemas import SessionInfo
from bci_server.cluster.broker import Broker
from bci_server.cluster.event_log import EventLog
from bci_server.cluster.records import ChangedError, Record, Records
from bci_server.cluster.tasks import first_of
from bci_server.errors import UnavailableError
from bci_server.pipeline.data import Array
from bci_server.pipeline.snapshot import pack, unpack
from bci_server.sessions.checkpoint import StreamIdentity
from bci_server.sessions.session import Session

CHECKPOINT = 10.0  # Seconds between checkpoints.
_TICK = 0.5


class Replicator:
    """Decoding never waits for any of this. While NATS is down, it just keeps trying."""

    def __init__(self, broker: Broker, session: Session, record: Record) -> None:
        self.session, self.record = session, record
        self.over = asyncio.Event()
        """Set when the session stops being this server's."""
        self._broker, self._records = broker, Records(broker)
        self._event_log = EventLog(broker, session.id)
        self._copied: int | None = None
        """The `id` of the last event in the stream, if that is known."""
        self._copying, self._writing = asyncio.Lock(), asyncio.Lock()

    async def keep(self) -> None:
        """Returns only if another server has taken the session, or deleted it."""
        with suppress(ChangedError):
            await first_of(self._keep_copying(), self._keep_checkpointing())

    def recheck(self) -> None:
        """This server's lease had lapsed, so check at once that the session is still its own."""
        self._copied = None

    async def offer(self, stream: StreamIdentity | None) -> None:
        """Leave a stopped session, with nothing lost, to any server that can see its source."""
        self.session.stream = stream or self.session.stream
        await self._copy()
        await self._checkpoint()
        self.record = await self._records.update(self.record, owner=None)

    async def is_replaced(self) -> bool:
        """Whether another server has taken the session. False if NATS can't be asked."""
        try:
            await self._confirm()
        except (ChangedError, UnavailableError) as error:
            return isinstance(error, ChangedError)
        return False

    async def erase(self) -> None:
        await self._confirm()
        await erase(self._broker, self.record)

    async def _keep_copying(self) -> None:
        with self.session.feed.listen(is_client=False) as news:
            while True:
                news.clear()
                try:
                    await self._copy()
                except UnavailableError:
                    self._copied = None  # The last event may have arrived, or may not.
                    await asyncio.sleep(_TICK)
                    continue
                await news.wait()
                await asyncio.sleep(0)  # Let the event go to clients before it goes to NATS.

    async def _copy(self) -> None:
        feed = self.session.feed
        async with self._copying:
            while self._copied != feed.last_id:
                if self._copied is None:
                    # Read the log before checking ownership. If another server takes over
                    # after the check, its first event then makes NATS reject our next one.
                    stored = await self._event_log.catch_up()
                    await self._confirm()
                    self._copied = min(stored, feed.last_id)
                    continue
                texts, cursor = feed.read(self._copied)
                self._copied = None
                with suppress(ChangedError):
                    for text in texts:
                        await self._event_log.append(text)
                    self._copied = cursor

    async def _keep_checkpointing(self) -> None:
        session, due, saved = self.session, 0.0, None
        while True:
            now = (session.state, session.recording, session.profile.name)
            with suppress(UnavailableError):
                if self._copied is None:
                    await self._copy()
                if now != saved or time.monotonic() > due:
                    await self._checkpoint()
                    saved, due = now, time.monotonic() + CHECKPOINT
            await asyncio.sleep(_TICK)

    async def _checkpoint(self) -> None:
        session, name = self.session, self.record.snapshot
        await self._confirm()
        if session.pipeline:
            # Named after this server, so that after a freeze it can't overwrite a new owner's.
            name = f"{session.id}.{self.record.owner}"
            content = await asyncio.to_thread(lambda: pack(session.snapshot()))
            async with self._broker.use() as nats:
                await nats.checkpoints.put(name, content)
        async with self._writing:
            old = self.record
            self.record = await self._records.update(old, snapshot=name, **state_of(session))
        if old.snapshot != name:
            await _delete_snapshot(self._broker, old)

    async def _confirm(self) -> None:
        """Raises ChangedError unless the record still names this server."""
        async with self._writing:
            found = await self._records.find(self.session.id)
            if found and found.owner == self.record.owner:
                self.record.revision = found.revision
            else:
                # Perhaps NATS lost its storage. A write at revision 0 succeeds only if it did.
                self.record.revision = 0
                self.record = await self._records.update(self.record)


def state_of(session: Session) -> dict[str, Any]:
    """The fields of its record that change as the session runs."""
    description = SessionInfo.of(session).model_dump(mode="json")
    return {"checkpoint": session.checkpoint(), "description": description}


async def load_snapshot(broker: Broker, record: Record) -> dict[str, Array] | None:
    if record.snapshot is None:
        return None
    async with broker.use() as nats:
        try:
            stored = await asyncio.wait_for(nats.checkpoints.get(record.snapshot), CHECKPOINT)
        except NotFoundError:
            return None
    return unpack(stored.data or b"")


async def erase(broker: Broker, record: Record) -> None:
    """Remove all that the cluster holds of a session."""
    await Records(broker).delete(record)
    await EventLog(broker, record.id).erase()
    await _delete_snapshot(broker, record)


async def _delete_snapshot(broker: Broker, record: Record) -> None:
    if record.snapshot:
        async with broker.use() as nats:
            with suppress(NotFoundError):
                await nats.checkpoints.delete(record.snapshot)
