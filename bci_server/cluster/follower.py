"""Keeps a client's WebSocket on a session's events, whichever server owns the session."""

import asyncio
import json
import time
from contextlib import suppress

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bci_server.api import sockets
from bci_server.api.routes import find_route
from bci_server.cluster.channels import ElsewhereError
from bci_server.cluster.tunnel import query_without
from bci_server.errors import UnavailableError
from bci_server.sessions.outputs.feed import to_json

PATIENCE = 20.0  # Seconds to wait for a session's next owner.
RETRY = 0.25
_TRY_AGAIN = 1013  # A close code on which clients reconnect.


class Follower:
    """One WebSocket. Only `events` can resume; the others close, and their clients reconnect."""

    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._scope, self._receive, self._send = scope, receive, send
        self._resumes = find_route(scope)[0] is sockets.events
        self._accepted = False
        self._greeted = self._connected = False
        """Whether the present attempt has had its connect message, and has been accepted."""
        self._last_id: int | None = None

    async def run(self, owner: ASGIApp) -> None:
        """`owner` reaches the session's owner of the moment, or raises `UnavailableError`."""
        await self._receive()  # The connect message, which each attempt is given anew.
        resumes, lost = self._resumes, time.monotonic()
        while True:
            self._greeted = self._connected = False
            try:
                return await owner(self._resumed_scope(), self._to_owner, self._to_client)
            except UnavailableError as error:
                if not self._accepted and not (resumes and isinstance(error, ElsewhereError)):
                    raise
                if self._connected:
                    lost = time.monotonic()
                if not resumes or time.monotonic() - lost > PATIENCE:
                    reason = str(error).encode()[:123].decode(errors="ignore")
                    close = {"type": "websocket.close", "code": _TRY_AGAIN, "reason": reason}
                    return await self._send(close)
                await self._accept()
                if not await self._wait(str(error)):
                    return

    async def _wait(self, cause: str) -> bool:
        """Returns whether the client is still there. A marker kept for later would be mistimed."""
        reply = to_json({"type": "reply", "ref": None, "status": 503, "detail": cause})
        with suppress(TimeoutError):
            async with asyncio.timeout(RETRY):
                while (await self._receive())["type"] == "websocket.receive":
                    await self._send({"type": "websocket.send", "text": reply})
            return False
        return True

    def _resumed_scope(self) -> Scope:
        if self._last_id is None:
            return dict(self._scope)
        rest = query_without(self._scope, "after", "since")
        return {**self._scope, "query_string": b"after=%d&%b" % (self._last_id, rest)}

    async def _to_owner(self) -> Message:
        if self._greeted:
            return await self._receive()
        self._greeted = True
        return {"type": "websocket.connect"}

    async def _to_client(self, message: Message) -> None:
        if message["type"] == "websocket.accept":
            self._connected = True
            return await self._accept()
        await self._send(message)
        if (text := message.get("text")) and self._resumes:
            self._last_id = json.loads(text).get("id", self._last_id)

    async def _accept(self) -> None:
        if not self._accepted:
            self._accepted = True
            await self._send({"type": "websocket.accept"})
