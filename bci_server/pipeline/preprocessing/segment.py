"""One unbroken stretch of signal: resampled, filtered and buffered."""

from collections import deque
from math import ceil, inf, ulp

import numpy as np

from bci_server.pipeline.clock.gaps import TimedSamples
from bci_server.pipeline.data import Array
from bci_server.pipeline.model.spec import Preprocessing
from bci_server.pipeline.preprocessing.filters import FilterBank
from bci_server.pipeline.preprocessing.quality import channel_faults
from bci_server.pipeline.preprocessing.repair import Repair
from bci_server.pipeline.preprocessing.resample import Resampler
from bci_server.pipeline.ring_buffer import RingBuffer

MAX_BLOCK = 1.0  # Seconds appended at once.
LATE_MARKER = 10.0  # Seconds for which a marker can still be placed.


class Segment:
    """Holds all the state that a gap must reset. Its samples count from 0, at the model's rate."""

    def __init__(
        self, preprocessing: Preprocessing, sfreq: float, n_channels: int, origin: float
    ) -> None:
        self.origin = origin
        """Seconds from the source's first sample to this segment's."""
        self._sfreq = sfreq
        self._repair = Repair(n_channels)
        self._resampler = Resampler(sfreq, preprocessing.sfreq, n_channels)
        self._filters = FilterBank(preprocessing, n_channels)
        self.inputs_for = self._resampler.inputs_for

        kept = preprocessing.window + abs(preprocessing.tmin) + 2 * MAX_BLOCK
        self._stamps = RingBuffer((), ceil((kept + LATE_MARKER) * sfreq), np.float64)
        self._times = RingBuffer((), ceil((kept + LATE_MARKER) * sfreq), np.float64)
        self._holes: deque[range] = deque()
        self.newest = -inf
        """When the newest sample was measured."""
        if preprocessing.trigger is not None:
            kept += LATE_MARKER
        self._raw = RingBuffer((n_channels,), ceil(kept * sfreq), np.float32)
        self._bands = RingBuffer(
            (len(preprocessing.bands), n_channels), ceil(kept * preprocessing.sfreq), np.float32
        )

    @property
    def n_inputs(self) -> int:
        return self._raw.count

    @property
    def end(self) -> float:
        return self.origin + self.n_inputs / self._sfreq

    def append(self, run: TimedSamples) -> None:
        """Take a run that lasts at most `MAX_BLOCK`."""
        times = run.times
        if run.filled:
            self._holes.append(range(self.n_inputs, self.n_inputs + len(times)))
            while self._holes[0].stop < self._raw.oldest:
                self._holes.popleft()
        self._stamps.append(run.stamps)
        self._times.append(times)
        self.newest = times.item(-1)
        marked, valid = self._repair(run.data)
        self._raw.append(marked)
        self._bands.append(self._filters(self._resampler(valid)))

    def locate(self, time: float, offset: float = 0.0) -> float | None:
        """Seconds from the origin to the input nearest a time that it reached; None if gone.

        A trigger bears its sample's own stamp, plus any `offset`, and is as late as that stamp.
        """
        oldest = self._times.oldest
        times = self._times.take(oldest, self._times.count)
        stamps = self._stamps.take(oldest, oldest + int(times.searchsorted(time, "right")))
        same = np.flatnonzero(np.abs(stamps + offset - time) <= 1e-9 + 2 * ulp(time))
        if len(same) == 1:
            time = times[same[0]] + offset
        if time < times[0] - 1 / self._sfreq:
            return None
        after = int(times.searchsorted(time))
        nearest = after - bool(after and time - times[after - 1] < times[after] - time)
        return (oldest + nearest) / self._sfreq

    def lost(self, start: int, stop: int) -> float:
        """The share of these samples that was lost, and filled in."""
        first, last = self.inputs_for(start), self.inputs_for(stop)
        overlaps = (min(hole.stop, last) - max(hole.start, first) for hole in self._holes)
        return sum(size for size in overlaps if size > 0) / (last - first)

    def holds(self, start: int) -> bool:
        return start >= self._bands.oldest and self.inputs_for(start) >= self._raw.oldest

    def inputs(self, start: int, stop: int) -> Array:
        """The unfiltered samples that span the same time, with NaN where invalid."""
        return self._raw.take(self.inputs_for(start), self.inputs_for(stop))

    def cut(self, start: int, stop: int) -> tuple[Array, dict[str, Array]]:
        """The filtered samples, and their `channel_faults`."""
        bands = self._bands.take(start, stop)
        return bands, channel_faults(self.inputs(start, stop), bands, self._sfreq)

    def stamp(self, stop: int) -> float:
        """The timestamp of the newest input to a window that stops here."""
        last = self.inputs_for(stop)
        return float(self._stamps.take(last - 1, last).item())
