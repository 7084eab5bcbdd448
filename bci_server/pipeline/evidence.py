"""How the windows of a trial add up to the odds of each class."""

from collections.abc import Sequence

import numpy as np

from bci_server.pipeline.history import Decoded
from bci_server.pipeline.stream import Array

FLOOR = 1e-3  # Added to each probability, so that no one window can outweigh all the others.
CORRELATION = 0.3  # Between the errors of two windows of one trial that don't overlap.


def pool(windows: Sequence[Decoded]) -> Array:
    """Logits (n_classes,) from a trial's usable windows.

    A plain sum would grow sure of any lasting bias. So the mean is scaled by the number of
    independent windows that these are worth, which has a ceiling.
    """
    first = windows[0]
    # The trial's cue is scored as it goes, and must not choose the decoder half-way.
    adapted = first.probabilities is first.adapted
    logs = np.log([(each.adapted if adapted else each.frozen) + FLOOR for each in windows])
    count = min(len(windows), (windows[-1].end - first.start) / (first.end - first.start))
    logits: Array = logs.mean(axis=0) * count / (1 + (count - 1) * CORRELATION)
    return logits
