"""Runs the application on uvicorn, in a thread of its own."""

import errno
import logging
import socket
import ssl
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

import uvicorn
from fastapi import APIRouter
from starlette.types import ASGIApp
from threadpoolctl import threadpool_limits

from bci_server.api.app import create_app
from bci_server.api.websocket_protocol import PatientProtocol
from bci_server.errors import BciError, StorageError
from bci_server.sessions.config import ServerConfig
from bci_server.sessions.manager import Manager
from bci_server.sessions.requests import SessionRequest

PING = 20.0  # Seconds between pings, and that a silent client has to answer one.
_GRACE = 0.8  # Seconds that a stuck client or a slow search may hold up the exit.


class Server:
    """Serves from `__enter__` to `__exit__`, which closes every recording and profile.

    It then raises StorageError if one of them isn't whole, and no client has been told.
    """

    def __init__(
        self,
        config: ServerConfig | None = None,
        routers: Sequence[APIRouter] = (),
        manager: Manager | None = None,
        resumes: bool = True,
    ) -> None:
        """`routers` add routes under /api/v1. Without `resumes`, stored sessions are left alone."""
        self._resumes = resumes
        self.config = config = config or ServerConfig()
        self.manager = manager or Manager(config)
        self.app = create_app(self.manager, routers)
        self.url = ""
        self._uvicorn = uvicorn.Server(_configure(self.app, config))

    @property
    def console_link(self) -> str:
        """With the user's own token after `#`, which a browser never sends. An operator's isn't."""
        fragment = "" if self.config.token else f"#token={self.app.state.credentials.token}"
        return f"{self.url}/{fragment}"

    def __enter__(self) -> Self:
        config = self.config
        threadpool_limits(1)  # The matrices are small, and idle BLAS threads spin.
        _allow_more_sockets()
        listener = _listen(config.host, config.port)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(config.host, config.host)
        self.url = "{}://{}:{}".format(
            "https" if config.tls_cert else "http",
            f"[{host}]" if ":" in host else host,
            listener.getsockname()[1],
        )
        self._thread = threading.Thread(
            target=self._uvicorn.run, args=([listener],), name="server", daemon=True
        )
        try:
            self._start_unattended()
            self._thread.start()
            while not self._uvicorn.started:
                if not self._thread.is_alive():
                    raise RuntimeError("The server stopped as it started.")
                time.sleep(0.01)
        except BaseException:
            self.__exit__()
            listener.close()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.manager.close()
        self._send_last_events()
        self._uvicorn.should_exit = True
        deadline = time.monotonic() + _GRACE
        self.manager.join(_GRACE)
        if self._thread.is_alive():
            self._thread.join(max(0.0, deadline - time.monotonic()))
        if losses := self.manager.losses:
            raise StorageError(" ".join(losses))

    def _send_last_events(self) -> None:
        """Uvicorn closes its WebSockets as it stops, whatever they have yet to send."""
        deadline = time.monotonic() + _GRACE
        feeds = [session.feed for session in self.manager.sessions]
        while any(feed.listeners for feed in feeds) and time.monotonic() < deadline:
            time.sleep(0.005)

    def _start_unattended(self) -> None:
        for session_id, request in self.config.sessions.items():
            self._start_one(session_id, request)
        if self._resumes:
            self.manager.resume_stored()

    def _start_one(self, session_id: str, request: SessionRequest) -> None:
        try:
            self.manager.start(request, session_id)
        except BciError as error:
            raise BciError(f"Can't start session '{session_id}': {error}") from None


def _configure(app: ASGIApp, config: ServerConfig) -> uvicorn.Config:
    settings = uvicorn.Config(
        app,
        # Windows' own loop stops listening for good if a client aborts as it connects
        # (CPython issue 93821).
        loop="asyncio:SelectorEventLoop" if sys.platform == "win32" else "auto",
        ws=PatientProtocol,
        ws_ping_interval=PING,
        ws_ping_timeout=PING,
        ws_max_size=config.limits.message_bytes,
        ws_per_message_deflate=False,  # It would compress each event once for every client.
        lifespan="off",
        proxy_headers=False,
        server_header=False,
        log_config=None,
        log_level=logging.WARNING,  # Its lower levels log addresses, and so `?token=`.
        access_log=False,
        timeout_graceful_shutdown=5,
        ssl_certfile=config.tls_cert,
        ssl_keyfile=config.tls_key,
    )
    try:
        settings.load()
    except (ssl.SSLError, OSError) as error:
        raise BciError(
            f"Can't use the TLS certificate '{config.tls_cert}' ({error}). "
            "Give PEM files to `tls_cert` and `tls_key`."
        ) from None
    return settings


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise BciError(
                f"Port {port} is already in use. Stop what is using it, or pass another --port."
            ) from None
        raise BciError(f"Can't listen on {host}:{port}: {error.strerror}.") from None
    # Connections inherit this. Without it, a second small event waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _allow_more_sockets() -> None:
    """The usual soft limit, 256 or 1024, is less than the sessions and clients may need."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 10_240 if hard == resource.RLIM_INFINITY else min(10_240, hard)
        if 0 <= soft < wanted:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
