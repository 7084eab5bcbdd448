"""What a client knows of the server: its addresses, its refusals, and how to resume its events."""

import ipaddress
import json
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

import httpx
from websockets.exceptions import ConnectionClosed, InvalidHandshake

from bci_server.access import read_token, ticket
from bci_server.errors import BciError
from bci_server.events import Event

DEFAULT_URL = "http://127.0.0.1:8000"
Json = dict[str, Any]
LOST = (OSError, EOFError, ConnectionClosed, InvalidHandshake)
# Seconds.
TIMEOUT = 5.0  # Without a sign of life, after which a call fails.
LONGEST_CALL = 900.0  # Longer than any trial, or any backlog of samples.
SHORTEST_SILENCE = 1.0  # The server's usual heartbeat comes a little sooner.
HEARTBEAT, GONE = 0.1, 0.7  # While watching: between heartbeats, and the silence that is a loss.
FRAME_BYTES = 2**18


class ServerError(BciError):
    """The server's refusal, with its HTTP `status`, and for feedback its `reason`."""

    def __init__(self, status: int, detail: str, reason: str | None = None) -> None:
        super().__init__(detail)
        self.status, self.reason = status, reason


class UnavailableError(ServerError, ConnectionError):
    """A cluster's 503. Like a lost connection, it is worth trying again."""


class FrozenError(ConnectionError):
    """The server takes connections and doesn't answer. Unlike a restart, that isn't waited out."""


class Address:
    """Where the server is, and how to be let in. Proxy settings are ignored: EEG goes direct."""

    def __init__(self, url: str, token: str | None, tls: ssl.SSLContext | None) -> None:
        self._url = url.rstrip("/")
        self._has_token = bool(token)
        self.health = f"{self._url}/healthz"
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http: Json = {"base_url": f"{self._url}/api/v1", "headers": headers}
        self.http |= {"trust_env": False, "verify": tls or True}
        self.websocket: Json = {"additional_headers": headers, "compression": None, "proxy": None}
        # Heartbeats and health checks do the work of pings, which would wait behind pushed samples.
        self.websocket |= {"ping_interval": None, "close_timeout": 0.1}
        if tls:
            self.websocket["ssl"] = tls

    def needs_ticket(self, response: httpx.Response) -> bool:
        """Whether the user's own token may open what was refused."""
        return response.status_code == 401 and not self._has_token

    def socket(self, session: str, path: str) -> str:
        return f"ws{self._url.removeprefix('http')}/api/v1{route(session)}/{path}"

    def unreachable(self, error: Exception) -> ConnectionError:
        if isinstance(error, httpx.ReadTimeout):
            return FrozenError(f"The server at {self._url} has stopped answering. Restart it.")
        return ConnectionError(f"No answer from {self._url} ({error}). Is `bci serve` running?")


class Cursor:
    """A reader's place in a session's events, kept across connections."""

    def __init__(self, since: int | None, patience: float) -> None:
        self.ended = False
        self._since, self._patience = since, patience
        self._after: int | None = None
        self._created: float | None = None
        self._lost: float | None = None
        self._resuming = False

    def query(self, session: Json) -> str:
        """Where to resume, given the session as it is now."""
        if self._created not in (None, session["created"]):
            self._after = 0  # An unattended session, begun afresh by a restarted server.
        elif self._resuming and session["state"] == "closed":
            raise ConnectionError("the server is stopping")
        elif self._after is None and self._since is None:
            self._after = session["last_id"]
        self._created = session["created"]
        return f"since={self._since}" if self._after is None else f"after={self._after}"

    def read(self, message: str | bytes) -> Event | None:
        """None for a heartbeat."""
        if (parsed := json.loads(message))["type"] == "heartbeat":
            return None
        event: Event = parsed
        self._after = event["id"]
        if event["type"] == "status" and event["state"] in _ENDINGS:
            self._resuming = event.get("resumes", False)
            self.ended = not self._resuming
        return event

    def connected(self) -> None:
        self._lost, self._resuming = None, False

    def pause(self, error: Exception) -> float:
        """Seconds to wait before reconnecting. Raises if that is no use."""
        if isinstance(error, ConnectionClosed) and error.rcvd:
            if error.rcvd.code >= 4000:
                raise ServerError(error.rcvd.code - 4000, error.rcvd.reason) from None
            if error.rcvd.code == 1000 and not self._resuming:
                self.ended = True
                return 0
        self._lost = self._lost or time.monotonic()
        waited = time.monotonic() - self._lost
        if waited > self._patience or self._created is None or isinstance(error, FrozenError):
            raise ConnectionError(f"Can't read the session's events: {error}") from error
        return min(0.05 + waited / 2, 2.0)


_ENDINGS = ("finished", "failed", "closed")


def ticket_headers(health: httpx.Response) -> dict[str, str] | None:
    """For the server that gave this answer, if it is on this computer.

    The ticket names the address that really answered, so an impostor can't pass it on to ours.
    """
    try:
        host, port = health.extensions["network_stream"].get_extra_info("server_addr")[:2]
        nonce = health.json()["nonce"]
    except (OSError, ValueError, KeyError, TypeError):  # It is some other program.
        return None
    if ipaddress.ip_address(host).is_loopback and (token := read_token()):
        return {"Authorization": f"Bearer {ticket(token, nonce, host, port)}"}
    return None


def route(session: str) -> str:
    return f"/sessions/{quote(session, safe='')}"


def session_request(model: str | None, source: Json | str | None, settings: Json) -> Json:
    if not isinstance(source, dict):
        source = {"type": "lsl", "name": source}
    return {"model": model, "source": source, **settings}


def trouble(event: Json) -> str | None:
    """Why it isn't safe to act, if this event shows it."""
    if event["type"] == "heartbeat":
        if event["state"] != "running" or event["signal_age"] > GONE:
            return "The signal has stopped."
        return None if event["worn"] else "The headset is not being worn."
    if event["type"] == "prediction" and event["quality"] == "bad":
        return f"The signal is bad: {', '.join(event['reasons'])}."
    return None


@contextmanager
def unless_ended() -> Iterator[None]:
    """For stopping a session that may be gone already. Lost data is still an error."""
    try:
        yield
    except ConnectionError:
        pass
    except ServerError as error:
        if error.status == HTTPStatus.INSUFFICIENT_STORAGE:
            raise


def result(response: httpx.Response) -> Any:
    if response.is_success:
        return response.json() if response.content else None
    try:
        problem = response.json()
        kind = UnavailableError if response.status_code == 503 else ServerError
        error = kind(response.status_code, problem["detail"], problem.get("reason"))
    except (ValueError, KeyError, TypeError):
        error = ServerError(response.status_code, response.text or response.reason_phrase)
    raise error
