"""Causal band-pass and notch filters that keep their state between chunks.

They equal SciPy's `butter`, `iirnotch` and `sosfilt`, but run as one matrix product a block for
all bands. Importing `scipy.signal` would double the server's memory and start-up time, and its
overhead for each call would be the largest part of a prediction's latency.
"""

from functools import lru_cache

import numpy as np

from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Preprocessing

BLOCK = 32
NOTCH_Q = 15

Section = tuple[float, float, float, float, float]
"""b0, b1, b2, a1, a2."""


class FilterBank:
    """One Butterworth band-pass for each band, each with the mains notches."""

    def __init__(self, preprocessing: Preprocessing, n_channels: int) -> None:
        self._matrices = _design(preprocessing)
        n_bands, size, _ = self._matrices.shape
        self._block = np.zeros((n_bands, n_channels, size))  # The samples, then the state.
        self._filled = 0

    def __call__(self, signal: Array) -> Array:
        """(n_channels, n_samples) to (n_bands, n_channels, n_samples)."""
        bands, at = np.empty((len(self._matrices), *signal.shape)), 0
        # Blocks lie on a fixed grid, and a partial one is redone, so that chunking can't change
        # the rounding. What follows its filled part meets only zeros in the matrix.
        while size := min(BLOCK - self._filled, signal.shape[1] - at):
            new = slice(self._filled, self._filled + size)
            self._block[..., new] = signal[:, at : at + size]
            result = self._block @ self._matrices
            bands[..., at : at + size] = result[..., new]
            at, self._filled = at + size, new.stop % BLOCK
            if not self._filled:
                self._block = result
        return bands


@lru_cache(maxsize=32)
def _design(preprocessing: Preprocessing) -> Array:
    sfreq, order = preprocessing.sfreq, preprocessing.filter_order
    notches = [_notch(mains / sfreq) for mains in preprocessing.notch if mains < sfreq / 2]
    return np.array(
        [
            _block_matrix(_band_pass(low / sfreq, high / sfreq, order) + notches)
            for low, high in preprocessing.bands
        ]
    )


def _band_pass(low: float, high: float, order: int) -> list[Section]:
    """A Butterworth filter by the bilinear transform. Edges are in cycles a sample."""
    low, high = np.tan(np.pi * low), np.tan(np.pi * high)
    width, centre = high - low, low * high
    # Each analogue section is width * s / (s^2 + damping * s + stiffness).
    analogue = [(width, centre)] * (order % 2)
    for k in range(order // 2):
        half = width / 2 * np.exp(1j * np.pi * (2 * k + order + 1) / (2 * order))
        spread = np.sqrt(half**2 - centre)
        analogue += [(-2 * pole.real, abs(pole) ** 2) for pole in (half + spread, half - spread)]
    sections: list[Section] = []
    for damping, stiffness in analogue:
        a0, a1, a2 = 1 + damping + stiffness, 2 * (stiffness - 1), 1 - damping + stiffness
        sections.append((width / a0, 0, -width / a0, a1 / a0, a2 / a0))
    return sections


def _notch(frequency: float) -> Section:
    gain = 1 / (1 + np.tan(np.pi * frequency / NOTCH_Q))
    middle = -2 * gain * np.cos(2 * np.pi * frequency)
    return gain, middle, gain, middle, 2 * gain - 1


def _block_matrix(sections: list[Section]) -> Array:
    """Takes a block's samples and the state before it to its output and the state after it."""
    # Run the recursion once, on every unit input and unit state together.
    rows = np.eye(BLOCK + 2 * len(sections))
    for index, (b0, b1, b2, a1, a2) in enumerate(sections):
        first, second = rows[BLOCK + 2 * index :][:2]
        for sample in rows[:BLOCK]:
            output = b0 * sample + first
            first[:] = b1 * sample - a1 * output + second
            second[:] = b2 * sample - a2 * output
            sample[:] = output
    return rows.T
