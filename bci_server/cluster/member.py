"""One server's part in the cluster: its pieces, and the jobs that it repeats."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from starlette.types import ASGIApp

from bci_server.api import sessions
from bci_server.api.routes import path_of
from bci_server.cluster import tunnel
from bci_server.cluster.broker import LEASE, Broker
from bci_server.cluster.channels import Channel, ElsewhereError, Switchboard
from bci_server.cluster.failover import Failover
from bci_server.cluster.files import SharedFiles
from bci_server.cluster.leases import Leases
from bci_server.cluster.ownership import Ownership
from bci_server.cluster.placement import Placement
from bci_server.cluster.records import Records
from bci_server.cluster.tasks import cancel
from bci_server.errors import BciError, UnavailableError
from bci_server.sessions.checkpoint import ENDINGS
from bci_server.sessions.config import ClusterConfig
from bci_server.sessions.manager import Manager

log = logging.getLogger(__name__)


class Member:
    """All of it runs on the event loop that serves the API."""

    def __init__(self, cluster: ClusterConfig, manager: Manager, app: ASGIApp) -> None:
        self._config, self._app = manager.services.config, app
        self.broker = broker = Broker(cluster)
        self.leases = Leases(broker, cluster.site, cluster.decodes)
        self.records = Records(broker)
        self._files = SharedFiles(broker, manager.services)
        self.ownership = Ownership(broker, self.leases, self._files, manager)
        self.failover = Failover(broker, self.leases, self.ownership, self._files, manager)
        self.placement = Placement(self.leases, self.tunnel)
        self._board = Switchboard(broker, self.leases.own.id, self._answer)
        self._jobs: list[asyncio.Task[None]] = []
        self._is_cut_off = False
        self._recovered_at = 0.0

    @property
    def is_recovering(self) -> bool:
        """NATS is just back, so owners may still be writing the records that it lost."""
        return time.monotonic() < self._recovered_at

    def tunnel(self, server: str) -> ASGIApp:
        return tunnel.Tunnel(self._board, server, self._config)

    async def join(self) -> None:
        await self.broker.connect()
        for peer in await self.leases.peers():
            with suppress(ElsewhereError):
                answer = await self.placement.ask(peer, path_of(sessions.sessions))
                if answer.status_code == 401:
                    raise BciError(answer.json()["detail"])
        await self.ownership.renew_lease()
        await self._files.sync()
        jobs = {
            self._stay_connected: LEASE / 6,
            self._board.keep_alive: 1.0,
            self.ownership.tidy: 1.0,
            self.failover.look_for_orphans: 0.25,
            self._pass_on_waiting_sessions: 2.0,
            self._files.sync: 5.0,
        }
        self._jobs = [asyncio.create_task(_repeat(job, pause)) for job, pause in jobs.items()]

    async def leave(self) -> None:
        """Hand every session over."""
        self.leases.own.decodes = False
        await cancel(*self._jobs)
        await asyncio.gather(*map(self.ownership.hand_over, list(self.ownership.replicators)))
        with suppress(UnavailableError):
            await self._files.sync()
            await self.leases.give_up()
        await self._board.close()
        await self.broker.close()

    async def sync_files(self) -> None:
        """Without NATS, this server's own files are used, and are shared when it is back."""
        with suppress(UnavailableError):
            await self._files.sync()

    async def saver_of(self, profile: str) -> str | None:
        """The id of a session, on any server or none, that is still saving this profile."""
        for record in await self.records.all():
            if record.checkpoint.save_profile == profile and not record.has_ended:
                # A record lags a moment behind its session, so the owner has the last word.
                if record.owner and (owner := await self.leases.find(record.owner)):
                    answer = await self.placement.ask(
                        owner, path_of(sessions.session, id=record.id)
                    )
                    if answer.is_success and answer.json()["state"] in ENDINGS:
                        continue
                return record.id
        return None

    async def _answer(self, channel: Channel) -> None:
        await tunnel.answer(channel, self._app, self._config)

    async def _stay_connected(self) -> None:
        try:
            if self._is_cut_off or not self.broker.is_up:
                await self._board.close()
                await self.broker.connect()
                self.leases.distrust()
                self._recovered_at = time.monotonic() + LEASE
            await self.ownership.renew_lease()
        except UnavailableError as error:
            if not self._is_cut_off:
                log.warning("%s Sessions go on for this server's own clients.", error)
            self._is_cut_off = True
        else:
            if self._is_cut_off:
                log.info("NATS is back.")
            self._is_cut_off = False

    async def _pass_on_waiting_sessions(self) -> None:
        """A stream that a session is waiting for may turn up where only another server sees it."""
        for session_id, replicator in list(self.ownership.replicators.items()):
            source = replicator.session.request.source
            waits = replicator.session.state == "waiting" and not replicator.session.pipeline
            if source.type == "lsl" and waits and not replicator.session.stream:
                with suppress(BciError):
                    in_sight, stream = await self.placement.find_stream(source)
                    is_mine = self.leases.own.id in (peer.id for peer in in_sight)
                    if in_sight and not is_mine and not replicator.session.pipeline:
                        await self.ownership.hand_over(session_id, stream)


async def _repeat(job: Callable[[], Awaitable[None]], pause: float) -> None:
    while True:
        try:
            await job()
        except UnavailableError:
            pass  # Told once, by the job that reconnects.
        except Exception:
            log.exception("A cluster job failed, and will be tried again")
        await asyncio.sleep(pause)
