"""Reads timestamps: finds gaps and backward jumps, and sees through transport jitter."""

from dataclasses import dataclass

import numpy as np

from bci_server.pipeline.stream import Array, Layout

EXACT = 1e-5  # Seconds. Stamps taken on arrival are never this regular for long.
PROBATION = 2.0  # Seconds of exact stamps after which one lost sample counts as a gap.
CLOCK_STEP = 0.003  # A new clock correction may move exact stamps by this much.
SLOWEST = 1.02  # A true sample period may be this much over the nominal one.


@dataclass(frozen=True)
class Run:
    """The samples at the head of a chunk that follow on without a break."""

    times: Array
    """When each was most likely measured; never decreasing."""
    jump: float | None
    """Seconds by which the next sample is off, if a break ended the run."""


class Timeline:
    """Follows the timestamps of one unbroken stretch of signal."""

    def __init__(self, layout: Layout) -> None:
        self._period, self._jitter = 1 / layout.sfreq, layout.jitter
        self._count = 0
        self._jittery = False
        self._stamp: float | None = None
        self._envelope = np.inf
        self._time = -np.inf

    def follow(self, stamps: Array) -> Run:
        previous = stamps[0] - self._period if self._stamp is None else self._stamp
        slips = stamps - self._period
        slips[0] -= previous
        slips[1:] -= stamps[:-1]
        size = self._unbroken(np.abs(slips))
        jump = float(slips[size]) if size < len(stamps) else None
        if not size:
            return Run(stamps[:0], jump)
        times = self._dejitter(stamps[:size])
        self._count, self._stamp, self._time = self._count + size, stamps[size - 1], times[-1]
        return Run(times, jump)

    def _unbroken(self, slips: Array) -> int:
        if not self._jittery:
            # A steady rate that is a little off nominal is still exact.
            first = _first(slips > max(EXACT, 0.002 * self._period))
            if first == len(slips):
                return first
            proven = (self._count + first) * self._period > PROBATION
            if proven and slips[first] > max(CLOCK_STEP, 0.9 * self._period):
                return first
            self._jittery = True
        return _first(slips > self._jitter)

    def _dejitter(self, stamps: Array) -> Array:
        """Transport only ever delays a sample, so follow the stamps' lower envelope."""
        ramp = np.arange(self._count, self._count + len(stamps)) * (self._period * SLOWEST)
        envelope = np.minimum(np.minimum.accumulate(stamps - ramp), self._envelope)
        self._envelope = envelope[-1]
        times: Array = np.maximum(np.maximum.accumulate(envelope + ramp), self._time)
        return times


def _first(flags: Array) -> int:
    first = int(flags.argmax())
    return first if flags[first] else len(flags)
