"""The WebSockets: events out, samples in, and the monitor."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, WebSocket, WebSocketDisconnect

from bci_server.api.dependencies import TheManager, require_token_for_signal
from bci_server.api.errors import status_of
from bci_server.api.messages import answer
from bci_server.api.sessions import Position
from bci_server.errors import BciError, ConflictError, LimitError
from bci_server.sessions.outputs.feed import to_json
from bci_server.sessions.outputs.monitor import Monitor, survey
from bci_server.sessions.session import Session
from bci_server.sources.pushed import PushedSource

router = APIRouter(prefix="/sessions/{id}")
_FRAME = 0.05  # Seconds between a monitor's messages.
_SURVEY = 0.5  # Seconds between its `channels` messages, at most.
_SILENCE = 0.75  # Seconds without an event after which any client gets a heartbeat.
Period = Annotated[float | None, Query(ge=0.05, le=60)]


@router.websocket("/events")
async def events(
    socket: WebSocket,
    id: str,
    manager: TheManager,
    since: Position = None,
    after: Position = None,
    heartbeat: Period = None,
) -> None:
    """Each event as it happens. Takes `since`, `after` and `heartbeat` in its query."""
    # Taken before the handshake ends, so that whatever the client does next is seen.
    with suppress(BciError):
        feed = manager.get(id).feed
        if after is None:
            after = feed.last_id - feed.ended if since is None else feed.cursor(since)
    async with _accepted(socket), _seat(socket, "clients"):
        session = manager.get(id)
        session.n_watchers += bool(heartbeat)
        try:
            sending = _send_events(socket, session, after or 0, heartbeat)
            await _until_one_ends(sending, _obey(socket, session))
        finally:
            session.n_watchers -= bool(heartbeat)


@router.websocket("/samples")
async def samples(socket: WebSocket, id: str, manager: TheManager) -> None:
    """Also takes binary messages: whole samples of little-endian float32, with no header."""
    async with _accepted(socket), _seat(socket, "clients"):
        session, source = manager.get(id), manager.pushed(id)
        if not source.claim(socket):
            await asyncio.sleep(0.5)  # The one that just left may still have frames to be read.
            if not source.claim(socket):
                raise ConflictError("Another client is pushing samples to this session.")
        try:
            await _until_one_ends(_obey(socket, session, source), _hold(socket, session, source))
        finally:
            source.release(socket)


@router.websocket("/monitor")
async def monitor(socket: WebSocket, id: str, manager: TheManager) -> None:
    """Thinned EEG and the channels' faults, for display."""
    async with _accepted(socket), _seat(socket, "clients"):
        session, monitor = manager.get(id), Monitor()
        require_token_for_signal(session, socket.scope)
        outputs = session.outputs
        async with _seat(socket, "monitors"):
            outputs.monitors += (monitor,)
            try:
                await _until_one_ends(_show(socket, session, monitor), _obey(socket, session))
            finally:
                outputs.monitors = tuple(m for m in outputs.monitors if m is not monitor)


@asynccontextmanager
async def _accepted(socket: WebSocket) -> AsyncIterator[None]:
    """Refuses by close code, 4000 plus the HTTP status, as a browser can't read a handshake's."""
    code, reason = 1000, ""
    with suppress(WebSocketDisconnect):
        await socket.accept()
        try:
            yield
        except BciError as error:
            code = 4000 + status_of(error)
            detail = socket.app.state.manager.services.config.without_paths(str(error))
            reason = detail.encode(errors="replace")[:123].decode(errors="ignore")
        with suppress(RuntimeError):  # The other side, or a missed ping, closed it first.
            await socket.close(code, reason)


@asynccontextmanager
async def _seat(socket: WebSocket, kind: Literal["clients", "monitors"]) -> AsyncIterator[None]:
    limit = getattr(socket.app.state.manager.services.config.limits, kind)
    taken: Counter[str] = socket.app.state.seats
    if taken[kind] >= limit:
        raise LimitError(f"This server takes at most {limit} {kind}. Close one.")
    taken[kind] += 1
    try:
        yield
    finally:
        taken[kind] -= 1


async def _until_one_ends(*jobs: Coroutine[Any, Any, None]) -> None:
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    done.pop().result()


async def _send(socket: WebSocket, text: str) -> None:
    try:
        await socket.send_text(text)
    except RuntimeError:  # It missed its pings, and was dropped while this waited.
        raise WebSocketDisconnect from None


async def _send_events(
    socket: WebSocket, session: Session, cursor: int, period: float | None
) -> None:
    """Heartbeats come at every `period`, or else only in a silence."""
    feed, clock = session.feed, asyncio.get_running_loop().time
    cursor, beat_at = min(cursor, feed.last_id), clock() + (0 if period else _SILENCE)
    with feed.listen() as news:
        while not (feed.ended and cursor == feed.last_id):
            news.clear()
            texts, cursor = feed.read(cursor)
            if beats := clock() >= beat_at and bool(period or not texts):
                texts.append(to_json(session.heartbeat(cursor)))
            if beats or (texts and not period):
                beat_at = clock() + (period or _SILENCE)
            for text in texts:
                await _send(socket, text)
            if cursor < feed.last_id:
                await asyncio.sleep(0)  # A long replay takes turns with live clients.
            elif not feed.ended:
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(beat_at):
                        await news.wait()


async def _hold(socket: WebSocket, session: Session, source: PushedSource) -> None:
    while not session.feed.ended:
        if source.sender is not socket:
            raise ConflictError("Another client has taken over from this silent one.")
        await asyncio.sleep(0.25)


async def _obey(socket: WebSocket, session: Session, sender: PushedSource | None = None) -> None:
    while (message := await socket.receive())["type"] == "websocket.receive":
        data = message.get("text")
        reply = await answer(message["bytes"] if data is None else data, session, sender)
        if reply:
            with suppress(WebSocketDisconnect):  # What it sent before it left is still to be read.
                await _send(socket, to_json(reply))
        await asyncio.sleep(0)  # A flood from one client takes turns with the others.
        while sender and sender.full:  # Not reading is what slows the sender down.
            await asyncio.sleep(0.005)


async def _show(socket: WebSocket, session: Session, monitor: Monitor) -> None:
    shown = None
    while not session.feed.ended:
        if pipeline := session.pipeline:
            if shown != (shown := (session.seq, pipeline.layout, time.monotonic() // _SURVEY)):
                await _send(socket, to_json(survey(pipeline, session.outputs.latency)))
            if eeg := monitor.take(pipeline.layout):
                await _send(socket, to_json(eeg))
        await asyncio.sleep(_FRAME)
