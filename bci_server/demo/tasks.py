"""What the simulated person does when left alone, for each kind of model."""

import random
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle, zip_longest

from bci_server.demo.mind import scene_of
from bci_server.demo.person import ATTENDED, SEEN, Scene
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.paradigms.p300.settings import SpellerSettings

WORD = "BRAIN"


@dataclass(frozen=True)
class Task:
    doing: str
    """Completes "The person is ..."."""
    scenes: Iterator[Scene]
    """Endless."""


def task_for(
    spec: Spec,
    selected: threading.Event | None = None,
    seed: int | None = None,
    speller: SpellerSettings | None = None,
) -> Task:
    """The task that a model decodes. Set `selected` to move a speller on to its next letter."""
    rng, classes = random.Random(seed), set(spec.classes)
    if spec.paradigm == "p300":
        letters = _spell(speller or SpellerSettings(), selected or threading.Event(), rng)
        return Task(f"spelling {WORD}", letters)
    if classes == {"rest", "arithmetic"}:
        turns = [scene_of(cue, 15, marker=cue) for cue in ("rest", "arithmetic")]
        return Task("resting and doing sums by turns", cycle(turns))
    cues = _shuffled(spec.classes * (2 if len(classes) == 2 else 1), rng)
    if spec.paradigm == "ssvep":
        return Task("watching the flickering light that each cue names", _trials(cues, 5, 2))
    if classes == {"rest", "imagery"}:
        return Task("resting or imagining moving a hand, as cued", _trials(cues, 4, 3))
    doing = "imagining moving the hand" if classes == {"left", "right"} else "doing the task"
    return Task(f"{doing} that each cue names", _trials(cues, 4, 3))


def speller_lines(grid: Sequence[str]) -> dict[str, str]:
    """The symbols that each flash lights, by its marker."""
    columns = ["".join(column) for column in zip_longest(*grid, fillvalue="")]
    return {
        f"{axis}{number}": symbols
        for axis, lines in (("row", grid), ("col", columns))
        for number, symbols in enumerate(lines, 1)
        if len(lines) > 1
    }


def _trials(cues: Iterator[str], seconds: float, pause: float) -> Iterator[Scene]:
    for cue in cues:
        yield scene_of(cue, seconds, marker=cue)
        yield Scene(pause, "pause")


def _spell(
    speller: SpellerSettings, selected: threading.Event, rng: random.Random
) -> Iterator[Scene]:
    lines, symbols = speller_lines(speller.grid), "".join(speller.grid)
    for letter in cycle(WORD if set(WORD) <= set(symbols) else symbols):
        selected.clear()
        yield Scene(0.5, f"select/{letter}")
        flashes = _shuffled([*lines], rng)
        for _ in range(speller.rounds * len(lines)):
            if selected.is_set():
                break
            if letter in lines[line := next(flashes)]:
                yield Scene(0.128, f"target/{line}", waves=SEEN + ATTENDED)
            else:
                yield Scene(0.128, f"nontarget/{line}", waves=SEEN)
        yield Scene(2)


def _shuffled(items: Sequence[str], rng: random.Random) -> Iterator[str]:
    """Round after round of the items, each in a new order."""
    while True:
        yield from rng.sample(items, len(items))
