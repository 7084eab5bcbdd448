"""Reads a session's events as they happen, and never an old one."""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import suppress

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection, connect

from bci_server.client.protocol import LOST, TIMEOUT, Address, Json
from bci_server.errors import BciError

log = logging.getLogger(__name__)

_SYNC = 2.0  # Seconds between questions for the server's clock.
_RETRY = 0.5
_GONE = 4404  # The close code for a session that doesn't exist.


def fresh_events(address: Address, session: str, max_age: float) -> Iterator[Json]:
    """Until the session ends. What happened while the connection was down is left out."""
    connected = True
    while True:
        try:
            with connect(address.socket(session, "events"), **address.websocket) as socket:
                for event in _read(socket, max_age):
                    connected = event.get("state") != "closed"
                    yield event
                    if event.get("state") == "failed":
                        raise BciError(f"The session failed: {event['message']}")
                    if event.get("state") == "finished":
                        return
        except LOST as error:
            if isinstance(error, ConnectionClosed) and error.rcvd and error.rcvd.code == _GONE:
                return
            if connected:
                log.warning("Lost the session. Reconnecting.")
            connected = False
            time.sleep(_RETRY)


def _read(socket: ClientConnection, max_age: float) -> Iterator[Json]:
    """An event is as old as its newest sample, by the server's clock.

    That also covers events that waited in a socket, or in a sleeping laptop, which is why our side
    of the comparison is the time of day.
    """
    asked, measured, late = -float("inf"), None, False
    offset: float | None = None  # The server's clock less ours.
    while True:
        if abs(time.time() - asked) >= _SYNC:
            asked = time.time()
            with suppress(ConnectionClosed):  # What came before the close is still to be read.
                socket.send(json.dumps({"type": "clock", "ref": repr(asked)}))
        event = json.loads(socket.recv(TIMEOUT))  # Even an idle server sends heartbeats.
        if event["type"] == "heartbeat":
            continue
        if event["type"] == "reply":
            if offset is None:
                log.info("Connected.")
            offset = event["time"] - float(event["ref"])
            continue
        measured = event.get("lsl_time", measured)
        if event["type"] in ("status", "adaptation"):
            yield event
        elif offset is not None and measured is not None:
            age = time.time() + offset - measured
            if age > max_age and not late:
                log.warning("Ignoring events that are %.1f s old. See --max-age.", age)
            late = age > max_age
            if not late:
                yield event
