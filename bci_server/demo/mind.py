"""What each mental task does to the simulated person's rhythms."""

import hashlib
import re
from collections.abc import Mapping
from functools import lru_cache

from bci_server.demo.person import Scene

Gains = Mapping[str, float]

_BOTH_HANDS = {"left mu": 0.35, "right mu": 0.35, "left beta": 0.5, "right beta": 0.5}
_KNOWN: dict[str, Gains] = {
    "pause": {},
    "rest": {"left alpha": 2.0, "right alpha": 2.0, "left mu": 1.7, "right mu": 1.7},
    "relax": {"left alpha": 3.5, "right alpha": 3.5, "left mu": 2.5, "right mu": 2.5},
    # Imagining a hand's movement weakens the rhythms over the opposite motor cortex.
    "left": {"right mu": 0.25, "right beta": 0.35, "left mu": 1.1},
    "right": {"left mu": 0.25, "left beta": 0.35, "right mu": 1.1},
    "imagery": {"left mu": 0.25, "right mu": 0.25, "left beta": 0.35, "right beta": 0.35},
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
_RHYTHMS = ("left alpha", "right alpha", "left mu", "right mu", "left beta", "right beta")
_LEVELS = (0.35, 1.0, 2.3)


@lru_cache
def _invented(task: str) -> Gains:
    """For a task that a user names. It claims no physiology.

    It depends on the name alone, so that a model trained today still works tomorrow.
    """
    digest = hashlib.sha256(task.encode(errors="replace")).digest()
    return {name: _LEVELS[byte % 3] for name, byte in zip(_RHYTHMS, digest, strict=False)}


def scene_of(task: str, seconds: float, marker: str | None = None) -> Scene:
    """A task such as `17Hz` is to watch a light that flickers at that rate."""
    if rate := re.fullmatch(r"(\d+(?:\.\d+)?) ?Hz", task):
        return Scene(seconds, marker, flicker=float(rate[1]))
    name = task.lower()
    return Scene(seconds, marker, _KNOWN[name] if name in _KNOWN else _invented(name))
