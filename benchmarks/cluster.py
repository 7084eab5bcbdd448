"""A cluster: the delay that it adds, how it scales, and what it asks of NATS."""

import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import mean, median

import httpx
import psutil
from websockets.sync.client import connect

from bci_server.client import Client
from benchmarks.compare import AMPLIFIER
from benchmarks.eeg import CUE, MODEL
from benchmarks.live import measure, ours, socket_address
from benchmarks.plan import Plan
from benchmarks.processes import Child, child
from benchmarks.pushed import N_CHANNELS, SFREQ, Feeder
from benchmarks.report import Check, Results, table
from benchmarks.sender import Amplifiers

NATS = shutil.which("nats-server") or shutil.which("nats-server", path="/usr/sbin")
SESSIONS = 4  # For throughput: enough to keep one server busy, or two.


@dataclass(frozen=True)
class Cluster:
    nats: Child
    monitor: str
    servers: list[Child]
    urls: list[str]

    def traffic(self) -> list[int]:
        """Messages and bytes so far, into NATS and out of it."""
        counts = httpx.get(f"http://{self.monitor}/varz", trust_env=False).json()
        return [counts[key] for key in ("in_msgs", "out_msgs", "in_bytes", "out_bytes")]


@contextmanager
def running(n_servers: int) -> Iterator[Cluster]:
    """NATS, and servers whose sites are 0, 1 and so on."""
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        log = home / "log"
        log.touch()
        flags = ["--addr", "127.0.0.1", "--port", "-1", "--http_port", "-1", "--jetstream"]
        command = [str(NATS), *flags, "--store_dir", str(home), "--log", str(log)]
        process = stack.enter_context(subprocess.Popen(command))
        stack.callback(process.kill)
        nats = Child(process, log)
        address = nats.expect(r"client connections on (\S+)\s")
        monitor = nats.expect(r"http monitor on (\S+)\s")
        if monitor.endswith(":0"):  # An older NATS doesn't print the port that it was given.
            ports = {each.laddr.port for each in psutil.Process(process.pid).net_connections()}
            (port,) = ports - {int(re.sub(r".*:", "", address))}
            monitor = f"127.0.0.1:{port}"
        servers = []
        for site in range(n_servers):
            folder = home / f"server{site}"
            options = ("--port", 0, "--recordings", folder, "--profiles", folder, "--site", site)
            serve = child("bci_server", "serve", *options, "--cluster", f"nats://{address}")
            servers.append(stack.enter_context(serve))
        yield Cluster(nats, monitor, servers, [s.expect(r"Serving on (\S+)\s") for s in servers])


def cluster(plan: Plan) -> Results:
    if not NATS:
        yield "The cluster was NOT RUN: there is no nats-server on the path."
        return
    yield from _latency(plan)
    yield from _throughput(plan)
    yield from _traffic(plan)


def _latency(plan: Plan) -> Results:
    ways = {
        "no cluster": ours,
        "the owner": partial(_through, 0),
        "another server": partial(_through, 1),
    }
    turns: dict[str, list[list[float]]] = {name: [] for name in ways}
    for _ in range(plan.rounds):
        for name, server in ways.items():
            print(f"Latency through {name}", file=sys.stderr)
            run = measure(server, AMPLIFIER, plan.seconds(24))
            if run.lost:
                raise RuntimeError(f"{run.lost} windows were lost through {name}.")
            turns[name].append(run.latencies)
    medians = {name: median(ms for turn in each for ms in turn) for name, each in turns.items()}
    yield table(
        ("A client of", "Median ms", "Each round"),
        (
            (name, medians[name], ", ".join(f"{median(turn):.2f}" for turn in turns[name]))
            for name in ways
        ),
    )
    alone, owner, other = medians.values()
    # Timings move by about this much between runs of one and the same server.
    yield Check("Cluster: the owner's latency, 1.2 x a lone server's", owner, 1.2 * alone, " ms")
    yield Check("Cluster: latency that another server adds", other - owner, 3, " ms")


@contextmanager
def _through(index: int, name: str, _: Amplifiers) -> Iterator[tuple[Child, list[str]]]:
    with running(2) as both, Client(both.urls[0]) as client:
        session = client.start(MODEL, {"type": "lsl", "name": f"{name}-0", "site": "0"})
        yield both.servers[0], [socket_address(both.urls[index], session, "events")]


def _throughput(plan: Plan) -> Results:
    rows: dict[int, list[list[float]]] = {1: [], 2: []}
    for _ in range(plan.rounds):
        for n_servers, turns in rows.items():
            turns.append(_push(n_servers, plan.seconds(600)))
    means = {n: [mean(column) for column in zip(*turns, strict=True)] for n, turns in rows.items()}
    yield f"{SESSIONS} adapting sessions of {N_CHANNELS} channels at {SFREQ} Hz, pushed flat out."
    yield table(
        ("Servers", "Seconds of signal a second", "Servers' CPU %", "NATS's", "Senders'"),
        ((n_servers, *row) for n_servers, row in means.items()),
    )
    title = "Cluster: one server's throughput, 1/1.5 of two servers'"
    yield Check(title, means[1][0], means[2][0] / 1.5, " x real time")


def _push(n_servers: int, seconds: int) -> list[float]:
    """Each sender is a client of its session's owner, as a room's own amplifier would be."""
    with running(n_servers) as them, ExitStack() as stack, ThreadPoolExecutor(SESSIONS) as pool:
        sites = [index % n_servers for index in range(SESSIONS)]
        feeders = [Feeder(stack, them.urls[site], site=str(site)) for site in sites]

        def clocks() -> list[float]:
            servers = sum(server.cpu() for server in them.servers)
            return [time.perf_counter(), servers, them.nats.cpu(), time.process_time()]

        before = clocks()
        list(pool.map(lambda feeder: feeder.feed(seconds), feeders))
        elapsed, *cpu = (now - then for now, then in zip(clocks(), before, strict=True))
        return [SESSIONS * seconds / elapsed, *(100 * each / elapsed for each in cpu)]


def _traffic(plan: Plan) -> Results:
    """In real time, since checkpoints and leases go by the clock."""
    seconds, count = plan.seconds(30), 10
    with running(2) as both, ExitStack() as stack:

        def rates(feeders: list[Feeder]) -> list[float]:
            before, start = both.traffic(), time.perf_counter()
            for second in range(1, seconds + 1):
                for feeder in feeders:
                    feeder.feed(1)
                time.sleep(max(0.0, start + second - time.perf_counter()))
            elapsed = time.perf_counter() - start
            return [
                (now - then) / elapsed for now, then in zip(both.traffic(), before, strict=True)
            ]

        def more(now: list[float], then: list[float]) -> list[float]:
            return [(a - b) / count for a, b in zip(now, then, strict=True)]

        idle = rates([])
        feeders = [Feeder(stack, both.urls[0], site="0") for _ in range(count)]
        owned = rates(feeders)
        for feeder in feeders:
            address = socket_address(both.urls[1], feeder.session, "events")
            stack.enter_context(connect(address, proxy=None, max_queue=None))
        watched = rates(feeders)
    yield f"Traffic each second, for sessions that adapt to a label every {CUE} s."
    yield table(
        ("For each", "Messages in", "Messages out", "Bytes in", "Bytes out"),
        [
            ("server", *(rate / 2 for rate in idle)),
            ("session", *more(owned, idle)),
            ("client of another server", *more(watched, owned)),
        ],
    )
