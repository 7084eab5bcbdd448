"""Judges from a stretch of timestamps whether a link's delay is steady or erratic.

Where it is steady, one lost packet lifts the stamps visibly, so losses are found one by one.
Where it is erratic, as from the OpenBCI GUI, the stamps rise and fall by tenths of a second though
nothing is lost. Then the count of samples is believed until a long stretch disproves it.
"""

from dataclasses import dataclass, replace

import numpy as np

from bci_server.pipeline.clock.envelope import least_delayed
from bci_server.pipeline.clock.rate import (
    BLOCK,
    EXACT,
    Slope,
    arrivals,
    slope_between_losses,
    slope_by_count,
)
from bci_server.pipeline.data import Array

SPELL = 6.0  # Seconds within which even an erratic link makes up any delay.
RECENT = 60.0  # Seconds of stamps in which losses are looked for.
PATIENCE = 3.0  # Seconds for which a late sample is held back at most, unless bursts last longer.
LONGEST_CHUNK = 10.0  # Seconds.
MOST_LOSS = 0.4  # A count of samples that falls shorter than this shows a slower rate.
CRYSTAL = 0.003  # The share by which a device may well miss the rate that it was built for.
WRONG = 0.01  # The share by which a rate must be off to be replaced.
PRECISE = 0.002  # The error at which a rate is clear.
ERRATIC = 0.09  # The sag that makes a link erratic, as a share of the time between bursts.
QUIET = 0.006  # Seconds of scatter in which no lost packet can hide.


@dataclass(frozen=True)
class Link:
    """What a sender's next stamps are expected to do. Times are in seconds."""

    period: float
    tolerance: float = 0.02
    """A sample that is later than this is held back."""
    patience: float = 2.0
    """How long the samples after it have to catch up."""
    packet: int = 1
    """Samples are lost in multiples of this many."""
    backlog: float = 1.0
    """How far the envelope may fall at once without a jump of the clock."""
    creep: float = 0.02
    """The share by which the envelope may run slower than the rate."""
    is_erratic: bool = False

    @classmethod
    def of_bursts(cls, period: float, spacing: float) -> "Link":
        """The further apart bursts are, the more their delays vary, and the fewer show it."""
        tolerance, patience = max(cls.tolerance, 0.05 * spacing), min(2.2 * spacing, LONGEST_CHUNK)
        return cls(period, tolerance, patience, backlog=0.0)


def judge(stamps: Array, sfreq: float, before: Link) -> tuple[Link, Slope | None]:
    """The link behind uneven stamps, and their slope if it is clear. `sfreq` is the rate in use."""
    unknown, is_new = Slope(1 / sfreq, error=1.0), np.ptp(stamps) < SPELL
    counted = slope_by_count(np.arange(len(stamps)), stamps, 1 / sfreq) or unknown
    between = slope_between_losses(stamps[-round(RECENT * sfreq) :]) or unknown
    shortfall, drift = 1 - 1 / (counted.period * sfreq), between.period * sfreq - 1
    # If loss can't explain the count, the rate is wrong, and would be taken for delay.
    period = 1 / sfreq if 0 < shortfall < MOST_LOSS else counted.period
    sag, scatter = _falls(stamps[-round(RECENT / 3 * sfreq) :], period)
    usual = Link.of_bursts(before.period, between.spacing)
    limit = ERRATIC * between.spacing * (0.7 if before.is_erratic else 1)
    if shortfall > max(WRONG / 2, counted.error):
        limit *= 1.5  # Samples are surely missing, so try harder to find where.
    # If the count adds up, what looks like another rate with steps in it is a sawtooth delay.
    adds_up = abs(shortfall) + counted.error < WRONG / 2
    if sag > limit or (adds_up and abs(drift) > WRONG + between.error):
        # The fitted rate replaces the one in use by degrees, as it grows surer.
        weight = 1 if abs(shortfall) > counted.error else 1 / (1 + (counted.error / CRYSTAL) ** 2)
        period = weight * counted.period + (1 - weight) / sfreq
        link = Link(period, 1.0, max(PATIENCE, usual.patience), creep=0.0002, is_erratic=True)
        return link, None if is_new else _if_clear(counted, sfreq)
    # A few seconds may confirm the rate, but only evenly spaced stamps can disprove it.
    is_even = between.error < PRECISE and abs(np.median(np.diff(stamps)) - between.period) < EXACT
    if is_new and abs(drift) + between.error > WRONG and not is_even:
        return Link(1 / sfreq, patience=SPELL), None
    # The more the delay varies, the longer it may take for a prompt sample to come.
    link = replace(usual, patience=max(usual.patience, min(100 * scatter, PATIENCE)))
    if lost := between.packet:
        tolerance = min(link.tolerance, 0.6 * lost)
        link = replace(link, tolerance=tolerance, packet=max(1, round(lost * sfreq)))
    # Losses that hide among the delays pass for a slower rate, so only a regular count proves one.
    # And where nothing is lost, the count is the more precise.
    agrees = abs(counted.period / between.period - 1) < WRONG / 2 and counted.error < between.error
    if (drift > WRONG and scatter > QUIET) or (agrees and not lost):
        between = replace(between, period=counted.period, error=counted.error)
    return link, _if_clear(between, sfreq)


def _falls(stamps: Array, period: float) -> tuple[float, float]:
    """The delay's sag and scatter: how far it often falls below both, or one, of the last two.

    Losses only ever lift the stamps, so falls show the delays alone. One late packet makes a
    single fall, which is scatter. A queue that drains makes several in a row, which is sag.
    """
    index = arrivals(stamps, period)
    points = index[least_delayed(index, stamps[index], period, BLOCK)]
    if len(points) < 3:
        return 0.0, 0.0
    delays = stamps[points] - points * period
    falls = np.sort([delays[:-2], delays[1:-1]], axis=0) - delays[2:]
    sag, scatter = np.percentile(falls, 85, axis=1)
    return sag, scatter


def _if_clear(slope: Slope, sfreq: float) -> Slope | None:
    """It must be precise, or so far from the rate in use that any guess is better."""
    return slope if slope.error < max(PRECISE, abs(slope.period * sfreq - 1) / 70) else None
