"""What a session's owner does for it: copies its events out, and checkpoints what it learns."""

import asyncio
import io
import time
from contextlib import suppress
from typing import Any

import numpy as np
from nats.js.errors import NotFoundError

from bci_server.api.schemas import SessionInfo
from bci_server.cluster.broker import Broker
from bci_server.cluster.event_log import Journal
from bci_server.cluster.records import ChangedError, Record, Records, StreamIdentity
from bci_server.cluster.tasks import first_of
from bci_server.errors import UnavailableError
from bci_server.pipeline.data import Array
from bci_server.sessions.session import Session

CHECKPOINT = 10.0  # Seconds between checkpoints.
_TICK = 0.5


class Tenancy:
    """Decoding never waits for any of this. While NATS is down, it just keeps trying."""

    def __init__(self, broker: Broker, session: Session, record: Record) -> None:
        self.session, self.record = session, record
        self.over = asyncio.Event()
        """Set when the session stops being this server's."""
        self._broker, self._records = broker, Records(broker)
        self._journal = Journal(broker, session.id)
        self._copied: int | None = None
        """The `id` of the last event in the stream, if that is known."""
        self._copying, self._writing = asyncio.Lock(), asyncio.Lock()

    async def keep(self) -> None:
        """Returns only if another server has taken the session, or deleted it."""
        with suppress(ChangedError):
            await first_of(self._keep_copying(), self._keep_checkpointing())

    def doubt(self) -> None:
        """This server's lease had lapsed, so check at once that the session is still its own."""
        self._copied = None

    async def offer(self, stream: StreamIdentity | None, recording: str | None) -> None:
        """Leave a stopped session, with nothing lost, to any server that can see its source."""
        await self._copy()
        await self._checkpoint()
        stream = stream or self.record.stream
        info = self.record.info | {"recording": recording}
        self.record = await self._records.update(self.record, owner=None, stream=stream, info=info)

    async def is_replaced(self) -> bool:
        """Without NATS, there is no telling."""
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
                await asyncio.sleep(0)  # Clients first.

    async def _copy(self) -> None:
        feed = self.session.feed
        async with self._copying:
            while self._copied != feed.last_id:
                if self._copied is None:
                    # In this order: a successor that writes after the check then makes ours fail.
                    stored = await self._journal.catch_up()
                    await self._confirm()
                    self._copied = min(stored, feed.last_id)
                    continue
                texts, cursor = feed.read(self._copied)
                self._copied = None
                with suppress(ChangedError):
                    for text in texts:
                        await self._journal.append(text)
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
        session, name = self.session, self.record.checkpoint
        await self._confirm()
        if session.pipeline:
            # Named after its writer, so that a frozen owner can't overwrite its successor's.
            name = f"{session.id}.{self.record.owner}"
            content = await asyncio.to_thread(lambda: _pack(session.snapshot()))
            async with self._broker.use() as nats:
                await nats.checkpoints.put(name, content)
        stream = StreamIdentity(**session.stream) if session.stream else self.record.stream
        async with self._writing:
            old = self.record
            self.record = await self._records.update(
                old, checkpoint=name, stream=stream, **progress(session)
            )
        if old.checkpoint != name:
            await _delete_checkpoint(self._broker, old)

    async def _confirm(self) -> None:
        """Raises ChangedError unless the record still names this server."""
        async with self._writing:
            found = await self._records.find(self.session.id)
            if found and found.owner == self.record.owner:
                self.record.revision = found.revision
            else:
                # NATS may only have lost its storage. Revision 0 means "if it never had it".
                self.record.revision = 0
                self.record = await self._records.update(self.record)


def progress(session: Session) -> dict[str, Any]:
    """The fields of its record that follow the session."""
    return {
        "sha256": session.model.sha256 if session.model else "",
        "info": SessionInfo.of(session).model_dump(mode="json"),
        "autosave": session.profile.autosave,
        **session.recording_plan._asdict(),
    }


async def load_checkpoint(broker: Broker, record: Record) -> dict[str, Array] | None:
    if record.checkpoint is None:
        return None
    async with broker.use() as nats:
        try:
            stored = await asyncio.wait_for(nats.checkpoints.get(record.checkpoint), CHECKPOINT)
        except NotFoundError:
            return None
    with np.load(io.BytesIO(stored.data or b""), allow_pickle=False) as arrays:
        return dict(arrays)


async def erase(broker: Broker, record: Record) -> None:
    """Remove all that the cluster holds of a session."""
    await Records(broker).delete(record)
    await Journal(broker, record.id).erase()
    await _delete_checkpoint(broker, record)


async def _delete_checkpoint(broker: Broker, record: Record) -> None:
    if record.checkpoint:
        async with broker.use() as nats:
            with suppress(NotFoundError):
                await nats.checkpoints.delete(record.checkpoint)


def _pack(snapshot: dict[str, Array]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **snapshot)
    return buffer.getvalue()
