"""A session with switches, neurofeedback and the keyboard: in real time, and for eight hours."""

import json
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from edfio import read_edf
from websockets.sync.client import connect

from bci_server.client import Client
from benchmarks.compare import AMPLIFIER
from benchmarks.eeg import MODEL
from benchmarks.live import measure, socket_address
from benchmarks.plan import Plan
from benchmarks.processes import PATIENCE, Child, bci_serve, finish
from benchmarks.report import Check, Results, table
from benchmarks.sender import Amplifiers

EVERYTHING: dict[str, Any] = {"switches": True, "neurofeedback": {}, "keyboard": True}
KEYS = (*"hel", "suggestion1", *"ho", "backspace", *"ow", "space", "suggestion2", "speak", "clear")
HOUR = 3600


class Pusher:
    """Pushes a recording round and round. With the keyboard, it is the display too."""

    def __init__(self, socket: Any, frames: np.ndarray, sfreq: float, keyboard: bool) -> None:
        self._socket, self._frames, self._sfreq, self._keyboard = socket, frames, sfreq, keyboard
        self._sent, self._keys = 0, cycle(KEYS)

    def feed(self, seconds: float) -> None:
        """Returns once all of it is decoded."""
        stop = self._sent + round(seconds * self._sfreq)
        while self._sent < stop:
            length = 0.1
            if self._keyboard:
                prompt = self._ask(type="prompt")
                self._socket.send(json.dumps({"type": "marker", "text": prompt["marker"]}))
                length = prompt["seconds"]
            rows = np.arange(self._sent, min(stop, self._sent + round(length * self._sfreq)))
            self._socket.send(self._frames.take(rows, axis=0, mode="wrap").tobytes())
            before, self._sent = self._sent, self._sent + len(rows)
            # The signal answers no prompt, so a key is pressed by hand every ten seconds.
            if self._keyboard and before // (10 * self._sfreq) < self._sent // (10 * self._sfreq):
                self._ask(type="key", key=next(self._keys))
        self._ask(type="sync")

    def _ask(self, **message: str) -> dict[str, Any]:
        self._socket.send(json.dumps(message | {"ref": 1}))
        reply = json.loads(self._socket.recv(PATIENCE))
        if reply["status"] != 200:
            raise RuntimeError(f"{message} was refused: {reply}")
        return reply


@contextmanager
def pushing(
    url: str, path: Path, model: str | None, token: str | None = None, **settings: Any
) -> Iterator[Pusher]:
    edf = read_edf(path)
    frames = np.array([signal.data for signal in edf.signals], "<f4").T.copy()
    sfreq = edf.signals[0].sampling_frequency
    source = {"type": "push", "sfreq": sfreq, "channels": edf.labels, "unit": "uV"}
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    options: dict[str, Any] = {"proxy": None, "ping_interval": None, "additional_headers": headers}
    with (
        Client(url, token=token, timeout=PATIENCE) as client,
        client.session(model, source, **settings) as session,
        connect(socket_address(url, session, "samples"), **options) as socket,
    ):
        yield Pusher(socket, frames, sfreq, "keyboard" in settings)


def talking(plan: Plan) -> Results:
    run, hour = measure(_live, AMPLIFIER, plan.seconds(20)), plan.seconds(HOUR)
    yield f"`{MODEL}` with switches, neurofeedback and the keyboard, on 64 channels at 1000 Hz."
    yield table(
        ("CPU %", "RSS MB", "Median latency, ms", "Lost"),
        [(run.cpu, run.megabytes, run.percentile(50), run.lost)],
    )
    yield Check("CPU of a session with switches, neurofeedback and the keyboard", run.cpu, 5, "%")

    with tempfile.TemporaryDirectory() as folder, bci_serve() as (server, url):
        (path := Path(folder, "56", "gestures.edf")).parent.mkdir()
        finish("benchmarks.inputs", path)
        sizes = []
        with pushing(url, path, MODEL, **EVERYTHING) as pusher:
            for _ in range(8):
                pusher.feed(hour)
                sizes.append(server.megabytes())
    yield "The same on 8 channels at 250 Hz, with gestures and keys, pushed flat out."
    hours = [f"{n * hour / HOUR:.2g}" for n in range(1, 9)]
    yield table(("Hours of signal", *hours), [("RSS MB", *sizes)])
    title = f"Its rise in memory from {hours[1]} h to {hours[-1]} h"
    yield Check(title, max(sizes[1:]) - sizes[1], 2, " MB", hour >= HOUR)


@contextmanager
def _live(name: str, _: Amplifiers) -> Iterator[tuple[Child, list[str]]]:
    with bci_serve() as (server, url), Client(url) as client, ThreadPoolExecutor(1) as pool:
        session, done = client.start(MODEL, f"{name}-0", **EVERYTHING), threading.Event()

        def display() -> None:
            while not done.is_set():
                prompt = client.prompt(session)
                client.mark(session, prompt["marker"])
                done.wait(prompt["seconds"])

        showing = pool.submit(display)
        try:
            yield server, [socket_address(url, session, "events")]
        finally:
            done.set()
        showing.result()
