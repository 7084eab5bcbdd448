"""Causal band-pass and notch filters that keep their state between chunks."""

from functools import lru_cache

import numpy as np
from scipy.signal import butter, iirnotch, sosfilt, tf2sos

from bci_server.pipeline.spec import Preprocessing
from bci_server.pipeline.stream import Array

NOTCH_Q = 15


class FilterBank:
    """One Butterworth band-pass for each band, each with the mains notches."""

    def __init__(self, preprocessing: Preprocessing, n_channels: int) -> None:
        self._bank = _design(preprocessing)
        self._states = [np.zeros((len(sos), n_channels, 2)) for sos in self._bank]

    def __call__(self, block: Array) -> Array:
        """(n_channels, n_samples) to (n_bands, n_channels, n_samples)."""
        bands = np.empty((len(self._bank), *block.shape))
        if block.size:
            for band, sos in enumerate(self._bank):
                bands[band], self._states[band] = sosfilt(sos, block, zi=self._states[band])
        return bands


@lru_cache(maxsize=32)
def _design(preprocessing: Preprocessing) -> list[Array]:
    sfreq, order = preprocessing.sfreq, preprocessing.filter_order
    notches = [
        tf2sos(*iirnotch(mains, NOTCH_Q, sfreq))
        for mains in preprocessing.notch
        if mains < sfreq / 2
    ]
    return [
        np.vstack([butter(order, band, "bandpass", fs=sfreq, output="sos"), *notches])
        for band in preprocessing.bands
    ]
