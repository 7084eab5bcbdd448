"""One live run: a sender and a server in processes of their own, and the clients in this one."""

import asyncio
import json
import os
import random
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, AsyncExitStack, contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from websockets.asyncio.client import ClientConnection, connect

from bci_server.client import Client
from benchmarks.eeg import MODEL, STEP
from benchmarks.processes import PATIENCE, Child, bci_serve, child
from benchmarks.sender import Amplifiers

SETTLE = 2.0  # Seconds from the first prediction to the start of measuring.
DRAIN = 3.0  # Seconds after the sender's last chunk by which a window is lost.

Inbox = list[tuple[float, str | bytes]]
Server = Callable[[str, Amplifiers], AbstractContextManager[tuple[Child, list[str]]]]
"""Given the streams' name, runs a server. Gives it with one WebSocket address a stream."""


@dataclass(frozen=True)
class Run:
    latencies: list[float]
    """Milliseconds from the push of each window's last sample to its prediction's receipt."""
    lost: int
    cpu: float
    """The server's, in per cent of a core."""
    sender_cpu: float
    megabytes: float

    def percentile(self, rank: float) -> float:
        return float(np.percentile(self.latencies, rank))


@contextmanager
def ours(name: str, amplifiers: Amplifiers) -> Iterator[tuple[Child, list[str]]]:
    """`bci serve` with a session for each amplifier, adapting if there are cues."""
    with bci_serve(amplifiers.count) as (server, url), Client(url) as client:
        addresses, pauses = [], random.Random(0)
        for index in range(amplifiers.count):
            source: dict[str, Any] = {"type": "lsl", "name": f"{name}-{index}"}
            if amplifiers.cues:
                session = client.start(MODEL, source | {"markers": [f"{name}-cues"]}, adapt="ftrl")
            else:
                session = client.start(MODEL, source)
            addresses.append(socket_address(url, session, "events"))
            # Windows count from a session's first sample, so this puts them out of phase.
            time.sleep(pauses.expovariate(10 / STEP))
        if amplifiers.cues:
            await_labels(client, session)
        yield server, addresses


def socket_address(url: str, session: str, route: str) -> str:
    return f"ws{url.removeprefix('http')}/api/v1/sessions/{session}/{route}"


def await_labels(client: Client, session: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while not client.request("GET", f"/sessions/{session}")["adaptation"]["labels"]:
        if time.monotonic() > deadline:
            raise RuntimeError("No label reached the session, so FTRL can't be measured.")
        time.sleep(0.2)


def measure(serve: Server, amplifiers: Amplifiers, seconds: float, clients: int = 1) -> Run:
    """Serve the amplifiers to this many clients each."""
    name, settings = f"benchmark-{os.getpid()}", json.dumps(asdict(amplifiers))
    with child("benchmarks.sender", name, settings, streams=amplifiers.count) as sender:
        sender.expect("(Sending)")
        with serve(name, amplifiers) as (server, addresses):
            return asyncio.run(_watch(sender, server, addresses * clients, amplifiers, seconds))


async def _watch(
    sender: Child, server: Child, addresses: list[str], amplifiers: Amplifiers, seconds: float
) -> Run:
    inboxes: list[Inbox] = [[] for _ in addresses]
    async with AsyncExitStack() as stack:
        readers = []
        for address, inbox in zip(addresses, inboxes, strict=True):
            socket = await stack.enter_async_context(connect(address, compression=None, proxy=None))
            readers.append(asyncio.create_task(_receive(socket, inbox)))
        async with asyncio.timeout(PATIENCE):
            while not all(map(_predictions, inboxes)):
                await asyncio.sleep(0.1)
        await asyncio.sleep(SETTLE)

        server_cpu, sender_cpu, start = server.cpu(), sender.cpu(), time.perf_counter()
        await asyncio.sleep(seconds)
        end = time.perf_counter()
        cpu = 100 * (server.cpu() - server_cpu) / (end - start)
        sender_cpu = 100 * (sender.cpu() - sender_cpu) / (end - start)
        megabytes = server.megabytes()

        assert sender.process.stdin
        sender.process.stdin.write(b"\n")
        sender.process.stdin.flush()
        notes = json.loads(await asyncio.to_thread(sender.expect, r"Sent (.*)\n"))
        deadline = time.monotonic() + DRAIN
        while True:
            await asyncio.sleep(0.2)
            latencies, lost = tally(inboxes, notes, amplifiers, (start, end))
            if not lost or time.monotonic() > deadline:
                break
    await asyncio.gather(*readers)
    return Run(latencies, lost, cpu, sender_cpu, megabytes)


async def _receive(socket: ClientConnection, inbox: Inbox) -> None:
    # Parsed afterwards, so that one client's work doesn't delay the next one's receipt.
    async for message in socket:
        inbox.append((time.perf_counter(), message))


def _predictions(inbox: Inbox) -> list[tuple[float, dict[str, Any]]]:
    events = ((received, json.loads(message)) for received, message in inbox)
    return [(received, event) for received, event in events if event["type"] == "prediction"]


def tally(
    inboxes: list[Inbox],
    notes: list[tuple[float, list[float]]],
    amplifiers: Amplifiers,
    period: tuple[float, float],
) -> tuple[list[float], int]:
    """The latencies of windows that ended in the period, and how many since the first are lost.

    `notes` has, for each amplifier, its first sample's timestamp and when it pushed each chunk.
    """
    latencies, lost = [], 0
    for index, inbox in enumerate(inboxes):
        origin, pushes = notes[index % len(notes)]
        samples = []
        for received, event in _predictions(inbox):
            samples.append(_sample_at(event["lsl_time"] - origin, amplifiers))
            pushed = pushes[samples[-1] // amplifiers.chunk]
            if received < pushed or event.get("quality") == "bad":
                raise RuntimeError(f"This can't be a fair measure of decoding: {event}")
            if period[0] <= pushed < period[1]:
                latencies.append(1000 * (received - pushed))
        newest = len(pushes) * amplifiers.chunk - 1
        due = (newest - samples[0]) // round(STEP * amplifiers.sfreq) + 1
        lost += max(0, due - len(set(samples)))
    return latencies, lost


def _sample_at(seconds: float, amplifiers: Amplifiers) -> int:
    """The sample with this stamp. With jitter, windows are taken to end where chunks do."""
    sample = (seconds - amplifiers.jitter / 2) * amplifiers.sfreq
    if amplifiers.jitter:
        return round((sample + 1) / amplifiers.chunk) * amplifiers.chunk - 1
    return round(sample)
