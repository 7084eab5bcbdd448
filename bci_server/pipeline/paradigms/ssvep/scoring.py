"""Scores SSVEP over an epoch of several seconds, which resolves frequencies that a window can't."""

import re
from collections.abc import Sequence

import numpy as np

from bci_server.pipeline.adaptation.adaptation import softmax
from bci_server.pipeline.adaptation.labels import SLACK
from bci_server.pipeline.data import Array, Decoded
from bci_server.pipeline.decisions.evidence import FLOOR, published
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.paradigms.ssvep.response import Response
from bci_server.pipeline.paradigms.ssvep.spectrum import EpochSpectrum, epoch_spectrum
from bci_server.pipeline.preprocessing.window_buffer import WindowBuffer
from bci_server.pipeline.snapshot import checked

LONGEST_EPOCH = 8.0  # Seconds. No display keeps its phase for ever.
UPDATE_EPOCH, UPDATE_EVERY = 3.0, 2.0  # Seconds in an epoch that is learnt from, and between two.
BIAS_MEMORY = 100  # Updates over which the bias is averaged.
BIAS_PRIOR = 5  # The prior, that there is no bias, counts as this many updates.
EDGE = 2.0  # Hz that a harmonic needs below the band's top, for its background.


class Scorer:
    """For a model whose classes are the flicker frequencies and then rest."""

    def __init__(
        self, spec: Spec, frequencies: Sequence[float], step: float, signal: WindowBuffer
    ) -> None:
        preprocessing, self.weights = spec.preprocessing, spec.ssvep
        self._frequencies, self._step, self._signal = np.array(frequencies, float), step, signal
        self._sfreq, self._window = preprocessing.sfreq, preprocessing.window
        prior_snr = np.array(self.weights.prior_snr)
        harmonics = self._frequencies[:, None] * np.arange(1, len(prior_snr) + 1)
        in_band = harmonics <= np.maximum(preprocessing.bands[0][1] - EDGE, harmonics[:, :1])
        self._harmonics = np.where(in_band, harmonics, harmonics[:, :1])
        self._response = Response(in_band, len(preprocessing.channels), prior_snr)
        self._bias, self._n_updates = np.zeros((2, len(frequencies)))
        """The model's log odds for each frequency while it isn't watched. Alpha raises some."""
        self._other_rates: dict[str, Array] = {}
        """What a profile learnt at other frequencies, kept for when they are used again."""

    def score(self, windows: Sequence[Decoded]) -> Array:
        """Logits (n_frequencies + 1,) from these windows, and from the signal that they span."""
        end, weights = windows[-1].end, self.weights
        recent = [each for each in windows if each.start >= end - LONGEST_EPOCH] or [windows[-1]]
        seconds = min(end - recent[0].start, len(recent) * self._window)
        bias = self._bias - np.median(self._bias)
        worth = weights.window_weight * seconds**weights.window_growth
        odds = worth * (_against_rest(published(recent)) - bias)
        if spectrum := self._spectrum(recent[0].start, end):
            odds += weights.spectrum_weight * self._response.odds(spectrum)
        # The odds of rest stay the same however many targets share the remainder.
        return np.asarray(np.r_[odds, np.log(len(odds)) + weights.rest_log_odds])

    def update(self, decoded: Decoded) -> None:
        """Learn the user's response from the newest signal. No cue or trial is used."""
        overdue = self._signal.length - UPDATE_EPOCH + SLACK
        if overdue < 0 or overdue % UPDATE_EVERY >= self._step:
            return
        if spectrum := self._spectrum(decoded.end - UPDATE_EPOCH, decoded.end):
            odds = self.weights.spectrum_weight * self._response.odds(spectrum)
            watched = softmax(np.r_[odds, np.log(len(odds))])[:-1]
            self._response.update(spectrum, watched)
            error = _against_rest(decoded.frozen[None]) - self._bias
            self._n_updates = np.minimum(self._n_updates + 1 - watched, BIAS_MEMORY)
            self._bias = self._bias + (1 - watched) * error / (self._n_updates + BIAS_PRIOR)

    def snapshot(self) -> dict[str, Array]:
        own = {"rates": self._frequencies, "lean": np.array([self._bias, self._n_updates])}
        own |= self._response.snapshot()
        return {f"flicker.{key}": value for key, value in own.items()} | self._other_rates

    def restore(self, snapshot: dict[str, Array]) -> None:
        """Each set of frequencies has its own keys: `flicker.`, `flicker2.` and so on."""
        sets: dict[str, dict[str, Array]] = {}
        for key in snapshot:
            if found := re.fullmatch(r"(flicker\d*)\.(.+)", key):
                sets.setdefault(found[1], {})[found[2]] = snapshot[key]
        self._other_rates = {}
        blanks, others = self.snapshot(), []
        for prefix, saved in sets.items():
            if not np.array_equal(saved.get("rates", ()), self._frequencies):
                others.append(saved)
                continue
            parts = {
                key.partition(".")[2]: checked(
                    snapshot, key.replace("flicker", prefix), blank.shape
                )
                for key, blank in blanks.items()
            }
            self._response.restore(parts)
            self._bias, self._n_updates = parts["lean"]
        for number, saved in enumerate(others, 2):
            self._other_rates |= {f"flicker{number}.{key}": part for key, part in saved.items()}

    def _spectrum(self, start: float, end: float) -> EpochSpectrum | None:
        signal = self._signal.take(start, end)
        if signal is None or signal.shape[-1] < self._window * self._sfreq - 1:
            return None
        return epoch_spectrum(signal[0], self._sfreq, self._harmonics)


def _against_rest(probabilities: Array) -> Array:
    logs = np.log(probabilities + FLOOR**2).mean(axis=0)
    return np.asarray(logs[:-1] - logs[-1])
