"""The running scores of the frozen and the adapted decoder."""

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.metrics import roc_auc_score

from bci_server.pipeline.adaptation.scoreboard import MEMORY, Scoreboard


@pytest.mark.parametrize("n_classes", [2, 3])
def test_auc_is_that_of_the_newest_labels(n_classes):
    rng, size = np.random.default_rng(0), MEMORY + 300
    labels = rng.integers(n_classes, size=size)
    truth = np.eye(n_classes)[labels]
    # Rounded, so that there are ties.
    logits = rng.normal(size=(size, 2, n_classes)) + truth[:, None] * [[0.5], [1]]
    predictions = softmax(logits, axis=2).round(2)
    board = Scoreboard(labels[:0], predictions[:0])
    for index, label in enumerate(labels):
        board.add(label, *predictions[index])
        if index % 100 == 0:
            board.review()

    expected = [roc_auc_score(truth[-MEMORY:], predictions[-MEMORY:, which]) for which in (0, 1)]
    assert board.figures()[2:] == pytest.approx(expected)
