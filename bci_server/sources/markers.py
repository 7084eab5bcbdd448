"""Turns trigger channels into markers, and gives each marker one spelling."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_server.pipeline.data import Array, Marker
from bci_server.text import decode_text

WHOLE = 0.1  # A level this near a whole number is that code, blurred by scaling.
IDLE = -1  # How several amplifiers say that the code hasn't changed.
SETTLING = 0.0005  # Seconds that a port's bits may change apart, or one sample if that is longer.
SLOWEST = 100  # Hz. At a lower rate, one sample is long enough to be a real trigger.
MAX_STEPS = 4  # Changes in a row after which a line is not settling, but busy.


class Debouncer:
    """Drops the codes that a port passes through when its bits don't all change at once.

    Going from 3 to 0, it may show 1 for a sample. Changes are held until the line is steady.
    """

    def __init__(self, sfreq: float) -> None:
        self._settling = max(1.5 / sfreq, SETTLING) if sfreq >= SLOWEST else -math.inf
        self.level = 0.0
        """The last steady code."""
        self._changes: list[tuple[float, float]] = []
        self._changed_at = -math.inf

    @property
    def is_holding(self) -> bool:
        return bool(self._changes)

    def change(self, at: float, time: float, code: float) -> list[Marker]:
        """The markers that are now certain. `at` is in seconds without jitter, unlike `time`."""
        settled = self.settle(math.inf if len(self._changes) >= MAX_STEPS else at)
        self._changes.append((time, code))
        self._changed_at = at
        return settled

    def settle(self, at: float = math.inf) -> list[Marker]:
        """The held markers, if a change at this moment would be a separate one."""
        if not self._changes or abs(at - self._changed_at) <= self._settling:
            return []
        *steps, last = self._changes
        kept = []
        for time, code in steps:
            if not is_between(self.level, code, last[1]):
                kept.append((time, code))
                self.level = code
        self._changes, self.level = [], last[1]
        return [Marker(time, marker_text(code)) for time, code in (*kept, last) if code > 0]


def is_between(before: float, code: float, after: float) -> bool:
    """Whether each of a code's bits is as it was before, or as it is after."""
    if any(level % 1 for level in (before, code, after)):
        return False
    return not (int(code) ^ int(before)) & (int(code) ^ int(after))


class Triggers:
    """A marker wherever a channel changes to a code above zero, however the samples are cut."""

    def __init__(self, labels: Sequence[str], sfreq: float) -> None:
        # BioSemi keeps the amplifier's own state in the upper bits of its Status channel.
        self._status = np.array([[label.lower() == "status"] for label in labels], bool)
        self._lines = [Debouncer(sfreq) for _ in labels]
        self._sfreq, self._count = sfreq, 0
        self._last: Array | None = None
        self._idle: Array | None = None
        """Each channel's bits that have been high in every sample."""
        self._idles_high: Array | None = None
        """Whether a channel's sign bit is among them, so that -1 is its highest code."""

    def read(self, levels: Array, times: Array, numbers: Array | None = None) -> list[Marker]:
        """`levels` has shape (n_channels, n_samples). A change at the very end is held back.

        Samples that change nothing may be left out, if the `numbers` of the others are given.
        """
        if not levels.size:
            return []
        codes = self._codes(levels)
        if self._last is None:
            # A level that is already there at the first sample has no known onset.
            self._last = codes[:, :1]
            for line, code in zip(self._lines, codes[:, 0].tolist(), strict=True):
                line.level = max(code, 0)
        changed = (codes != np.hstack([self._last, codes[:, :-1]])) & (codes != IDLE)
        numbers = self._count + np.arange(len(times)) if numbers is None else numbers
        self._last, self._count = codes[:, -1:], int(numbers[-1]) + 1
        markers = []
        for row, sample in np.argwhere(changed):
            at, code = numbers[sample] / self._sfreq, float(codes[row, sample])
            markers += self._lines[row].change(at, float(times[sample]), code)
        markers += self._settle(self._count / self._sfreq)
        return sorted(markers, key=lambda marker: marker.time)

    def finish(self) -> list[Marker]:
        """What was held back, when no more samples will come."""
        return self._settle(math.inf)

    def _settle(self, at: float) -> list[Marker]:
        return [marker for line in self._lines for marker in line.settle(at)]

    def _codes(self, levels: Array) -> Array:
        levels = np.where(np.abs(levels) < 2**53, levels, 0).astype(float)
        bits = np.rint(levels).astype(np.int64)
        if self._idles_high is None:
            self._idles_high = (bits[:, :1] < 0) & (bits[:, :1] % 8 == 0)
        whole, unchanged = np.abs(levels - bits) < WHOLE, (bits == IDLE) & ~self._idles_high
        # A negative code is a word whose sign bit is high.
        bits = np.where(unchanged, 0, np.where(self._status | (bits < 0), bits & 0xFFFF, bits))
        if self._idle is None:
            # Unwired inputs float high, and they are the upper ones: codes start from 1.
            self._idle = np.where(bits[:, :1] % 8, 0, bits[:, :1])
        idle = np.bitwise_and.accumulate(bits & self._idle, axis=1)
        self._idle = idle[:, -1:]
        return np.where(unchanged, IDLE, np.where(whole, bits & ~idle, np.maximum(levels, 0)))


def marker_text(value: Any) -> str:
    """One spelling, however it was stored: padded, in a legacy code page, or as `2.0`."""
    if isinstance(value, bytes):
        value = decode_text(value)
    if isinstance(value, str):
        return re.sub(r"^(-?\d+)\.0+$", r"\1", value.replace("\0", " ").strip())
    if not math.isfinite(value):
        return ""
    return str(int(value)) if value == int(value) else f"{value:g}"
