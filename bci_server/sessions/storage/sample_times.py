"""Turns timestamps that were taken on arrival into the times at which samples were measured.

A recording declares `can_drop_samples`, so that readers don't fit one line across its holes. They
then take its timestamps as they are, so the recorder has to remove the jitter itself.
"""

from math import inf

import numpy as np

from bci_server.pipeline.clock.envelope import lower_envelope
from bci_server.pipeline.data import Array

_BLOCK = 0.25  # Seconds of timestamps that are corrected together,
_AHEAD = 0.75  # by those up to this long after the block's start.
_LATEST = 1e12  # Seconds. Beyond this, a number is not a time.


def measured_times(stamps: Array, period: float, after: float = -inf) -> Array:
    """`after` is the time of the sample before these. The last ones are the least certain.

    They are the lower envelope taken backwards, since a file can look ahead to prompter stamps.
    A hole only loosens the limits from beyond it, so no sample is ever moved across one.
    """
    times = stamps.copy()
    if not (np.abs(stamps) < _LATEST).all():
        return times
    # A clock that steps back counts as time passing, so that no block looks across the step.
    elapsed = np.abs(np.diff(stamps, prepend=stamps[:1])).cumsum()
    start = 0
    while start < len(stamps):
        stop, ahead = elapsed.searchsorted(elapsed[start] + np.array([_BLOCK, _AHEAD]), "right")
        known = stamps[start:ahead]
        if not _is_steady(known, period):
            ramp = np.arange(len(known)) * period
            limits = lower_envelope(known[::-1], ramp[::-1])[::-1] + ramp
            # A prompter stamp than the last block had mustn't turn time back. Only a clock may.
            if known[0] > after - _BLOCK:
                limits = np.maximum(limits, after + (ramp + period) / 2)
            times[start:stop] = np.minimum(limits, known)[: stop - start]
        start, after = stop, times[stop - 1]
    return times


def _is_steady(stamps: Array, period: float) -> bool:
    """Whether the sender timed each sample itself, even at another rate or with holes."""
    if len(stamps) < 2:
        return True
    intervals = np.diff(stamps)
    usual = np.median(intervals)
    return bool(usual > period / 10 and intervals.min() > 0.98 * usual)
