"""Makes raw samples safe to filter."""

import numpy as np

from bci_server.pipeline.data import Array

LIMIT = 1e13  # Microvolts. Beyond any wrong unit, yet its square still fits a float32.


class Repair:
    """Removes each channel's offset, and holds its last value through NaN and infinity."""

    def __init__(self, n_channels: int) -> None:
        # Seeded from the first valid sample, so a 700 mV offset doesn't ring for seconds.
        self._offset = np.full((n_channels, 1), np.nan)
        self._last = np.zeros((n_channels, 1))
        self._seeded = False

    def __call__(self, block: Array) -> tuple[Array, Array]:
        """The block twice, less its offset: with NaN where invalid, and with those filled."""
        if self._seeded and np.vdot(block, block) < LIMIT**2:
            marked = filled = block - self._offset
        else:
            valid = np.abs(block) < LIMIT
            marked = np.where(valid, block, np.nan)
            first = np.take_along_axis(marked, valid.argmax(axis=1, keepdims=True), axis=1)
            self._offset = np.where(np.isnan(self._offset), first, self._offset)
            self._seeded = not np.isnan(self._offset).any()
            marked = marked - self._offset
            newest = np.maximum.accumulate(valid * np.arange(1, block.shape[1] + 1), axis=1)
            filled = np.take_along_axis(np.hstack([self._last, marked]), newest, axis=1)
        self._last = filled[:, -1:]
        return marked, filled
