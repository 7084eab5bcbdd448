"""The client for asyncio."""

import asyncio
import json
import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Coroutine, Sequence
from contextlib import aclosing, asynccontextmanager, suppress
from functools import partial
from typing import Any, Self, TypeVar

import httpx
import numpy as np
from numpy.typing import ArrayLike
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed

from bci_server.client import protocol
from bci_server.client.protocol import Json, ServerError, route
from bci_server.errors import BciError
from bci_server.events import Command, Decision, Event, Prediction
from bci_server.pipeline.events import Scores
from bci_server.pipeline.keyboard.display import KeyboardState, Prompt

T = TypeVar("T")


class AsyncClient:
    """Every call ends within `timeout` seconds, and a little, of the server's last sign of life."""

    def __init__(
        self,
        url: str = protocol.DEFAULT_URL,
        *,
        token: str | None = None,
        tls: ssl.SSLContext | None = None,
        timeout: float = protocol.TIMEOUT,
    ) -> None:
        self._address, self._timeout = protocol.Address(url, token, tls), timeout
        limits = httpx.Timeout(protocol.LONGEST_CALL, connect=timeout)
        self._http = httpx.AsyncClient(**self._address.http, timeout=limits)
        self._senders: dict[str, tuple[ClientConnection, int]] = {}
        """For each session that is pushed to, its socket and its number of channels."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Sessions carry on until they are stopped."""
        for session in list(self._senders):
            await self._stop_pushing(session)
        await self._http.aclose()

    async def request(self, method: str, path: str, body: Json | None = None) -> Any:
        """Call any route under `/api/v1`."""
        return protocol.result(await self._while_alive(self._send(method, path, body)))

    async def start(
        self, model: str | None = None, source: Json | str | None = None, **settings: Any
    ) -> str:
        """Start a session and return its id. `source` may be just an LSL stream's name."""
        body = protocol.session_request(model, source, settings)
        return str((await self.request("POST", "/sessions", body))["id"])

    async def stop(self, session: str) -> None:
        """End a session. Raises `ServerError` 507 if its recording or profile isn't whole."""
        await self._stop_pushing(session)
        await self.request("DELETE", route(session))

    @asynccontextmanager
    async def session(
        self, model: str | None = None, source: Json | str | None = None, **settings: Any
    ) -> AsyncIterator[str]:
        session = await self.start(model, source, **settings)
        try:
            yield session
        finally:
            with protocol.unless_ended():
                await self.stop(session)

    async def push(
        self, session: str, data: ArrayLike, marker: str | None = None, duration: float = 0.0
    ) -> None:
        """Send samples (n_channels, n_samples) to a `push` source, with a marker on the first."""
        if session not in self._senders:
            channels = (await self.request("GET", route(session)))["request"]["source"]["channels"]
            opening = self._connect(session, "samples")
            self._senders[session] = await self._while_alive(opening), len(channels or ())
        (socket, n_channels), samples = self._senders[session], np.asarray(data, "<f4")
        if samples.ndim != 2 or len(samples) != n_channels:
            raise BciError(f"The data's shape is {samples.shape}. Give ({n_channels}, n_samples).")
        size = protocol.FRAME_BYTES // (4 * n_channels)
        frames = [samples.T[at : at + size].tobytes() for at in range(0, samples.shape[1], size)]
        marking = {"type": "marker", "text": marker, "duration": duration}
        try:
            await self._while_alive(
                _deliver(socket, [json.dumps(marking), *frames] if marker else frames)
            )
        except ConnectionError:
            await self._stop_pushing(session)
            raise

    async def mark(
        self, session: str, text: str, time: float | None = None, duration: float = 0.0
    ) -> float:
        """Add a marker at a time on the server's LSL clock, or now. Returns its time."""
        body = {"text": text, "time": time, "duration": duration}
        return float((await self.request("POST", f"{route(session)}/markers", body))["time"])

    async def decide(
        self,
        session: str,
        among: Sequence[str] | None = None,
        within: float | None = None,
        truth: str | None = None,
    ) -> Decision:
        """Open a trial now, and wait for its decision. Its `label` is None unless it is sure."""
        body = {"among": among, "within": within, "truth": truth}
        decision: Decision = await self.request("POST", f"{route(session)}/decide", body)
        return decision

    async def feedback(
        self,
        session: str,
        label: str,
        *,
        seq: int | None = None,
        span: tuple[float, float] | None = None,
    ) -> Scores:
        """Label one prediction, or all within a span."""
        body = {"label": label, "seq": seq, "span": span}
        scores: Scores = await self.request("POST", f"{route(session)}/feedback", body)
        return scores

    async def keyboard(self, session: str) -> KeyboardState:
        """The text as it stands, and the keys' places."""
        state: KeyboardState = await self.request("GET", f"{route(session)}/keyboard")
        return state

    async def press(self, session: str, key: str) -> KeyboardState:
        """Press a key of the keyboard by hand."""
        state: KeyboardState = await self.request("POST", f"{route(session)}/keys", {"key": key})
        return state

    async def prompt(self, session: str) -> Prompt:
        """What the keyboard wants shown next. Send its marker as it reaches the screen."""
        prompt: Prompt = await self.request("POST", f"{route(session)}/prompt")
        return prompt

    async def watch(self, session: str, seconds: float) -> str | None:
        """Wait for `seconds`, but return the reason as soon as it is no longer safe to act.

        That is within a second of the loss of the stream or the server, and at once if the signal
        is bad or the headset is found to be off.
        """
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                return await self._await_trouble(session)
        return None

    async def events(
        self, session: str, since: int | None = 0, patience: float = 60.0
    ) -> AsyncGenerator[Event]:
        """Every event after prediction `since` (None: from now), once, until the session ends.

        A lost connection is retried for `patience` seconds, and resumes where it broke.
        So is a session that returns when its server restarts.
        """
        cursor = protocol.Cursor(since, patience)
        silence = max(self._timeout, protocol.SHORTEST_SILENCE)
        while not cursor.ended:
            try:
                query = cursor.query(await self.request("GET", route(session)))
                async with await self._connect(session, f"events?{query}") as socket:
                    cursor.connected()
                    while not cursor.ended:
                        if event := cursor.read(await asyncio.wait_for(socket.recv(), silence)):
                            yield event
            except protocol.LOST as error:
                await asyncio.sleep(cursor.pause(error))

    async def predictions(self, session: str, since: int | None = 0) -> AsyncGenerator[Prediction]:
        async with aclosing(self.events(session, since)) as events:
            async for event in events:
                if event["type"] == "prediction":
                    yield event

    async def commands(self, session: str, since: int | None = 0) -> AsyncGenerator[Command]:
        async with aclosing(self.events(session, since)) as events:
            async for event in events:
                if event["type"] == "command":
                    yield event

    async def _send(self, method: str, path: str, body: Json | None) -> httpx.Response:
        send = partial(self._http.request, method, path, json=body)
        response = await send()
        if self._address.needs_ticket(response):
            health = await self._http.get(self._address.health)
            response = await send(headers=protocol.ticket_headers(health))
        return response

    async def _while_alive(self, call: Coroutine[Any, Any, T]) -> T:
        """A call may rightly take minutes, so the server is asked meanwhile whether it is there."""
        task = asyncio.create_task(call)
        try:
            while not (await asyncio.wait([task], timeout=self._timeout / 4))[0]:
                with suppress(httpx.NetworkError):  # A server that is stopping finishes its calls.
                    await self._http.get(self._address.health, timeout=self._timeout)
            return task.result()
        except httpx.TransportError as error:
            raise self._address.unreachable(error) from None
        finally:
            task.cancel()

    async def _connect(self, session: str, path: str) -> ClientConnection:
        return await connect(self._address.socket(session, path), **self._address.websocket)

    async def _stop_pushing(self, session: str) -> None:
        if sender := self._senders.pop(session, None):
            await sender[0].close()

    async def _await_trouble(self, session: str) -> str:
        try:
            opening = self._connect(session, f"events?heartbeat={protocol.HEARTBEAT}")
            async with await asyncio.wait_for(opening, protocol.GONE) as socket:
                while True:
                    event = json.loads(await asyncio.wait_for(socket.recv(), protocol.GONE))
                    if trouble := protocol.trouble(event):
                        return trouble
        except protocol.LOST:
            return "The server doesn't answer, or no longer has the session."


async def _deliver(socket: ClientConnection, messages: Sequence[str | bytes]) -> None:
    """The reply to a last query shows that all before it was taken. Any other is a refusal."""
    refusal = None
    try:
        for message in (*messages, '{"type": "clock", "ref": "pushed"}'):
            await socket.send(message)
        while (reply := json.loads(await socket.recv()))["ref"] != "pushed":
            refusal = refusal or ServerError(reply["status"], reply["detail"])
    except ConnectionClosed as error:
        reason = error.rcvd.reason if error.rcvd else ""
        raise ConnectionError(f"The session takes no more samples. {reason}".strip()) from None
    if refusal:
        raise refusal
