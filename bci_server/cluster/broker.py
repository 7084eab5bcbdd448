"""The connection to NATS, and the buckets and streams that the cluster keeps there."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar
from urllib.parse import SplitResult, unquote, urlsplit

from nats import errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext
from nats.js.errors import APIError, NoStreamResponseError, NotFoundError, ServiceUnavailableError
from nats.js.kv import KeyValue
from nats.js.object_store import ObjectStore

from bci_server.errors import BciError, UnavailableError
from bci_server.sessions.config import ClusterConfig

LEASE = 6.0  # Seconds for which a server counts as alive after it last said so.
TIMEOUT = 3.0  # Seconds for NATS to answer.
KEPT = 24 * 3600  # Seconds for which a session that nobody can take over is remembered.
EVENTS, EVENTS_KEPT, EVENT_BYTES = "bci-events", 4000, 2**30  # For each session; for them all.

Handler = Callable[[Msg], Awaitable[None]]
Store = TypeVar("Store")


@dataclass(frozen=True)
class Connection:
    nats: Client
    jetstream: JetStreamContext
    leases: KeyValue
    sessions: KeyValue
    checkpoints: ObjectStore
    files: ObjectStore

    async def keys(self, stream: str, prefix: str) -> list[str]:
        """What follows `prefix` in a stream's subjects. One request, where a watcher takes many."""
        info = await self.jetstream.stream_info(stream, f"{prefix}>")
        return [subject.removeprefix(prefix) for subject in info.state.subjects or ()]


class Broker:
    """A lost connection is replaced, not resumed, so that nothing stale is sent after an outage."""

    def __init__(self, config: ClusterConfig) -> None:
        self._config = config
        self._urls = [_parse(url) for url in config.url.get_secret_value().split(",")]
        self.name = ", ".join(url.netloc.rpartition("@")[2] for url in self._urls)
        """Where NATS is, with no credentials."""
        self.handlers: dict[str, Handler] = {}
        """What to do with each subject's messages. Subscribed at each connection."""
        self._tls = _tls_context(config)
        self._connection: Connection | None = None
        self._cause = "this server is still joining"
        self._last_error: Exception | None = None

    @property
    def is_up(self) -> bool:
        return self._connection is not None and self._connection.nats.is_connected

    @property
    def connection(self) -> Connection:
        if self._connection is None or not self.is_up:
            raise self._unavailable(self._cause)
        return self._connection

    @asynccontextmanager
    async def use(self) -> AsyncIterator[Connection]:
        """Turns whatever goes wrong with NATS into an `UnavailableError`."""
        try:
            yield self.connection
        except (errors.Error, TimeoutError) as error:
            raise self._unavailable(_describe(error)) from None

    async def connect(self) -> None:
        await self.close()
        for url in self._urls:
            client, self._last_error = Client(), None
            try:
                async with asyncio.timeout(3 * TIMEOUT):
                    await client.connect(**self._options(url))
                    for subject, handler in self.handlers.items():
                        await client.subscribe(subject, cb=handler)
                    self._connection = await self._prepare(client)
                self._cause = "the connection was lost"
                return
            except (errors.Error, OSError, ValueError) as error:
                self._cause = _describe(self._last_error or error)
                await _close(client)
        raise self._unavailable(self._cause)

    async def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            await _close(connection.nats)

    def _options(self, url: SplitResult) -> dict[str, Any]:
        # The client is never given a URL with credentials, so none can reach its messages.
        options: dict[str, Any] = {
            "servers": url._replace(netloc=url.netloc.rpartition("@")[2]).geturl(),
            "allow_reconnect": False,
            "connect_timeout": TIMEOUT,
            "max_reconnect_attempts": 1,
            "reconnect_time_wait": 0,
            "error_cb": self._note,
            "tls": self._tls,
        }
        if url.password:
            options |= {"user": unquote(url.username or ""), "password": unquote(url.password)}
        elif url.username:
            options["token"] = unquote(url.username)
        if self._config.credentials:
            options["user_credentials"] = str(self._config.credentials)
        return options

    async def _prepare(self, client: Client) -> Connection:
        js, replicas = client.jetstream(timeout=TIMEOUT), self._config.replicas
        await _bind(
            js.stream_info,
            lambda name, **settings: js.add_stream(name=name, **settings),
            EVENTS,
            subjects=["bci.events.*"],
            max_msgs_per_subject=EVENTS_KEPT,
            max_bytes=EVENT_BYTES,
            max_age=KEPT,
            num_replicas=replicas,
        )

        def create_key_value(name: str, **settings: Any) -> Awaitable[KeyValue]:
            return js.create_key_value(bucket=name, replicas=replicas, **settings)

        create_object_store = partial(js.create_object_store, replicas=replicas)
        return Connection(
            client,
            js,
            await _bind(js.key_value, create_key_value, "bci-leases", ttl=LEASE),
            await _bind(js.key_value, create_key_value, "bci-sessions", ttl=KEPT),
            await _bind(js.object_store, create_object_store, "bci-checkpoints", ttl=KEPT),
            await _bind(js.object_store, create_object_store, "bci-files"),
        )

    async def _note(self, error: Exception) -> None:
        """The client raises only "no servers", and tells the cause here."""
        self._last_error = error

    def _unavailable(self, cause: str) -> UnavailableError:
        return UnavailableError(f"The cluster's NATS server at {self.name} can't be used: {cause}.")


async def _bind(
    find: Callable[[str], Awaitable[Store]],
    create: Callable[..., Awaitable[Store]],
    name: str,
    **settings: Any,
) -> Store:
    """Use a stream or bucket that exists, and else create it.

    Creating it again would be refused if any setting differs, as some do once NATS is upgraded.
    """
    try:
        return await find(name)
    except NotFoundError:
        return await create(name, **settings)


def _parse(address: str) -> SplitResult:
    """The error doesn't repeat a bad address, since any part of it may be the password."""
    with suppress(ValueError):
        url = urlsplit(address.strip())
        is_whole = not (url.path.strip("/") or url.query or url.fragment) and url.port != 0
        if url.scheme in ("nats", "tls") and url.hostname and is_whole:
            return url
    raise BciError(
        "The cluster's address must be like nats://HOST:4222 or tls://USER:PASSWORD@HOST:4222. "
        "Percent-encode any , / ? or # in the password."
    )


def _describe(error: Exception) -> str:
    match error:
        case TimeoutError():
            return "it doesn't answer"
        case ConnectionRefusedError():
            return "nothing is listening there. Start it with `nats-server --jetstream`"
        case ssl.SSLError():
            return f"TLS failed ({error.reason}). Check the certificates"
        case APIError(description=str(description)):
            return description
        case errors.NoRespondersError() | ServiceUnavailableError() | NoStreamResponseError():
            return "JetStream doesn't answer. Start NATS with --jetstream"
        case _ if "authorization" in str(error).lower():
            return "it refused the credentials"
    return str(error).removeprefix("nats: ") or "the connection was lost"


def _tls_context(config: ClusterConfig) -> ssl.SSLContext | None:
    if not (config.tls_ca or config.tls_cert):
        return None  # A tls:// address then trusts the system's authorities.
    try:
        context = ssl.create_default_context(cafile=config.tls_ca)
        if config.tls_cert:
            context.load_cert_chain(config.tls_cert, config.tls_key)
    except OSError as error:
        raise BciError(f"Can't use the cluster's TLS files ({error}). Give PEM files.") from None
    return context


async def _close(client: Client) -> None:
    with suppress(errors.Error, OSError):
        await asyncio.wait_for(client.close(), 1)
