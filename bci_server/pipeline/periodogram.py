"""The power spectrum of a stretch of signal."""

import numpy as np

from bci_server.pipeline.data import Array


def periodogram(signal: Array, sfreq: float, n_fft: int | None = None) -> tuple[Array, Array]:
    """Frequencies in Hz, and the power in each bin along the last axis, with a Hann taper.

    The bins add up to the signal's mean square. SciPy has this, but takes seconds to import.
    """
    size = signal.shape[-1]
    taper = np.hanning(size + 1)[:-1]
    power = np.abs(np.fft.rfft(signal * taper, n_fft)) ** 2 * 2 / (size * taper @ taper)
    return np.fft.rfftfreq(n_fft or size, 1 / sfreq), power
