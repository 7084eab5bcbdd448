"""The client for asyncio."""

import asyncio
import ssl
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any, Self

import httpx
from websockets.asyncio.client import connect

from bci_server.client import protocol
from bci_server.client.protocol import Json, route
from bci_server.pipeline.events import Scores
from bci_server.published import Event, Prediction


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
        try:
            return protocol.result(await self._http.request(method, path, json=body))
        except httpx.TransportError as error:
            raise self._address.unreachable(error) from None

    async def start(self, model: str, source: Json | str | None = None, **settings: Any) -> str:
        body = protocol.session_request(model, source, settings)
        return str((await self.request("POST", "/sessions", body))["id"])

    async def stop(self, session: str) -> None:
        await self.request("DELETE", route(session))

    async def mark(self, session: str, text: str, time: float | None = None) -> None:
        await self.request("POST", f"{route(session)}/markers", {"text": text, "time": time})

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
