"""Turns trigger channels and the samples of marker streams into markers."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from bci_server.pipeline.stream import Array, Marker
from bci_server.sources.description import Description
from bci_server.sources.profiles import Markers
from bci_server.text import decode_text

MAX_TEXT = 4096
WHOLE = 0.1  # A level this near a whole number is that code, blurred by scaling.
DENSE = 0.03  # Seconds. Samples that follow each other sooner are not separate events.
STEADY = 5  # Dense samples in a row that show a marker stream to be a sampled line.


class Triggers:
    """A marker wherever a channel changes to a code above zero, however the samples are cut."""

    def __init__(self, labels: Sequence[str]) -> None:
        # BioSemi keeps the amplifier's own state in the upper bits of its Status channel.
        self._status = np.array([[label.lower() == "status"] for label in labels], bool)
        self._last: Array | None = None
        self._idle: Array | None = None
        """Each channel's bits that have been high in every sample."""

    def read(self, levels: Array, times: Array) -> list[Marker]:
        """`levels` has shape (n_channels, n_samples)."""
        if not levels.size:
            return []
        codes = self._codes(levels)
        # A level that is already there at the first sample has no known onset.
        before = codes[:, :1] if self._last is None else self._last
        self._last = codes[:, -1:]
        onsets = (codes != np.hstack([before, codes[:, :-1]])) & (codes > 0)
        return [
            Marker(float(times[sample]), marker_text(codes[row, sample]))
            for sample, row in np.argwhere(onsets.T)
        ]

    def _codes(self, levels: Array) -> Array:
        levels = np.where(np.abs(levels) < 2**53, levels, 0).astype(float)
        bits = np.rint(levels).astype(np.int64)
        whole = np.abs(levels - bits) < WHOLE
        # -1 is how several amplifiers say "idle". Lower, it is a word whose sign bit is high.
        bits = np.where(bits == -1, 0, np.where(self._status | (bits < 0), bits & 0xFFFF, bits))
        if self._idle is None:
            # Unwired inputs float high, and they are the upper ones: codes start from 1.
            self._idle = np.where(bits[:, :1] % 8, 0, bits[:, :1])
        idle = np.bitwise_and.accumulate(bits & self._idle, axis=1)
        self._idle = idle[:, -1:]
        return np.where(whole, bits & ~idle, np.maximum(levels, 0))


class MarkerReader:
    """Reads one marker stream: strings, numbers, or mne-lsl's one channel for each annotation."""

    def __init__(self, stream: Description, rules: Markers, sfreq: float) -> None:
        self._rules = rules
        self._repeats = rules.repeats / sfreq
        self._last = Marker(-math.inf, "")
        self._durations = dict(stream.durations)
        numeric = not stream.text
        self._columns = stream.labels if numeric and stream.type == "annotations" else ()
        self._line = _Line(stream) if numeric and stream.sfreq > 0 else None

    def read(self, values: Iterable[Sequence[Any]], times: Array) -> list[Marker]:
        """`values` has shape (n_samples, n_channels)."""
        if self._line:
            return self._line.read(np.asarray(values), times)
        return [
            marker
            for sample, time in zip(values, times, strict=True)
            if math.isfinite(time)
            for marker in self._parse(sample, float(time))
            if self._is_news(marker)
        ]

    def _parse(self, sample: Sequence[Any], time: float) -> Iterator[Marker]:
        if self._columns:
            for text, duration in zip(self._columns, sample, strict=True):
                if duration and math.isfinite(duration):
                    yield Marker(time, text, max(float(duration), 0.0))
        else:
            text = "/".join(filter(None, map(marker_text, sample)))
            text = re.sub(f"^(?:{self._rules.prefix})", "", text)[:MAX_TEXT]
            yield Marker(time, text, self._durations.get(text, 0.0))

    def _is_news(self, marker: Marker) -> bool:
        last, self._last = self._last, marker
        repeated = marker.text == last.text and abs(marker.time - last.time) < self._repeats
        return not repeated and marker.text not in ("", self._rules.release)


class _Line:
    """A numeric stream that declares a rate.

    It may be a trigger line, sampled without a break. But many senders declare a rate and then
    send one sample for each event, so a sample that comes alone is an event, even if it repeats.
    """

    def __init__(self, stream: Description) -> None:
        self._stream = stream
        self._triggers = Triggers(stream.labels)
        self._time, self._run, self._rested = -math.inf, 0, False

    def read(self, samples: Array, times: Array) -> list[Marker]:
        markers: list[Marker] = []
        for at, time in enumerate(times.tolist()):
            if self._run >= STEADY:
                return markers + self._triggers.read(samples[at:].T, times[at:])
            onsets = self._triggers.read(samples[at, :, None], times[at:])
            resting, first = not np.any(samples[at] > 0), self._time == -math.inf
            if self._continues(time - self._time):
                markers += onsets
                self._run += 1
            else:
                self._run = 0
                text = "/".join(filter(None, map(marker_text, samples[at])))
                if text and math.isfinite(time) and not (resting and first):
                    markers.append(Marker(time, text))
            self._time, self._rested = time, self._rested or resting
        return markers

    def _continues(self, interval: float) -> bool:
        """A slow line shows itself by resting at zero, and by keeping to its rate."""
        punctual = abs(interval * self._stream.sfreq - 1) < 0.5
        return interval < DENSE or (self._rested and (punctual or not self._stream.is_markers))


def marker_text(value: Any) -> str:
    """One spelling, however it was stored: padded, in a legacy code page, or as `2.0`."""
    if isinstance(value, bytes):
        value = decode_text(value)
    if isinstance(value, str):
        return re.sub(r"^(-?\d+)\.0+$", r"\1", value.replace("\0", " ").strip())
    if not math.isfinite(value):
        return ""
    return str(int(value)) if value == int(value) else f"{value:g}"
