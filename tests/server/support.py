"""A user's side of a test server."""

import json
import ssl
import threading
from contextlib import contextmanager

import httpx
import numpy as np
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from bci_server.access import ensure_token
from bci_server.replay.outlet import Replay
from tests.servers import until
from tests.toy import CHANNELS, toy_eeg

PUSH = {"type": "push", "sfreq": 250, "channels": CHANNELS, "unit": "uV"}
REPLAY = {"type": "replay", "path": "noise.csv", "sfreq": 250, "unit": "uV", "speed": 0}
PATIENCE = 60
_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # Else each client loads every root certificate.


class Api(httpx.Client):
    """It has the user's own token, unless it is `anonymous` like another account's program."""

    def __init__(self, url, anonymous=False):
        super().__init__(base_url=f"{url}/api/v1", timeout=PATIENCE, trust_env=False, verify=_TLS)
        self.url = url
        self._token = {} if anonymous else {"Authorization": f"Bearer {ensure_token()}"}
        self.headers.update(self._token)

    def try_start(self, source=PUSH, model="toy", **settings):
        return self.post("/sessions", json={"model": model, "source": source, **settings})

    def start(self, *args, **kwargs):
        """The new session's route."""
        response = self.try_start(*args, **kwargs)
        assert response.status_code == 201, response.text
        return f"/sessions/{response.json()['id']}"

    def address(self, route):
        return f"ws{self.url.removeprefix('http')}/api/v1{route}"

    def socket(self, route, **options):
        options = {"proxy": None, "open_timeout": PATIENCE, "max_queue": None, **options}
        return connect(self.address(route), **{"additional_headers": self._token, **options})

    def wait(self, session, **expected):
        until(lambda: expected.items() <= self.get(session).json().items())

    def history(self, session, query="since=0"):
        """Every event up to the session's end."""
        with self.socket(f"{session}/events?{query}") as socket:
            messages = [json.loads(message) for message in socket]
        return [message for message in messages if message["type"] != "heartbeat"]


def frame(seconds, seed=0):
    return toy_eeg(seconds, seed=seed)[1].data.T.astype("<f4").tobytes()


def receive(socket, **expected):
    """The next message that has these values. It is a heartbeat only if that is asked for."""
    while True:
        message = json.loads(socket.recv(PATIENCE))
        is_wanted = message["type"] != "heartbeat" or expected.get("type") == "heartbeat"
        if is_wanted and expected.items() <= message.items():
            return message


def ask(socket, **message):
    socket.send(json.dumps({**message, "ref": "asked"}))
    return receive(socket, type="reply", ref="asked")


def closing_code(socket):
    try:
        while True:
            socket.recv(PATIENCE)
    except ConnectionClosed as closed:
        return closed.rcvd.code


def refused(response, status, *words):
    assert response.status_code == status, response.text
    for word in words:
        assert word in response.json()["detail"]


def write_csv(path, seconds):
    data = toy_eeg(seconds)[1].data.T
    np.savetxt(path, data, "%.3f", ",", header=",".join(CHANNELS), comments="")


@contextmanager
def amplifier(name, speed=4, ch_names=CHANNELS):
    """Noise on a real LSL stream, from when it is first read."""
    layout, chunk = toy_eeg(240, ch_names=ch_names)
    stop = threading.Event()
    with Replay(layout, name=name) as replay:
        thread = threading.Thread(target=replay.play, args=([chunk], speed, True, stop))
        thread.start()
        try:
            yield name
        finally:
            stop.set()
            thread.join()
