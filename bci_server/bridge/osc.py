"""Sends every event as Open Sound Control messages over UDP."""

import json
import logging
import re
from collections.abc import Iterator
from typing import Any

from pythonosc.udp_client import SimpleUDPClient

from bci_server.client.protocol import Json
from bci_server.errors import BciError
from bci_server.pipeline.events import QUALITY_SCORES

log = logging.getLogger(__name__)

_ARGUMENTS = {
    "prediction": ("label", "quality"),
    "command": ("label", "confidence"),
    "decision": ("label", "best", "probability"),
    "selection": ("symbol", "probability"),
    "switch": ("name",),
    "status": ("state", "message"),
}


class Osc:
    def __init__(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        if not port.isdecimal() or not 0 < int(port) < 2**16:
            raise BciError(f"--osc is '{address}'. Give a host and a port, as in 127.0.0.1:9000.")
        try:
            self._client = SimpleUDPClient(host.strip("[]") or "127.0.0.1", int(port))
        except OSError as error:
            raise BciError(f"Can't send OSC to '{host}': {error.strerror}.") from None
        self._failing = False

    def __call__(self, event: Json) -> None:
        try:
            for address, arguments in messages(event):
                self._client.send_message(address, arguments)
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("Can't send OSC: %s. Still trying.", error.strerror)
            self._failing = True


def messages(event: Json) -> Iterator[tuple[str, list[Any]]]:
    """`/bci/TYPE`, and then an address for each number that a patch may want to wire up."""
    kind = event["type"]
    if kind in _ARGUMENTS:
        # Many receivers drop a message that holds OSC's nil.
        values = (event[field] for field in _ARGUMENTS[kind])
        yield f"/bci/{kind}", ["" if value is None else value for value in values]
    elif kind == "level":
        if event["value"] is not None:  # Any number would move whatever it is wired to.
            yield "/bci/level", [event["value"]]
    elif kind == "bands":
        yield "/bci/bands", list(next(iter(event["absolute"].values())))
        for scale in ("absolute", "relative"):
            for band, powers in event[scale].items():
                yield f"/bci/bands/{scale}/{band}", [power or 0.0 for power in powers.values()]
    else:
        yield f"/bci/{kind}", [json.dumps(event)]
    if kind == "prediction":
        for label, probability in event["probabilities"].items():
            yield f"/bci/probability/{_part(label)}", [probability]
    if kind == "switch":
        yield f"/bci/switch/{event['name']}", [1.0]
    if "quality" in event:
        yield "/bci/quality", [QUALITY_SCORES[event["quality"]]]


def _part(name: str) -> str:
    """Without the characters that mean something in an OSC address."""
    return re.sub(r"[^A-Za-z0-9_.-]", "_", name)
