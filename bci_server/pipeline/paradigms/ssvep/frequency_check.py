"""Warns of flicker rates that will be mistaken for each other, or for the user's alpha rhythm."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_server.errors import some
from bci_server.pipeline.data import Array
from bci_server.pipeline.periodogram import periodogram
from bci_server.pipeline.preprocessing.window_buffer import WindowBuffer

CLOSE = 0.5  # Hz. It takes two seconds of signal to tell such rates apart.
MULTIPLES = {2: "double", 3: "triple"}
EPOCH = 4.0  # Seconds in each spectrum.
FEWEST, MOST = 10, 40  # Spectra from which the alpha peak is judged.
ALPHA = (7.5, 12.25)
PROMINENCE = 1.5  # Times the power 2.5 Hz to either side that makes an alpha peak.
NEAR_ALPHA = 1.0  # Hz.


class FrequencyCheck:
    def __init__(self, rates: Sequence[float], sfreq: float, signal: WindowBuffer) -> None:
        self._rates, self._sfreq, self._signal = sorted(rates), sfreq, signal
        self._warnings = list(clashes(self._rates))
        self._spectra: deque[Array] = deque(maxlen=MOST)
        self._measured_at = -np.inf
        low, high = ALPHA[0] - NEAR_ALPHA, ALPHA[1] + NEAR_ALPHA
        self._watching = any(low <= rate <= high for rate in rates)

    def __call__(self, time: float) -> list[str]:
        """Any warnings that are due at the end of this window. Each is given once."""
        if (
            self._watching
            and self._signal.length >= EPOCH
            and abs(time - self._measured_at) >= EPOCH
        ):
            self._measured_at = time
            self._watch(time)
        due, self._warnings = self._warnings, []
        return due

    def _watch(self, time: float) -> None:
        signal = self._signal.take(time - EPOCH, time)
        if signal is not None:
            _, power = periodogram(np.diff(signal[0]), self._sfreq, round(EPOCH * self._sfreq))
            self._spectra.append(power.mean(axis=0))
        if len(self._spectra) < FEWEST:
            return
        peak = _alpha_peak(np.array(self._spectra))
        if near := [f"{rate:g}" for rate in self._rates if peak and abs(rate - peak) < NEAR_ALPHA]:
            self._watching = False
            self._warnings.append(
                f"This user's alpha rhythm, at about {peak:.1f} Hz, can pass for flicker at "
                f"{some(near)} Hz. Choose `frequencies` at least 1.5 Hz away from it."
            )


def clashes(rates: Sequence[float]) -> Iterator[str]:
    pairs = list(combinations(sorted(rates), 2))
    if close := [f"{low:g} and {high:g}" for low, high in pairs if high - low < CLOSE - 1e-9]:
        yield (
            f"Flicker rates {some(close, 4)} Hz are too close to tell apart quickly. "
            f"Keep `frequencies` at least {CLOSE:g} Hz apart, and 1 Hz if you can."
        )
    if multiples := [
        f"{high:g} Hz is about the {name} of {low:g} Hz"
        for low, high in pairs
        for factor, name in MULTIPLES.items()
        if abs(high - factor * low) < CLOSE - 1e-9
    ]:
        yield (
            f"Flicker at one rate also evokes its multiples, and {some(multiples, 4)}. "
            f"In `frequencies`, move one of them by {CLOSE:g} Hz or more."
        )


def _alpha_peak(spectra: Array) -> float | None:
    """In Hz, from power spectra with bins `1 / EPOCH` apart; None if there is no clear peak."""
    # The response to flicker is there in only some of them, and is narrower than any rhythm.
    power = np.pad(np.quantile(spectra, 0.3, axis=0), 3, "edge")
    smooth = np.log(np.median(sliding_window_view(power, 7), axis=1) + 1e-30)
    smooth = np.convolve(smooth, np.ones(3) / 3, "same")
    bins, reach = (
        np.arange(round(ALPHA[0] * EPOCH), round(ALPHA[1] * EPOCH) + 1),
        round(2.5 * EPOCH),
    )
    sides = np.take(smooth, [bins - reach, bins + reach], mode="clip")
    prominence = smooth[bins] - sides.max(axis=0)
    peak = prominence.argmax()
    clear = prominence[peak] > np.log(PROMINENCE) * np.sqrt(MOST / len(spectra))
    return float(bins[peak] / EPOCH) if clear and 0 < peak < len(bins) - 1 else None
