"""Judges from a stretch of timestamps what kind of link they came over, and what they can prove.

Where the delay is steady, one lost packet lifts the stamps visibly, so losses are found one by one.
Where it is erratic, as from the OpenBCI GUI, the stamps rise and fall by tenths of a second though
nothing is lost. Then the count of samples is believed until a long stretch disproves it.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from bci_server.pipeline.clock.envelope import Slope, fit_slope, promptest
from bci_server.pipeline.clock.gaps import Habits
from bci_server.pipeline.clock.timing import BLOCK, EXACT, Measurement, measure, swing
from bci_server.pipeline.data import Array

SHORTEST = 5.0  # Seconds of uneven stamps before they show a rate or a loss.
STRETCH = 10.0  # Seconds. An erratic link has always caught up within this time.
RECENT = 60.0  # Seconds of stamps in which losses are looked for.
ERRATIC = 0.025  # Seconds of swing in the delay that hide a lost packet.
LONGEST_DELAY = 1.0  # Seconds. On an erratic link, only a later sample is held back.
PATIENCE = 3.0  # Seconds for which a late sample is held back at most, unless bursts last longer.
DRIFT = 0.0002  # The share by which an erratic link's fitted rate may still be too fast.
CRYSTAL = 0.003  # The share by which a device may well miss the rate that it was built for.
MOST_LOSS = 0.4  # A count of samples that falls shorter than this shows a slower rate.
WRONG = 0.01  # The share by which a rate must be off to be replaced.
PRECISE = 0.002  # The standard error at which a rate is clear.


@dataclass(frozen=True)
class Link:
    """What the stamps showed when they were last reviewed."""

    between_losses: Measurement | None = None
    """The period, if every step up is taken for a loss."""
    by_count: Slope | None = None
    """The period, if nothing was lost."""
    swing: float = 0.0
    is_erratic: bool = False
    is_new: bool = False
    """Whether the stamps span too little time to prove anything."""

    @classmethod
    def of_exact(cls, stamps: Array) -> "Link":
        return cls(Measurement(np.sort(np.diff(stamps)).item(len(stamps) // 2), 0.0, BLOCK, None))

    @classmethod
    def of_uneven(cls, stamps: Array, sfreq: float, was_erratic: bool) -> "Link":
        by_count = fit_slope(np.arange(len(stamps)), stamps, 1 / sfreq)
        between_losses = measure(stamps[-round(RECENT * sfreq) :])
        counted = by_count or Slope(1 / sfreq, error=1.0)
        shortfall, error = 1 - 1 / (counted.period * sfreq), counted.error
        # If loss can't explain the count, the rate is wrong, and would be taken for delay.
        period = 1 / sfreq if 0 < shortfall < MOST_LOSS else counted.period
        swung = swing(stamps[-round(2 * STRETCH * sfreq) :], period)
        if shortfall > max(WRONG / 2, error):
            is_erratic = swung > 2 * ERRATIC  # Samples are surely missing, so look hard for where.
        else:
            is_erratic = swung > (0.7 * ERRATIC if was_erratic else ERRATIC)
        if abs(shortfall) + error < WRONG / 2 and (found := _if_clear(between_losses, sfreq)):
            # The count adds up, so what looks like a faster rate with losses is a sawtooth delay.
            is_erratic |= found.period * sfreq < 1 - WRONG
        is_new = bool(np.ptp(stamps) < SHORTEST) and not _is_counted(stamps)
        return cls(between_losses, by_count, swung, is_erratic, is_new)

    @property
    def spacing(self) -> float:
        """Seconds from one burst to the next."""
        return self.between_losses.spacing if self.between_losses else BLOCK

    def rate(self, sfreq: float) -> Measurement | Slope | None:
        """The true period, once it is clear. `sfreq` is the rate in use."""
        found = self.by_count if self.is_erratic else self.between_losses
        return None if self.is_new else _if_clear(found, sfreq)

    def habits(self, sfreq: float, jitter: float) -> Habits:
        """What to expect of the next stamps. `sfreq` is the rate that is believed so far."""
        usual = Habits.of_bursts(1 / sfreq, self.spacing)
        if self.is_erratic:
            patience = max(PATIENCE, usual.patience)
            return Habits(self._likely_period(sfreq), LONGEST_DELAY, patience, creep=DRIFT)
        if self.is_new or not self.between_losses:
            return Habits(1 / sfreq, patience=SHORTEST)
        # The more the delay varies, the longer it may take for a prompt sample to come.
        patience = max(usual.patience, min(6 * jitter, 0.6), min(100 * self.swing, PATIENCE))
        tolerance, packet = max(usual.tolerance, 1.5 * self.swing), 1
        if lost := self.between_losses.packet:
            tolerance, packet = min(tolerance, 0.6 * lost), max(1, round(lost * sfreq))
        return replace(usual, tolerance=tolerance, patience=patience, packet=packet)

    def _likely_period(self, sfreq: float) -> float:
        """The fitted rate replaces the declared one by degrees, as it grows surer."""
        if not self.by_count:
            return 1 / sfreq
        drift, error = self.by_count.period * sfreq - 1, self.by_count.error
        weight = 1 if abs(drift) > error else 1 / (1 + (error / CRYSTAL) ** 2)
        return (1 + weight * drift) / sfreq


def lift(stamps: Array, size: int, period: float) -> float:
    """Seconds by which all the last `size` stamps lie above the usual floor of those before."""
    stamps = stamps[-ceil(RECENT / period) :]
    if len(stamps) <= size:
        return 0.0
    numbers = np.arange(len(stamps))
    delays = stamps - numbers * period
    floors = delays[promptest(numbers[:-size], stamps[:-size], period, block=1.0)]
    return float(delays[-size:].min() - np.percentile(floors, 75)) if len(floors) >= 3 else 0.0


def _is_counted(stamps: Array) -> bool:
    """Whether nearly all are evenly spaced, as when they are made from a count of samples."""
    steps = np.diff(stamps)
    usual = np.median(steps)
    return bool(usual > 5 * EXACT and np.mean(np.abs(steps - usual) < EXACT) > 0.98)


def _if_clear(found: Measurement | Slope | None, sfreq: float) -> Measurement | Slope | None:
    """It must be precise, or so far from the rate in use that any guess is better."""
    if found and found.error < max(PRECISE, abs(found.period * sfreq - 1) / 50):
        return found
    return None
