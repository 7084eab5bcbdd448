"""Asks every server what it has, and picks the servers for a new session."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any
from urllib.parse import urlencode

import httpx
from starlette.types import ASGIApp

from bci_server.api import inventory, recordings
from bci_server.api.routes import path_of
from bci_server.cluster.leases import Leases, Peer
from bci_server.errors import BciError, ConflictError, NotFoundError, UnavailableError, some
from bci_server.sessions.checkpoint import StreamIdentity
from bci_server.sessions.requests import LslRequest, SourceRequest

log = logging.getLogger(__name__)

Json = dict[str, Any]


class Placement:
    """`reach` takes a server's id, and gives an ASGI application that forwards to it."""

    def __init__(self, leases: Leases, reach: Callable[[str], ASGIApp]) -> None:
        self._leases, self._reach = leases, reach

    async def ask(self, peer: Peer, route: str) -> httpx.Response:
        transport = httpx.ASGITransport(self._reach(peer.id))
        request = httpx.Request("GET", f"http://localhost{route}")
        response = await transport.handle_async_request(request)
        await response.aread()
        return response

    async def gather(self, route: str, peers: list[Peer]) -> list[tuple[Peer, Json]]:
        """Every item that these servers list at a route. One that has just died lists nothing."""

        async def listed(peer: Peer) -> list[tuple[Peer, Json]]:
            try:
                response = await self.ask(peer, route)
            except UnavailableError:
                return []
            if not response.is_success:
                log.warning("Site %r doesn't list %s: %r", peer.site, route, response.text)
                return []
            return [(peer, item) for item in response.json()]

        return [item for items in await asyncio.gather(*map(listed, peers)) for item in items]

    async def candidates(self, source: SourceRequest) -> list[Peer]:
        """The servers to try, best first. If none has the source, one that will say so."""
        peers = await self._at(source.site)
        if source.type == "replay":
            return await self.holders(source.path, source.site)
        if source.type == "push" or len(peers) == 1:
            return peers
        return (await self.find_stream(source, peers))[0] or peers[:1]

    async def holders(self, path: str, site: str | None) -> list[Peer]:
        """The servers that have a recording, least loaded first."""
        peers = await self._at(site)
        if len(peers) == 1:
            return peers
        listed = await self.gather(path_of(inventory.recordings), peers)
        found = [peer for peer, each in listed if each["path"] == path]
        if len(found) > 1:
            digests = await asyncio.gather(*(self._digest(peer, path) for peer in found))
            if len(set(digests)) > 1:
                sites = sorted({peer.site for peer in found})
                who = f"Sites {some(sites)}" if len(sites) > 1 else f"The servers at {sites[0]!r}"
                remedy = "Give a site" if len(sites) > 1 else "Rename one"
                raise BciError(f"{who} have different files called {path!r}. {remedy}.")
        return found or peers

    async def _digest(self, peer: Peer, path: str) -> str:
        """If a server can't say, its file counts as unlike any other."""
        response = await self.ask(peer, f"{path_of(recordings.digest)}?{urlencode({'path': path})}")
        if response.status_code == 409:
            raise ConflictError(response.json()["detail"])
        return response.text if response.is_success else peer.id

    async def find_stream(
        self, source: LslRequest, peers: list[Peer] | None = None
    ) -> tuple[list[Peer], StreamIdentity | None]:
        """The servers that can see a stream, least loaded first, and which stream that is."""
        seen: dict[StreamIdentity, list[Peer]] = {}
        for peer, stream in await self.gather(
            path_of(inventory.streams), peers or await self._at(source.site)
        ):
            if (
                stream["kind"] == "eeg"
                and source.name in (None, stream["name"])
                and source.source_id in (None, stream["source_id"])
            ):
                seen.setdefault(StreamIdentity(**stream), []).append(peer)
        if len(seen) > 1:
            choices = [
                f"'{stream.name}' with source ID '{stream.source_id}' at '{in_sight[0].site}'"
                for stream, in_sight in seen.items()
            ]
            raise BciError(
                f"There are {len(seen)} EEG streams that fit: {some(choices)}. "
                "Give the source's name, source_id or site."
            )
        return next(((in_sight, stream) for stream, in_sight in seen.items()), ([], None))

    async def _at(self, site: str | None) -> list[Peer]:
        peers = [peer for peer in await self._leases.peers() if peer.decodes]
        if not peers:
            raise UnavailableError("None of the cluster's servers takes sessions. Start one.")
        if found := [peer for peer in peers if site in (None, peer.site)]:
            return found
        sites = sorted({peer.site for peer in peers})
        raise NotFoundError(f"No site {site!r}. Choose from {some(sites)}.")
