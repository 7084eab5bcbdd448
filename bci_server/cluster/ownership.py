"""The sessions that this server owns, and each way of getting or losing one."""

import asyncio
from contextlib import suppress

from bci_server.cluster.broker import Broker
from bci_server.cluster.event_log import Journal
from bci_server.cluster.files import SharedFiles
from bci_server.cluster.leases import Leases
from bci_server.cluster.records import ChangedError, Record, Records, StreamIdentity
from bci_server.cluster.replication import Tenancy, progress
from bci_server.cluster.signing import seal
from bci_server.cluster.tasks import cancel
from bci_server.errors import UnavailableError
from bci_server.sessions import logs
from bci_server.sessions.manager import Manager
from bci_server.sessions.session import Session

log = logs.background_logger(__name__)

OFFERS = "bci.offers"
"""A message here says that a session is waiting for an owner."""


class Holdings:
    def __init__(
        self, broker: Broker, leases: Leases, files: SharedFiles, manager: Manager
    ) -> None:
        self.tenancies: dict[str, Tenancy] = {}
        self._broker, self._leases, self._manager = broker, leases, manager
        self._files = files
        self._keepers: dict[str, asyncio.Task[None]] = {}
        self._unerased: list[Tenancy] = []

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
            seal=seal(self._manager.services.config, f"{session.id} {request}".encode()),
            unattended=session.unattended,
            replay_digest=replay_digest,
            **progress(session),
        )
        await Records(self._broker).create(record)
        await Journal(self._broker, session.id).erase()  # An earlier session may have had its id.
        self.hold(session, record)
        with suppress(UnavailableError):
            await self.renew_lease()  # So that the next session is placed by the new load.

    def hold(self, session: Session, record: Record) -> None:
        session.is_owned = lambda: self._leases.is_settled
        tenancy = self.tenancies[session.id] = Tenancy(self._broker, session, record)
        self._keepers[session.id] = asyncio.create_task(self._keep(tenancy))

    async def renew_lease(self) -> None:
        if await self._leases.renew(self.load):
            for tenancy in self.tenancies.values():
                tenancy.doubt()

    async def tidy(self) -> None:
        """Erase the sessions that the manager no longer has."""
        running = {session.id for session in self._manager.sessions}
        for session_id in self.tenancies.keys() - running:
            if tenancy := await self._let_go(session_id):
                self._unerased.append(tenancy)
        while self._unerased:
            tenancy = self._unerased.pop()
            try:
                with suppress(ChangedError):
                    await tenancy.erase()
            except UnavailableError:
                self._unerased.append(tenancy)
                return

    async def hand_over(self, session_id: str, stream: StreamIdentity | None = None) -> None:
        """Stop a session here with no last event, so that its clients follow it."""
        if not (tenancy := await self._let_go(session_id)):
            return
        recording, is_replaced = tenancy.session.recording, await tenancy.is_replaced()
        await asyncio.to_thread(self._manager.release, session_id, save=not is_replaced)
        try:
            if tenancy.session.profile.name:
                await self._files.sync()  # The next owner must find its last save.
            await tenancy.offer(stream, recording)
            async with self._broker.use() as nats:
                await nats.nats.publish(OFFERS)
        except (ChangedError, UnavailableError) as error:
            log.warning("Session %s was not handed over: %s", session_id, error)
        finally:
            tenancy.over.set()

    async def _keep(self, tenancy: Tenancy) -> None:
        await tenancy.keep()
        session = tenancy.session
        log.warning("Session %s is no longer this server's, and stops here.", session.id)
        self.tenancies.pop(session.id, None)
        self._keepers.pop(session.id, None)
        tenancy.over.set()
        await asyncio.to_thread(self._manager.release, session.id, save=False)

    async def _let_go(self, session_id: str) -> Tenancy | None:
        tenancy = self.tenancies.pop(session_id, None)
        if keeper := self._keepers.pop(session_id, None):
            await cancel(keeper)
        return tenancy
