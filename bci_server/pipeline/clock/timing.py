"""What is known about a sender's clock, and how its rate is measured from timestamps."""

from dataclasses import dataclass
from math import inf, sqrt
from typing import Literal

import numpy as np

from bci_server.pipeline.clock.envelope import promptest
from bci_server.pipeline.data import Array

EXACT = 1e-5  # Seconds. Stamps taken on arrival are never this regular for long.
BLOCK = 0.125  # Seconds of stamps that are represented by their promptest.
MIN_POINTS = 8


@dataclass(frozen=True)
class Timing:
    """How a source's samples have been arriving."""

    sfreq: float | None = None
    """The rate that the timestamps show; null until it is clear."""
    lost: int = 0
    """Samples that never came."""
    loss: float = 0.0
    """Their share of all samples, from 0 to 1."""
    jitter: float | None = None
    """Seconds within which 95% of recent timestamps followed their samples; null at first."""


@dataclass(frozen=True)
class Note:
    """News about the timing, for the user to read."""

    state: Literal["clock", "loss"]
    message: str
    count: int | None = None


@dataclass(frozen=True)
class Measurement:
    """All in seconds, but for `error`."""

    period: float
    error: float
    """The period's standard error, as a share of it."""
    spacing: float
    """From one burst to the next, and at least `BLOCK`."""
    packet: float | None
    """The usual length of a loss, if there were several."""
    lead: float = 0.0
    """By how much a chunk's first stamp is early, for having been counted back too slowly."""


def swing(stamps: Array, period: float) -> float:
    """Seconds of delay that the link often makes up again. A loss can't be told unless it is more.

    Losses only ever lift the stamps, so their falls show the delays alone.
    """
    index = _arrivals(stamps, period)
    points = index[promptest(index, stamps[index], period, BLOCK)]
    delays = stamps[points] - points * period
    falls = np.maximum(delays[:-2], delays[1:-1]) - delays[2:]
    return float(np.percentile(falls, 85)) if len(falls) else 0.0


def measure(stamps: Array) -> Measurement | None:
    """The true sample period behind stamps whose delay is steady, but that may skip lost samples.

    Stamps plotted against the count of samples lie on or above a line. A wrong rate tilts that
    line, whereas a loss lifts it in one step, so the period is its slope between the steps.
    """
    if not (period := np.ptp(stamps) / len(stamps)) > 0:
        return None
    index = _arrivals(stamps, period)
    for _ in range(3):
        points = index[promptest(index, stamps[index], period, BLOCK)]
        counts, spans = np.diff(points), np.diff(stamps[points])
        counts, spans = counts[spans > 0], spans[spans > 0]  # A clock may step back.
        if len(counts) < 2:
            return None
        period = _mode(spans / counts)
        slips = spans - counts * period
        # A loss only ever lifts the line, so the slips downwards show how large mere noise is.
        noise = max(-1.5 * np.sort(slips)[len(slips) // 25], 0.4 * period)
        steady = np.abs(slips) <= noise
        if not steady.any():
            return None
        period = spans[steady].sum() / counts[steady].sum()
    slips = spans - counts * period
    error = _error(slips, steady) / spans[steady].sum()
    steps = slips[slips > 2 * noise]
    packet = float(np.median(steps)) if len(steps) >= 3 else None
    spacing = max(BLOCK, float(np.median(spans)))
    lead = max(0.0, (np.median(np.diff(index)) - 1) * (np.median(np.diff(stamps)) - period))
    return Measurement(float(period), float(error), spacing, packet, float(lead))


def _error(slips: Array, steady: Array) -> float:
    """Seconds by which the steady spans' sum is in doubt."""
    if steady.sum() < MIN_POINTS:
        return inf
    # Along a steady run the slips cancel, unless they hide losses: then their sum wanders.
    n_runs = 1 + np.count_nonzero(steady[:-1] & ~steady[1:])
    noise, wander = slips[steady].std() * sqrt(n_runs), slips[steady].cumsum().std()
    return float(max(noise, 2.5 * wander))


def _arrivals(stamps: Array, period: float) -> Array:
    """The samples whose stamps were read from a clock; all of them, if none stands out.

    LSL stamps a chunk's last sample, and counts back from it at the declared rate, right or wrong.
    """
    intervals = np.diff(stamps)
    if (interval := np.median(intervals)) <= period / 5:  # Crowded into bursts, so all were.
        return np.arange(len(stamps))
    whole = np.maximum(np.round(intervals / interval), 1) * interval  # More than one is a hole.
    ends = np.flatnonzero(np.abs(intervals - whole) > EXACT)
    return ends if len(ends) else np.arange(len(stamps))


def _mode(values: Array) -> float:
    """The middle of the densest two fifths."""
    values, size = np.sort(values), max(2, 2 * len(values) // 5)
    first = int(np.argmin(values[size - 1 :] - values[: len(values) - size + 1]))
    return float(values[first : first + size].mean())
