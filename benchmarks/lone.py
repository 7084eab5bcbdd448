"""Processes by themselves: an idle server, and `bci decode`."""

import tempfile
import time
from pathlib import Path
from statistics import median

from edfio import Edf, EdfSignal

from benchmarks.eeg import CAP, MODEL, noise
from benchmarks.plan import Plan
from benchmarks.processes import bci_serve, child
from benchmarks.report import Check, Results, table


def idle(plan: Plan) -> Results:
    seconds = plan.seconds(10)
    with bci_serve() as (server, _):
        before = server.cpu()
        time.sleep(seconds)
        cpu, megabytes = 100 * (server.cpu() - before) / seconds, server.megabytes()
    yield table(("Seconds without a session", "CPU %", "RSS MB"), [(seconds, cpu, megabytes)])
    yield Check("CPU of an idle server", cpu, 1, "%")


def decode(plan: Plan) -> Results:
    sfreq, times = 160, []
    rows = noise(120 * sfreq, len(CAP)).T.astype(float)
    signals = [
        EdfSignal(row, sfreq, label=name, physical_dimension="uV")
        for name, row in zip(CAP, rows, strict=True)
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "two-minutes.edf")
        Edf(signals).write(path)
        for _ in range(plan.rounds):
            start = time.perf_counter()
            with child("bci_server", "decode", path, "--model", MODEL) as command:
                command.process.wait()
                times.append(time.perf_counter() - start)
                command.expect(r'("end": 120\.0)')
    yield f"A two-minute EDF file of {len(CAP)} channels at {sfreq} Hz, as a whole process."
    yield table(("Runs", "Median s", "Slowest s"), [(len(times), median(times), max(times))])
    yield Check("`bci decode` of two minutes", median(times), 3, " s")
