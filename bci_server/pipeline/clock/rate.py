"""Measures a sender's true rate, which is the slope of the line under its timestamps."""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from bci_server.pipeline.clock.envelope import least_delayed
from bci_server.pipeline.data import Array

EXACT = 1e-5  # Seconds. Stamps taken on arrival are never this regular for long.
BLOCK = 0.125  # Seconds of stamps that are represented by the least delayed one.
USUAL = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)


@dataclass(frozen=True)
class Slope:
    period: float
    """Seconds from one sample to the next."""
    error: float = 0.0
    """How far off that may well be, as a share of it."""
    spacing: float = BLOCK
    """Seconds from one burst to the next, and at least `BLOCK`."""
    packet: float | None = None
    """The usual seconds of a loss, if there were several."""
    lead: float = 0.0
    """Seconds by which a chunk's first stamp is early, for having been counted back too slowly."""


def usual_rate(rate: float, tolerance: float) -> float | None:
    """The rate that amplifiers have, if there is one within this share of `rate`."""
    usual = min(USUAL, key=lambda usual: abs(usual / rate - 1))
    return float(usual) if abs(usual / rate - 1) < tolerance else None


def slope_by_count(numbers: Array, stamps: Array, period: float) -> Slope | None:
    """The slope over the whole stretch, or None if that is too short. `period` is a first guess.

    Bursts, spells of delay and a single pause don't bias it. Many losses do, unless `numbers`
    leaves out the lost samples.
    """
    for _ in range(2):
        points = least_delayed(numbers, stamps, period, block=1.0)
        # With pairs a quarter of the stretch apart, any one pause spoils only a third of them.
        if not (lag := len(points) // 4):
            return None
        first, second = points[:-lag], points[lag:]
        periods = (stamps[second] - stamps[first]) / (numbers[second] - numbers[first])
        misses = np.abs(periods - np.median(periods))
        if not (period := float(np.median(periods[misses <= 5 * np.median(misses)]))) > 0:
            return None
    return Slope(period, float(3 * np.percentile(misses, 80) / period / sqrt(lag)))


def slope_between_losses(stamps: Array) -> Slope | None:
    """A wrong rate tilts the line, whereas a loss lifts it in one step, so steps are left out.

    This needs a steady delay: one that rises in steps and falls slowly would pass for loss.
    """
    if not (period := np.ptp(stamps) / len(stamps)) > 0:
        return None
    index = arrivals(stamps, period)
    for _ in range(3):
        points = index[least_delayed(index, stamps[index], period, BLOCK)]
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
    # Along a steady run the slips cancel, unless they hide losses: then their sum wanders.
    n_runs = 1 + np.count_nonzero(steady[:-1] & ~steady[1:])
    doubt = max(slips[steady].std() * sqrt(n_runs), 2.5 * slips[steady].cumsum().std())
    error = doubt / spans[steady].sum() if steady.sum() >= 8 else inf
    steps = slips[slips > 2 * noise]
    packet = float(np.median(steps)) if len(steps) >= 3 else None
    spacing = max(BLOCK, float(np.median(spans)))
    lead = (np.median(np.diff(index)) - 1) * (np.median(np.diff(stamps)) - period)
    lead = lead if lead > period / 2 else 0.0
    return Slope(float(period), float(error), spacing, packet, float(lead))


def arrivals(stamps: Array, period: float) -> Array:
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
