"""Blink removal as one fixed matrix, so that it needs no later sample when live."""

from dataclasses import dataclass

import numpy as np
from mne.preprocessing import infomax
from scipy.stats import kurtosis

from bci_server.pipeline.data import Array

MIN_CORRELATION = 0.6
MIN_KURTOSIS = 2.0  # In excess of a Gaussian's: blinks are rare and large.


@dataclass(frozen=True)
class Blinks:
    cleaner: Array
    """(n_channels, n_channels): multiply signals by it. The identity if no blinks were found."""
    pattern: Array | None = None
    """(n_channels,): how the removed component spreads over the scalp."""


def find_blinks(signals: Array, eyes: list[int], seed: int) -> Blinks:
    """Infomax ICA of signals (n_channels, n_samples), whose rows `eyes` are nearest the eyes.

    The blink component is the one most like those rows, if it is also largest there and spiky.
    """
    identity = np.eye(len(signals))
    if not eyes:
        return Blinks(identity)
    signals = signals - signals.mean(1, keepdims=True)
    powers, axes = np.linalg.eigh(np.cov(signals))
    real = powers > 1e-6 * powers[-1]  # Interpolated and re-referenced channels lower the rank.
    whitener = (axes[:, real] / np.sqrt(powers[real])).T
    rotation = infomax(
        (whitener @ signals).T, extended=False, max_iter=100, rng=seed, verbose="error"
    )
    unmixing = rotation @ whitener
    sources = unmixing @ signals
    likeness = np.corrcoef(signals[eyes].mean(0), sources)[0, 1:]
    best = np.abs(likeness).argmax()
    pattern = np.linalg.pinv(unmixing)[:, best]
    if (
        abs(likeness[best]) < MIN_CORRELATION
        or np.abs(pattern).argmax() not in eyes
        or kurtosis(sources[best]) < MIN_KURTOSIS
    ):
        return Blinks(identity)
    return Blinks(identity - np.outer(pattern, unmixing[best]), pattern * np.sign(likeness[best]))
