"""Accumulates evidence over windows, and commands only when sure."""

from math import exp, inf

import numpy as np

from bci_server.pipeline.adaptation import softmax
from bci_server.pipeline.events import Command
from bci_server.pipeline.history import Decoded
from bci_server.pipeline.spec import Commands


class Commander:
    """A leaky sum of log-probabilities, weighted by time so that the step doesn't matter."""

    def __init__(self, settings: Commands, classes: tuple[str, ...], step: float) -> None:
        self._settings, self._classes, self._step = settings, classes, step
        self.reset()

    def reset(self) -> None:
        self._evidence = np.zeros(len(self._classes))
        self._quiet_until = -inf

    def __call__(self, decoded: Decoded) -> list[Command]:
        settings = self._settings
        self._evidence *= exp(-self._step / settings.memory)
        if decoded.bad or decoded.end < self._quiet_until:
            return []
        self._evidence += settings.weight * self._step * np.log(decoded.probabilities + 1e-6)
        belief = softmax(self._evidence)
        label, confidence = self._classes[belief.argmax()], float(belief.max())
        if confidence < settings.confidence or label in settings.idle:
            return []
        self._evidence[:], self._quiet_until = 0, decoded.end + settings.refractory
        return [
            Command(
                type="command",
                seq=decoded.seq,
                end=decoded.end,
                lsl_time=decoded.lsl_time,
                label=label,
                confidence=confidence,
            )
        ]
