"""For a model that also says whether the user is trying at all, as `motor-imagery` does."""

from collections.abc import Sequence
from math import exp, log, tanh

import numpy as np

from bci_server.pipeline.data import Array, Decoded
from bci_server.pipeline.decisions.commands import Commander
from bci_server.pipeline.decisions.evidence import FLOOR, counted_seconds
from bci_server.pipeline.model.spec import Commands, Decisions, Effort


def trial_effort(
    windows: Sequence[Decoded], effort: Effort, decisions: Decisions, step: float
) -> float:
    """The probability that the user tried during a trial's usable windows."""
    log_odds = [window.features[-1] for window in windows]
    summed = counted_seconds(windows, decisions, step) @ log_odds
    # The logistic function, in a form that can't overflow.
    return (1 + tanh((effort.trial_prior + effort.trial_weight * summed) / 2)) / 2


class EffortCommander(Commander):
    """Gives a command as an effort begins.

    At rest the classes' odds drift for many seconds, and after imagery they rebound to the other
    side. Neither comes with a rise in effort, so evidence counts in proportion to that rise.
    """

    def __init__(
        self, settings: Commands, classes: tuple[str, ...], step: float, effort: Effort
    ) -> None:
        self._effort, self._step = effort, step
        super().__init__(settings, classes, step)

    def reset(self) -> None:
        super().reset()
        self._latest = self._recent = self._earlier = 0.0
        """The log odds of effort: just now, of late, and before that."""
        self._drift = np.zeros(len(self._classes))

    def _follow(self, decoded: Decoded) -> None:
        effort, log_odds = self._effort, float(decoded.features[-1])
        self._latest += self._share(effort.memory) * (log_odds - self._latest)
        self._recent += self._share(effort.rise) * (log_odds - self._recent)
        self._earlier += self._share(effort.rise) * (self._recent - self._earlier)
        logs = np.log(decoded.probabilities + FLOOR)
        self._drift += self._share(effort.drift) * (logs - self._drift)

    def _add(self, decoded: Decoded) -> None:
        super()._add(decoded)
        self._evidence -= self._gain * self._drift

    def _logits(self) -> Array:
        rise = max(self._recent - self._earlier, 0)
        return self._effort.rise_weight * rise * self._evidence

    def _allows(self, label: str) -> bool:
        threshold = self._effort.threshold
        return super()._allows(label) and self._latest >= log(threshold / (1 - threshold))

    def _share(self, memory: float) -> float:
        return 1 - exp(-self._step / memory)
