"""The client for ordinary Python."""

import ssl
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Self

import httpx
from websockets.sync.client import ClientConnection, connect

from bci_server.client import protocol
from bci_server.client.protocol import Json, route
from bci_server.events import Command, Decision, Event, Prediction
from bci_server.pipeline.events import Scores


class Client:
    """Refusals raise `ServerError`; a server that isn't there raises `ConnectionError`."""

    def __init__(
        self,
        url: str = protocol.DEFAULT_URL,
        *,
        token: str | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._address = protocol.Address(url, token, tls)
        self._http = httpx.Client(**self._address.http)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Sessions carry on until they are stopped."""
        self._http.close()

    def request(self, method: str, path: str, body: Json | None = None) -> Any:
        """Call any route under `/api/v1`."""
        send = partial(
            self._http.request, method, path, json=body, timeout=protocol.timeout(method, path)
        )
        try:
            response = send()
            if self._address.needs_ticket(response):
                health = self._http.get(self._address.health)
                response = send(headers=protocol.ticket_headers(health))
        except httpx.TransportError as error:
            raise self._address.unreachable(error) from None
        return protocol.result(response)

    def start(
        self, model: str | None = None, source: Json | str | None = None, **settings: Any
    ) -> str:
        """Start a session and return its id. `source` may be just an LSL stream's name."""
        body = protocol.session_request(model, source, settings)
        return str(self.request("POST", "/sessions", body)["id"])

    def stop(self, session: str) -> None:
        """End a session. Raises `ServerError` 507 if its recording or profile isn't whole."""
        self.request("DELETE", route(session))

    @contextmanager
    def session(
        self, model: str | None = None, source: Json | str | None = None, **settings: Any
    ) -> Iterator[str]:
        """`start` a session, and `stop` it however the block ends."""
        session = self.start(model, source, **settings)
        try:
            yield session
        finally:
            with protocol.unless_ended():
                self.stop(session)

    def mark(
        self, session: str, text: str, time: float | None = None, duration: float = 0.0
    ) -> float:
        """Add a marker at a time on the server's LSL clock, or now. Returns its time."""
        body = {"text": text, "time": time, "duration": duration}
        return float(self.request("POST", f"{route(session)}/markers", body)["time"])

    def decide(
        self,
        session: str,
        among: Sequence[str] | None = None,
        within: float | None = None,
        truth: str | None = None,
    ) -> Decision:
        """Open a trial now, and wait for its decision. Its `label` is None unless it is sure."""
        body = {"among": among, "within": within, "truth": truth}
        decision: Decision = self.request("POST", f"{route(session)}/decide", body)
        return decision

    def feedback(
        self,
        session: str,
        label: str,
        *,
        seq: int | None = None,
        span: tuple[float, float] | None = None,
    ) -> Scores:
        """Label one prediction, or all within a span."""
        body = {"label": label, "seq": seq, "span": span}
        scores: Scores = self.request("POST", f"{route(session)}/feedback", body)
        return scores

    def events(
        self, session: str, since: int | None = 0, patience: float = 60.0
    ) -> Generator[Event]:
        """Every event after prediction `since` (None: from now), once, until the session ends.

        A lost connection is retried for `patience` seconds, and resumes where it broke.
        So is a session that returns when its server restarts.
        """
        cursor = protocol.Cursor(since, patience)
        while not cursor.ended:
            try:
                query = cursor.query(self.request("GET", route(session)))
                url = self._address.events(session, query)
                with connect(url, **self._address.websocket) as socket:
                    cursor.connected()
                    while not cursor.ended:
                        yield cursor.read(_receive(socket))
            except protocol.LOST as error:
                time.sleep(cursor.pause(error))

    def predictions(self, session: str, since: int | None = 0) -> Generator[Prediction]:
        """The predictions among `events`."""
        return (event for event in self.events(session, since) if event["type"] == "prediction")

    def commands(self, session: str, since: int | None = 0) -> Generator[Command]:
        """The commands among `events`."""
        return (event for event in self.events(session, since) if event["type"] == "command")


def _receive(socket: ClientConnection) -> str | bytes:
    while True:
        with suppress(TimeoutError):  # On Windows, Ctrl-C can't end a wait, only follow it.
            return socket.recv(timeout=0.25)
