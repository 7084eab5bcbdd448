"""Turns the samples of a marker stream into markers."""

import math
import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bci_server.pipeline.data import Array, Marker
from bci_server.sources.description import Description
from bci_server.sources.device_profiles import Markers
from bci_server.sources.markers import Debouncer, Triggers, is_between, marker_text

MAX_TEXT = 4096
DENSE = 0.03  # Seconds. Samples that follow each other sooner are not separate events.
STEADY = 5  # Dense samples in a row that show a marker stream to be a sampled line.
NEXT_BLOCK = 0.15  # Seconds of EEG after which the next block's triggers have surely come.
OWN_BLOCK = 1.0  # Seconds from a numbered marker within which its sample lies.
USUAL_BLOCK = 16  # Samples, where the stamps don't show the size.
RECENT = 4096  # Samples whose stamps are kept to measure it.
_CODE = re.compile(r"0|[1-9][0-9]{0,8}")


class Amplifier:
    """What the EEG stream tells about the markers of its own marker stream."""

    def __init__(self, sfreq: float) -> None:
        self.sfreq, self.seconds = sfreq, 0.0
        self.index_row: int | None = None
        """The channel that holds each marker's number at its sample, once a reader needs it."""
        self._numbered: defaultdict[int, list[float]] = defaultdict(list)
        self._recent: deque[Array] = deque()
        self._n_recent = 0

    def hear(self, data: Array, times: Array) -> None:
        self.seconds += len(times) / self.sfreq
        self._recent.append(times[-RECENT:].copy())
        self._n_recent += len(self._recent[-1])
        while self._n_recent - len(self._recent[0]) >= RECENT:
            self._n_recent -= len(self._recent.popleft())
        if self.index_row is not None:
            index = data[self.index_row]
            for at in np.flatnonzero((index > 0) & np.isfinite(index)):
                self._numbered[int(index[at])].append(float(times[at]))

    def take_stamp(self, number: int, near: float) -> float | None:
        """The stamp of a numbered marker's sample. Numbers begin again when a sender restarts."""
        stamps = self._numbered.pop(number, [])
        found = next((stamp for stamp in stamps if abs(stamp - near) < OWN_BLOCK), None)
        if others := [stamp for stamp in stamps if stamp != found]:
            self._numbered[number] = others
        return found

    def block(self) -> float:
        """The samples sent at a time. LSL spaces their stamps evenly, and only theirs."""
        steps = np.diff(np.concatenate([[], *self._recent]))
        edges = np.flatnonzero(np.abs(steps - 1 / self.sfreq) > 1e-7 + 1e-4 / self.sfreq)
        return float(np.median(np.diff(edges))) if len(edges) > 2 else USUAL_BLOCK


class MarkerReader:
    """Reads one marker stream: strings, numbers, or mne-lsl's one channel for each annotation."""

    def __init__(self, stream: Description, rules: Markers, amplifier: Amplifier) -> None:
        self._rules, self._amplifier = rules, amplifier
        self._last = Marker(-math.inf, "")
        self._durations = dict(stream.durations)
        numeric = not stream.text
        self._columns = stream.labels if numeric and stream.type == "annotations" else ()
        self._line = _Line(stream) if numeric and stream.sfreq > 0 else None
        self._is_port = bool(rules.release or rules.repeats)
        self._port = Debouncer(amplifier.sfreq)
        self._numbered: deque[tuple[int, Marker]] = deque()
        self._heard_at = 0.0

    @property
    def is_holding(self) -> bool:
        """Whether a marker waits for more of the EEG."""
        return bool(self._numbered) or self._port.is_holding

    def read(
        self, values: Iterable[Sequence[Any]], times: Array, more: bool = False
    ) -> list[Marker]:
        """`values` has shape (n_samples, n_channels). If `more` may come, some may be held."""
        if self._line:
            return self._line.read(np.asarray(values), times, more)
        markers: list[Marker] = []
        for sample, time in zip(values, times.tolist(), strict=True):
            if math.isfinite(time):
                markers += self._parse(sample, time)
        waited = self._amplifier.seconds - self._heard_at if more else math.inf
        if waited > NEXT_BLOCK:
            markers += self._port.settle()
        markers += self._on_their_samples(give_up=waited > OWN_BLOCK)
        return [marker for marker in markers if self._is_news(marker)]

    def _parse(self, sample: Sequence[Any], time: float) -> Iterator[Marker]:
        if self._columns:
            for text, duration in zip(self._columns, sample, strict=True):
                if duration and math.isfinite(duration):
                    yield Marker(time, text, max(float(duration), 0.0))
            return
        whole = "/".join(filter(None, map(marker_text, sample)))
        text = re.sub(f"^(?:{self._rules.prefix})", "", whole)
        number = _CODE.search(whole.removesuffix(text))
        marker = Marker(time, text[:MAX_TEXT], self._durations.get(text, 0.0))
        if number and self._amplifier.index_row is not None:
            if not self._numbered:
                self._heard_at = self._amplifier.seconds
            self._numbered.append((int(number[0]), marker))
        elif self._is_port and _CODE.fullmatch(text):
            self._heard_at = self._amplifier.seconds
            yield from self._port.settle(time)
            if not self._rules.release:  # It fell back to zero without saying so.
                self._port.level = 0
            yield from self._port.change(time, time, int(text))
        else:
            yield marker

    def _on_their_samples(self, give_up: bool) -> Iterator[Marker]:
        while self._numbered:
            # Of several markers on one sample, the channel has room for only one's number.
            near, together = self._numbered[0][1].time, []
            while self._numbered and abs(self._numbered[0][1].time - near) < 1e-6:
                together.append(self._numbered.popleft())
            stamps = (self._amplifier.take_stamp(number, near) for number, _ in together)
            stamp = next((stamp for stamp in stamps if stamp is not None), None)
            if stamp is None and not give_up:
                self._numbered.extendleft(reversed(together))
                return
            self._heard_at = self._amplifier.seconds
            yield from (replace(m, time=near if stamp is None else stamp) for _, m in together)

    def _is_news(self, marker: Marker) -> bool:
        last, self._last = self._last, marker
        if marker.text in ("", self._rules.release):
            return False
        if not (repeats := self._rules.repeats) or not _may_repeat(last.text, marker.text):
            return True
        samples = 1.5 * max(self._amplifier.block(), 2) if repeats == "block" else repeats
        return abs(marker.time - last.time) >= samples / self._amplifier.sfreq


def _may_repeat(last: str, text: str) -> bool:
    """The same text or, as a pulse ends, only some of its bits."""
    if _CODE.fullmatch(last) and _CODE.fullmatch(text):
        return is_between(int(last), int(text), 0)
    return text == last


class _Line:
    """A numeric stream that declares a rate.

    It may be a trigger line, sampled without a break. But many senders declare a rate and then
    send one sample for each event, so a sample that comes alone is an event, even if it repeats.
    """

    def __init__(self, stream: Description) -> None:
        self._stream = stream
        self._triggers = Triggers(stream.labels, stream.sfreq)
        self._time, self._run, self._rested = -math.inf, 0, False

    def read(self, samples: Array, times: Array, more: bool) -> list[Marker]:
        markers: list[Marker] = []
        for at, time in enumerate(times.tolist()):
            if self._run >= STEADY:
                markers += self._triggers.read(samples[at:].T, times[at:])
                return markers if more else markers + self._triggers.finish()
            onsets = self._triggers.read(samples[at, :, None], times[at : at + 1])
            onsets += self._triggers.finish()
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
