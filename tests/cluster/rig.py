"""A real NATS server on 127.0.0.1, and servers that join it."""

import json
import shutil
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path

import pytest
from websockets.exceptions import ConnectionClosed

from bci_server.cluster.server import ClusterServer
from bci_server.sessions.config import ServerConfig
from tests.servers import until

NATS = shutil.which("nats-server") or shutil.which("nats-server", path="/usr/sbin")


class Nats:
    """It keeps its port and its storage when it is started again."""

    def __init__(self, folder, *flags):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url, self.storage = f"nats://127.0.0.1:{self.port}", Path(folder, "storage")
        self._log = Path(folder, "log")
        self._command = [NATS, "--addr", "127.0.0.1", "--port", self.port, "--log", self._log]
        self._command += flags or ["--jetstream"]

    def start(self):
        self._log.write_text("")
        self.process = subprocess.Popen([*map(str, self._command), "--store_dir", self.storage])
        until(lambda: "Server is ready" in self._log.read_text())

    def stop(self):
        self.process.kill()
        self.process.wait()


@contextmanager
def nats_server(*flags):
    if not NATS:
        pytest.skip("no nats-server was found")
    with tempfile.TemporaryDirectory() as folder:
        nats = Nats(folder, *flags)
        nats.start()
        try:
            yield nats
        finally:
            nats.stop()


@contextmanager
def member(nats, site, cluster=(), **config):
    """A server in this process. Its folders are its own unless given."""
    with tempfile.TemporaryDirectory() as home:
        folders = {name: Path(home, name) for name in ("recordings", "profiles")}
        cluster = {"url": nats.url, "site": site, **dict(cluster)}
        with ClusterServer(ServerConfig(**{"port": 0, **folders, **config}, cluster=cluster)) as it:
            yield it


class Listener:
    """Collects a session's events from one WebSocket, and never reconnects."""

    def __init__(self, socket):
        self.events = []
        self.thread = threading.Thread(target=self._read, args=[socket], daemon=True)
        self.thread.start()

    def _read(self, socket):
        with suppress(ConnectionClosed):
            for message in socket:
                if (event := json.loads(message))["type"] != "heartbeat":
                    self.events.append(event)

    def wait(self, after=0, **expected):
        """The first event past an id that has these values."""

        def found():
            later = (event for event in list(self.events) if event["id"] > after)
            return next((event for event in later if expected.items() <= event.items()), None)

        return until(found)


@contextmanager
def listening(api, session, query="after=0"):
    with api.socket(f"{session}/events?{query}") as socket:
        yield Listener(socket)


def assert_in_order(events):
    """No event is doubled or out of order."""
    ids = [event["id"] for event in events]
    seqs = [event["seq"] for event in events if event["type"] == "prediction"]
    assert seqs
    assert all(a < b for a, b in pairwise(ids)), ids
    assert all(a < b for a, b in pairwise(seqs)), seqs
