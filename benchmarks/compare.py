"""One session: ours against the floor and the peers."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import mean

from benchmarks.live import Run, Server, measure, ours
from benchmarks.plan import Plan
from benchmarks.processes import Child, child
from benchmarks.report import Check, Results, table
from benchmarks.sender import Amplifiers

AMPLIFIER = Amplifiers(n_channels=64, sfreq=1000, chunk=10)
SENDERS = {"punctual": AMPLIFIER, "8 ms of jitter": replace(AMPLIFIER, jitter=0.008)}
FLOORS = {"floor": "chunk", "lean-floor": "step"}
PEERS = {"mne-lsl": "with_mne_lsl", "ezmsg": "with_ezmsg", "timeflux": "with_timeflux"}
OURS = ("ours", "ours-ftrl")
NAMES = (*FLOORS, *PEERS, *OURS)


def compare(plan: Plan) -> Results:
    servers: dict[str, Server] = {}
    for name in plan.contenders:
        if name in OURS:
            servers[name] = ours
        elif name in FLOORS:
            servers[name] = partial(_script, sys.executable, ["floor", FLOORS[name]])
        elif found := _find(name, plan):
            servers[name] = partial(_script, found[0], [PEERS[name]])
            yield f"{name} is version {found[1]}."
        else:
            yield f"{name} was NOT RUN: no environment given to --peers has it."

    for title, sender in SENDERS.items():
        yield from _contest(servers, title, sender, plan)


def _contest(servers: dict[str, Server], title: str, sender: Amplifiers, plan: Plan) -> Results:
    seconds = plan.seconds(24)  # Well past the alignment's warm-up, which costs more.
    turns: dict[str, list[Run]] = {name: [] for name in servers}
    for turn in range(plan.rounds):  # Interleaved, so that a slow spell falls on all alike.
        for name, server in servers.items():
            print(f"Round {turn + 1}, {title}: {name}", file=sys.stderr)
            amplifier = replace(sender, cues=name == "ours-ftrl")
            turns[name].append(measure(server, amplifier, seconds))

    runs = {name: _pooled(each) for name, each in turns.items()}
    yield f"64 channels at 1000 Hz in 10 ms chunks, {title}; {plan.rounds} x {seconds} s each."
    yield table(
        ("Contender", "Median ms", "Each round", "p95 ms", "CPU %", "RSS MB", "Windows", "Lost"),
        (
            (
                name, run.percentile(50),
                ", ".join(f"{turn.percentile(50):.2f}" for turn in turns[name]),
                run.percentile(95), run.cpu, run.megabytes, len(run.latencies), run.lost,
            )
            for name, run in runs.items()
        ),
    )  # fmt: skip
    yield from judge(runs, title)


def judge(runs: dict[str, Run], sender: str) -> Iterator[Check]:
    """Ours must be ahead of every peer in latency, at a quarter of its CPU or less."""
    for name in (name for name in OURS if name in runs):
        run, title = runs[name], f"{name}, {sender}"
        for peer in PEERS:
            theirs = runs.get(peer)
            latency, cpu = (theirs.percentile(50), theirs.cpu / 4) if theirs else (None, None)
            yield Check(f"{title}: median latency, {peer}'s", run.percentile(50), latency, " ms")
            yield Check(f"{title}: CPU, a quarter of {peer}'s", run.cpu, cpu, "%")
        yield Check(f"{title}: memory", run.megabytes, 200, " MB")


def _pooled(runs: list[Run]) -> Run:
    return Run(
        [latency for run in runs for latency in run.latencies],
        sum(run.lost for run in runs),
        mean(run.cpu for run in runs),
        mean(run.sender_cpu for run in runs),
        max(run.megabytes for run in runs),
    )


def _find(package: str, plan: Plan) -> tuple[Path, str] | None:
    """The first of the peers' interpreters that has the package, and its version."""
    ask = f"from importlib.metadata import version; print(version({package!r}))"
    for folder in plan.peers:
        python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
        answer = subprocess.run([python, "-c", ask], capture_output=True, text=True)
        if answer.returncode == 0:
            return python, answer.stdout.strip()
    return None


@contextmanager
def _script(
    python: object, command: list[str], name: str, _: Amplifiers
) -> Iterator[tuple[Child, list[str]]]:
    module, *arguments = command
    with child(f"benchmarks.contenders.{module}", f"{name}-0", *arguments, python=python) as server:
        yield server, [server.expect(r"Serving on (\S+)\s")]
