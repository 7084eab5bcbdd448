"""The sessions that this server owns, and each way of getting or losing one."""

import asyncio
import logging
from contextlib import suppress

from bci_server.cluster.broker import Broker
from bci_server.cluster.event_log import EventLog
from bci_server.cluster.files import SharedFiles
from bci_server.cluster.leases import Leases
from bci_server.cluster.records import ChangedError, Record, Records
from bci_server.cluster.replication import Replicator, state_of
from bci_server.cluster.signing import sign
from bci_server.cluster.tasks import cancel
from bci_server.errors import UnavailableError
from bci_server.sessions.checkpoint import StreamIdentity
from bci_server.sessions.manager import Manager
from bci_server.sessions.session import Session

log = logging.getLogger(__name__)

OFFERS = "bci.offers"
"""A message here says that a session is waiting for an owner."""


class Ownership:
    def __init__(
        self, broker: Broker, leases: Leases, files: SharedFiles, manager: Manager
    ) -> None:
        self.replicators: dict[str, Replicator] = {}
        self._broker, self._leases, self._manager = broker, leases, manager
        self._files = files
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._unerased: list[Replicator] = []

    @property
    def load(self) -> int:
        return sum(not session.ending.is_set() for session in self._manager.sessions)

    async def register(self, session: Session, replay_digest: str | None) -> None:
        """Tell the cluster of a new session."""
        request = session.request.model_dump_json(exclude_unset=True)
        record = Record(
            id=session.id,
            owner=self._leases.own.id,
            request=request,
            signature=sign(self._manager.services.config, f"{session.id} {request}".encode()),
            unattended=session.unattended,
            replay_digest=replay_digest,
            **state_of(session),
        )
        await Records(self._broker).create(record)
        await EventLog(self._broker, session.id).erase()  # An earlier session may have had its id.
        self.hold(session, record)
        with suppress(UnavailableError):
            await self.renew_lease()  # So that the next session is placed by the new load.

    def hold(self, session: Session, record: Record) -> None:
        session.is_owned = lambda: self._leases.is_settled
        replicator = self.replicators[session.id] = Replicator(self._broker, session, record)
        self._tasks[session.id] = asyncio.create_task(self._keep(replicator))

    async def renew_lease(self) -> None:
        if await self._leases.renew(self.load):
            for replicator in self.replicators.values():
                replicator.recheck()

    async def tidy(self) -> None:
        """Erase the sessions that the manager no longer has."""
        running = {session.id for session in self._manager.sessions}
        for session_id in self.replicators.keys() - running:
            if replicator := await self._stop_replicating(session_id):
                self._unerased.append(replicator)
        while self._unerased:
            replicator = self._unerased.pop()
            try:
                with suppress(ChangedError):
                    await replicator.erase()
            except UnavailableError:
                self._unerased.append(replicator)
                return

    async def hand_over(self, session_id: str, stream: StreamIdentity | None = None) -> None:
        """Stop a session here with no last event, so that its clients follow it."""
        if not (replicator := await self._stop_replicating(session_id)):
            return
        is_replaced = await replicator.is_replaced()
        await asyncio.to_thread(self._manager.release, session_id, save=not is_replaced)
        try:
            if replicator.session.profile.name:
                await self._files.sync()  # The next owner must find its last save.
            await replicator.offer(stream)
            async with self._broker.use() as nats:
                await nats.nats.publish(OFFERS)
        except (ChangedError, UnavailableError) as error:
            log.warning("Session %s was not handed over: %s", session_id, error)
        finally:
            replicator.over.set()

    async def _keep(self, replicator: Replicator) -> None:
        await replicator.keep()
        session = replicator.session
        log.warning("Session %s is no longer this server's, and stops here.", session.id)
        self.replicators.pop(session.id, None)
        self._tasks.pop(session.id, None)
        replicator.over.set()
        await asyncio.to_thread(self._manager.release, session.id, save=False)

    async def _stop_replicating(self, session_id: str) -> Replicator | None:
        replicator = self.replicators.pop(session_id, None)
        if task := self._tasks.pop(session_id, None):
            await cancel(task)
        return replicator
