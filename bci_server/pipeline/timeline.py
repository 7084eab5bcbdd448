"""Reads timestamps: finds gaps and backward jumps, and sees through transport jitter."""

import numpy as np

from bci_server.pipeline.ring import Ring
from bci_server.pipeline.stream import Array, Layout

EXACT = 1e-5  # Seconds. Stamps taken on arrival are never this regular for long.
PROBATION = 2.0  # Seconds of exact stamps after which one lost sample counts as a gap.
CLOCK_STEP = 0.003  # A new clock correction may move exact stamps by this much.
SLOWEST = 1.02  # A true sample period may be this much over the nominal one.


class Timeline:
    """The newest `capacity` timestamps of one unbroken stretch of signal."""

    def __init__(self, layout: Layout, capacity: int) -> None:
        self._period, self._jitter = 1 / layout.sfreq, layout.jitter
        # A steady rate that is a little off nominal is still exact.
        self._exact = max(EXACT, 0.002 * self._period)
        self._jittery = False
        self._stamps = Ring((), capacity, np.float64)
        self._times = Ring((), capacity, np.float64)
        """When each sample was most likely measured; never decreasing."""
        self._stamp: float | None = None
        self._envelope, self._time = np.inf, -np.inf

    def follow(self, stamps: Array) -> tuple[int, float | None]:
        """Take stamps up to the first break. Returns their number and the break's size."""
        previous = stamps[0] - self._period if self._stamp is None else self._stamp
        slips = stamps - self._period
        slips[0] -= previous
        slips[1:] -= stamps[:-1]
        if size := self._unbroken(slips):
            self._stamps.append(stamps[:size])
            self._stamp = stamps[size - 1]
        return size, float(slips[size]) if size < len(stamps) else None

    def dejitter(self) -> None:
        """Time the samples taken since the last call. Only markers need this, so it can wait.

        Transport only ever delays a sample, so the times follow the stamps' lower envelope.
        """
        start, stop = self._times.count, self._stamps.count
        if start < stop:
            ramp = np.arange(start, stop) * (self._period * SLOWEST)
            lowest = np.minimum.accumulate(self._stamps.take(start, stop) - ramp)
            envelope = np.minimum(lowest, self._envelope)
            times = np.maximum(np.maximum.accumulate(envelope + ramp), self._time)
            self._envelope, self._time = envelope[-1], times[-1]
            self._times.append(times)

    def stamp(self, index: int) -> float:
        return float(self._stamps.take(index, index + 1)[0])

    def newest(self) -> float:
        """When the newest sample was measured."""
        self.dejitter()
        return float(self._time)

    def locate(self, time: float) -> int | None:
        """The sample nearest a time that has been reached; None if it is gone."""
        oldest = self._times.oldest
        times = self._times.take(oldest, self._times.count)
        if time < times[0] - self._period:
            return None
        after = int(times.searchsorted(time))
        return oldest + after - bool(after and time - times[after - 1] < times[after] - time)

    def _unbroken(self, slips: Array) -> int:
        if np.vdot(slips, slips) < (self._jitter if self._jittery else self._exact) ** 2:
            return len(slips)
        slips = np.abs(slips)
        if not self._jittery:
            first = _first(slips > self._exact)
            if first == len(slips):
                return first
            proven = (self._stamps.count + first) * self._period > PROBATION
            if proven and slips[first] > max(CLOCK_STEP, 0.9 * self._period):
                return first
            self._jittery = True
        return _first(slips > self._jitter)


def _first(flags: Array) -> int:
    first = int(flags.argmax())
    return first if flags[first] else len(flags)
