"""A ring buffer addressed by sample count."""

import numpy as np
from numpy.typing import DTypeLike

from bci_server.pipeline.data import Array


class RingBuffer:
    """The newest `capacity` samples of a signal whose last axis is time."""

    def __init__(self, shape: tuple[int, ...], capacity: int, dtype: DTypeLike) -> None:
        self._store = np.zeros((*shape, capacity), dtype)
        self._capacity = capacity
        self.count = 0

    @property
    def oldest(self) -> int:
        return max(0, self.count - self._capacity)

    def append(self, block: Array) -> None:
        """Add at most `capacity` samples."""
        size, at = block.shape[-1], self.count % self._capacity
        fits = min(size, self._capacity - at)
        self._store[..., at : at + fits] = block[..., :fits]
        if fits < size:
            self._store[..., : size - fits] = block[..., fits:]
        self.count += size

    def take(self, start: int, stop: int) -> Array:
        """Samples start to stop, valid until the next append."""
        at = start % self._capacity
        spill = at + stop - start - self._capacity
        if spill <= 0:
            return self._store[..., at : at + stop - start]
        return np.concatenate([self._store[..., at:], self._store[..., :spill]], axis=-1)
