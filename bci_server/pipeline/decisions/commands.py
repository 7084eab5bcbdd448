"""Accumulates evidence over windows, and commands only when sure."""

from math import exp, inf

import numpy as np

from bci_server.pipeline.adaptation.adaptation import softmax
from bci_server.pipeline.adaptation.labels import SLACK
from bci_server.pipeline.data import Array, Decoded
from bci_server.pipeline.decisions.evidence import FLOOR
from bci_server.pipeline.events import Command, Evidence
from bci_server.pipeline.model.spec import Commands


class Commander:
    """A leaky integral of the log-probabilities over time, so that the step doesn't matter."""

    def __init__(self, settings: Commands, classes: tuple[str, ...], step: float) -> None:
        self._settings, self._classes = settings, classes
        self._decay = exp(-step / settings.memory)
        self._gain = settings.weight * settings.memory * (1 - self._decay)
        self.reset()

    def reset(self) -> None:
        """Forget the evidence, which doesn't carry across a gap in the signal."""
        self._evidence = np.zeros(len(self._classes))
        self._quiet_until = -inf

    def progress(self, decoded: Decoded) -> Evidence:
        belief = dict(zip(self._classes, softmax(self._logits()).tolist(), strict=True))
        return Evidence(
            type="evidence", seq=decoded.seq, start=None, end=decoded.end, probabilities=belief
        )

    def __call__(self, decoded: Decoded) -> list[Command]:
        settings = self._settings
        self._evidence *= self._decay
        if decoded.bad:
            return []
        self._follow(decoded)
        if decoded.end < self._quiet_until - SLACK:
            return []
        self._add(decoded)
        belief = softmax(self._logits())
        label, confidence = self._classes[belief.argmax()], float(belief.max())
        if confidence < settings.confidence or not self._allows(label):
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

    def _follow(self, decoded: Decoded) -> None:
        """Hear a usable window, even in the silence after a command."""

    def _add(self, decoded: Decoded) -> None:
        self._evidence += self._gain * np.log(decoded.probabilities + FLOOR)

    def _logits(self) -> Array:
        return self._evidence

    def _allows(self, label: str) -> bool:
        return label not in self._settings.idle
