"""The newest windows, joined again into one signal."""

import numpy as np

from bci_server.pipeline.data import Array, Window
from bci_server.pipeline.model.spec import Preprocessing
from bci_server.pipeline.ring_buffer import RingBuffer


class WindowBuffer:
    """Holds up to `seconds` of unbroken, usable signal. Times are those of `Window.start`."""

    def __init__(self, preprocessing: Preprocessing, seconds: float) -> None:
        self._sfreq = preprocessing.sfreq
        self._ring = RingBuffer(preprocessing.shape[:2], round(seconds * self._sfreq), np.float32)
        self._origin: float | None = None
        """The time that the ring's sample 0 would have, had the signal never broken."""
        self._first = 0

    def cut(self) -> None:
        """What follows doesn't join what is held."""
        self._origin = None

    def add(self, window: Window) -> None:
        if window.quality == "bad":
            return self.cut()
        count = self._ring.count
        if self._origin is None or self._sample(window.start) > count:
            self._origin, self._first = window.start - count / self._sfreq, count
        self._ring.append(window.data[..., count - self._sample(window.start) :])

    @property
    def length(self) -> float:
        """Seconds since the signal last broke, of which only the newest are held."""
        return 0.0 if self._origin is None else (self._ring.count - self._first) / self._sfreq

    def take(self, start: float, end: float) -> Array | None:
        """Whatever is held of this span (n_bands, n_channels, n_samples), if its end is."""
        if self._origin is None:
            return None
        first, stop = max(self._sample(start), self._first, self._ring.oldest), self._sample(end)
        return self._ring.take(first, stop) if first < stop <= self._ring.count else None

    def _sample(self, time: float) -> int:
        return round((time - (self._origin or 0.0)) * self._sfreq)
