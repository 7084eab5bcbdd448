"""Carries a whole HTTP request or WebSocket to another server, as its ASGI messages.

So every route works through any server, and none of them knows of the cluster.
"""

import asyncio
import logging
from contextlib import suppress
from urllib.parse import parse_qsl, urlencode

import msgpack
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bci_server.api.errors import refusal
from bci_server.cluster.channels import Channel, ElsewhereError, Switchboard
from bci_server.cluster.signing import is_signed, sign
from bci_server.errors import UnavailableError
from bci_server.sessions.config import ServerConfig

log = logging.getLogger(__name__)

_SCOPE = ("type", "asgi", "http_version", "method", "scheme", "path", "anonymous")
_HEADERS = (b"content-type", b"range", b"sec-fetch-site")  # No token or cookie reaches NATS.
ELSEWHERE = {"type": "elsewhere"}
"""What the far end sends, in place of an answer, about a session that isn't its own."""


class Tunnel:
    """The near end: an ASGI application that is really the server `peer`."""

    def __init__(self, board: Switchboard, peer: str, config: ServerConfig) -> None:
        self._board, self._peer, self._config = board, peer, config

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        channel = await self._board.open(self._peer)
        request = msgpack.packb(_portable(scope))
        sending = asyncio.create_task(self._pass_on(channel, request, receive))
        try:
            while message := await channel.receive():
                if message == ELSEWHERE:
                    raise ElsewhereError("The session is moving to another server.")
                if sending.done() and sending.result():
                    return
                await send(message)
                if _is_last(message):
                    return
            if not (sending.done() and sending.result()):
                raise UnavailableError("The server that was answering is out of reach. Try again.")
        finally:
            sending.cancel()
            await channel.close()

    async def _pass_on(self, channel: Channel, request: bytes, receive: Receive) -> bool:
        """Returns whether it ended because the client left."""
        with suppress(ConnectionError):
            await channel.send([request, sign(self._config, channel.id.encode() + request)])
            while True:
                message = await receive()
                await channel.send(dict(message))
                if message["type"].endswith(".disconnect"):
                    return True
        return False


async def answer(channel: Channel, app: ASGIApp, config: ServerConfig) -> None:
    """The far end: runs a forwarded request through `app`, guard and all."""
    if not (opening := await channel.receive()):
        return
    request, given = opening
    scope = msgpack.unpackb(request)
    scope["headers"] = [(b"host", b"localhost"), *map(tuple, scope["headers"])]
    scope |= {"forwarded": True, "extensions": {"websocket.http.response": {}}}
    if not is_signed(config, channel.id.encode() + request, given):
        app = refusal(401, "The cluster's servers have different tokens. Give all the same one.")

    async def receive() -> Message:
        return await channel.receive() or {"type": f"{scope['type']}.disconnect", "code": 1006}

    try:
        await app(scope, receive, channel.send)
    except ConnectionError:
        pass  # The near end has gone.
    except Exception:
        log.exception("A forwarded request failed")


def _portable(scope: Scope) -> Scope:
    """The Host was for the first server to judge. A foreign Origin is for both."""
    given = dict(scope["headers"])
    headers = [(name, given[name]) for name in _HEADERS if name in given]
    if origin := given.get(b"origin"):
        is_console = origin.partition(b"://")[2] == given[b"host"].lower()
        headers.append((b"origin", b"http://localhost" if is_console else origin))
    fields = {key: scope[key] for key in _SCOPE if key in scope}
    return {**fields, "headers": headers, "query_string": query_without(scope, "token")}


def query_without(scope: Scope, *names: str) -> bytes:
    pairs = parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True)
    return urlencode([pair for pair in pairs if pair[0] not in names]).encode()


def _is_last(message: Message) -> bool:
    kind = message["type"]
    return kind == "websocket.close" or (kind.endswith(".body") and not message.get("more_body"))
