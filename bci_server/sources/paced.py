"""Plays recorded or simulated signal at the pace at which it would be measured."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.data import Chunk, Layout, Marker
from bci_server.sources.base import Notice
from bci_server.sources.lsl.library import local_clock


class Playable(Protocol):
    @property
    def layout(self) -> Layout: ...

    def play(self) -> Iterator[Chunk | Marker]: ...


def looped(recording: Playable, pause: float = 0.0) -> Iterator[Chunk | Marker]:
    """The recording again and again, with times that run on after `pause` seconds."""
    start = 0.0
    while True:
        end = start
        for item in recording.play():
            if isinstance(item, Marker):
                yield replace(item, time=item.time + start)
            else:
                yield Chunk(item.data, item.times + start)
                end = start + item.times[-1] + 1 / recording.layout.sfreq
        if end == start:
            return
        start = end + pause


class PacedSource:
    """A source whose items, timed from 0, fall due at `speed` times real time; 0 is at once.

    Deadlines count from the first read, so delays never add up. Stamps start at that moment on the
    LSL clock and keep the signal's own spacing at any speed: markers stay on their samples and no
    gap appears, but the stamps of a fast replay run ahead of the clock.
    """

    def __init__(
        self,
        layout: Layout,
        items: Iterable[Chunk | Marker],
        speed: float = 1.0,
        warnings: Iterable[str] = (),
    ) -> None:
        if not 0 <= speed < math.inf:
            raise BciError(f"Speed is {speed:g}. Give 1 for real time, or a multiple of it.")
        self.layout = layout
        self.origin: float | None = None
        """The LSL time of time 0, from the first read on."""
        self._items, self._speed = iter(items), speed
        self._data, self._times = np.empty((len(layout.ch_names), 0)), np.empty(0)
        self._markers: list[Marker] = []
        self._warnings = list(warnings)

    def read(self, wanted: int, timeout: float) -> list[Chunk | Marker | Notice]:
        if self._warnings:
            return [Notice("warning", self._warnings.pop(0))]
        self._load(wanted)
        if self.origin is None:
            self.origin = local_clock()
        origin = self.origin
        if not len(self._times):
            return [*self._take_markers(math.inf, origin), Notice("finished", "The replay ended.")]
        size = self._wait(min(wanted, len(self._times)), timeout, origin)
        if not size:
            return []
        chunk = Chunk(self._data[:, :size], self._times[:size] + origin)
        markers = self._take_markers(self._times[size - 1] + 0.5 / self.layout.sfreq, origin)
        self._data, self._times = self._data[:, size:], self._times[size:]
        return [*markers, chunk]

    def close(self) -> None:
        self._items = iter(())  # Lets a file's reader close.

    def _load(self, wanted: int) -> None:
        # One more, since a marker that comes with the next chunk may be nearest to this one's end.
        while len(self._times) <= wanted and (item := next(self._items, None)):
            if isinstance(item, Marker):
                self._markers.append(item)
            else:
                self._data = np.hstack([self._data, item.data])
                self._times = np.concatenate([self._times, item.times])

    def _wait(self, size: int, timeout: float, origin: float) -> int:
        """Sleep until `size` samples are due, or for `timeout`. Returns how many are."""
        if not self._speed:
            return size
        delay = origin + self._times[size - 1] / self._speed - local_clock()
        time.sleep(max(0.0, min(delay, timeout)))
        if delay <= timeout:
            return size
        return int(self._times[:size].searchsorted((local_clock() - origin) * self._speed))

    def _take_markers(self, until: float, origin: float) -> list[Marker]:
        due = [replace(m, time=m.time + origin) for m in self._markers if m.time <= until]
        self._markers = [marker for marker in self._markers if marker.time > until]
        return due
