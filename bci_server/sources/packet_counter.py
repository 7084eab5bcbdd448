"""Turns a device's packet counter into sample numbers, which tell what was lost.

Devices count differently: a Cyton each sample up to 255, a Daisy in twos, a Muse once in twelve
samples, a Unicorn without end. Radios and drivers also send rows twice, or out of turn.
"""

import heapq
from collections import Counter, deque
from math import isnan

import numpy as np
from numpy.typing import NDArray

from bci_server.pipeline.data import Array

Rows = NDArray[np.intp]

PATIENCE = 16  # Rows that may overtake a late one before it counts as lost.
MEMORY = 64  # Rows among which a copy is looked for.


def number_samples(counts: Array, values: Array, cycle: int | None = None) -> tuple[Rows, Array]:
    """For a whole recording, the rows to keep in their true order, and each one's sample number.

    `values` is the EEG, of shape (n_channels, n_rows). Numbers start at 0 and skip lost samples.
    """
    return PacketCounter(counts, values, cycle).number(counts, values, is_last=True)


class PacketCounter:
    """Numbers rows as they come. How the device counts is learnt from its first rows.

    `cycle` is the count at which it wraps around; by default the range seen so far. A loss is
    known only up to whole cycles, so a longer outage must be told by the clock.
    """

    def __init__(self, counts: Array, values: Array, cycle: int | None = None) -> None:
        keys = _fingerprints(values)
        # A flat signal repeats itself too, but it doesn't change at every other row.
        is_copy = np.diff(keys) == 0
        is_pair = is_copy[1:] != is_copy[:-1]
        self._doubles = bool(
            len(is_pair) and is_pair.mean() > 0.8 and not np.diff(counts)[is_copy].any()
        )
        if self._doubles:
            counts = counts[np.append(True, ~is_copy)]
        changes = np.diff(counts)
        rises, starts = changes[changes > 0], np.flatnonzero(changes)
        self._step = float(np.median(rises)) if len(rises) else 1.0
        self._size = round(np.median(np.diff(starts))) if len(starts) > 1 else 1
        """Rows in a packet."""
        self._cycle = cycle or _hidden_cycle(counts, rises, self._step)
        steps = rises % self._cycle if self._cycle else rises
        self.is_counting = bool(len(steps) > 1 and (steps == self._step).mean() > 0.5)
        """False for a column that stands still or jumps about. Rows then pass as they are."""

        self._lowest, self._highest = np.inf, -np.inf
        self._has_wrapped = False
        self._n_rows = 0
        self._count, self._newest = np.nan, 0
        """The count of the newest packet, and that packet's index."""
        self._recent: deque[tuple[int, float]] = deque()
        """The packet and the fingerprint of each of the last rows."""
        self._filled: Counter[int] = Counter()
        """How many of them each packet has."""
        self._waiting: list[tuple[int, int]] = []
        """A heap of the packet and the row of each row that is held back."""
        self._packet, self._run, self._number = 0, self._size, -1
        """The packet last given out, how many rows of it, and the last one's number."""

    @property
    def oldest(self) -> int:
        """The first row that a later call may yet give out."""
        return min((row for _, row in self._waiting), default=self._n_rows)

    def number(self, counts: Array, values: Array, is_last: bool = False) -> tuple[Rows, Array]:
        """The rows that are ready, counted from the first ever given, and their sample numbers.

        Rows that follow a hole are held back for a moment, in case the missing ones are only late.
        """
        first, self._n_rows = self._n_rows, self._n_rows + len(counts)
        if not self.is_counting:
            return np.arange(first, self._n_rows), np.arange(first, self._n_rows, dtype=float)
        self._lowest = float(np.fmin.reduce(counts, initial=self._lowest))
        self._highest = float(np.fmax.reduce(counts, initial=self._highest))
        cycle = self._cycle or self._highest - self._lowest + self._step
        rows: list[int] = []
        numbers: list[int] = []
        entries = zip(counts.tolist(), _fingerprints(values).tolist(), strict=True)
        for row, (count, key) in enumerate(entries, first):
            if (packet := self._place(count, key, cycle)) is not None:
                heapq.heappush(self._waiting, (packet, row))
                self._release(max(PATIENCE, 2 * self._size), rows, numbers)
        if is_last:
            self._release(0, rows, numbers)
        return np.array(rows, np.intp), np.array(numbers, float)

    def _place(self, count: float, key: float, cycle: float) -> int | None:
        """The index of a row's packet, or None for a copy or a row that comes too late."""
        if isnan(self._count):  # The first row.
            self._count = count
        change = 0 if isnan(count) else count - self._count  # A blank count loses nothing.
        back = round(-change % cycle / self._step)
        packet = self._newest - back
        # Before the first wrap, the range seen so far makes a long leap look like a step back.
        is_back = change <= 0 or self._cycle or self._has_wrapped
        is_near = is_back and back * self._size <= MEMORY and back * self._step < cycle / 4
        is_full = self._filled[packet] >= self._size
        if is_near and (is_full or self._doubles) and (packet, key) in self._recent:
            return None
        # A Daisy that has lost half a sample repeats its count, with new values.
        if back and (is_full or not is_near):
            self._newest = packet = self._newest + round(change % cycle / self._step)
            self._count, self._has_wrapped = count, self._has_wrapped or change < 0
        elif packet < self._packet:
            return None
        self._recent.append((packet, key))
        self._filled[packet] += 1
        if len(self._recent) > MEMORY + 2 * self._size:
            old, _ = self._recent.popleft()
            self._filled[old] -= 1
            if not self._filled[old]:
                del self._filled[old]
        return packet

    def _release(self, patience: int, rows: list[int], numbers: list[int]) -> None:
        while self._waiting:
            packet, row = self._waiting[0]
            due = (packet - self._packet) * self._size  # Rows from the last packet's start to this.
            if due > self._run and len(self._waiting) <= patience:
                return
            heapq.heappop(self._waiting)
            if due:
                self._number += max(due - max(self._run, self._size), 0)
                self._packet, self._run = packet, 0
            self._run += 1
            self._number += 1
            rows.append(row)
            numbers.append(self._number)


def _hidden_cycle(counts: Array, rises: Array, step: float) -> int | None:
    """The cycle of a counter that carries something else in its higher digits."""
    # A Muse S Athena counts in the low byte, under the number of the radio packet.
    leaps = rises[rises > 256]
    if len(leaps) > 0.05 * len(rises) and (leaps % 256 == step).mean() > 0.5:
        return 256
    # A Ganglion adds 100 to tell how a packet is compressed, and starts each round with a 0.
    is_raised = (counts > 100) & (counts <= 200)
    if is_raised.any() and not is_raised.all() and not counts[~is_raised].any():
        return 100
    return None


def _fingerprints(values: Array) -> Array:
    """A number for each row, which is the same for a copy."""
    keys = np.zeros(values.shape[1])
    for index, channel in enumerate(values):
        keys += np.sqrt(index + np.pi) * np.nan_to_num(channel.astype(float), posinf=0, neginf=0)
    return keys
