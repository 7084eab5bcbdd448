"""Takes over the sessions whose owner has died, or has handed them over."""

import asyncio
import time
from contextlib import suppress

from nats.aio.msg import Msg

from bci_server.cluster.broker import Broker
from bci_server.cluster.event_log import Journal
from bci_server.cluster.files import SharedFiles
from bci_server.cluster.leases import Leases
from bci_server.cluster.ownership import OFFERS, Holdings
from bci_server.cluster.records import ChangedError, Record, Records, StreamIdentity
from bci_server.cluster.replication import erase, load_checkpoint
from bci_server.cluster.signing import is_sealed
from bci_server.errors import BciError
from bci_server.pipeline.data import Layout
from bci_server.sessions import logs
from bci_server.sessions.manager import Manager
from bci_server.sessions.outputs.feed import Feed
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.resumed import Ended, Resumed
from bci_server.sessions.storage.recording_files import recording_digest
from bci_server.sources.lsl import list_streams

log = logs.background_logger(__name__)

JUMP = 1_000_000
"""Added to `seq` and `id` after a crash. The old owner's clients may have had events that the
stream never got, and none of those numbers may be used again."""
_SURVEY = 30.0  # Seconds between readings of every record, when no server has come or gone.
_REST = 10.0  # Seconds before a session that wouldn't start here is tried again.
_LOOK_AGAIN = 2.0  # The same, for one whose source is out of sight.
_AT_ONCE = 8  # Few enough that the servers which race for sessions each win some.


class Succession:
    def __init__(
        self,
        broker: Broker,
        leases: Leases,
        holdings: Holdings,
        files: SharedFiles,
        manager: Manager,
    ) -> None:
        self.orphans: list[Record] = []
        self._broker, self._leases, self._records = broker, leases, Records(broker)
        self._holdings, self._files, self._manager = holdings, files, manager
        self._servers: set[str] = set()
        self._survey_due = 0.0
        self._resting: dict[str, float] = {}
        broker.handlers[OFFERS] = self._hear_offer

    async def look_for_orphans(self) -> None:
        servers = await self._leases.ids()
        if servers != self._servers or time.monotonic() > self._survey_due:
            self._survey_due = time.monotonic() + _SURVEY
            records, self._servers = await self._records.all(), servers
        else:
            records = [r for old in self.orphans if (r := await self._records.find(old.id))]
        self.orphans = [record for record in records if record.owner not in servers]
        self._resting = {key: end for key, end in self._resting.items() if end > time.monotonic()}
        wanted = [record for record in self.orphans if self._may_take(record)]
        streams = await self._streams() if any(record.stream for record in wanted) else []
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
            and record.id not in self._resting
            and record.id not in self._holdings.tenancies
            and is_sealed(config, f"{record.id} {record.request}".encode(), record.seal)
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
            if record.is_spent:
                await erase(self._broker, record)
            elif record.has_ended or await self._can_see(record, streams):
                await self._take(record)
            else:
                self._resting[record.id] = time.monotonic() + _LOOK_AGAIN

    async def _can_see(self, record: Record, streams: list[StreamIdentity]) -> bool:
        source = record.parsed_request().source
        if record.stream:
            # It is opened by name and source ID, so a namesake in sight could be taken for it.
            wanted = (record.stream.name, record.stream.source_id)
            return [s for s in streams if (s.name, s.source_id) == wanted] == [record.stream]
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
            return bool(record.info["site"] == self._leases.own.site)
        return digest == record.replay_digest

    async def _take(self, orphan: Record) -> None:
        await self._files.sync()
        record = await self._records.update(orphan, owner=self._leases.own.id)
        try:
            resumed = await self._resumed(orphan)
            session = await asyncio.to_thread(self._manager.resume, _request(record), resumed)
        except BciError as error:
            log.warning("Can't take over session %s: %r", record.id, str(error))
            self._resting[record.id] = time.monotonic() + _REST
            await self._records.update(record, owner=orphan.owner)
        else:
            self._holdings.hold(session, record)

    async def _resumed(self, record: Record) -> Resumed:
        feed = Feed(self._manager.services.config.limits.history_bytes)
        texts = await Journal(self._broker, record.id).read()
        last_seq = feed.restore(texts)
        jump = JUMP if record.owner and not record.has_ended else 0
        feed.last_id = max(feed.last_id, record.info["last_id"]) + jump
        how = "stopped answering" if record.owner else "handed it over"
        message = (
            f"This session's server at '{record.info['site']}' {how}, and it goes on at "
            f"'{self._leases.own.site}'. Its `start` and `end` count from 0 again."
        )
        if record.info["source"]["type"] == "replay":
            message += " The replay starts from the beginning."
        return Resumed(
            id=record.id,
            created=record.info["created"],
            unattended=record.unattended,
            feed=feed,
            seq=max(last_seq, record.info["seq"]) + jump,
            snapshot=await load_checkpoint(self._broker, record),
            sha256=record.sha256,
            paused=bool((record.info["adaptation"] or {}).get("paused")),
            message=message,
            autosave=record.autosave,
            recordings=tuple(record.info.get("recordings", ())),
            ended=_ended(record) if record.has_ended else None,
        )


def _ended(record: Record) -> Ended:
    info = record.info
    layout = Layout(record.id, info["sfreq"], tuple(info["channels"])) if info["sfreq"] else None
    return Ended(info["state"], info["message"], layout)


def _request(record: Record) -> SessionRequest:
    """The same request, but tied to the stream that it chose, and recording to a new file."""
    request = record.parsed_request()
    if record.has_ended:
        return request
    source = request.source
    if source.type == "lsl":
        source = source.model_copy(update={"wait": True})
    if stream := record.stream:
        chosen = {"name": stream.name, "source_id": stream.source_id or None}
        source = source.model_copy(update=chosen)
    changes = {"source": source, "record": _recording(record, request)}
    code = record.participant_code or request.participant_code
    return request.model_copy(update=changes | {"participant_code": code})


def _recording(record: Record, request: SessionRequest) -> bool | str:
    if record.record is None:  # Release 0.2.0 wrote it.
        return bool((request.record and record.checkpoint is None) or record.info["recording"])
    # A name that is in use at one site isn't given to a second file at another.
    return bool(record.record) if record.info["recordings"] else record.record
