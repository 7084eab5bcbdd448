"""Two-way pipes between servers, over plain NATS messages, which are never stored.

NATS keeps messages in order but may lose some, limits their size, and can't slow a sender down. So
a channel numbers and splits its messages, and waits for its reader.
"""

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import msgpack
from nats import errors
from nats.aio.msg import Msg

from bci_server.cluster.broker import TIMEOUT, Broker
from bci_server.errors import UnavailableError

PART = 2**17  # Bytes in a frame.
WINDOW = 32  # Frames that may be sent but not yet read.
SILENCE = 5.0  # Seconds. Shorter than a lease, so a frozen owner is dropped before it is replaced.


class ElsewhereError(UnavailableError):
    """A request reached no owner, and so did nothing. It can be sent again."""


class Channel:
    def __init__(self, board: "Switchboard", channel_id: str, peer: str, end: int) -> None:
        """`end` is 0 for the server that opened it and 1 for the other, which may be the same."""
        self.id, self._board, self._peer, self._end = channel_id, board, peer, end
        self._frames: asyncio.Queue[tuple[str, bytes] | None] = asyncio.Queue()
        self._sent = self._acknowledged = self._arrived = self._read = 0
        self._heard = time.monotonic()
        self._room, self._sending = asyncio.Event(), asyncio.Lock()
        self._closed = False

    async def send(self, message: Any) -> None:
        """Raises ConnectionError if the channel is closed."""
        packed = msgpack.packb(message)
        async with self._sending:
            for start in range(0, len(packed), PART):
                while self._sent - self._acknowledged >= WINDOW and not self._closed:
                    self._room.clear()
                    await self._room.wait()
                if self._closed:
                    raise ConnectionResetError
                self._sent += 1
                kind = "part" if start + PART < len(packed) else "last"
                await self._post(kind, packed[start : start + PART])

    async def receive(self) -> Any:
        """The next message, or None once the channel is closed."""
        parts = []
        while frame := await self._frames.get():
            kind, part = frame
            parts.append(part)
            self._read += 1
            if self._read % (WINDOW // 2) == 0:
                await self._post("read", self._read)
            if kind == "last":
                return msgpack.unpackb(b"".join(parts))
        self._frames.put_nowait(None)
        return None

    async def close(self) -> None:
        if not self._closed:
            self._shut()
            await self._post("close", None)

    async def keep_alive(self) -> None:
        if time.monotonic() - self._heard > SILENCE:
            await self.close()
        else:
            await self._post("read", self._read)

    def hear(self, kind: str, sent: int, content: Any) -> None:
        self._heard = time.monotonic()
        self._arrived += kind in ("part", "last")
        if kind == "close" or sent != self._arrived:
            self._shut()
        elif kind == "read":
            self._acknowledged = content
            self._room.set()
        else:
            self._frames.put_nowait((kind, content))

    async def _post(self, kind: str, content: Any) -> None:
        try:
            await self._board.post(self._peer, [self.id, 1 - self._end, kind, self._sent, content])
        except UnavailableError:
            self._shut()

    def _shut(self) -> None:
        self._closed = True
        self._board.channels.pop((self.id, self._end), None)
        self._frames.put_nowait(None)
        self._room.set()


class Switchboard:
    """All of a server's channels, on its one subject. `answer` serves those that others open."""

    def __init__(
        self, broker: Broker, server: str, answer: Callable[[Channel], Awaitable[None]]
    ) -> None:
        self.channels: dict[tuple[str, int], Channel] = {}
        self._broker, self._server, self._answer = broker, server, answer
        self._answering: set[asyncio.Task[None]] = set()
        broker.handlers[_subject(server)] = self._hear

    async def open(self, peer: str) -> Channel:
        channel = Channel(self, secrets.token_hex(8), peer, 0)
        greeting = msgpack.packb([channel.id, 1, "open", 0, self._server])
        async with self._broker.use() as nats:
            try:
                await nats.nats.request(_subject(peer), greeting, TIMEOUT)
            except (errors.NoRespondersError, TimeoutError):
                raise ElsewhereError("The server that has it doesn't answer.") from None
        self.channels[channel.id, 0] = channel
        return channel

    async def post(self, peer: str, frame: list[Any]) -> None:
        async with self._broker.use() as nats:
            await nats.nats.publish(_subject(peer), msgpack.packb(frame))

    async def keep_alive(self) -> None:
        for channel in list(self.channels.values()):
            await channel.keep_alive()

    async def close(self) -> None:
        for channel in list(self.channels.values()):
            await channel.close()

    async def _hear(self, message: Msg) -> None:
        channel_id, end, kind, sent, content = msgpack.unpackb(message.data)
        if kind == "open":
            channel = self.channels[channel_id, end] = Channel(self, channel_id, content, end)
            task = asyncio.create_task(self._serve(channel))
            self._answering.add(task)
            task.add_done_callback(self._answering.discard)
            with suppress(errors.Error):
                await message.respond(b"")
        elif (channel_id, end) in self.channels:
            self.channels[channel_id, end].hear(kind, sent, content)

    async def _serve(self, channel: Channel) -> None:
        try:
            await self._answer(channel)
        finally:
            await channel.close()


def _subject(server: str) -> str:
    return f"bci.servers.{server}"
