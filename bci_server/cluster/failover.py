"""Takes over the sessions whose owner has died, or has handed them over."""

import asyncio
import logging
import time
from contextlib import suppress

from nats.aio.msg import Msg

from bci_server.cluster.broker import Broker
from bci_server.cluster.event_log import EventLog
from bci_server.cluster.files import SharedFiles
from bci_server.cluster.leases import Leases
from bci_server.cluster.ownership import OFFERS, Ownership
from bci_server.cluster.records import ChangedError, Record, Records
from bci_server.cluster.replication import erase, load_snapshot
from bci_server.cluster.signing import is_signed
from bci_server.errors import BciError
from bci_server.sessions.checkpoint import JUMP, Resumed, StreamIdentity
from bci_server.sessions.manager import Manager
from bci_server.sessions.outputs.feed import Feed
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.storage.recording_files import recording_digest
from bci_server.sources.lsl.listing import list_streams

log = logging.getLogger(__name__)

_SURVEY = 30.0  # Seconds between readings of every record, when no server has come or gone.
_RETRY = 10.0  # Seconds before a session that wouldn't start here is tried again.
_LOOK_AGAIN = 2.0  # The same, for one whose source is out of sight.
_AT_ONCE = 8  # Sessions claimed at a time. Small batches let other servers claim some too.


class Failover:
    def __init__(
        self,
        broker: Broker,
        leases: Leases,
        ownership: Ownership,
        files: SharedFiles,
        manager: Manager,
    ) -> None:
        self.orphans: list[Record] = []
        """The sessions that no live server owns."""
        self._broker, self._leases, self._records = broker, leases, Records(broker)
        self._ownership, self._files, self._manager = ownership, files, manager
        self._servers: set[str] = set()
        self._survey_due = 0.0
        self._retry_at: dict[str, float] = {}
        broker.handlers[OFFERS] = self._hear_offer

    async def look_for_orphans(self) -> None:
        servers = await self._leases.ids()
        if servers != self._servers or time.monotonic() > self._survey_due:
            self._survey_due = time.monotonic() + _SURVEY
            records, self._servers = await self._records.all(), servers
        else:
            records = [r for old in self.orphans if (r := await self._records.find(old.id))]
        self.orphans = [record for record in records if record.owner not in servers]
        self._retry_at = {key: end for key, end in self._retry_at.items() if end > time.monotonic()}
        wanted = [record for record in self.orphans if self._may_take(record)]
        streams = await self._streams() if any(each.checkpoint.stream for each in wanted) else []
        for start in range(0, len(wanted), _AT_ONCE):
            batch = wanted[start : start + _AT_ONCE]
            await asyncio.gather(*(self._consider(record, streams) for record in batch))

    async def _hear_offer(self, _: Msg) -> None:
        self._survey_due = 0.0

    def _may_take(self, record: Record) -> bool:
        config = self._manager.services.config
        return (
            self._leases.own.decodes
            and (record.owner is None or self._leases.is_settled)
            and record.id not in self._retry_at
            and record.id not in self._ownership.replicators
            and is_signed(config, f"{record.id} {record.request}".encode(), record.signature)
        )

    async def _streams(self) -> list[StreamIdentity]:
        with suppress(BciError):  # This server may have no LSL at all.
            found = await asyncio.to_thread(list_streams)
            return [StreamIdentity(**each.model_dump()) for each in found if each.kind == "eeg"]
        return []

    async def _consider(self, record: Record, streams: list[StreamIdentity]) -> None:
        if record.owner and await self._leases.find(record.owner):
            return
        with suppress(ChangedError):
            if record.can_be_erased:
                await erase(self._broker, record)
            elif record.has_ended or await self._can_see(record, streams):
                await self._take(record)
            else:
                self._retry_at[record.id] = time.monotonic() + _LOOK_AGAIN

    async def _can_see(self, record: Record, streams: list[StreamIdentity]) -> bool:
        source = record.parsed_request().source
        if stream := record.checkpoint.stream:
            # It is opened by name and source ID, so another stream with both could be taken for it.
            wanted = (stream.name, stream.source_id)
            return [s for s in streams if (s.name, s.source_id) == wanted] == [stream]
        if source.type == "replay":
            return await asyncio.to_thread(self._has_replay, record, source.path)
        return source.type == "push" or source.site in (None, self._leases.own.site)

    def _has_replay(self, record: Record, path: str) -> bool:
        """Whether this server has the very same file. With no digest, only its own site does."""
        try:
            digest = recording_digest(self._manager.services.config.recordings, path)
        except BciError:
            return False
        if record.replay_digest is None:
            return record.checkpoint.site == self._leases.own.site
        return digest == record.replay_digest

    async def _take(self, orphan: Record) -> None:
        await self._files.sync()
        record = await self._records.update(orphan, owner=self._leases.own.id)
        try:
            resumed = await self._resumed(orphan)
            session = await asyncio.to_thread(self._manager.resume, _request(record), resumed)
        except (BciError, ValueError) as error:  # The latter, for a damaged snapshot.
            log.warning("Can't take over session %s: %r", record.id, str(error))
            self._retry_at[record.id] = time.monotonic() + _RETRY
            await self._records.update(record, owner=orphan.owner)
        else:
            self._ownership.hold(session, record)

    async def _resumed(self, record: Record) -> Resumed:
        feed = Feed(self._manager.services.config.limits.history_bytes)
        texts = await EventLog(self._broker, record.id).read()
        last_seq = feed.restore(texts)
        jump = JUMP if record.owner and not record.has_ended else 0
        saved, progress = record.checkpoint, record.checkpoint.progress
        feed.last_id = max(feed.last_id, progress.last_id) + jump
        progress = progress.model_copy(update={"seq": max(last_seq, progress.seq) + jump})
        how = "stopped answering" if record.owner else "handed it over"
        message = (
            f"This session's server at '{saved.site}' {how}, and it goes on at "
            f"'{self._leases.own.site}'. Its `start` and `end` count from 0 again."
        )
        if record.parsed_request().source.type == "replay":
            message += " The replay starts from the beginning."
        saved = saved.model_copy(update={"progress": progress})
        snapshot = await load_snapshot(self._broker, record)
        return Resumed(record.id, record.unattended, saved, snapshot, message, feed)


def _request(record: Record) -> SessionRequest:
    request = record.parsed_request()
    if record.has_ended:
        return request
    if request.source.type == "lsl":
        source = request.source.model_copy(update={"wait": True})
        request = request.model_copy(update={"source": source})
    saved = record.checkpoint
    if saved.progress.recordings:  # A file name in use at one site isn't used again at another.
        saved = saved.model_copy(update={"record": bool(saved.record)})
    return saved.continued(request, saved.stream)
