"""Learns a residual over a model's features, and scores it beside the frozen model."""

from collections import deque

import numpy as np

from bci_server.pipeline.events import Scores
from bci_server.pipeline.ftrl import FtrlProximal
from bci_server.pipeline.history import Decoded
from bci_server.pipeline.spec import Ftrl
from bci_server.pipeline.stream import Array


def softmax(scores: Array) -> Array:
    weights = np.exp(scores - scores.max())
    probabilities: Array = weights / weights.sum()
    return probabilities


class Adaptation:
    """With no FTRL settings it only keeps score."""

    def __init__(self, settings: Ftrl | None, n_classes: int, n_features: int) -> None:
        self.enabled = settings is not None
        self._settings, self._shape = settings or Ftrl(), (n_classes, n_features + 1)
        self._paused = False
        self.reset()

    def pause(self) -> None:
        self._paused = True

    def resume(self) -> None:
        self._paused = False

    def reset(self) -> None:
        self._ftrl = FtrlProximal(self._settings, self._shape)
        self._outcomes: deque[tuple[int, bool, bool]] = deque(maxlen=500)
        self._labels = 0

    def predict(self, scores: Array, features: Array) -> tuple[Array, Array, Array]:
        """The frozen and the adapted probabilities, and whichever of them to publish."""
        frozen = softmax(scores)
        adapted = self._adapted(scores, features) if self.enabled else frozen
        return frozen, adapted, adapted

    def learn(self, decoded: Decoded, label: int) -> None:
        self._labels += 1
        hits = (decoded.frozen.argmax() == label, decoded.adapted.argmax() == label)
        self._outcomes.append((label, bool(hits[0]), bool(hits[1])))
        if self.enabled and not self._paused:
            error = self._adapted(decoded.scores, decoded.features)
            error[label] -= 1
            self._ftrl.step(np.outer(error, np.append(decoded.features, 1)))

    def news(self, seq: int) -> list[Scores]:
        """The scores, if they are worth publishing after the newest label."""
        return [] if self._labels % 10 else [self.scores(seq)]

    def scores(self, seq: int) -> Scores:
        outcomes = np.array(self._outcomes, dtype=int).reshape(-1, 3)
        groups = [outcomes[outcomes[:, 0] == label, 1:] for label in range(self._shape[0])]
        frozen = adapted = None
        if all(len(group) for group in groups):
            frozen, adapted = np.mean([group.mean(axis=0) for group in groups], axis=0).tolist()
        return Scores(
            type="adaptation",
            seq=seq,
            labels=self._labels,
            frozen=frozen,
            adapted=adapted,
            using="adapted" if self.enabled else "frozen",
            paused=self._paused,
            at_chance=adapted is not None and adapted <= 1 / self._shape[0],
        )

    def snapshot(self) -> dict[str, Array]:
        return {"ftrl.z": self._ftrl.z.copy(), "ftrl.n": self._ftrl.n.copy()}

    def restore(self, snapshot: dict[str, Array]) -> None:
        self._ftrl.z, self._ftrl.n = snapshot["ftrl.z"].copy(), snapshot["ftrl.n"].copy()

    def _adapted(self, scores: Array, features: Array) -> Array:
        return softmax(scores + self._ftrl.weights @ np.append(features, 1))
