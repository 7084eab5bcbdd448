"""What is left running: an idle server, a headset's driver, and a session with a console open."""

import os
import time

from websockets.sync.client import connect

from bci_server.client import Client
from benchmarks.live import socket_address
from benchmarks.plan import Plan
from benchmarks.processes import PATIENCE, Child, bci_serve, child
from benchmarks.report import Check, Results, table


def idle(plan: Plan) -> Results:
    seconds = plan.seconds(10)
    with bci_serve() as (server, _):
        [(cpu, megabytes)] = _costs(seconds, server)
    yield table(("Seconds without a session", "CPU %", "RSS MB"), [(seconds, cpu, megabytes)])
    yield Check("CPU of an idle server", cpu, 1, "%")


def headset(plan: Plan) -> Results:
    seconds, name = plan.seconds(10), f"benchmark-{os.getpid()}"
    with (
        child("bci_server", "headset", "synthetic", "--name", name) as driver,
        bci_serve() as (server, url),
        Client(url, timeout=PATIENCE) as client,
    ):
        session = client.start(None, {"type": "lsl", "name": name, "wait": True})
        next(event for event in client.events(session) if event["type"] == "bands")
        sending, unwatched = _costs(seconds, driver, server)
        with connect(socket_address(url, session, "monitor"), proxy=None, max_queue=None):
            [watched] = _costs(seconds, server)
    yield "BrainFlow's synthetic board, and a session with no model. The browser is not counted."
    yield table(
        ("Process", "CPU %", "RSS MB"),
        [("`bci headset`", *sending), ("Server", *unwatched), ("Server, showing EEG", *watched)],
    )


def _costs(seconds: int, *children: Child) -> list[tuple[float, float]]:
    """Each one's share of a core in per cent, and its megabytes."""
    before = [each.cpu() for each in children]
    time.sleep(seconds)
    return [
        (100 * (each.cpu() - cpu) / seconds, each.megabytes())
        for each, cpu in zip(children, before, strict=True)
    ]
