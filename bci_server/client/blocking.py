"""The client for ordinary Python: `AsyncClient`, run on a thread of its own."""

import asyncio
import ssl
import threading
from collections.abc import AsyncGenerator, Callable, Coroutine, Generator, Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from bci_server.client import protocol
from bci_server.client.asynchronous import AsyncClient

P = ParamSpec("P")
T = TypeVar("T")


@cache
def _loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="bci-client", daemon=True).start()
    return loop


def _run(call: Coroutine[Any, Any, T]) -> T:
    future = asyncio.run_coroutine_threadsafe(call, _loop())
    try:
        while not wait([future], 0.25).done:  # On Windows, Ctrl-C can't end a wait, only follow it.
            pass
        return future.result()
    finally:
        future.cancel()


def _blocking(
    method: Callable[Concatenate[AsyncClient, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["Client", P], T]:
    def call(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return _run(method(self._client, *args, **kwargs))

    return wraps(method)(call)


def _iterating(
    method: Callable[Concatenate[AsyncClient, P], AsyncGenerator[T]],
) -> Callable[Concatenate["Client", P], Generator[T]]:
    def iterate(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> Generator[T]:
        items = method(self._client, *args, **kwargs)

        async def following() -> T | None:
            return await anext(items, None)

        # If the caller stops early, asyncio closes `items` when it is collected.
        while (item := _run(following())) is not None:
            yield item

    return wraps(method)(iterate)


class Client:
    """Refusals raise `ServerError`. A server that is gone or frozen raises `ConnectionError`."""

    def __init__(
        self,
        url: str = protocol.DEFAULT_URL,
        *,
        token: str | None = None,
        tls: ssl.SSLContext | None = None,
        timeout: float = protocol.TIMEOUT,
    ) -> None:
        self._client = AsyncClient(url, token=token, tls=tls, timeout=timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @contextmanager
    def session(
        self, model: str | None = None, source: protocol.Json | str | None = None, **settings: Any
    ) -> Iterator[str]:
        """`start` a session, and `stop` it however the block ends."""
        session = self.start(model, source, **settings)
        try:
            yield session
        finally:
            with protocol.unless_ended():
                self.stop(session)

    close = _blocking(AsyncClient.close)
    request = _blocking(AsyncClient.request)
    start = _blocking(AsyncClient.start)  # type: ignore[arg-type]  # A setting could be `self`.
    stop = _blocking(AsyncClient.stop)
    push = _blocking(AsyncClient.push)
    mark = _blocking(AsyncClient.mark)
    decide = _blocking(AsyncClient.decide)
    feedback = _blocking(AsyncClient.feedback)
    keyboard = _blocking(AsyncClient.keyboard)
    press = _blocking(AsyncClient.press)
    prompt = _blocking(AsyncClient.prompt)
    watch = _blocking(AsyncClient.watch)
    events = _iterating(AsyncClient.events)
    predictions = _iterating(AsyncClient.predictions)
    commands = _iterating(AsyncClient.commands)
