"""Scores the frozen and the adapted decoder on the same labels, and says which to trust.

It judges by AUC. Accuracy rewards always naming the commonest class, and log loss rewards a
decoder that has learnt from nonsense labels to say nothing.
"""

import numpy as np

from bci_server.pipeline.adaptation.auc import auc_with_influence
from bci_server.pipeline.data import Array

MEMORY = 1200  # Labels.
# Labels needed, in all and of each of two classes: to compare the decoders, and to judge chance.
SOME, ENOUGH = (20, 5), (100, 15)
BLOCK = 10  # Neighbouring windows err together, so errors are estimated from blocks of this many.
# Standard errors above chance. Trust is harder to regain than to keep, as it is tested often.
KEEP, REGAIN = 1.5, 3.0
BEHIND = 2.0  # Standard errors by which the adapted decoder may trail.
GAP = 0.1  # And the most by which it may trail in a published figure, however few the labels.


class Scoreboard:
    def __init__(self, labels: Array, predictions: Array) -> None:
        self.labels, self.predictions = labels[-MEMORY:], predictions[-MEMORY:]
        """(n, 2, n_classes): the frozen and the adapted probabilities, from before each label."""
        self.behind = False
        """The adapted decoder trails the frozen one."""
        self.senseless = False
        """The labels seem to have nothing to do with either decoder."""
        self.at_chance = False
        """The better of the two is no better than guessing."""
        self._measures: tuple[Array, Array, Array] | None = None

    @property
    def trusts_adapted(self) -> bool:
        # Labels of one class can't show the harm that they do to the others.
        is_blind = len(self.labels) >= SOME[0] and self.labels.min() == self.labels.max()
        return not (self.behind or self.senseless or is_blind)

    def add(self, label: int, frozen: Array, adapted: Array) -> None:
        self.labels = np.concatenate([self.labels[1 - MEMORY :], [label]])
        self.predictions = np.concatenate([self.predictions[1 - MEMORY :], [[frozen, adapted]]])
        self._measures = None

    def figures(self) -> list[float] | list[None]:
        """Balanced accuracy, frozen and adapted, then AUC; None until two classes have labels."""
        if not _has(self.labels, 2, 1):
            return [None] * 4
        accuracy, auc, _ = self._measure()
        return [float(figure) for figure in (*accuracy, *auc)]

    def review(self) -> None:
        """Decide afresh which decoder to publish, and whether it is at chance."""
        if not _has(self.labels, *SOME):
            return
        accuracy, auc, influence = self._measure()
        frozen, adapted = (_z(auc[which] - 0.5, influence[:, which]) for which in (0, 1))
        lead = _z(auc[1] - auc[0], influence[:, 1] - influence[:, 0])
        gap = -np.diff([auc, accuracy]).min()
        self.behind = bool(gap > GAP) or lead < (0 if self.behind else -BEHIND)
        if _has(self.labels, *ENOUGH):
            # A clear lead counts even below chance: that is an inverted model being overruled.
            self.senseless = max(frozen, adapted, lead) < (REGAIN if self.senseless else KEEP)
            self.at_chance = max(frozen, adapted) < (REGAIN if self.at_chance else KEEP)

    def _measure(self) -> tuple[Array, Array, Array]:
        if self._measures is None:
            scored = self.labels, self.predictions
            self._measures = _balanced_accuracy(*scored), *_auc(*scored)
        return self._measures


def _has(labels: Array, in_all: int, of_two: int) -> bool:
    return len(labels) >= in_all and bool(np.count_nonzero(np.bincount(labels) >= of_two) >= 2)


def _balanced_accuracy(labels: Array, predictions: Array) -> Array:
    classes, counts = np.unique(labels, return_counts=True)
    # Divided by its frequency, a rare class can win too.
    hits = classes[(predictions[..., classes] / counts).argmax(axis=2)] == labels[:, None]
    return np.asarray(np.mean([hits[labels == label].mean(axis=0) for label in classes], axis=0))


def _auc(labels: Array, predictions: Array) -> tuple[Array, Array]:
    """Each decoder's one-against-rest AUC (2,), and each label's share of its error (n, 2)."""
    # Of two classes, each has the other's AUC.
    classes = np.unique(labels) if predictions.shape[2] > 2 else np.array([1])
    auc, influence = np.zeros(2), np.zeros((len(labels), 2))
    for label in classes:
        for which, values in enumerate(predictions[:, :, label].T):
            area, shares = auc_with_influence(values, labels == label)
            auc[which] += area
            influence[:, which] += shares
    return auc / len(classes), influence / len(classes)


def _z(difference: float, influence: Array) -> float:
    blocks = np.add.reduceat(influence, np.arange(0, len(influence), BLOCK))
    return float(difference / (np.linalg.norm(blocks) + 1e-9))
