"""Turns trigger channels and the samples of marker streams into markers."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from bci_server.pipeline.stream import Array, Marker
from bci_server.sources.description import Description
from bci_server.sources.profiles import Markers

MAX_TEXT = 4096


class Triggers:
    """A marker wherever a channel changes to a code above zero, however the samples are cut."""

    def __init__(self, labels: Sequence[str]) -> None:
        # BioSemi keeps the amplifier's own state in the upper bits of its Status channel.
        self._status = np.array([label.lower() == "status" for label in labels], bool)
        self._last: Array | None = None

    def read(self, levels: Array, times: Array) -> list[Marker]:
        """`levels` has shape (n_channels, n_samples)."""
        if not levels.size:
            return []
        levels = np.where(np.isfinite(levels) & (levels > 0), levels, 0).astype(float)
        levels[self._status] %= 2**16
        # A level that is already there at the first sample has no known onset.
        before = levels[:, :1] if self._last is None else self._last
        self._last = levels[:, -1:]
        onsets = (levels != np.hstack([before, levels[:, :-1]])) & (levels > 0)
        return [
            Marker(float(times[sample]), _text(levels[row, sample]))
            for sample, row in np.argwhere(onsets.T)
        ]


class MarkerReader:
    """Reads one marker stream: strings, numbers, or mne-lsl's one channel for each annotation."""

    def __init__(self, stream: Description, rules: Markers, sfreq: float) -> None:
        self._rules = rules
        self._repeats = rules.repeats / sfreq
        self._last = Marker(-math.inf, "")
        self._durations = dict(stream.durations)
        numeric = not stream.text
        self._columns = stream.labels if numeric and stream.type == "annotations" else ()
        self._triggers = Triggers(stream.labels) if numeric and stream.sfreq > 0 else None

    def read(self, values: Iterable[Sequence[Any]], times: Array) -> list[Marker]:
        """`values` has shape (n_samples, n_channels)."""
        if self._triggers:
            return self._triggers.read(np.asarray(values).T, times)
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
            text = "/".join(filter(None, map(_text, sample)))
            text = re.sub(f"^(?:{self._rules.prefix})", "", text)[:MAX_TEXT]
            yield Marker(time, text, self._durations.get(text, 0.0))

    def _is_news(self, marker: Marker) -> bool:
        last, self._last = self._last, marker
        repeated = marker.text == last.text and abs(marker.time - last.time) < self._repeats
        return not repeated and marker.text not in ("", self._rules.release)


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return value.strip()
    if not math.isfinite(value):
        return ""
    return str(int(value)) if value == int(value) else f"{value:g}"
