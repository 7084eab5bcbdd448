"""Memory and growth, with samples pushed over a WebSocket as fast as the server takes them."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import product
from statistics import mean

from websockets.sync.client import connect

from bci_server.client import Client
from benchmarks.eeg import CAP, CLASSES, CUE, MODEL, noise
from benchmarks.live import await_labels, socket_address
from benchmarks.plan import Plan
from benchmarks.processes import PATIENCE, Child, bci_serve
from benchmarks.report import Check, Results, table

N_CHANNELS, SFREQ = 32, 500
HOUR = 3600
AHEAD = 10  # Seconds of signal that may wait to be decoded.


class Feeder:
    """An adapting session with its sender and its client."""

    def __init__(
        self, stack: ExitStack, url: str, sfreq: int = SFREQ, site: str | None = None
    ) -> None:
        source = {"type": "push", "sfreq": sfreq, "channels": CAP[:N_CHANNELS], "unit": "uV"}
        client = stack.enter_context(Client(url))
        session = self.session = client.start(MODEL, source | {"site": site}, adapt="ftrl")
        stack.callback(client.stop, session)
        self._samples, self._events = (
            stack.enter_context(connect(socket_address(url, session, route), proxy=None))
            for route in ("samples", "events")
        )
        frames = noise(17 * sfreq, N_CHANNELS).astype("<f4").reshape(17, -1)
        self._frames = [frame.tobytes() for frame in frames]
        self._sent, self._decoded = 0, 0.0
        self.feed(CUE)
        await_labels(client, session)

    def feed(self, seconds: int) -> None:
        """Returns once all of it is decoded."""
        for second in range(self._sent, self._sent + seconds):
            if second % CUE == 0:
                label = CLASSES[second // CUE % len(CLASSES)]
                self._samples.send(json.dumps({"type": "marker", "text": label}))
            self._samples.send(self._frames[second % len(self._frames)])
            self._await(second - AHEAD)
        self._sent += seconds
        self._await(self._sent)

    def _await(self, second: int) -> None:
        while self._decoded < second:
            event = json.loads(self._events.recv(PATIENCE))
            if event["type"] == "prediction":
                if event["quality"] == "bad":
                    raise RuntimeError(f"A bad window skips most of the work: {event}")
                self._decoded = event["end"]


def memory(plan: Plan) -> Results:
    hour, further = plan.seconds(HOUR), 2
    with _warm_server() as (server, url), ExitStack() as stack:
        feeder, sizes = Feeder(stack, url), [server.megabytes()]
        for _ in range(8):
            feeder.feed(hour)
            sizes.append(server.megabytes())
        for _ in range(further):
            Feeder(stack, url).feed(hour)
        each = (server.megabytes() - sizes[-1]) / further
    yield f"One session of {N_CHANNELS} channels at {SFREQ} Hz, with FTRL, labels and a client."
    hours = [f"{index * hour / HOUR:.2g}" for index in range(len(sizes))]
    yield table(("Hours of signal", *hours), [("RSS MB", *sizes)])
    full = hour >= HOUR
    yield Check(f"Memory after {hours[-1]} h", sizes[-1], 200, " MB", full)
    # The log of events fills in the first hour or so, and the allocator wanders by about 1 MB.
    rise = max(sizes[2:]) - sizes[2]
    yield Check(f"Rise in memory from {hours[2]} h to {hours[-1]} h", rise, 2, " MB", full)
    yield Check(f"Memory for each further session after {hours[1]} h", each, 5, " MB", full)


def growth(plan: Plan) -> Results:
    seconds = plan.seconds(120)
    loads = {
        "base": (seconds, SFREQ, 1),
        "duration": (10 * seconds, SFREQ, 1),
        "rate": (seconds, 10 * SFREQ, 1),
        "sessions": (seconds, SFREQ, 10),
    }
    with _warm_server() as (server, url):
        samples: dict[str, list[float]] = {name: [] for name in loads}
        for _, name in product(range(plan.rounds), list(loads)[1:]):
            # The base is short and divides every figure, so it is measured around each.
            for each in ("base", name, "base"):
                samples[each].append(_cost(server, url, *loads[each]))
    costs = {name: mean(each) for name, each in samples.items()}
    ratios = {name: cost / max(costs["base"], 0.01) for name, cost in costs.items()}
    yield table(
        ("Load", "Seconds of signal", "Hz", "Sessions", "Server's CPU s", "Over base"),
        ((name, *load, costs[name], ratios[name]) for name, load in loads.items()),
    )
    for name in list(loads)[1:]:
        yield Check(f"CPU for ten times the {name}", ratios[name], 12, " x", plan.scale >= 1)


def _cost(server: Child, url: str, seconds: int, sfreq: int, count: int) -> float:
    with ExitStack() as stack, ThreadPoolExecutor(count) as pool:
        feeders = [Feeder(stack, url, sfreq) for _ in range(count)]
        before = server.cpu()
        list(pool.map(lambda feeder: feeder.feed(seconds), feeders))
        return server.cpu() - before


@contextmanager
def _warm_server() -> Iterator[tuple[Child, str]]:
    """A server that has loaded the model and all the code that a session needs."""
    with bci_serve() as (server, url):
        _cost(server, url, 2 * CUE, SFREQ, 1)
        yield server, url
