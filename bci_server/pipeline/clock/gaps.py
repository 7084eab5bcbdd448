"""Places a sender's samples in time, and finds which ones never came.

The times follow the stamps' lower envelope. A sample far above it is either late, and those after
it catch up, or it follows a loss, and they never do. It is held back until they show which.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from math import ceil, inf

import numpy as np

from bci_server.pipeline.clock.envelope import least_delayed, lower_envelope
from bci_server.pipeline.clock.link import LONGEST_CHUNK, RECENT, SPELL, Link
from bci_server.pipeline.clock.rate import EXACT
from bci_server.pipeline.data import Array, Layout

PROBATION = 2.0  # Seconds of exact stamps after which they are taken at their word.
CLOCK_STEP = 0.003  # A new clock correction may move exact stamps by this much.
JUMP = 0.5  # Seconds. After exact stamps, so long a slip is a gap and not a chunk's delay.
LONE = 10.0  # Seconds without another that make a hole in exact stamps a gap, however short.
LONGEST_HOLD = 12.0  # Seconds of signal.
PACKET = 0.03  # Seconds. The least loss that an erratic link can show.


@dataclass(frozen=True)
class TimedSamples:
    """Samples whose place is known."""

    data: Array
    stamps: Array
    times: Array
    """When each was most likely measured; never decreasing."""
    filled: bool = False
    """Whether they stand in for lost ones."""


@dataclass(frozen=True)
class Break:
    """The timestamps jumped by this many seconds, so the filters started again."""

    seconds: float


class Timeline:
    """Places samples in time. The result doesn't depend on how they were chunked."""

    def __init__(self, layout: Layout) -> None:
        self._period, self._longest_hole = 1 / layout.sfreq, layout.jitter
        # A steady rate that is a little off nominal is still exact.
        self._exact_within = max(EXACT, 0.002 * self._period)
        self.is_exact = True
        self.link = Link(self._period)
        self._slope = self._period * (1 + self.link.creep)
        self._held: tuple[Array, Array] | None = None
        self._last: TimedSamples | None = None
        self._n_placed, self._n_unbroken, self._hole_at = 0, 0, -inf
        # The envelope passes through `_floor + _count * _slope` at the next sample.
        self._floor, self._count, self._time = inf, 0, -inf

    @property
    def n_held(self) -> int:
        return len(self._held[1]) if self._held else 0

    def expect(self, link: Link) -> None:
        self.link = link
        if not self.is_exact:
            # While a sample is held, the envelope mustn't creep up to it.
            creep = min(link.creep, 0.25 * link.tolerance / link.patience)
            self._floor, self._count = self._floor + self._count * self._slope, 0
            self._slope = link.period * (1 + creep)

    def realign(self, stamps: Array) -> Iterator[Break]:
        """Lay the envelope afresh under the stamps so far, as an erratic link needs now and then.

        Its delays hide a short loss, which shows only once the stamps have stayed up for a spell.
        """
        period, size = self.link.period, ceil(SPELL / self.link.period)
        if not self._held:
            recent = stamps[-min(self._n_unbroken, ceil(RECENT / period)) :]
            if (lost := _lift(recent, size, period)) > max(self._longest_hole, PACKET):
                yield self._interrupt(lost)
                self._n_unbroken = size
            elif _lift(recent, 2 * size, period) > PACKET:
                self._n_unbroken = 2 * size
        stamps = stamps[-(self._n_unbroken + self.n_held) :]
        elapsed = np.arange(self.n_held - len(stamps), self.n_held) * self._slope
        self._floor, self._count = lower_envelope(stamps, elapsed).item(-1), 0

    def follow(self, data: Array, stamps: Array) -> Iterator[TimedSamples | Break]:
        """Take samples (n_channels, n_samples), and give those that can be placed by now."""
        if self._held:
            data, stamps = np.hstack([self._held[0], data]), np.concatenate([self._held[1], stamps])
            self._held = None
        while len(stamps):
            step = self._follow_exact if self.is_exact else self._follow_delayed
            size = yield from step(data, stamps)
            if size is None:
                self._held = data.copy(), stamps.copy()
                return
            data, stamps = data[:, size:], stamps[size:]

    def _follow_exact(
        self, data: Array, stamps: Array
    ) -> Generator[TimedSamples | Break, None, int | None]:
        """Exact stamps have no delay, so a hole shows at once. Returns the samples placed."""
        period = self._period
        slips = stamps - period
        slips[0] -= self._last.stamps[-1] if self._last else slips[0]
        slips[1:] -= stamps[:-1]
        if size := _first(np.abs(slips) > self._exact_within):
            stamps = stamps[:size]
            yield self._place(data[:, :size], stamps, *self._envelope(stamps))
            return size
        slip = float(slips[0])
        is_whole = abs(slip - round(slip / period) * period) <= self._exact_within
        is_hole = is_whole and slip > CLOCK_STEP
        if self._n_placed * period <= PROBATION or not (is_hole or abs(slip) > JUMP):
            self.is_exact = False
            # LSL makes up exact stamps within a chunk, so this may have been the first one's end.
            seconds = self._n_placed * period
            is_chunk = not is_whole and 0.5 < seconds < LONGEST_CHUNK
            self.expect(Link.of_bursts(period, seconds) if is_chunk else self.link)
            return 0
        # One hole may be an edit in a recording. Another soon after it is a lossy link.
        is_lone = (self._n_placed - self._hole_at) * period > LONE
        self._hole_at = self._n_placed
        if is_lone or not 0 < slip <= self._longest_hole:
            yield self._interrupt(slip)
        else:
            yield from self._fill(data[:, :1], slip)
        return 0

    def _follow_delayed(
        self, data: Array, stamps: Array
    ) -> Generator[TimedSamples | Break, None, int | None]:
        """Returns the number of samples placed, or None if all must be held."""
        envelope, ramp = self._envelope(stamps)
        size, steepest = len(stamps), max(self._longest_hole, self.link.backlog)
        if self._floor - envelope.item(-1) > steepest:
            falls = -np.diff(envelope, prepend=self._floor)
            size = _first((falls > steepest) & (falls < inf))
            if not size:
                yield self._interrupt(-float(falls[0]))
                return 0
        late = (stamps - ramp - envelope)[:size] > self.link.tolerance
        if np.count_nonzero(late):
            size = self._caught_up(stamps[:size], late)
        if not size:
            stop = _first(~late)
            earliest = self._settle(stamps[:stop])
            if earliest is not None:
                hole = earliest - self._time - self.link.period
                if hole > self._longest_hole:
                    yield self._interrupt(hole)
                else:
                    yield from self._fill(data[:, :1], hole)
                self._floor, self._count = earliest, 0
                return 0
            if stop == len(stamps):
                return None
            size = stop
        yield self._place(data[:, :size], stamps[:size], envelope[:size], ramp[:size])
        return size

    def _caught_up(self, stamps: Array, late: Array) -> int:
        """How many of the samples are on time, or were soon followed by one that is."""
        index = np.arange(len(late))
        first_late = np.minimum(np.maximum.accumulate(np.where(late, 0, index + 1)), index)
        overdue = stamps - stamps[first_late] > self.link.patience
        overdue |= index - first_late >= LONGEST_HOLD / self._period
        overdue[-1] |= late[-1]
        return int(first_late[overdue.argmax()]) if overdue.any() else len(late)

    def _settle(self, stamps: Array) -> float | None:
        """When the first of these late samples was measured, once they have stopped catching up."""
        link, most = self.link, ceil(LONGEST_HOLD / self._period)
        stamps = stamps[:most]
        bounds = lower_envelope(stamps, np.arange(len(stamps)) * link.period)
        elapsed = np.maximum.accumulate(stamps)
        before = elapsed.searchsorted(elapsed - link.patience) - 1
        settled = (before >= 0) & (bounds[before] - bounds <= link.tolerance)
        settled[most - 1 :] = True
        return float(bounds[settled.argmax()]) if settled.any() else None

    def _envelope(self, stamps: Array) -> tuple[Array, Array]:
        """The lowest that any stamp so far has been, less a ramp at the rate; and that ramp."""
        ramp = np.arange(self._count, self._count + len(stamps), dtype=float) * self._slope
        return lower_envelope(stamps, ramp, self._floor), ramp

    def _place(self, data: Array, stamps: Array, envelope: Array, ramp: Array) -> TimedSamples:
        size = len(stamps)
        times = np.maximum(np.maximum.accumulate(envelope + ramp), self._time)
        self._floor, self._time = envelope.item(-1), times.item(-1)
        self._count, self._n_placed = self._count + size, self._n_placed + size
        self._n_unbroken += size
        # Copied, since the caller may use its buffers again.
        self._last = TimedSamples(data[:, -1:].copy(), stamps[-1:].copy(), times)
        return TimedSamples(data, stamps, times)

    def _fill(self, after: Array, hole: float) -> Iterator[TimedSamples]:
        """A straight line across the hole, so that the signal after it keeps its time and phase."""
        size, packet = round(hole / self.link.period), self.link.packet
        if abs(size - (whole := round(size / packet) * packet)) <= packet / 3:
            size = whole
        if self._last and size > 0:
            before, shares = self._last.data, np.arange(1, size + 1) / (size + 1)
            times = self._time + shares * (hole + self.link.period)
            with np.errstate(invalid="ignore", over="ignore"):
                line = before + (after - before.astype(float)) * shares
            self._floor, self._time, self._n_unbroken = inf, times.item(-1), 0
            self._last = TimedSamples(line[:, -1:], self._last.stamps + hole, times)
            yield TimedSamples(line, times, times, filled=True)

    def _interrupt(self, seconds: float) -> Break:
        self._floor, self._count, self._time, self._last = inf, 0, -inf, None
        self._n_unbroken = 0
        return Break(seconds)


def _lift(stamps: Array, size: int, period: float) -> float:
    """Seconds by which all the last `size` stamps lie above the usual floor of those before."""
    if len(stamps) <= size:
        return 0.0
    numbers = np.arange(len(stamps))
    delays = stamps - numbers * period
    floors = delays[least_delayed(numbers[:-size], stamps[:-size], period, block=1.0)]
    return float(delays[-size:].min() - np.percentile(floors, 75)) if len(floors) >= 3 else 0.0


def _first(flags: Array) -> int:
    first = int(flags.argmax())
    return first if flags[first] else len(flags)
