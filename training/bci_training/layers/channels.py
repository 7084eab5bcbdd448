"""Training data on the channels that a method has picked."""

from collections.abc import Sequence
from dataclasses import replace

from bci_training.windows import TrainingData


def narrowed(data: TrainingData, channels: Sequence[str]) -> TrainingData:
    """The windows that a model of only these channels will see."""
    old = data.spec.preprocessing
    if tuple(channels) == old.channels:
        return data
    essential = tuple(name for name in old.essential if name in channels)
    new = old.model_copy(update={"channels": tuple(channels), "essential": essential})
    if old.align or old.average_reference:  # These mix the channels, so the rest change too.
        return data.reprocessed(new)
    rows = [old.channels.index(name) for name in channels]
    sessions = [
        replace(s, data=s.data[:, :, rows], present=s.present[:, rows]) for s in data.sessions
    ]
    return replace(
        data, spec=data.spec.model_copy(update={"preprocessing": new}), sessions=sessions
    )
