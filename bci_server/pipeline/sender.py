"""Learns a sender's true rate and habits as its samples come, and tells what the user must know."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from bci_server.pipeline.ring import Ring
from bci_server.pipeline.stream import Array, Layout
from bci_server.pipeline.timeline import Break, Habits, Run, Timeline
from bci_server.pipeline.timing import BLOCK, Measurement, Note, Timing, measure

HISTORY = 60.0  # Seconds of stamps from which the rate is measured; fewer above 1 kHz.
EARLY, REVIEW = 10, 5  # The stamps are reviewed each second for this long, then at this interval.
WRONG = 0.01  # The share by which a rate must be off to be replaced.
PRECISE = 0.002  # The standard error at which a rate is clear.
PLAUSIBLE = 4.4  # Beyond this factor, stamps show a fast replay rather than a rate.
USUAL_RATES = (125, 128, 160, 200, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)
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
        self._timeline = Timeline(layout)
        self._second = ceil(layout.sfreq)
        kept = max(HISTORY * min(layout.sfreq, 1000), 2 * REVIEW * layout.sfreq)
        self._stamps = Ring((), ceil(kept), np.float64)
        self._review_at = self._second
        self._delays: list[Array] = []
        self._lead = 0.0
        self.timing: Timing = before.timing if before else Timing()
        self._n_came: int = before._n_came if before else 0
        self._n_lost = self._lost_before = self.timing.lost
        self._n_untold = 0
        """Samples filled in since the last note. A gap has a status of its own."""
        self._retell_at, self._doubted = 0, False

    @property
    def n_held(self) -> int:
        """Samples that have come, but whose place isn't known yet."""
        return self._timeline.n_held

    def follow(self, data: Array, stamps: Array) -> Iterator[Run | Break | Retuned | Note]:
        while size := min(len(stamps), self._review_at - self._stamps.count):
            for output in self._timeline.follow(data[:, :size], stamps[:size]):
                self._count(output)
                if self._lead and isinstance(output, Run):
                    output = replace(output, times=output.times + self._lead)
                yield output
            self._stamps.append(stamps[:size])
            data, stamps = data[:, size:], stamps[size:]
            if self._stamps.count == self._review_at:
                is_early = self._review_at < EARLY * self._second
                self._review_at += self._second * (1 if is_early else REVIEW)
                yield from self._review()

    def _count(self, output: Run | Break) -> None:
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

    def _review(self) -> Iterator[Retuned | Note]:
        delays, self._delays = np.concatenate([[0.0], *self._delays]), []
        jitter = max(0.0, float(np.sort(delays)[int(0.95 * len(delays))]))
        found, sfreq = self._measure(), self.timing.sfreq
        if found and _is_clear(found, self.sfreq):
            sfreq = round(1 / found.period, 2)
            self._lead = found.lead if found.lead > found.period / 2 else 0.0
            yield from self._judge_rate(found)
        if found:
            self._timeline.expect(self._habits(found, sfreq, jitter))
        # Until the rate is known, a slow one would pass for loss.
        is_known = sfreq is not None or self._stamps.count >= EARLY * self._second
        lost = self._n_lost if is_known else self.timing.lost
        self.timing = Timing(sfreq, lost, round(lost / (lost + self._n_came), 5), round(jitter, 4))
        if is_known:
            yield from self._tell_loss()

    def _measure(self) -> Measurement | None:
        ring = self._stamps
        if self._timeline.is_exact:
            intervals = np.sort(np.diff(ring.take(ring.count - 64, ring.count)))
            return Measurement(intervals.item(32), 0.0, BLOCK, None)
        return measure(ring.take(ring.oldest, ring.count))

    def _habits(self, found: Measurement, sfreq: float | None, jitter: float) -> Habits:
        rate = sfreq if sfreq and self._is_plausible(sfreq) else self.sfreq
        habits = Habits.of_bursts(1 / rate, found.spacing)
        habits = replace(habits, patience=max(habits.patience, min(6 * jitter, 0.6)))
        if found.packet:
            tolerance = min(habits.tolerance, 0.6 * found.packet)
            packet = max(1, round(found.packet / habits.period))
            habits = replace(habits, tolerance=tolerance, packet=packet)
        return habits

    def _judge_rate(self, found: Measurement) -> Iterator[Retuned | Note]:
        layout, rate = self._layout, 1 / found.period
        if abs(rate / self.sfreq - 1) <= WRONG:
            return
        rate = min(USUAL_RATES, key=lambda usual: abs(usual - rate))
        if abs(rate * found.period - 1) > max(3 * found.error, PRECISE):
            rate = round(1 / found.period, 1)
        news = f"'{layout.name}' runs at {rate:g} Hz by its timestamps, not {layout.sfreq:g} Hz."
        if not layout.sfreq_is_fixed and self._is_plausible(rate):
            self.sfreq, self._n_lost, self._n_untold = rate, self._lost_before, 0
            self._timeline = Timeline(replace(layout, sfreq=rate))
            yield Retuned()
            yield Note("clock", f"{news} Using {rate:g} Hz from here on; --sfreq overrides it.")
        elif not self._doubted:
            self._doubted = True
            yield Note("clock", f"{news} Still using {self.sfreq:g} Hz; --sfreq sets the rate.")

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


def _is_clear(found: Measurement, sfreq: float) -> bool:
    """Precise, or so far from the rate in use that any guess is better."""
    return found.error < max(PRECISE, abs(found.period * sfreq - 1) / 50)
