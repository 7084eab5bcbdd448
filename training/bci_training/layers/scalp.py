"""Where a model's channels lie in relation to each other."""

from collections.abc import Sequence

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.data import Array
from bci_server.pipeline.electrodes.channels import canonical, position


def positions(channels: Sequence[str]) -> Array:
    """Unit vectors (n_channels, 3), with x to the right."""
    found = {name: position(canonical(name)) for name in channels}
    if unknown := [name for name, place in found.items() if place is None]:
        raise BciError(f"This method needs 10-05 channel names, and {unknown} are not.")
    return np.array(list(found.values()))


def laplacian(channels: Sequence[str]) -> Array:
    """The matrix that takes from each channel a mean of its neighbours, the nearest most."""
    places, identity = positions(channels), np.eye(len(channels))
    weights = np.exp(5 * (places @ places.T - 1)) * (1 - identity)
    return np.asarray(identity - weights / (weights.sum(axis=1, keepdims=True) + 1e-12))


def mirror(channels: Sequence[str]) -> Array:
    """The index of each channel's counterpart across the midline."""
    places = positions(channels)
    closeness = (places * [-1, 1, 1]) @ places.T
    if lone := [name for name, row in zip(channels, closeness, strict=True) if row.max() < 0.995]:
        raise BciError(f"Channels {lone} have no counterpart on the other side. Add or drop some.")
    return np.asarray(closeness.argmax(axis=1))
