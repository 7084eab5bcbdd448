"""How the windows of a trial add up to the odds of each class."""

from collections.abc import Sequence

import numpy as np

from bci_server.pipeline.data import Array, Decoded
from bci_server.pipeline.model.spec import Decisions

FLOOR = 1e-3  # Added to each probability, so that no one window can outweigh all the others.


def pool(windows: Sequence[Decoded], settings: Decisions, step: float) -> Array:
    """Logits (n_classes,) from a trial's usable windows.

    A plain sum would grow sure of any lasting bias. So the mean is scaled by the number of
    independent windows that these are worth, which has a ceiling.
    """
    seconds = counted_seconds(windows, settings, step)
    worth = 1 / (1 / (settings.weight * seconds.sum()) + 1 / settings.ceiling)
    logits: Array = worth * np.average(np.log(published(windows) + FLOOR), 0, seconds)
    return logits


def counted_seconds(windows: Sequence[Decoded], settings: Decisions, step: float) -> Array:
    """The new signal that each window brings, less as the trial wears on."""
    ages = np.array([window.start - windows[0].start for window in windows])
    return np.asarray(step * np.exp(-ages / (settings.fade or np.inf)))


def published(windows: Sequence[Decoded]) -> Array:
    """Probabilities (n_windows, n_classes), from the decoder that was in use at the first.

    A trial's cue is scored as it goes, and must not choose the decoder half-way.
    """
    adapted = windows[0].probabilities is windows[0].adapted
    return np.array([window.adapted if adapted else window.frozen for window in windows])
