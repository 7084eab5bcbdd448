"""One coherent spectrum of a few seconds of EEG, read at the flicker rates and beside them."""

from dataclasses import dataclass

import numpy as np

from bci_server.pipeline.data import Array

PADDED = 25.0  # Seconds to which an epoch is padded, so that a bin lies near any frequency.
NEIGHBOURHOOD = 1.0  # Standard deviation, in Hz, of the frequencies that make up a background.
# A display seldom keeps its nominal rate exactly, and a long epoch can tell.
DETUNINGS = np.array([0, -0.002, 0.002, -0.004, 0.004])


@dataclass(frozen=True)
class EpochSpectrum:
    """Shapes are named by d (detunings), k (frequencies), h (harmonics) and c (channels)."""

    peaks: Array
    """Fourier coefficients (d, k, h, c)."""
    background: Array
    """The mean cross-spectrum (k, h, c, c) of the neighbouring frequencies."""
    n_neighbours: float
    """How many independent frequencies that is a mean of."""
    seconds: float


def epoch_spectrum(signal: Array, sfreq: float, frequencies: Array) -> EpochSpectrum:
    """`signal` is (n_channels, n_samples), and `frequencies` (n_rates, n_harmonics) in Hz."""
    seconds, size = signal.shape[1] / sfreq, 2 ** int(np.ceil(np.log2(PADDED * sfreq)))
    # Flattening the 1/f slope stops slow rhythms from leaking upwards.
    flattened = signal[:, 1:].astype(float) - 0.9 * signal[:, :-1]
    spectrum = np.fft.rfft(flattened, size).T / np.sqrt(signal.shape[1])

    def at(hertz: Array) -> Array:
        bins = np.rint(hertz * size / sfreq).astype(int).clip(0, len(spectrum) - 1)
        return np.asarray(spectrum[bins])

    # A steady tone leaks nothing to frequencies a whole number of cycles away.
    cycles = np.arange(1, int(2 * NEIGHBOURHOOD * seconds) + 2)
    offsets = np.r_[-cycles, cycles] / seconds
    weights = np.exp(-0.5 * (offsets / NEIGHBOURHOOD) ** 2)
    weights /= weights.sum()
    neighbours = at(frequencies[..., None] + offsets)
    return EpochSpectrum(
        peaks=at(frequencies * (1 + DETUNINGS[:, None, None])),
        background=(neighbours * weights[:, None]).mT @ neighbours.conj(),
        n_neighbours=1 / float(weights @ weights),
        seconds=seconds,
    )
