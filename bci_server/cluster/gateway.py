"""Decides which server answers each request. It stands between the guard and the routes."""

import asyncio
import time
from contextlib import suppress
from functools import partial
from typing import Any

from pydantic import ValidationError
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bci_server.api import inventory, personal, recordings, sessions
from bci_server.api.dependencies import require_token
from bci_server.api.errors import refusal, status_of
from bci_server.api.routes import Endpoint, find_route
from bci_server.cluster.channels import ElsewhereError
from bci_server.cluster.follower import PATIENCE, RETRY, Follower
from bci_server.cluster.leases import Peer
from bci_server.cluster.member import Member
from bci_server.cluster.records import ChangedError, Record
from bci_server.cluster.replication import Replicator, erase
from bci_server.cluster.tasks import first_of
from bci_server.cluster.tunnel import ELSEWHERE, query_without
from bci_server.errors import BciError, UnavailableError
from bci_server.sessions.requests import SessionRequest

_LISTS = (sessions.sessions, inventory.streams, inventory.recordings)  # Joined from every server.
_OPENS_SOURCE = (sessions.start_session, inventory.check)
_DOWNLOADS = (
    recordings.digest, recordings.recording_file, recordings.recording_csv,
    recordings.recording_report, recordings.recording_score,
)  # fmt: skip
_USES_SHARED_FILES = (
    *_OPENS_SOURCE, *_DOWNLOADS, inventory.models, inventory.profiles, inventory.delete_profile,
    personal.train_model, sessions.delete_session, sessions.save_profile, sessions.load_profile,
)  # fmt: skip
_NOT_HERE = (404, 429)  # Refusals that another server may not share.


class Gateway:
    def __init__(self, app: ASGIApp, member: Member) -> None:
        self._app, self._member = app, member

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        endpoint, session_id = find_route(scope)
        if endpoint is None:
            return await self._app(scope, receive, send)
        if scope.get("forwarded"):
            answer = partial(self._as_owner, session_id) if session_id else self._here
            try:
                return await answer(scope, receive, send)
            except ElsewhereError:
                return await send(ELSEWHERE)
        reply = _Reply(send)
        try:
            if scope["type"] == "websocket":
                await Follower(scope, receive, send).run(partial(self._to_owner, str(session_id)))
            else:
                await self._route(scope, await Request(scope, receive).body(), receive, reply)
        except BciError as error:
            if not reply.started:
                await refusal(status_of(error), str(error))(scope, receive, send)
        except HTTPException as error:
            await refusal(error.status_code, error.detail)(scope, receive, send)
        except (ClientDisconnect, ConnectionError):
            pass

    async def _route(self, scope: Scope, body: bytes, receive: Receive, send: Send) -> None:
        member, (endpoint, session_id) = self._member, find_route(scope)
        if endpoint in (*_DOWNLOADS, inventory.recordings, personal.train_model):
            require_token(scope)  # Now, since asking the other servers shows what they have.
        if session_id:
            await self._for_session(session_id, endpoint, scope, body, receive, send)
        elif endpoint in _LISTS:
            await JSONResponse(await self._list(endpoint, scope))(scope, _replay(body), send)
        elif endpoint in _OPENS_SOURCE and (request := _parse(body)):
            if request.source.type == "replay":
                require_token(scope)
            peers = await member.placement.candidates(request.source)
            await self._first_that_has(peers, scope, body, send)
        elif member.broker.is_up and (path := _recording(endpoint, scope, body)):
            site = QueryParams(scope["query_string"]).get("site")
            await self._first_that_has(
                await member.placement.holders(path, site), scope, body, send
            )
        else:
            await self._here(scope, _replay(body), send)

    async def _list(self, endpoint: Endpoint | None, scope: Scope) -> list[dict[str, Any]]:
        member, query = self._member, query_without(scope, "token").decode()
        peers = await member.leases.peers()
        found = await member.placement.gather(f"{scope['path']}?{query}", peers)
        items = [item | {"site": peer.site} for peer, item in found]
        if endpoint is sessions.sessions:
            orphans = [_stalled(record) for record in member.failover.orphans]
            by_id = {item["id"]: item for item in (*orphans, *items)}
            return sorted(by_id.values(), key=lambda item: item["created"])
        return list({repr(item): item for item in items}.values())  # Once for each site.

    async def _first_that_has(
        self, peers: list[Peer], scope: Scope, body: bytes, send: Send
    ) -> None:
        """Try each server until one has what is asked for. Else send the first one's refusal."""
        refusals: list[_Reply] = []
        for peer in peers:
            reply = _Reply(send, withhold=_NOT_HERE)
            with suppress(ElsewhereError):
                await self._reach(peer.id)(dict(scope), _replay(body), reply)
                if reply.started:
                    return
                refusals.append(reply)
        if not refusals:
            raise UnavailableError("None of the servers that could answer does. Try again.")
        for message in refusals[0].withheld:
            await send(message)

    async def _for_session(
        self,
        session_id: str,
        endpoint: Endpoint | None,
        scope: Scope,
        body: bytes,
        receive: Receive,
        send: Send,
    ) -> None:
        """While a session has no owner, it can be looked at or deleted. Other requests wait."""
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                return await self._to_owner(session_id, dict(scope), _replay(body, receive), send)
            except ElsewhereError:
                is_itself = endpoint in (sessions.session, sessions.delete_session)
                record = await self._member.records.find(session_id) if is_itself else None
                if record and scope["method"] == "GET":
                    return await JSONResponse(_stalled(record))(scope, _replay(body), send)
                if record and scope["method"] == "DELETE" and await self._erase_orphan(record):
                    await send({"type": "http.response.start", "status": 204, "headers": []})
                    return await send({"type": "http.response.body"})
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(RETRY)

    async def _erase_orphan(self, record: Record) -> bool:
        if record.owner is None or not await self._member.leases.find(record.owner):
            with suppress(ChangedError):
                await erase(self._member.broker, record)
                return True
        return False

    async def _to_owner(self, session_id: str, scope: Scope, receive: Receive, send: Send) -> None:
        member = self._member
        if session_id in member.ownership.replicators:
            await self._as_owner(session_id, scope, receive, send)
        elif not (record := await member.records.find(session_id)):
            if member.is_recovering:
                raise ElsewhereError("The cluster is recovering. Try again.")
            await self._app(scope, receive, send)  # For its usual refusal.
        elif record.owner in (None, member.leases.own.id):
            raise ElsewhereError(_stalled(record)["message"])
        else:
            await self._reach(str(record.owner))(scope, receive, send)

    async def _as_owner(self, session_id: str, scope: Scope, receive: Receive, send: Send) -> None:
        replicator = self._member.ownership.replicators.get(session_id)
        if not replicator or self._is_superseded(replicator, scope):
            raise ElsewhereError("The session is moving to another server.")
        if scope["type"] == "http":
            return await self._here(scope, receive, send)
        if await first_of(self._app(scope, receive, send), replicator.over.wait()) == 1:
            raise ElsewhereError("The session has moved to another server.")

    def _is_superseded(self, replicator: Replicator, scope: Scope) -> bool:
        """Cut off from NATS, a server learns of a new owner only from a client's newer events."""
        after = QueryParams(scope["query_string"]).get("after", "")
        is_ahead = after.isdecimal() and int(after[:30]) > replicator.session.feed.last_id
        return is_ahead and not self._member.leases.is_settled

    async def _here(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Shared files are fetched before a route reads them, and sent before it answers."""
        changes = scope.get("method") != "GET"
        if find_route(scope)[0] not in _USES_SHARED_FILES:
            return await self._app(scope, receive, send)

        async def sending(message: Message) -> None:
            if changes and message["type"] == "http.response.start":
                await self._member.sync_files()
            await send(message)

        await self._member.sync_files()
        await self._app(scope, receive, sending)

    def _reach(self, server: str) -> ASGIApp:
        return self._here if server == self._member.leases.own.id else self._member.tunnel(server)


class _Reply:
    """Passes a response on, unless its status is one to withhold."""

    def __init__(self, send: Send, withhold: tuple[int, ...] = ()) -> None:
        self.started = False
        self.withheld: list[Message] = []
        self._send, self._withhold = send, withhold

    async def __call__(self, message: Message) -> None:
        if self.withheld or message.get("status") in self._withhold:
            self.withheld.append(message)
        else:
            self.started = True
            await self._send(message)


def _replay(body: bytes, client: Receive | None = None) -> Receive:
    """A request's body again, for each server that is tried. Then, whether the `client` leaves."""
    messages: asyncio.Queue[Message] = asyncio.Queue()
    messages.put_nowait({"type": "http.request", "body": body})
    return lambda: client() if client and messages.empty() else messages.get()


def _parse(body: bytes) -> SessionRequest | None:
    with suppress(ValidationError):
        return SessionRequest.model_validate_json(body)
    return None


def _recording(endpoint: Endpoint | None, scope: Scope, body: bytes) -> str | None:
    """The recording that a request is about, if any."""
    if endpoint is personal.train_model:
        with suppress(ValidationError):
            return personal.TrainingRequest.model_validate_json(body).recording
    if endpoint in _DOWNLOADS:
        return QueryParams(scope["query_string"]).get("path")
    return None


def _stalled(record: Record) -> dict[str, Any]:
    if record.has_ended:
        return record.description | {"clients": 0}
    message = (
        f"Its server at '{record.checkpoint.site}' is out of reach. "
        "It goes on as soon as a server can see its source."
    )
    return record.description | {"state": "stalled", "message": message, "clients": 0}
