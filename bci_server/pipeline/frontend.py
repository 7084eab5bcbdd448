"""Turns chunks and markers into the windows that a model reads, in training as in serving."""

import re
from bisect import insort
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from math import ceil, floor, inf, isfinite

import numpy as np

from bci_server.pipeline.align import Aligner
from bci_server.pipeline.errors import BciError
from bci_server.pipeline.montage import Montage
from bci_server.pipeline.quality import UNUSABLE
from bci_server.pipeline.segment import MAX_BLOCK, Segment
from bci_server.pipeline.sender import Retuned, Sender
from bci_server.pipeline.spec import Preprocessing
from bci_server.pipeline.stream import Array, Chunk, Layout, Marker
from bci_server.pipeline.timeline import Break, Run
from bci_server.pipeline.timing import Note, Timing
from bci_server.pipeline.window import Window

__all__ = ["Break", "Expired", "Frontend", "Note", "Output"]

SFREQ_RANGE = (100, 40_000)
LATEST = 1e12  # Seconds. No clock reads more.
MAX_WAITING = 10_000  # Markers ahead of their data.
MOST_LOST = 0.25  # The share of a window that may be filled in before it is bad.


@dataclass(frozen=True)
class Expired:
    """A marker whose signal is gone, or never came."""

    marker: Marker


Output = Window | Marker | Break | Expired | Note
"""A marker comes out in its turn, with its time in the seconds of `Window.start`."""


class Frontend:
    """Montage, resampling, filters, windows, quality and alignment."""

    def __init__(
        self,
        preprocessing: Preprocessing,
        layout: Layout,
        step: float | None = None,
        marker_offset: float = 0.0,
    ) -> None:
        """`marker_offset` is what the caller adds to each marker's time."""
        self._preprocessing, self._marker_offset = preprocessing, marker_offset
        self._step = step or preprocessing.step
        self._hop = max(1.0, self._step * preprocessing.sfreq)
        self._trigger = None if preprocessing.trigger is None else re.compile(preprocessing.trigger)
        self.aligner = Aligner(preprocessing.align) if preprocessing.align else None
        self.rewind(layout)

    def rewind(self, layout: Layout) -> None:
        """Begin another recording of the same person: time counts from 0 again."""
        self._adopt(layout)
        self._waiting: list[Marker] = []
        self._sender = Sender(layout)
        self._newest: float | None = None
        self._begin(0.0)

    def restart(self, layout: Layout | None = None) -> None:
        """Treat the next sample as following a gap, whatever its timestamp."""
        self._adopt(layout or self.layout)
        # Its clock is learnt afresh, as it will be when a recording from here on is decoded.
        self._sender = Sender(self.layout, self._sender)
        self._begin(self._segment.end)

    @property
    def now(self) -> float:
        """The end of the newest sample, in the seconds of `Window.start`."""
        return self._segment.end

    @property
    def sfreq(self) -> float:
        """The input rate in use: the layout's, unless the timestamps clearly show another."""
        return self._sender.sfreq

    @property
    def timing(self) -> Timing:
        return self._sender.timing

    def unfiltered(self, window: Window) -> Array:
        """The inputs (n_picked, n_inputs) of the window just yielded, less each one's offset."""
        start = round((window.start - self._segment.origin) * self._preprocessing.sfreq)
        return self._segment.inputs(start, start + self._preprocessing.n_samples)

    @property
    def samples_needed(self) -> int:
        """Input samples until the next window can be complete."""
        segment, held = self._segment, self._sender.n_held
        if self._trigger is None:
            return max(1, self._shortfall(self._next_start()) - held)
        if self._waiting and self._waiting[0].time <= segment.newest:
            at = segment.locate(self._waiting[0].time)
            return max(1, self._shortfall(self._locked_start(at or 0.0)) - held)
        # A marker may come at any moment, but needs most of a window after it.
        return max(1, self._shortfall(self._locked_start(segment.end - segment.origin)) // 4)

    @property
    def due(self) -> float:
        """When the next window's last sample will be measured; infinite while that is unknown."""
        if not self._segment.n_inputs or (self._trigger and not self._waiting):
            return inf
        return self._segment.newest + self.samples_needed / self.sfreq

    def stream(self, item: Chunk | Marker) -> Iterator[Output]:
        """Whatever this item completes. Alignment learns from a window after yielding it."""
        if isinstance(item, Marker):
            if len(self._waiting) >= MAX_WAITING or not isfinite(item.time):
                yield Expired(item)
                return
            insort(self._waiting, item, key=lambda marker: marker.time)
            yield from self._release()
            return
        data, stamps = self._check(item)
        for output in self._sender.follow(data[self.montage.picks], stamps):
            if isinstance(output, Run):
                yield from self._append(output)
                continue
            if not isinstance(output, Note):
                self._begin(self._segment.end)
            if not isinstance(output, Retuned):
                yield output

    def _append(self, run: Run) -> Iterator[Output]:
        segment, most = self._segment, floor(MAX_BLOCK * self.sfreq)
        if not segment.n_inputs and self._newest is not None:
            segment.origin += max(0.0, run.times.item(0) - self._newest - 1 / self.sfreq)
        for at in range(0, len(run.times), most):
            segment.append(run, slice(at, at + most))
            self._newest = segment.newest
            yield from self._release()
            self._work_ahead()

    def _adopt(self, layout: Layout) -> None:
        if not SFREQ_RANGE[0] <= layout.sfreq <= SFREQ_RANGE[1]:
            raise BciError(
                f"'{layout.name}' runs at {layout.sfreq:g} Hz. "
                f"Set the amplifier to a rate from {SFREQ_RANGE[0]} to {SFREQ_RANGE[1]} Hz."
            )
        self.montage, self.layout = Montage(self._preprocessing, layout), layout

    def _begin(self, origin: float) -> None:
        self._segment = Segment(self._preprocessing, self.sfreq, len(self.montage.picks), origin)
        self._n_windows, self._learnt_to = 0, 0

    def _check(self, chunk: Chunk) -> tuple[Array, Array]:
        data, stamps = np.asarray(chunk.data), np.asarray(chunk.times, dtype=float)
        if stamps.ndim != 1 or data.shape != (len(self.layout.ch_names), len(stamps)):
            raise BciError(
                f"A chunk has data of shape {data.shape} and {stamps.size} times. Give "
                f"({len(self.layout.ch_names)}, n_samples) with one time for each sample."
            )
        if np.vdot(stamps, stamps) < LATEST**2:
            return data, stamps
        # A sample with no time can't be placed; leaving it out shows as a gap.
        timed = np.abs(stamps) < LATEST
        return data[:, timed], stamps[timed]

    def _next_start(self) -> int:
        return round(self._n_windows * self._hop)

    def _locked_start(self, at: float) -> int:
        return ceil((at + self._preprocessing.tmin) * self._preprocessing.sfreq - 0.500001)

    def _shortfall(self, start: int) -> int:
        stop = start + self._preprocessing.n_samples
        return self._segment.inputs_for(stop) - self._segment.n_inputs

    def _release(self) -> Iterator[Output]:
        segment = self._segment
        while self._waiting and self._waiting[0].time <= segment.newest:
            marker = self._waiting[0]
            at = segment.locate(marker.time, self._marker_offset)
            start = None
            if at is not None and self._trigger and self._trigger.search(marker.text):
                start = self._locked_start(at)
                if self._shortfall(start) > 0:
                    break
            del self._waiting[0]
            if at is None or (start is not None and not segment.holds(start)):
                yield Expired(marker)
                continue
            yield replace(marker, time=segment.origin + at)
            if start is not None:
                yield from self._window(start, marker.text)
        while self._trigger is None and self._shortfall(self._next_start()) <= 0:
            start, self._n_windows = self._next_start(), self._n_windows + 1
            yield from self._window(start, None)

    def _work_ahead(self) -> None:
        if self._trigger is None:
            start = self._next_start()
            self._segment.prepare(start, start + self._preprocessing.n_samples)

    def _window(self, start: int, marker: str | None) -> Iterator[Window]:
        preprocessing, montage, aligner = self._preprocessing, self.montage, self.aligner
        stop = start + preprocessing.n_samples
        bands, faults, stamp = self._segment.cut(start, stop)
        reasons = {fault: list(compress(montage.ch_names, at)) for fault, at in faults.items()}
        if size := round(preprocessing.baseline * preprocessing.sfreq):
            bands = bands - bands[..., :size].mean(axis=-1, keepdims=True)

        usable = montage.ch_names
        if unusable := [faults[fault] for fault in UNUSABLE if fault in faults]:
            keep = ~np.any(unusable, axis=0)
            if montage.covers(rest := tuple(compress(usable, keep))):
                usable, bands = rest, bands[:, keep]
            else:
                reasons["coverage"] = list(compress(usable, ~keep))
        if preprocessing.reject is not None:
            over = np.abs(bands).max(axis=(0, 2)) > preprocessing.reject
            if over.any():
                reasons["artefact"] = list(compress(usable, over))
        if montage.absent:
            reasons["absent"] = list(montage.absent)
        if lost := self._segment.lost(start, stop):
            reasons["lost"] = []
        bad = (
            lost > MOST_LOST
            or "coverage" in reasons
            or "artefact" in reasons
            or len(reasons.get("scale", ())) > (len(usable) / 2 if aligner else 0)
        )

        projection = montage.projection(usable)
        fresh = 0.0 if bad else (stop - max(start, self._learnt_to)) / preprocessing.sfreq
        self._learnt_to = max(stop, self._learnt_to)
        if aligner and fresh > 0 and not aligner.is_warm(usable):
            aligner.update(bands, usable, projection, fresh)
            fresh = 0.0
        data = aligner.apply(bands, usable, projection) if aligner else projection @ bands
        yield Window(
            data=data.astype(np.float32, copy=False),
            start=round(self._segment.origin + start / preprocessing.sfreq, 6),
            end=round(self._segment.origin + stop / preprocessing.sfreq, 6),
            lsl_time=stamp,
            marker=marker,
            quality="bad" if bad else "degraded" if reasons else "good",
            reasons=reasons,
            present=montage.present(usable),
        )
        if aligner and fresh > 0:
            aligner.update(bands, usable, projection, fresh)
