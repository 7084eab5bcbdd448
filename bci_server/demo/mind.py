"""What each mental task does to the simulated person's rhythms."""

import re
from collections.abc import Mapping
from itertools import cycle

from bci_server.demo.person import Scene

Gains = Mapping[str, float]

_BOTH_HANDS = {"left mu": 0.35, "right mu": 0.35, "left beta": 0.5, "right beta": 0.5}
_KNOWN: dict[str, Gains] = {
    "pause": {},
    "rest": {"left alpha": 2.0, "right alpha": 2.0},
    "relax": {"left alpha": 3.5, "right alpha": 3.5, "left mu": 2.5, "right mu": 2.5},
    # Imagining a hand's movement weakens the rhythms over the opposite motor cortex.
    "left": {"right mu": 0.25, "right beta": 0.35, "left mu": 1.1},
    "right": {"left mu": 0.25, "left beta": 0.35, "right mu": 1.1},
    "imagery": _BOTH_HANDS,
    "hands": _BOTH_HANDS,
    "fists": _BOTH_HANDS,
    # The hands' areas idle while the feet's work.
    "feet": {"left mu": 1.8, "right mu": 1.8, "left beta": 1.5, "right beta": 1.5},
    # Effort weakens alpha and beta, strengthens frontal midline theta, and tenses the scalp.
    "arithmetic": {
        "left alpha": 0.3, "left mu": 0.5, "left beta": 0.4, "left muscle": 3.0, "theta": 1.8,
        "right alpha": 0.3, "right mu": 0.5, "right beta": 0.4, "right muscle": 3.0,
    },
}  # fmt: skip
# For tasks that a user names. They differ from each other, and claim no physiology.
_SPARE: tuple[Gains, ...] = (
    {"left alpha": 2.2, "right alpha": 0.4},
    {"left alpha": 0.4, "right alpha": 2.2},
    {"left beta": 2.5, "right beta": 2.5},
    {"left alpha": 0.3, "right alpha": 0.3, "theta": 2.5},
    {"left mu": 2.2, "left alpha": 0.4},
    {"right mu": 2.2, "right alpha": 0.4},
    {"left beta": 2.5, "right alpha": 2.2},
    {"right beta": 2.5, "left alpha": 2.2},
)


class Mind:
    """Does a task the same way each time, even one that it has never heard of."""

    def __init__(self) -> None:
        self._gains, self._spare = dict(_KNOWN), cycle(_SPARE)

    def scene(self, task: str, seconds: float, marker: str | None = None) -> Scene:
        """A task such as `17Hz` is to watch a light that flickers at that rate."""
        if rate := re.fullmatch(r"(\d+(?:\.\d+)?) ?Hz", task):
            return Scene(seconds, marker, flicker=float(rate[1]))
        if (name := task.lower()) not in self._gains:
            self._gains[name] = next(self._spare)
        return Scene(seconds, marker, self._gains[name])
