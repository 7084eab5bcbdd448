"""One unbroken stretch of signal: resampled, filtered and buffered."""

from math import ceil, isnan

import numpy as np

from bci_server.pipeline.filters import FilterBank
from bci_server.pipeline.quality import channel_faults, has_usual_levels, is_plainly_clean
from bci_server.pipeline.repair import Repair
from bci_server.pipeline.resample import Resampler
from bci_server.pipeline.ring import Ring
from bci_server.pipeline.spec import Preprocessing
from bci_server.pipeline.stream import Array, Layout
from bci_server.pipeline.timeline import Timeline

MAX_BLOCK = 1.0  # Seconds appended at once.
LATE_MARKER = 10.0  # Seconds for which a marker can still be placed.
TAIL = 0.04  # Seconds at a window's end that work done ahead leaves. Most chunks are shorter.


class Segment:
    """Holds all the state that a gap must reset. Its samples count from 0, at the model's rate."""

    def __init__(
        self, preprocessing: Preprocessing, layout: Layout, n_channels: int, origin: float
    ) -> None:
        self.origin = origin
        """Seconds from the source's first sample to this segment's."""
        self._sfreq = layout.sfreq
        self._tail = ceil(TAIL * layout.sfreq)
        self._judged, self._clean = -1, False
        self._repair = Repair(n_channels)
        self._resampler = Resampler(layout.sfreq, preprocessing.sfreq, n_channels)
        self._filters = FilterBank(preprocessing, n_channels)
        self.inputs_for = self._resampler.inputs_for

        kept = preprocessing.window + abs(preprocessing.tmin) + 2 * MAX_BLOCK
        self._timeline = Timeline(layout, ceil((kept + LATE_MARKER) * layout.sfreq))
        self.newest, self.dejitter = self._timeline.newest, self._timeline.dejitter
        if preprocessing.trigger is not None:
            kept += LATE_MARKER
        self._raw = Ring((n_channels,), ceil(kept * layout.sfreq), np.float32)
        self._bands = Ring(
            (len(preprocessing.bands), n_channels), ceil(kept * preprocessing.sfreq), np.float32
        )

    @property
    def n_inputs(self) -> int:
        return self._raw.count

    @property
    def end(self) -> float:
        return self.origin + self.n_inputs / self._sfreq

    def append(self, data: Array, stamps: Array) -> tuple[int, float | None]:
        """Take samples up to the first break. Returns their number and the break's size."""
        size, jump = self._timeline.follow(stamps)
        if size:
            marked, filled = self._repair(data[:, :size])
            self._raw.append(marked)
            self._bands.append(self._filters(self._resampler(filled)))
        return size, jump

    def prepare(self, start: int, stop: int) -> None:
        """Do whatever needn't wait for the rest of this window."""
        first, last = self.inputs_for(start), self.inputs_for(stop)
        if last - self._tail <= self.n_inputs:
            self._starts_clean(first, last)

    def locate(self, time: float) -> float | None:
        """Seconds from the origin to the input nearest a time that it reached; None if gone."""
        index = self._timeline.locate(time)
        return None if index is None else index / self._sfreq

    def holds(self, start: int) -> bool:
        return start >= self._bands.oldest and self.inputs_for(start) >= self._raw.oldest

    def inputs(self, start: int, stop: int) -> Array:
        """The unfiltered samples that span the same time, with NaN where invalid."""
        return self._raw.take(self.inputs_for(start), self.inputs_for(stop))

    def cut(self, start: int, stop: int) -> tuple[Array, dict[str, Array], float]:
        """The filtered samples, their `channel_faults`, and the newest input's timestamp."""
        first, last = self.inputs_for(start), self.inputs_for(stop)
        bands, tail = self._bands.take(start, stop), self._raw.take(last - self._tail, last)
        clean = (
            self._starts_clean(first, last)
            and not isnan(np.vdot(tail, tail))
            and has_usual_levels(bands)
        )
        faults = {} if clean else channel_faults(self._raw.take(first, last), bands, self._sfreq)
        return bands, faults, self._timeline.stamp(last - 1)

    def _starts_clean(self, first: int, last: int) -> bool:
        if self._judged != first:
            head = self._raw.take(first, last - self._tail)
            self._judged, self._clean = first, is_plainly_clean(head, last - first, self._sfreq)
        return self._clean
