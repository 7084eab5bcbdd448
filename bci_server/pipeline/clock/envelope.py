"""The lower envelope of timestamps.

A device measures at a steady rate, and a stamp is that time plus a delay that is never negative.
Plotted against the count of samples, stamps therefore lie on or above a straight line, and the
least delayed ones tell best when the samples were measured.
"""

from math import inf

import numpy as np

from bci_server.pipeline.data import Array


def lower_envelope(stamps: Array, elapsed: Array, origin: float = inf) -> Array:
    """For each sample, the latest that the stamps so far allow sample 0 to have been measured.

    `elapsed` is each sample's seconds since sample 0, by count; add it to get their times. `origin`
    is the last value of the call before. The result never rises, so count with a period that is
    slightly too long: the envelope then creeps up after a slow clock, and stamps pull it back down.
    """
    origins: Array = np.fmin(np.fmin.accumulate(stamps - elapsed), origin)
    return origins


def least_delayed(numbers: Array, stamps: Array, period: float, block: float) -> Array:
    """Where the least delayed sample of each `block` seconds is. Unfinished bursts are left out."""
    steps = np.diff(stamps, prepend=stamps[0])
    # Chunks may overlap a little, and a clock may be set back.
    clock = np.maximum.accumulate(np.cumsum(np.where(steps < -1, 0, steps)))
    is_start = np.diff(np.floor(clock / block), prepend=np.nan) != 0
    blocks, delays = np.cumsum(is_start) - 1, stamps - numbers * period
    best = np.flatnonzero(delays == np.minimum.reduceat(delays, np.flatnonzero(is_start))[blocks])
    best = best[np.diff(blocks[best], prepend=-1) != 0]
    is_finished = np.diff(stamps[best]) > np.diff(numbers[best]) * period / 3
    points: Array = best[:-1][is_finished]
    return points
