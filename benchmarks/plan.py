"""What the command line chose."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Plan:
    scale: float
    """Multiplies every duration."""
    rounds: int
    contenders: Sequence[str]
    peers: Sequence[Path]
    """Virtual environments in which to look for each peer."""
    sessions: int
    clients: int
    chunk: float
    """Seconds in each chunk of the many sessions' amplifiers."""
    features: Sequence[str]
    """Measure only the features whose name or interface holds one of these; all, if none."""

    def seconds(self, full: float) -> int:
        return max(2, round(full * self.scale))
