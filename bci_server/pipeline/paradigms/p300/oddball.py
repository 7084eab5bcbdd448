"""Learning from flashes that name no symbols, for which only labels can tell the targets."""

from collections import deque

import numpy as np

from bci_server.pipeline.adaptation.history import HORIZON
from bci_server.pipeline.data import Array, Decoded
from bci_server.pipeline.paradigms.p300.flashes import Flashes
from bci_server.pipeline.paradigms.p300.learner import Learner

BATCH = 24  # Flashes.


class Oddball:
    def __init__(self, learner: Learner, target: int) -> None:
        self._learner, self._target = learner, target
        self.waiting: deque[tuple[Decoded, Array]] = deque()

    def add(self, newest: Decoded, features: Array) -> None:
        self.waiting.append((newest, features))
        while self.waiting[0][0].end < newest.end - HORIZON:
            self.waiting.popleft()
        # A window that overlaps later ones must wait, or its label would leak into their scores.
        ready = [each for each in self.waiting if each[0].labelled and each[0].end <= newest.start]
        if len(ready) < BATCH:
            return
        flashes = Flashes(prior=np.ones(1))
        for flash, its_features in ready:
            flashes.add(its_features, np.array([flash.label == self._target]), flash.seq)
        self._learner.teach(flashes)
        taught = {flash.seq for flash, _ in ready}
        self.waiting = deque(each for each in self.waiting if each[0].seq not in taught)
