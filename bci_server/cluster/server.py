"""A server that is one of a cluster."""

import asyncio
import logging
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, Self, TypeVar

from starlette.middleware import Middleware

from bci_server.api.server import Server
from bci_server.cluster.gateway import Gateway
from bci_server.cluster.member import Member
from bci_server.cluster.records import ChangedError
from bci_server.cluster.replication import erase
from bci_server.errors import BciError, ConflictError, UnavailableError
from bci_server.sessions.config import ServerConfig
from bci_server.sessions.manager import Manager, id_in_use
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.session import Session
from bci_server.sessions.storage.recording_files import recording_digest
from bci_server.sessions.storage.user_profile import profile_in_use

log = logging.getLogger(__name__)
Result = TypeVar("Result")
_HANDOVER = 10.0  # Seconds that handing the sessions over may hold up the exit.


class ClusterManager(Manager):
    """Runs this server's share of the sessions, and keeps the cluster told of them."""

    member: Member
    loop: asyncio.AbstractEventLoop | None = None
    has_joined = False

    @property
    def is_ready(self) -> bool:
        return self.has_joined and self.member.broker.is_up

    def start(self, request: SessionRequest, unattended_id: str | None = None) -> Session:
        # Asked first, so that a refusal leaves no recording behind. Registering settles a race.
        if request.id and self.call(self.member.records.find(request.id)):
            raise id_in_use(request.id)
        if (name := request.save_profile) and (other := self.call(self.member.saver_of(name))):
            raise profile_in_use(name, other)
        session = super().start(request, unattended_id)
        try:
            self.call(self.member.ownership.register(session, self._replay_digest(request)))
        except BciError as error:
            self.release(session.id, save=False)
            if isinstance(error, ChangedError):
                raise id_in_use(session.id) from None
            raise
        return session

    def delete(self, session_id: str) -> None:
        try:
            super().delete(session_id)
        finally:
            self.call(self.member.ownership.tidy())

    def close(self) -> None:
        self.has_joined = False
        if self.loop:
            try:
                self.call(asyncio.wait_for(self.member.leave(), _HANDOVER))
            except TimeoutError:
                log.warning("Not every session was handed over. The rest will be taken over.")
            self.loop = None
        super().close()

    def _replay_digest(self, request: SessionRequest) -> str | None:
        if request.source.type == "replay":
            with suppress(ConflictError):  # It is still being recorded, so no other site has it.
                return recording_digest(self.services.config.recordings, request.source.path)
        return None

    def call(self, job: Coroutine[Any, Any, Result]) -> Result:
        """Wait for a job on the event loop, from any other thread."""
        if self.loop is None:
            job.close()
            raise UnavailableError("This server is starting or stopping. Try again.")
        return asyncio.run_coroutine_threadsafe(job, self.loop).result()


class ClusterServer(Server):
    manager: ClusterManager

    def __init__(self, config: ServerConfig) -> None:
        assert config.cluster
        super().__init__(config, manager=ClusterManager(config))
        self.member = self.manager.member = Member(config.cluster, self.manager, self.app)
        self.app.user_middleware.append(Middleware(Gateway, member=self.member))  # The innermost.

    def __enter__(self) -> Self:
        super().__enter__()
        try:
            self.manager.loop = self._uvicorn.servers[0].get_loop()
            self.manager.call(self.member.join())
            log.info("Joined the cluster at %s.", self.member.broker.name)
            for session_id, request in self.config.sessions.items():
                if self.manager.call(self._is_new(session_id, request)):
                    self._start_configured(session_id, request)
            self.manager.has_joined = True
        except BaseException:
            self.__exit__()
            raise
        return self

    def _start_unattended(self) -> None:
        """Not before joining, since another server may have them already."""

    def _start_configured(self, session_id: str, request: SessionRequest) -> None:
        try:
            self._start_one(session_id, request)
        except BciError:
            # Another server with the same settings may just have been quicker.
            if self.manager.call(self._is_new(session_id, request)):
                raise

    async def _is_new(self, session_id: str, request: SessionRequest) -> bool:
        record = await self.member.records.find(session_id)
        if record is None:
            return True
        site = record.checkpoint.site
        is_held = record.owner and await self.member.leases.find(record.owner)
        if record.parsed_request() == request and (is_held or not record.has_ended):
            log.info("The cluster has session '%s' already, last at '%s'.", session_id, site)
            return False
        if is_held:
            raise ConflictError(
                f"Site '{site}' runs a different session called '{session_id}'. "
                "Rename one, or delete that one."
            )
        with suppress(ChangedError):  # If another server was quicker, starting fails.
            await erase(self.member.broker, record)
        return True
