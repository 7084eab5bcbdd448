"""Cuts windows from samples whose times are known: a model's, and the detectors'."""

import re
from bisect import insort
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import compress
from math import ceil, inf, isfinite

import numpy as np

from bci_server.errors import BciError
from bci_server.pipeline.checkpoints import Checkpoints
from bci_server.pipeline.clock.gaps import TimedSamples
from bci_server.pipeline.data import Array, Interim, Layout, Marker, RawBlock, RawWindow, Window
from bci_server.pipeline.electrodes.montage import Montage
from bci_server.pipeline.electrodes.sites import unique_names
from bci_server.pipeline.events import Quality
from bci_server.pipeline.model.spec import Preprocessing
from bci_server.pipeline.preprocessing.align import Aligner
from bci_server.pipeline.preprocessing.presence import LONGEST_SUSPECT, PresenceChange
from bci_server.pipeline.preprocessing.quality import UNUSABLE
from bci_server.pipeline.preprocessing.segment import Segment

MAX_WAITING = 10_000  # Markers ahead of their data.
MOST_LOST = 0.25  # The share of a window that may be filled in before it is bad.
RAW_WINDOW, RAW_STEP, MAX_RAW_STEP = 1.0, 0.5, 30.0  # Seconds.
RAW_BLOCK = 0.1  # Seconds.
MAX_RAW_CHANNELS = 512


@dataclass(frozen=True)
class Expired:
    """A marker whose signal is gone, or never came."""

    marker: Marker


Cut = Window | Interim | RawWindow | RawBlock | Marker | Expired
"""A marker comes out in its turn, with its time in the seconds of `Window.start`."""
_Judged = tuple[Array, tuple[str, ...], Quality, dict[str, list[str]]]
"""The filtered signal of the usable channels, their names, and the quality with reasons."""


class Windower:
    """The model's channels: montage, resampling, filters, windows, quality and alignment."""

    def __init__(
        self, preprocessing: Preprocessing, step: float, marker_offset: float = 0.0
    ) -> None:
        self._preprocessing, self._step, self._marker_offset = preprocessing, step, marker_offset
        self._trigger = None if preprocessing.trigger is None else re.compile(preprocessing.trigger)
        self.aligner = Aligner(preprocessing.align) if preprocessing.align else None
        self.checkpoints = Checkpoints([self.aligner] if self.aligner else [], LONGEST_SUSPECT)
        self._reasons: dict[str, list[str]] = {}
        self._worn_from = -inf
        """A window that starts before this is `unworn`."""
        self.next_interim: Callable[[float], float] = lambda after: inf
        """When an interim window is wanted to start, given when the last window did."""

    def adopt(self, layout: Layout) -> None:
        """Take a source's channels, or refuse them. A new segment must follow."""
        self.montage = Montage(self._preprocessing, layout)
        self.ch_names = self.montage.ch_names

    def rewind(self, sfreq: float) -> None:
        """Begin a recording, whose time counts from 0."""
        self._waiting: list[Marker] = []
        self._newest: float | None = None
        if self._worn_from < inf:
            self._worn_from = -inf
        self.checkpoints.clear()
        self._begin(sfreq, 0.0)

    def interrupt(self, sfreq: float) -> None:
        """Begin a new segment, with empty filters."""
        self._begin(sfreq, self.segment.end)

    def on_presence(self, change: PresenceChange) -> None:
        since = self.segment.end - change.ago
        self._worn_from = since if change.worn else inf
        if not change.worn:
            self.checkpoints.roll_back(since)

    @property
    def is_marker_locked(self) -> bool:
        return self._trigger is not None

    @property
    def channel_faults(self) -> dict[str, list[str]]:
        """Each channel in use, with its faults in the newest window."""
        reasons = self._reasons
        return {
            name: [f for f, names in reasons.items() if name in names] for name in self.ch_names
        }

    def samples_needed(self, held: int = 0) -> int:
        """Input samples until the next window can be complete, besides those `held` back."""
        segment = self.segment
        if self._trigger is None:
            return max(1, self._shortfall(self._next_cut()) - held)
        if self._waiting and self._waiting[0].time <= segment.newest:
            at = segment.locate(self._waiting[0].time)
            return max(1, self._shortfall(self._locked_start(at or 0.0)) - held)
        # A marker may come at any moment, but needs most of a window after it.
        return max(1, self._shortfall(self._locked_start(segment.end - segment.origin)) // 4)

    def mark(self, marker: Marker) -> Iterator[Cut]:
        marker = replace(marker, time=marker.time + self._marker_offset)
        if len(self._waiting) >= MAX_WAITING or not isfinite(marker.time):
            yield Expired(marker)
            return
        insort(self._waiting, marker, key=lambda marker: marker.time)
        yield from self._release()

    def append(self, run: TimedSamples, part: slice) -> Iterator[Cut]:
        """Take a part of a run of every channel, which lasts at most `segment.MAX_BLOCK`."""
        segment = self.segment
        if not segment.n_inputs and self._newest is not None:
            segment.origin += max(0.0, run.times.item(0) - self._newest - 1 / self._sfreq)
        data = run.data[self.montage.picks, part]
        segment.append(replace(run, data=data, stamps=run.stamps[part], times=run.times[part]))
        self._newest = segment.newest
        yield from self._release()

    def _begin(self, sfreq: float, origin: float) -> None:
        self.segment = Segment(self._preprocessing, sfreq, len(self.montage.picks), origin)
        self._sfreq, self._n_windows, self._aligned_to = sfreq, 0, 0
        self._last_cut = 0

    def _next_start(self) -> int:
        return round(self._n_windows * max(1.0, self._step * self._preprocessing.sfreq))

    def _next_cut(self) -> int:
        """The first sample of the next window, be it on the step or interim."""
        wanted = self.next_interim(self._seconds(self._last_cut)) - self.segment.origin
        earliest = max(wanted * self._preprocessing.sfreq, self._last_cut + 1)
        return round(min(earliest, self._next_start()))

    def _locked_start(self, at: float) -> int:
        return ceil((at + self._preprocessing.tmin) * self._preprocessing.sfreq - 0.500001)

    def _shortfall(self, start: int) -> int:
        stop = start + self._preprocessing.n_samples
        return self.segment.inputs_for(stop) - self.segment.n_inputs

    def _seconds(self, sample: int) -> float:
        return round(self.segment.origin + sample / self._preprocessing.sfreq, 6)

    def _release(self) -> Iterator[Cut]:
        segment = self.segment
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
                yield from self._window(start, start + self._preprocessing.n_samples, marker.text)
        if self._trigger is None:
            yield from self._run_freely()

    def _run_freely(self) -> Iterator[Cut]:
        while self._shortfall(start := self._next_cut()) <= 0:
            self._last_cut, stop = start, start + self._preprocessing.n_samples
            if start < self._next_start():
                yield from self._interim(start, stop)
            else:
                self._n_windows += 1
                yield from self._window(start, stop, None)

    def _interim(self, start: int, stop: int) -> Iterator[Interim]:
        """Nothing is learnt from it, so the other windows stay as they would be without it."""
        _, usable, quality, _ = judged = self._judge(start, stop)
        if quality != "bad" and (not self.aligner or self.aligner.is_warm(usable)):
            yield Interim(self._project(start, stop, None, judged))

    def _window(self, start: int, stop: int, marker: str | None) -> Iterator[Cut]:
        """Alignment learns from a window after yielding it, so that the prediction needn't wait."""
        aligner = self.aligner
        bands, usable, quality, self._reasons = judged = self._judge(start, stop)
        projection = self.montage.projection(usable)
        fresh = (stop - max(start, self._aligned_to)) / self._preprocessing.sfreq
        fresh, self._aligned_to = 0.0 if quality == "bad" else fresh, max(stop, self._aligned_to)
        if aligner and fresh > 0:
            self.checkpoints.before_learning(self._seconds(stop))
        if aligner and fresh > 0 and not aligner.is_warm(usable):
            aligner.update(bands, usable, projection, fresh)
            fresh = 0.0
        yield self._project(start, stop, marker, judged)
        if aligner and fresh > 0:
            aligner.update(bands, usable, projection, fresh)

    def _project(self, start: int, stop: int, marker: str | None, judged: _Judged) -> Window:
        """The window on the model's channels."""
        bands, usable, quality, reasons = judged
        aligner, projection = self.aligner, self.montage.projection(usable)
        data = aligner.apply(bands, usable, projection) if aligner else projection @ bands
        return Window(
            data=data.astype(np.float32, copy=False),
            start=self._seconds(start),
            end=self._seconds(stop),
            lsl_time=self.segment.stamp(stop),
            marker=marker,
            quality=quality,
            reasons=reasons,
            present=self.montage.present(usable),
        )

    def _judge(self, start: int, stop: int) -> _Judged:
        preprocessing, montage = self._preprocessing, self.montage
        bands, faults = self.segment.cut(start, stop)
        reasons = {fault: list(compress(self.ch_names, at)) for fault, at in faults.items()}
        if size := round(preprocessing.baseline * preprocessing.sfreq):
            bands = bands - bands[..., :size].mean(axis=-1, keepdims=True)

        usable = montage.ch_names
        if unusable := [faults[fault] for fault in UNUSABLE if fault in faults]:
            keep = ~np.any(unusable, axis=0)
            if montage.covers(rest := tuple(compress(usable, keep))):
                usable, bands = rest, bands[:, keep]
            else:
                reasons["coverage"] = list(compress(self.ch_names, ~keep))
        if preprocessing.reject is not None:
            over = np.abs(bands).max(axis=(0, 2)) > preprocessing.reject
            if over.any():
                reasons["artefact"] = list(compress(usable, over))
        if montage.absent:
            reasons["absent"] = list(montage.absent)
        if lost := self.segment.lost(start, stop):
            reasons["lost"] = []
        if self._seconds(start) < self._worn_from:
            reasons["unworn"] = []
        bad = (
            lost > MOST_LOST
            or "unworn" in reasons
            or "coverage" in reasons
            or "artefact" in reasons
            or len(reasons.get("scale", ())) > (len(usable) / 2 if self.aligner else 0)
        )
        return bands, usable, "bad" if bad else "degraded" if reasons else "good", reasons


class RawWindower(Windower):
    """Every channel, at every step and with no marker. Its filters serve only to judge quality."""

    def __init__(self, step: float, marker_offset: float = 0.0, blocks: bool = False) -> None:
        """With `blocks`, it also gives every sample once, in a `RawBlock`."""
        self._blocks = blocks
        if step > MAX_RAW_STEP:
            raise BciError(f"A step of {step:g} s is too long. Give at most {MAX_RAW_STEP:g} s.")
        super().__init__(_raw_preprocessing(1, 500), step, marker_offset)

    def adopt(self, layout: Layout) -> None:
        if (n_channels := len(layout.ch_names)) > MAX_RAW_CHANNELS:
            raise BciError(
                f"'{layout.name}' has {n_channels} channels, and at most {MAX_RAW_CHANNELS} "
                "can be measured. Keep some of them with `channels`."
            )
        # At the source's own rate where that is possible, so that windows fall on its samples.
        sfreq = layout.sfreq if layout.sfreq <= 2048 else 500
        self._preprocessing = _raw_preprocessing(n_channels, sfreq)
        super().adopt(replace(layout, ch_names=self._preprocessing.channels))
        self.ch_names = unique_names(layout.ch_names)

    def samples_needed(self, held: int = 0) -> int:
        needed = super().samples_needed(held)
        return max(1, min(needed, self._block_shortfall() - held)) if self._blocks else needed

    def _begin(self, sfreq: float, origin: float) -> None:
        super()._begin(sfreq, origin)
        self._n_blocks = 0

    def _block_start(self, number: int) -> int:
        return round(number * RAW_BLOCK * self._preprocessing.sfreq)

    def _block_shortfall(self) -> int:
        stop = self._block_start(self._n_blocks + 1)
        return self.segment.inputs_for(stop) - self.segment.n_inputs

    def _release(self) -> Iterator[Cut]:
        yield from super()._release()
        while self._blocks and self._block_shortfall() <= 0:
            start, stop = self._block_start(self._n_blocks), self._block_start(self._n_blocks + 1)
            self._n_blocks += 1
            yield RawBlock(
                data=self.segment.inputs(start, stop),
                sfreq=self._sfreq,
                start=self._seconds(start),
                end=self._seconds(stop),
                lsl_time=self.segment.stamp(stop),
            )

    def _window(self, start: int, stop: int, marker: str | None) -> Iterator[Cut]:
        _, _, quality, self._reasons = self._judge(start, stop)
        yield RawWindow(
            data=self.segment.inputs(start, stop),
            sfreq=self._sfreq,
            ch_names=self.ch_names,
            start=self._seconds(start),
            end=self._seconds(stop),
            lsl_time=self.segment.stamp(stop),
            quality=quality,
            reasons=self._reasons,
        )


def _raw_preprocessing(n_channels: int, sfreq: float) -> Preprocessing:
    # Channels go by their row, so that the montage takes each as it is, whatever its site.
    rows = tuple(map(str, range(n_channels)))
    return Preprocessing(channels=rows, sfreq=sfreq, bands=((1, 45),), window=RAW_WINDOW)
