"""Amplifiers on LSL, in a process of their own, that note when they pushed each chunk."""

import json
import random
import sys
import threading
import time
from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.eeg import CAP, CLASSES, CUE, noise


@dataclass(frozen=True)
class Amplifiers:
    n_channels: int
    sfreq: int
    chunk: int
    """Samples pushed at once."""
    count: int = 1
    cues: bool = False
    """Whether labels come too, on the stream NAME-cues."""
    jitter: float = 0.0
    """Each chunk is late by up to this many seconds, less than its length, and stamped so."""


def send(name: str, amplifiers: Amplifiers) -> None:
    """Stream NAME-0, NAME-1, ... until a line comes on standard input, then print the notes."""
    import pylsl

    sfreq, size, count = amplifiers.sfreq, amplifiers.chunk, amplifiers.count
    outlets = [_outlet(pylsl, f"{name}-{index}", amplifiers) for index in range(count)]
    cues = amplifiers.cues and pylsl.StreamOutlet(
        pylsl.StreamInfo(f"{name}-cues", "Markers", 1, 0, "string", f"{name}-cues")
    )
    chunks = noise(1000 * size, amplifiers.n_channels).reshape(1000, size, -1)
    # Independent amplifiers are not in phase.
    phases = np.sort(np.random.default_rng(0).integers(size, size=count))
    origins = (pylsl.local_clock() + phases / sfreq).tolist()
    pushes = [array("d") for _ in outlets]
    listener = threading.Thread(target=sys.stdin.readline, daemon=True)
    listener.start()
    print("Sending.")

    turn = n_cues = 0
    delays = random.Random(0)
    while listener.is_alive():
        chunk, newest = chunks[turn % len(chunks)], ((turn + 1) * size - 1) / sfreq
        for outlet, origin, pushed in zip(outlets, origins, pushes, strict=True):
            stamp = origin + newest + delays.uniform(0, amplifiers.jitter)
            if (early := stamp - pylsl.local_clock()) > 0:
                time.sleep(early)
            pushed.append(time.perf_counter())
            outlet.push_chunk(chunk, stamp)
        if cues and newest >= n_cues * CUE:
            cues.push_sample([CLASSES[n_cues % len(CLASSES)]])
            n_cues += 1
        turn += 1
    print("Sent", json.dumps([(o, p.tolist()) for o, p in zip(origins, pushes, strict=True)]))
    sys.stdin.read()  # The outlets stay until their last samples have been read.


def _outlet(pylsl: Any, name: str, amplifiers: Amplifiers) -> Any:
    info = pylsl.StreamInfo(name, "EEG", amplifiers.n_channels, amplifiers.sfreq, "float32", name)
    info.set_channel_labels(CAP[: amplifiers.n_channels])
    info.set_channel_types("eeg")
    info.set_channel_units("microvolts")
    return pylsl.StreamOutlet(info, max_buffered=30)


if __name__ == "__main__":
    send(sys.argv[1], Amplifiers(**json.loads(sys.argv[2])))
