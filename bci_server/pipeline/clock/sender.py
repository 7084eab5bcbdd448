"""Learns a sender's true rate and habits as its samples come, and tells what the user must know."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from bci_server.pipeline.clock.gaps import Break, TimedSamples, Timeline
from bci_server.pipeline.clock.link import PRECISE, WRONG, Link, judge
from bci_server.pipeline.clock.ordering import Ordering
from bci_server.pipeline.clock.rate import BLOCK, Slope, usual_rate
from bci_server.pipeline.clock.timing import Note, Timing
from bci_server.pipeline.data import Array, Layout
from bci_server.pipeline.ring_buffer import RingBuffer

HISTORY = 120.0  # Seconds of stamps that are kept; fewer above 500 Hz.
EARLY, REVIEW = 10, 5  # Reviews come each second for this long, then at this interval if steady.
PLAUSIBLE = 4.4  # Beyond this factor, stamps show a fast replay rather than a rate.
WORTH_TELLING = 0.1  # Seconds of lost signal.
RETELL = 60.0  # Seconds between two notes about loss.


@dataclass(frozen=True)
class Retuned:
    """The samples after this are to be read at `Sender.sfreq`, which has changed."""


class Sender:
    """A `Timeline` that is kept in step with what the stamps have shown so far."""

    def __init__(self, layout: Layout, before: "Sender | None" = None) -> None:
        """`before` is the same source before an interruption, whose totals carry on."""
        self._layout = layout
        self.sfreq = layout.sfreq
        """The rate in use."""
        self._ordering, self._timeline = Ordering(layout.sfreq), Timeline(layout)
        self._second = ceil(layout.sfreq)
        kept = max(HISTORY * min(layout.sfreq, 500), 20 * layout.sfreq)
        self._stamps = RingBuffer((), ceil(kept), np.float64)
        self._review_at = self._second
        self._delays: list[Array] = []
        self._lead = 0.0
        self._before = before.timing if before else Timing()
        self._measured, self._jitter = self._before.sfreq, self._before.jitter
        self._came_before: int = before._n_came if before else 0
        self._n_came: int = self._came_before
        self._n_lost = self._before.lost
        self._n_untold = 0
        """Samples filled in since the last note. A gap has a status of its own."""
        self._retell_at, self._doubted = 0, False

    @property
    def timing(self) -> Timing:
        lost = self._n_lost if self._is_known else self._before.lost
        share = lost / max(1, lost + self._n_came)
        return Timing(self._measured, lost, round(share, 5), self._jitter)

    @property
    def _is_known(self) -> bool:
        """Until the rate is known, a slow one would pass for loss."""
        return self._measured is not None or self._stamps.count >= EARLY * self._second

    @property
    def n_held(self) -> int:
        """Samples that have come, but whose place isn't known yet."""
        return self._ordering.n_held + self._timeline.n_held

    def follow(self, data: Array, stamps: Array) -> Iterator[TimedSamples | Break | Retuned | Note]:
        for ordered in self._ordering.follow(data, stamps):
            yield from self._place(*ordered)

    def _place(self, data: Array, stamps: Array) -> Iterator[TimedSamples | Break | Retuned | Note]:
        while size := min(len(stamps), self._review_at - self._stamps.count):
            for output in self._timeline.follow(data[:, :size], stamps[:size]):
                self._count(output)
                if self._lead and isinstance(output, TimedSamples):
                    output = replace(output, times=output.times + self._lead)
                yield output
            self._stamps.append(stamps[:size])
            data, stamps = data[:, size:], stamps[size:]
            if self._stamps.count == self._review_at:
                yield from self._review()
                is_soon = self._review_at < EARLY * self._second or self._timeline.link.is_erratic
                self._review_at += self._second * (1 if is_soon else REVIEW)

    def _count(self, output: TimedSamples | Break) -> None:
        if isinstance(output, Break):
            # A longer one is a pause or a step of the clock, and says nothing about the link.
            self._n_lost += round(output.seconds * self.sfreq) if 0 < output.seconds < 0.9 else 0
        elif output.filled:
            self._n_lost += len(output.times)
            self._n_untold += len(output.times)
        else:
            self._n_came += len(output.times)
            if not self._timeline.is_exact:
                self._delays.append(output.stamps - output.times)

    def _review(self) -> Iterator[Break | Retuned | Note]:
        delays, self._delays = np.concatenate([[0.0], *self._delays]), []
        self._jitter = round(max(0.0, float(np.sort(delays)[int(0.95 * len(delays))])), 4)
        ring = self._stamps
        link, slope = self._timeline.link, None
        if self._timeline.is_exact:
            slope = Slope(np.sort(np.diff(ring.take(ring.count - 64, ring.count))).item(32))
            link = Link.of_bursts(slope.period, BLOCK)
        else:
            stamps = ring.take(ring.oldest, ring.count)
            link, slope = judge(stamps, self.sfreq, link)
        if slope:
            self._measured, self._lead = round(1 / slope.period, 2), slope.lead
            if abs(1 / slope.period / self.sfreq - 1) > WRONG:
                yield from self._retune(slope)
        if not link.is_erratic:
            rate = self._measured if self._is_plausible(self._measured or 0) else None
            link = replace(link, period=1 / (rate or self.sfreq))
        self._timeline.expect(link)
        if link.is_erratic and not self._timeline.is_exact:
            for gap in self._timeline.realign(stamps):
                self._count(gap)
                yield gap
        if self._is_known:
            yield from self._tell_loss()

    def _retune(self, slope: Slope) -> Iterator[Retuned | Note]:
        layout, rate = self._layout, 1 / slope.period
        rate = usual_rate(rate, max(3 * slope.error, PRECISE)) or round(rate, 1)
        news = f"'{layout.name}' runs at {rate:g} Hz by its timestamps, not {layout.sfreq:g} Hz."
        if not layout.sfreq_is_fixed and self._is_plausible(rate):
            # What passed for loss so far was the wrong rate.
            self._n_lost, self._n_came = self._before.lost, self._came_before
            self.sfreq, self._n_untold = rate, 0
            self._timeline = Timeline(replace(layout, sfreq=rate))
            yield Retuned()
            yield Note("clock", f"{news} Using {rate:g} Hz from here on; `sfreq` overrides it.")
        elif not self._doubted:
            self._doubted = True
            yield Note("clock", f"{news} Still using {self.sfreq:g} Hz; `sfreq` sets the rate.")

    def _is_plausible(self, sfreq: float) -> bool:
        return 1 / PLAUSIBLE < sfreq / self._layout.sfreq < PLAUSIBLE

    def _tell_loss(self) -> Iterator[Note]:
        timing, count = self.timing, self._stamps.count
        if self._n_untold >= WORTH_TELLING * self.sfreq and count >= self._retell_at:
            self._n_untold, self._retell_at = 0, count + ceil(RETELL * self.sfreq)
            message = (
                f"'{self._layout.name}' has lost {timing.lost:,} samples, {timing.loss:.1%} of "
                "all. Short losses are filled in. Bring the receiver closer, and away from Wi-Fi."
            )
            yield Note("loss", message, timing.lost)
