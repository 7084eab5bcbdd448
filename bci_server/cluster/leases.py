"""Which servers are alive. Each renews one key-value entry, which expires if it doesn't.

One lease covers all of a server's sessions, so its cost doesn't grow with them.
"""

import asyncio
import secrets
import time

from nats.js.errors import KeyNotFoundError
from pydantic import BaseModel

from bci_server.cluster.broker import LEASE, Broker

_STREAM, _PREFIX = "KV_bci-leases", "$KV.bci-leases."


class Peer(BaseModel):
    """A server, as its lease describes it."""

    id: str
    site: str
    load: int
    """Its sessions that haven't ended."""
    decodes: bool


class Leases:
    def __init__(self, broker: Broker, site: str, decodes: bool) -> None:
        self.own = Peer(id=secrets.token_hex(6), site=site, load=0, decodes=decodes)
        self._broker = broker
        self._renewed = self._held_since = -float("inf")

    @property
    def is_settled(self) -> bool:
        """Whether a missing lease means a dead server. Just after an outage, it may not."""
        now = time.monotonic()
        return now - self._renewed < LEASE / 2 and now - self._held_since > LEASE / 2

    async def renew(self, load: int) -> bool:
        """Returns whether it had lapsed, in which case others may have taken its sessions."""
        self.own.load, began = load, time.monotonic()
        async with self._broker.use() as nats:
            await nats.leases.put(self.own.id, self.own.model_dump_json().encode())
        lapsed = time.monotonic() - self._renewed > LEASE / 2
        self._renewed = began
        if lapsed:
            self._held_since = time.monotonic()
        return lapsed

    def distrust(self) -> None:
        """Count this server's lease as lapsed, since NATS may have lost it in an outage."""
        self._renewed = -float("inf")

    async def give_up(self) -> None:
        async with self._broker.use() as nats:
            await nats.jetstream.purge_stream(_STREAM, subject=_PREFIX + self.own.id)

    async def ids(self) -> set[str]:
        async with self._broker.use() as nats:
            return set(await nats.keys(_STREAM, _PREFIX))

    async def peers(self) -> list[Peer]:
        """Every live server, this one included, the least loaded first."""
        others = await asyncio.gather(*map(self.find, await self.ids() - {self.own.id}))
        return sorted([self.own, *filter(None, others)], key=lambda peer: peer.load)

    async def find(self, server: str) -> Peer | None:
        async with self._broker.use() as nats:
            try:
                return Peer.model_validate_json((await nats.leases.get(server)).value or b"")
            except KeyNotFoundError:
                return None
