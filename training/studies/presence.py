"""Telling a head from a desk: python training/studies/presence.py DATA [windows|commands|letters]

DATA holds a folder of EDF files for each set. `off_head` has stretches marked `off` and `worn`,
and every other set is worn throughout. Commands are counted on `motor_openbci` and letters on
`p300_uam`, with the shipped models.
"""

from argparse import ArgumentParser
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from p300_sessions import hidden

from bci_server import Chunk, Layout, Marker, Pipeline, Settings, load_model
from bci_server.pipeline.data import Array
from bci_server.pipeline.events import Event
from bci_server.pipeline.preprocessing.presence import Presence
from bci_server.recordings import open_recording

KINDS = ("white", "pink", "desk")
FLASH, ROUNDS = 0.1875, 15
RNG = np.random.default_rng(0)


def load(path: Path) -> tuple[Layout, Array, list[Marker]]:
    recording = open_recording(path)
    data = np.hstack([chunk.data for chunk in recording.chunks(60)])
    return recording.layout, data, recording.markers


def unworn_windows(data: Array, sfreq: float) -> Array:
    """The verdict at the end of each 1 s window, every 0.5 s."""
    presence, unworn = Presence(), np.zeros(data.shape[1], bool)
    presence.interrupt(len(data), sfreq)
    for at, change in presence.follow(data):
        unworn[at:] = not change.worn
    return unworn.take(np.arange(sfreq - 1, data.shape[1], sfreq / 2).astype(int))


def windows(root: Path) -> None:
    """Each file whole, and cut down to 1 to 4 channels drawn at random."""
    for folder in sorted(root.iterdir()):
        found: dict[str, dict[int, list[bool]]] = defaultdict(lambda: defaultdict(list))
        for layout, data, markers in map(load, sorted(folder.rglob("*.edf"))):
            for size in (0, *range(1, min(5, len(data)))):
                picks = RNG.choice(len(data), size or len(data), replace=False)
                unworn = unworn_windows(data[picks], layout.sfreq)
                starts = np.arange(len(unworn)) / 2
                for mark in markers if folder.name == "off_head" else [Marker(0, "worn", np.inf)]:
                    within = (starts >= mark.time) & (starts + 1 <= mark.time + mark.duration)
                    found[mark.text][size] += unworn[within].tolist()
        for label, sizes in found.items():
            counts = (f"{size or 'all'}: {sum(v)} of {len(v)}" for size, v in sizes.items())
            print(
                f"{folder.name}, {label}; unworn by channels kept:", *counts, sep="  ", flush=True
            )


def nobody(kind: str, layout: Layout, seconds: float, root: Path) -> Array:
    """Noise of 1 to 100 microvolts, or a Unicorn on a desk, looped and spread over the cap."""
    shape = len(layout.ch_names), round(seconds * layout.sfreq)
    if kind == "desk":
        own, desk, _ = load(root / "off_head/s02/s02_desk1.edf")
        samples = (np.arange(shape[1]) * round(own.sfreq / layout.sfreq)) % desk.shape[1]
        return desk[np.arange(shape[0]) % len(desk)][:, samples]
    noise = RNG.standard_normal(shape)
    if kind == "pink":
        spectrum = np.fft.rfft(noise)
        noise = np.fft.irfft(spectrum / np.arange(1, spectrum.shape[1] + 1) ** 0.5, shape[1])
    return np.asarray(noise / noise.std() * 10 ** RNG.uniform(0, 2))


class Session:
    """Plays stretches of signal end to end, with no gap. Their times count from 0."""

    def __init__(self, model: str, layout: Layout, settings: Settings | None = None) -> None:
        self.pipeline = Pipeline(load_model(model), layout, settings)
        self._sfreq, self._played = layout.sfreq, 0
        self._asked, self._selected = 0.0, False

    def play(self, data: Array, markers: Iterable[Marker] = ()) -> Iterator[Event]:
        """As with a real display, a symbol's flashes stop once it is selected."""
        start, waiting, size = self._played / self._sfreq, list(markers), round(self._sfreq / 2)
        for at in range(0, data.shape[1], size):
            block = data[:, at : at + size]
            times = (self._played + np.arange(block.shape[1])) / self._sfreq
            self._played += len(times)
            items: list[Chunk | Marker] = []
            while waiting and start + waiting[0].time <= times[-1]:
                marker = hidden(waiting.pop(0))
                if marker.text == "select":
                    self._asked, self._selected = start + marker.time, False
                items += [replace(marker, time=start + marker.time)] * (not self._selected)
            for item in (*items, Chunk(block, times)):
                for event in self.pipeline.push(item):
                    # One that the next `select` marker settled was for the symbol before.
                    if event["type"] == "selection" and event["end"] > self._asked + 1:
                        self._selected = True
                    yield event


def commands(root: Path) -> None:
    """A person's first run, 23 minutes with nobody there, and then their second run."""
    during: dict[str, int] = defaultdict(int)
    after: dict[str, int] = defaultdict(int)
    for person in sorted((root / "motor_openbci").iterdir()):
        (layout, first, _), (_, second, _) = map(load, sorted(person.glob("*.edf"))[:2])
        for kind in ("no break", *KINDS):
            session = Session("motor-imagery", layout)
            list(session.play(first))
            if kind in KINDS:
                events = session.play(nobody(kind, layout, 23 * 60, root))
                during[kind] += sum(event["type"] == "command" for event in events)
            after[kind] += sum(event["type"] == "command" for event in session.play(second))
    print(f"Commands with nobody there: {dict(during)}; afterwards: {dict(after)}", flush=True)


def flashes(seconds: float) -> Iterator[Marker]:
    lines = [f"flash/{kind}{number}" for kind in ("row", "col") for number in range(1, 7)]
    letter = 3 + ROUNDS * len(lines) * FLASH
    for start in np.arange(0, seconds - letter, letter):
        yield Marker(start, "select")
        order = np.concatenate([RNG.permutation(lines) for _ in range(ROUNDS)])
        yield from (Marker(start + 1 + n * FLASH, str(line)) for n, line in enumerate(order))


def spelt(session: Session, data: Array, markers: list[Marker]) -> list[tuple[bool, float]]:
    """For each letter asked for, whether it was right, and its probability."""
    truths = [marker.text[-1] for marker in markers if marker.text.startswith("select/")]
    events = [*session.play(data, markers), *session.pipeline.finish()]
    chosen = [(e["symbol"], e["probability"]) for e in events if e["type"] == "selection"]
    return [(symbol == truth, p) for (symbol, p), truth in zip(chosen, truths, strict=True)]


def letters(root: Path) -> None:
    """Four letters, flashes with nobody there, and the rest: at once, or from the profile."""
    results: dict[str, list[tuple[bool, float]]] = defaultdict(list)
    settings, stray = Settings(adapt="ftrl"), 0
    for number, path in enumerate(sorted((root / "p300_uam").rglob("*.edf"))):
        layout, data, markers = load(path)
        cut = int([m.time for m in markers if m.text.startswith("select")][4] * layout.sfreq)
        first = data[:, :cut], [m for m in markers if m.time < cut / layout.sfreq]
        later = [replace(m, time=m.time - cut / layout.sfreq) for m in markers[len(first[1]) :]]
        for minutes in (0, 5, 12):
            session = Session("p300", layout, settings)
            spelt(session, *first)
            if minutes:
                signal = nobody(KINDS[number % len(KINDS)], layout, 60 * minutes, root)
                events = session.play(signal, flashes(60 * minutes))
                stray += sum(event["type"] == "selection" for event in events)
            morning = Session("p300", layout, settings)
            morning.pipeline.restore(session.pipeline.snapshot())
            results[f"after {minutes} minutes off"] += spelt(session, data[:, cut:], later)
            if minutes != 5:
                results[f"from that profile ({minutes})"] += spelt(morning, data[:, cut:], later)
    print(f"Letters selected with nobody there: {stray}")
    for name, found in results.items():
        right, sure = sum(ok for ok, _ in found), sum(not ok and p >= 0.99 for ok, p in found)
        print(f"Letters {name}: {right} of {len(found)} right, {sure} wrong at p >= 0.99")


def main() -> None:
    studies = {study.__name__: study for study in (windows, commands, letters)}
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("study", nargs="?", choices=studies)
    given = parser.parse_args()
    for name in [given.study] if given.study else studies:
        studies[name](given.data)


if __name__ == "__main__":
    main()
