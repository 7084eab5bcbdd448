"""Writes the recordings that the features are measured on. All are simulated, and repeat."""

import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import cycle, takewhile
from pathlib import Path

import numpy as np
from edfio import Edf, EdfAnnotation, EdfSignal

from bci_server.demo.person import Person, Scene
from bci_server.demo.tasks import task_for
from bci_server.models import load_model
from bci_server.pipeline.data import Array, Chunk, Marker
from bci_server.recordings.xdf.chunks import MAGIC, Tag, chunk, pack_numbers
from benchmarks.eeg import CAP, CYTON, UNICORN, noise

LOOP = 56  # Seconds after which a signal repeats: whole trials of every task.


def write(path: Path, seconds: int) -> None:
    """The file's name says what it holds: `dense` is 64 channels at 1000 Hz, and others a task."""
    if path.stem == "dense":
        _WRITERS[path.suffix](path, noise(10_000, len(CAP)).T, seconds)
    elif path.stem == "people":  # As the motor-imagery recipe finds its first data set.
        path.mkdir()
        names, data, markers = _perform("motor-imagery")
        codes = {"left": "T1", "right": "T2", "pause": "T0"}
        coded = [replace(marker, text=codes[marker.text]) for marker in markers]
        _edf(path / "S001R04.edf", data, seconds, names, 250, coded)
        for person in (2, 3, 4):
            os.link(path / "S001R04.edf", path / f"S00{person}R04.edf")
    else:
        names, data, markers = _perform(path.stem)
        cap = {"gestures": CYTON, "workload": names}.get(path.stem, UNICORN)
        _edf(path, data[[names.index(name) for name in cap]], seconds, cap, 250, markers)


def _perform(task: str) -> tuple[Sequence[str], Array, list[Marker]]:
    scenes: Iterable[Scene]
    if task == "gestures":
        scenes = (Scene(7, gesture=name) for name in cycle(("long_blink", "clench")))
    else:
        # A speller that finds no response works hardest, since it never stops early.
        scenes = (
            replace(each, waves=()) for each in task_for(load_model(task).spec, seed=0).scenes
        )
    person = Person(seed=0)
    items = list(takewhile(lambda item: _start(item) < LOOP, person.live(scenes)))
    data = np.hstack([item.data for item in items if isinstance(item, Chunk)])[:, : LOOP * 250]
    markers = [item for item in items if isinstance(item, Marker)]
    if task == "p300-open":
        markers = [replace(m, text=m.text.rpartition("target/")[2]) for m in markers]
    return person.layout.ch_names, data, markers


def _start(item: Chunk | Marker) -> float:
    return item.time if isinstance(item, Marker) else item.times[0]


def _edf(
    path: Path,
    data: Array,
    seconds: int,
    names: Sequence[str] = CAP,
    sfreq: int = 1000,
    markers: Sequence[Marker] = (),
) -> None:
    signals = [
        EdfSignal(np.resize(row, seconds * sfreq), sfreq, label=name, physical_dimension="uV")
        for name, row in zip(names, data.astype(float), strict=True)
    ]
    notes = [
        EdfAnnotation(start + marker.time, marker.duration, marker.text)
        for start in range(0, seconds, LOOP)
        for marker in markers
        if start + marker.time + marker.duration <= seconds
    ]
    Edf(signals, annotations=notes).write(path)


def _csv(path: Path, data: Array, seconds: int) -> None:
    rows = [",".join(f"{value:.3f}" for value in row) for row in data.T.tolist()]
    with path.open("w") as file:
        file.write(",".join(["time", *CAP]) + "\n")
        file.writelines(f"{n / 1000:.3f},{rows[n % len(rows)]}\n" for n in range(seconds * 1000))


def _xdf(path: Path, data: Array, seconds: int) -> None:
    channels = "".join(f"<channel><label>{name}</label></channel>" for name in CAP)
    header = (
        f"<info><name>dense</name><type>EEG</type><channel_count>{len(CAP)}</channel_count>"
        "<nominal_srate>1000</nominal_srate><channel_format>double64</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    with path.open("wb") as file:
        file.write(MAGIC + chunk(Tag.FILE_HEADER, b"<info><version>1.0</version></info>"))
        file.write(chunk(Tag.STREAM_HEADER, header.encode(), 1))
        for samples in np.arange(seconds * 1000).reshape(-1, 500):
            values = data[:, samples % data.shape[1]]
            file.write(chunk(Tag.SAMPLES, pack_numbers(values, 100 + samples / 1000), 1))


_WRITERS = {".edf": _edf, ".csv": _csv, ".xdf": _xdf}

if __name__ == "__main__":
    for argument in sys.argv[1:]:  # Each file is in a folder that is named after its seconds.
        write(Path(argument), int(Path(argument).parent.name))
