"""The client for asyncio."""

import asyncio
import ssl
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import aclosing, asynccontextmanager
from functools import partial
from typing import Any, Self

import httpx
from websockets.asyncio.client import connect

from bci_server.client import protocol
from bci_server.client.protocol import Json, route
from bci_server.events import Command, Decision, Event, Prediction
from bci_server.pipeline.events import Scores


class AsyncClient:
    """`Client`, awaited. See its methods for what each does."""

    def __init__(
        self,
        url: str = protocol.DEFAULT_URL,
        *,
        token: str | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._address = protocol.Address(url, token, tls)
        self._http = httpx.AsyncClient(**self._address.http)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.aclose()

    async def request(self, method: str, path: str, body: Json | None = None) -> Any:
        send = partial(
            self._http.request, method, path, json=body, timeout=protocol.timeout(method, path)
        )
        try:
            response = await send()
            if self._address.needs_ticket(response):
                health = await self._http.get(self._address.health)
                response = await send(headers=protocol.ticket_headers(health))
        except httpx.TransportError as error:
            raise self._address.unreachable(error) from None
        return protocol.result(response)

    async def start(
        self, model: str | None = None, source: Json | str | None = None, **settings: Any
    ) -> str:
        body = protocol.session_request(model, source, settings)
        return str((await self.request("POST", "/sessions", body))["id"])

    async def stop(self, session: str) -> None:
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

    async def mark(
        self, session: str, text: str, time: float | None = None, duration: float = 0.0
    ) -> float:
        body = {"text": text, "time": time, "duration": duration}
        return float((await self.request("POST", f"{route(session)}/markers", body))["time"])

    async def decide(
        self,
        session: str,
        among: Sequence[str] | None = None,
        within: float | None = None,
        truth: str | None = None,
    ) -> Decision:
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
        body = {"label": label, "seq": seq, "span": span}
        scores: Scores = await self.request("POST", f"{route(session)}/feedback", body)
        return scores

    async def events(
        self, session: str, since: int | None = 0, patience: float = 60.0
    ) -> AsyncGenerator[Event]:
        cursor = protocol.Cursor(since, patience)
        while not cursor.ended:
            try:
                query = cursor.query(await self.request("GET", route(session)))
                url = self._address.events(session, query)
                async with connect(url, **self._address.websocket) as socket:
                    cursor.connected()
                    while not cursor.ended:
                        yield cursor.read(await socket.recv())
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
