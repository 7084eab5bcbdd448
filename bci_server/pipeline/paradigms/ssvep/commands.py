"""One command for each look at a flickering target."""

import numpy as np

from bci_server.pipeline.adaptation.adaptation import softmax
from bci_server.pipeline.adaptation.labels import SLACK
from bci_server.pipeline.data import Decoded
from bci_server.pipeline.decisions.commands import Commander
from bci_server.pipeline.events import Command
from bci_server.pipeline.model.spec import Commands
from bci_server.pipeline.paradigms.ssvep.scoring import Scorer

SHORTEST_EPOCH = 2.0  # Seconds. In less, a burst of the user's own rhythms can pass for flicker.
RELEASE = -1.0  # A look is over once the log odds of its target have fallen to this.


class EpochCommander(Commander):
    """Scores the last seconds afresh at each window, up to `memory` of them.

    Nobody says when a look began, and signal from before it only adds noise. So epochs of three
    lengths are tried, and the most convincing counts.
    """

    def __init__(
        self, settings: Commands, classes: tuple[str, ...], step: float, scorer: Scorer
    ) -> None:
        self._scorer = scorer
        self._lengths = np.linspace(min(SHORTEST_EPOCH, settings.memory), settings.memory, 3)
        super().__init__(settings, classes, step)

    def reset(self) -> None:
        super().reset()
        self._windows: list[Decoded] = []
        self._watched: str | None = None
        """The target of the last command, until the user looks away from it."""

    def __call__(self, decoded: Decoded) -> list[Command]:
        commands = super().__call__(decoded)
        if commands:
            self._watched = commands[0]["label"]
        return commands

    def _follow(self, decoded: Decoded) -> None:
        since = decoded.end - self._settings.memory - SLACK
        self._windows = [*(each for each in self._windows if each.start >= since), decoded]
        if self._watched:
            log_odds = self._scorer.score(self._windows)[self._classes.index(self._watched)]
            if log_odds < RELEASE:
                self._watched = None

    def _add(self, decoded: Decoded) -> None:
        fresh = [each for each in self._windows if each.end >= self._quiet_until - SLACK]
        counts = {
            max(sum(each.start >= decoded.end - seconds - SLACK for each in fresh), 1)
            for seconds in self._lengths
        }
        weight = self._scorer.weights.command_weight
        scores = (weight * self._scorer.score(fresh[-count:]) for count in sorted(counts))
        self._evidence = max(scores, key=lambda logits: softmax(logits)[:-1].max())

    def _allows(self, label: str) -> bool:
        return super()._allows(label) and label != self._watched
