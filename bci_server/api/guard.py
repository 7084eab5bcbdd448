"""Turns away web pages, strangers and oversized bodies before any route sees them.

Any page open in the user's browser can send requests to 127.0.0.1. Its Origin gives it away,
unless it has pointed its own name at this computer (DNS rebinding), and then its Host does.
"""

import hmac
import ipaddress
import logging
import re
import secrets
import socket

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bci_server.access import ensure_token, new_token, ticket
from bci_server.api.errors import refusal
from bci_server.errors import BciError
from bci_server.sessions.config import ServerConfig

log = logging.getLogger(__name__)

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::[0-9]+)?")
_PRIVATE = ("/api/", "/metrics")
_HEADERS = [
    (b"content-security-policy", b"frame-ancestors 'none'"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
]


class Credentials:
    """What a server accepts: the operator's token if one was set, and else the user's own."""

    def __init__(self, config: ServerConfig) -> None:
        self.token = config.token.get_secret_value() if config.token else _own_token()
        self.nonce = secrets.token_hex(16)

    def are_in(self, request: HTTPConnection) -> bool:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":  # a browser can't set headers on a WebSocket
            given = request.query_params.get("token", "")
        accepted = [self.token]
        if address := request.scope.get("server"):
            accepted.append(ticket(self.token, self.nonce, *address))
        return any(hmac.compare_digest(given.encode(), each.encode()) for each in accepted)


def _own_token() -> str:
    try:
        return ensure_token()
    except (OSError, BciError) as error:
        log.warning("Can't keep a token (%s). Only this run's link opens stored data.", error)
        return new_token()


class Guard:
    """ASGI middleware, for HTTP and WebSocket alike.

    It marks a request without the token as `anonymous`, for the routes to stored data to refuse.
    """

    def __init__(self, app: ASGIApp, config: ServerConfig, credentials: Credentials) -> None:
        self._app = app
        self._credentials = credentials
        self._config = config
        names = {"localhost", config.host, *config.allow_hosts}
        if not config.loopback:
            names |= {socket.gethostname(), f"{socket.gethostname()}.local"}
        self._hosts = {name.lower() for name in names}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        request = HTTPConnection(scope)
        if not scope.get("forwarded"):  # In a cluster, the first server has judged the token.
            scope["anonymous"] = not self._credentials.are_in(request)
        if problem := self._problem(request):
            await refusal(*problem)(scope, receive, send)
        elif scope["type"] == "http":
            await self._app(scope, self._bounded(receive), _with_headers(send))
        else:
            await self._app(scope, receive, send)

    def _problem(self, request: HTTPConnection) -> tuple[int, str] | None:
        host, origin = request.headers.get("host", "").lower(), request.headers.get("origin")
        private = request.scope["path"].startswith(_PRIVATE)
        if not self._is_our_host(host):
            return 403, f"Host '{host}' is not this server's. Allow it with --allow-host."
        if origin is None:
            # An <img> or <script> on a foreign page sends no Origin.
            if private and request.headers.get("sec-fetch-site") in ("cross-site", "same-site"):
                return 403, "Another site's page may not use this server. See --allow-origin."
        elif origin not in (f"http://{host}", f"https://{host}", *self._config.allow_origins):
            return 403, f"Pages from '{origin}' may not use this server. See --allow-origin."
        preflight = origin is not None and request.scope.get("method") == "OPTIONS"
        if private and not preflight and self._config.token and request.scope.get("anonymous"):
            return 401, "Send the server's token as 'Authorization: Bearer TOKEN' or ?token=TOKEN."
        return None

    def _is_our_host(self, host: str) -> bool:
        if not (match := _HOST.fullmatch(host)):
            return False
        name = match[1] or match[2]
        try:
            # An address, unlike a name, can't be rebound.
            return (
                name in self._hosts
                or ipaddress.ip_address(name).is_loopback
                or not self._config.loopback
            )
        except ValueError:
            return False

    def _bounded(self, receive: Receive) -> Receive:
        limit, size = self._config.limits.message_bytes, 0

        async def counted() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            if size > limit:
                raise HTTPException(413, f"A request body may have at most {limit} bytes.")
            return message

        return counted


def _with_headers(send: Send) -> Send:
    async def sending(message: Message) -> None:
        if message["type"] == "http.response.start":
            # A cluster's other server may have added them already.
            headers = [tuple(header) for header in message["headers"]]
            message["headers"] = [*headers, *(h for h in _HEADERS if h not in headers)]
        await send(message)

    return sending
