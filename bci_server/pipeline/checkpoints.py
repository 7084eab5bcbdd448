"""Takes back what was learnt in the last few seconds."""

from collections import deque
from collections.abc import Sequence
from math import inf
from typing import Protocol

from bci_server.pipeline.data import Array

INTERVAL = 3.0  # Seconds between checkpoints, and so the most that is taken back needlessly.


class Learner(Protocol):
    def snapshot(self) -> dict[str, Array]: ...

    def restore(self, snapshot: dict[str, Array]) -> None: ...


class Checkpoints:
    """Recent snapshots of some learners. Times are those of `Window.end`."""

    def __init__(self, learners: Sequence[Learner], reach: float) -> None:
        """No rollback will go back more than `reach` seconds."""
        self._learners, self._reach = learners, reach
        self._kept: deque[tuple[float, dict[str, Array]]] = deque()
        self._newest = -inf

    def clear(self) -> None:
        """What the learners now know can no longer be taken back."""
        self._kept.clear()

    def before_learning(self, end: float) -> None:
        """A window is about to be learnt from."""
        kept = self._kept
        if not kept or end - kept[-1][0] > INTERVAL:
            parts = (learner.snapshot() for learner in self._learners)
            # It holds the windows up to the last one, however long ago that was.
            time = self._newest if kept else end
            kept.append((time, {key: value for part in parts for key, value in part.items()}))
        while len(kept) > 1 and kept[1][0] <= end - self._reach:
            kept.popleft()
        self._newest = end

    def roll_back(self, time: float) -> None:
        """Forget every window that ended after this time."""
        if self._kept and self._newest > time:
            earlier = [snapshot for taken, snapshot in self._kept if taken <= time]
            snapshot = earlier[-1] if earlier else self._kept[0][1]
            for learner in self._learners:
                learner.restore(snapshot)
        self.clear()
