"""Evidence for SSVEP from a long look, which resolves rates that one window can't."""

from collections.abc import Sequence

import numpy as np

from bci_server.pipeline.adaptation import softmax
from bci_server.pipeline.evidence import FLOOR, published
from bci_server.pipeline.history import Decoded
from bci_server.pipeline.labels import SLACK
from bci_server.pipeline.response import USUAL, Response
from bci_server.pipeline.snapshot import checked
from bci_server.pipeline.spec import Preprocessing
from bci_server.pipeline.spectrum import Look, look_at
from bci_server.pipeline.stream import Array
from bci_server.pipeline.tape import Tape

LONGEST = 8.0  # Seconds in a look. No display keeps its phase for ever.
LESSON, LESSON_EVERY = 3.0, 2.0  # Seconds in a look that is learnt from, and between two.
# What the spectrum's log odds are worth, and those of a second of windows.
SPECTRUM, WINDOWS = 0.65, 0.35
REST = -0.8  # The log odds of rest against flicker, before any evidence.
LEAN_MEMORY, LEAN_PRIOR = 100, 5  # Lessons.
EDGE = 2.0  # Hz that a harmonic needs below the band's top, for its background.


class Flicker:
    """For a model whose classes are the rates and then rest."""

    def __init__(
        self, preprocessing: Preprocessing, rates: Sequence[float], step: float, tape: Tape
    ) -> None:
        self._rates, self._step, self._tape = np.array(rates, float), step, tape
        self._sfreq, self._window = preprocessing.sfreq, preprocessing.window
        harmonics = self._rates[:, None] * np.arange(1, len(USUAL) + 1)
        audible = harmonics <= np.maximum(preprocessing.bands[0][1] - EDGE, harmonics[:, :1])
        self._frequencies = np.where(audible, harmonics, harmonics[:, :1])
        self._response = Response(audible, len(preprocessing.channels))
        self._lean, self._n_leans = np.zeros(len(rates)), np.zeros(len(rates))
        """The windows' log odds for each rate while it isn't looked at. Alpha raises some."""

    def weigh(self, windows: Sequence[Decoded]) -> Array:
        """Logits (n_rates + 1,) from these windows, and from the signal that they span."""
        end = windows[-1].end
        recent = [window for window in windows if window.start >= end - LONGEST] or [windows[-1]]
        seconds = min(end - recent[0].start, len(recent) * self._window)
        lean = self._lean - np.median(self._lean)
        odds = WINDOWS * seconds * (_against_rest(published(recent)) - lean)
        if look := self._look(recent[0].start, end):
            odds += SPECTRUM * self._response.odds(look)
        # The odds of rest stay the same however many targets share the remainder.
        return np.asarray(np.r_[odds, np.log(len(odds)) + REST])

    def learn(self, decoded: Decoded) -> None:
        """Follow the user's signal. It is told of no cue, and so of no trial either."""
        overdue = self._tape.length - LESSON + SLACK
        if overdue < 0 or overdue % LESSON_EVERY >= self._step:
            return
        if look := self._look(decoded.end - LESSON, decoded.end):
            odds = SPECTRUM * self._response.odds(look)
            shares = softmax(np.r_[odds, np.log(len(odds))])[:-1]
            self._response.learn(look, shares)
            surprise = _against_rest(decoded.frozen[None]) - self._lean
            self._n_leans = np.minimum(self._n_leans + 1 - shares, LEAN_MEMORY)
            self._lean = self._lean + (1 - shares) * surprise / (self._n_leans + LEAN_PRIOR)

    def snapshot(self) -> dict[str, Array]:
        own = {"rates": self._rates, "lean": np.array([self._lean, self._n_leans])}
        return {f"flicker.{key}": value for key, value in (own | self._response.snapshot()).items()}

    def restore(self, snapshot: dict[str, Array]) -> None:
        """What was learnt at other rates is of no use, and is left."""
        if np.array_equal(snapshot.get("flicker.rates", ()), self._rates):
            parts = {
                key.removeprefix("flicker."): checked(snapshot, key, blank.shape)
                for key, blank in self.snapshot().items()
            }
            self._response.restore(parts)
            self._lean, self._n_leans = parts["lean"]

    def _look(self, start: float, end: float) -> Look | None:
        signal = self._tape.take(start, end)
        if signal is None or signal.shape[-1] < self._window * self._sfreq - 1:
            return None
        return look_at(signal[0], self._sfreq, self._frequencies)


def _against_rest(probabilities: Array) -> Array:
    logs = np.log(probabilities + FLOOR**2).mean(axis=0)
    return np.asarray(logs[:-1] - logs[-1])
