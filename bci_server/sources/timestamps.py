"""Reads timestamps as seconds, whatever a sender put in them."""

import numpy as np

from bci_server.pipeline.data import Array

LATEST = 1e12  # Seconds. No clock reads more.
_UNIX_TIME = (1e9, 4e9)  # Seconds: the years 2001 to 2096.


def in_seconds(stamps: Array) -> Array:
    """Converts Unix milliseconds, microseconds and nanoseconds. What is no time becomes NaN."""
    if not len(stamps) or np.abs(stamps).max() < LATEST:
        return stamps
    seconds = np.where(np.abs(stamps) < LATEST, stamps, np.nan)
    for per_second in (1e3, 1e6, 1e9):
        fits = (stamps > _UNIX_TIME[0] * per_second) & (stamps < _UNIX_TIME[1] * per_second)
        seconds[fits] = stamps[fits] / per_second
    return seconds


def with_blanks_filled(stamps: Array, sfreq: float) -> Array:
    """Times each NaN by its count of samples from the stamps around it."""
    if (known := ~np.isnan(stamps)).all():
        return stamps
    elapsed = np.arange(len(stamps)) / sfreq
    if not known.any():
        return elapsed
    guesses = elapsed + np.interp(elapsed, elapsed[known], (stamps - elapsed)[known])
    return np.where(known, stamps, guesses)
