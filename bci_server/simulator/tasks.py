"""What the simulated person does, for each kind of model."""

import random
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

from bci_server.pipeline.errors import BciError
from bci_server.pipeline.settings import SpellerSettings
from bci_server.pipeline.spec import Spec
from bci_server.simulator.person import ATTENDED, SEEN, Scene

WORD = "BRAIN"
# Imagining a hand's movement weakens the rhythms over the opposite motor cortex.
_HANDS = {
    "left": {"right mu": 0.35, "right beta": 0.5, "left mu": 0.9},
    "right": {"left mu": 0.35, "left beta": 0.5, "right mu": 0.9},
}
# Mental effort weakens alpha and beta, strengthens frontal midline theta, and tenses the scalp.
_EFFORT = {
    "left alpha": 0.4, "left mu": 0.5, "left beta": 0.4, "left muscle": 3.0, "theta": 1.8,
    "right alpha": 0.4, "right mu": 0.5, "right beta": 0.4, "right muscle": 3.0,
}  # fmt: skip
_EYES_CLOSED = {"left alpha": 1.8, "right alpha": 1.8}


@dataclass(frozen=True)
class Task:
    doing: str
    """Completes "The person is ..."."""
    scenes: Iterator[Scene]
    """Endless."""


def task_for(spec: Spec, selected: threading.Event | None = None, seed: int | None = None) -> Task:
    """The task that a model decodes. Set `selected` to move a speller on to its next letter."""
    rng, classes = random.Random(seed), set(spec.classes)
    if spec.frequencies:
        lights = dict(zip(spec.classes, spec.frequencies, strict=False))
        return Task("watching the flickering light that each cue names", _watch(spec, lights, rng))
    if classes == {"left", "right"}:
        return Task("imagining moving the hand that each cue names", _imagine(rng))
    if classes == {"nontarget", "target"}:
        return Task(f"spelling {WORD}", _spell(selected or threading.Event(), rng))
    if classes == {"rest", "arithmetic"}:
        return Task("resting and doing sums by turns", _work())
    raise BciError(
        f"The simulator has no task with the classes {', '.join(spec.classes)}. "
        "Give a recording instead: bci demo FILE --model M."
    )


def _imagine(rng: random.Random) -> Iterator[Scene]:
    for hand in _shuffled([*_HANDS] * 2, rng):
        yield Scene(3, "rest")
        yield Scene(4, hand, _HANDS[hand])


def _watch(spec: Spec, lights: Mapping[str, float], rng: random.Random) -> Iterator[Scene]:
    for cue in _shuffled(spec.classes, rng):
        yield Scene(2, "pause")
        yield Scene(5, cue, flicker=lights.get(cue))


def _spell(selected: threading.Event, rng: random.Random) -> Iterator[Scene]:
    speller = SpellerSettings()
    rows = {f"row{n}": row for n, row in enumerate(speller.grid, 1)}
    columns = {f"col{n}": "".join(c) for n, c in enumerate(zip(*speller.grid, strict=True), 1)}
    lines = rows | columns
    for letter in cycle(WORD):
        yield Scene(2)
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


def _work() -> Iterator[Scene]:
    return cycle([Scene(15, "rest", _EYES_CLOSED), Scene(15, "arithmetic", _EFFORT)])


def _shuffled(items: Sequence[str], rng: random.Random) -> Iterator[str]:
    """Round after round of the items, each in a new order."""
    while True:
        yield from rng.sample(items, len(items))
