"""One unbroken stretch of signal: resampled, filtered and buffered."""

from math import ceil

import numpy as np

from bci_server.pipeline.filters import FilterBank
from bci_server.pipeline.repair import Repair
from bci_server.pipeline.resample import Resampler
from bci_server.pipeline.ring import Ring
from bci_server.pipeline.spec import Preprocessing
from bci_server.pipeline.stream import Array, Layout
from bci_server.pipeline.timeline import Timeline

MAX_BLOCK = 1.0  # Seconds appended at once.
LATE_MARKER = 10.0  # Seconds for which a marker can still be placed.


class Segment:
    """Holds all the state that a gap must reset. Its samples count from 0, at the model's rate."""

    def __init__(
        self, preprocessing: Preprocessing, layout: Layout, n_channels: int, origin: float
    ) -> None:
        self.origin = origin
        """Seconds from the source's first sample to this segment's."""
        self._sfreq = layout.sfreq
        self._timeline = Timeline(layout)
        self._repair = Repair(n_channels)
        self._resampler = Resampler(layout.sfreq, preprocessing.sfreq, n_channels)
        self._filters = FilterBank(preprocessing, n_channels)
        self.inputs_for = self._resampler.inputs_for

        kept = preprocessing.window + abs(preprocessing.tmin) + 2 * MAX_BLOCK
        placeable = ceil((kept + LATE_MARKER) * layout.sfreq)
        if preprocessing.trigger is not None:
            kept += LATE_MARKER
        self._stamps = Ring((), placeable, np.float64)
        self._times = Ring((), placeable, np.float64)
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
        run = self._timeline.follow(stamps)
        if size := len(run.times):
            marked, filled = self._repair(data[:, :size])
            self._stamps.append(stamps[:size])
            self._times.append(run.times)
            self._raw.append(marked)
            self._bands.append(self._filters(self._resampler(filled)))
        return size, run.jump

    def reached(self, time: float) -> bool:
        return self.n_inputs > 0 and self._time(self.n_inputs - 1) >= time

    def locate(self, time: float) -> float | None:
        """Seconds from the origin to the input nearest a time that it reached; None if gone."""
        oldest = self._times.oldest
        times = self._times.take(oldest, self.n_inputs)
        if time < times[0] - 1 / self._sfreq:
            return None
        after = int(times.searchsorted(time))
        nearest = after - bool(after and time - times[after - 1] < times[after] - time)
        return (oldest + nearest) / self._sfreq

    def holds(self, start: int) -> bool:
        return start >= self._bands.oldest and self.inputs_for(start) >= self._raw.oldest

    def cut(self, start: int, stop: int) -> tuple[Array, Array, float]:
        """The raw and the filtered samples, and the newest input's timestamp."""
        first, last = self.inputs_for(start), self.inputs_for(stop)
        stamp = float(self._stamps.take(last - 1, last)[0])
        return self._raw.take(first, last), self._bands.take(start, stop), stamp

    def _time(self, index: int) -> float:
        return float(self._times.take(index, index + 1)[0])
