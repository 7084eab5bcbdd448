"""What the user is told about a sender's clock."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Timing:
    """How a source's samples have been arriving."""

    sfreq: float | None = None
    """The rate that the timestamps show; null until it is clear."""
    lost: int = 0
    """Samples that never came."""
    loss: float = 0.0
    """Their share of all samples, from 0 to 1."""
    jitter: float | None = None
    """Seconds within which 95% of recent timestamps followed their samples; null at first."""


@dataclass(frozen=True)
class Note:
    """News about the timing, for the user to read."""

    state: Literal["clock", "loss"]
    message: str
    count: int | None = None
