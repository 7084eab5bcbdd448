"""What a whole file's timestamps say about its rate, and about where samples are missing.

Stamps are either regular, because a program made them from a count, or taken as samples arrived.
Those come in bursts, and stall and catch up, so they are believed only over a long stretch.
"""

import numpy as np

from bci_server.pipeline.clock.rate import slope_by_count, usual_rate
from bci_server.pipeline.data import Array
from bci_server.recordings.recording import PAUSE

_LONGEST_BURST = 1.5  # Seconds between stamps that a wireless link's bursts can explain.
_CATCHING_UP = 5.0  # Seconds within which samples that were only late are on time again.
_SHORTEST_STRETCH = 10.0  # Seconds of bursts that can give a rate.
_LARGEST_ERROR = 0.01  # The share by which parts of that stretch may disagree about the rate.
_ROUNDING = 0.011  # Seconds by which stamps stray from rounding alone.


def measure_rate(
    times: Array, numbers: Array | None = None, device_rates: tuple[float, ...] = ()
) -> float | None:
    """Samples a second, pauses and lost samples aside, or None if it isn't sure.

    `numbers` are the samples' numbers by a packet counter. `device_rates` are those that the
    device may have, and one of them is believed unless the stamps disprove it.
    """
    steps = np.diff(times)
    if not (period := _period(steps)) > 0:
        return device_rates[0] if len(device_rates) == 1 else None
    if _is_regular(steps, period):
        rate, is_sure = 1 / period, True
        usual = exact = usual_rate(rate, 0.002)
    else:
        rate, is_sure = _fit(times, np.arange(len(times)) if numbers is None else numbers, period)
        usual, exact = usual_rate(rate, 0.01), _rate_within_packets(steps, rate, is_sure)
    if exact:
        return exact
    # Lost samples can only make a rate seem lower. A few bursts can make it seem anything near.
    low, high = (0.9, 1.015) if is_sure else (0.75, 1.33)
    fitting = [each for each in device_rates if low < rate / each < high]
    if len(fitting) == 1:
        return fitting[0]
    return usual or round(rate, 2) if is_sure else None


def exact_rate(times: Array) -> float | None:
    """The rate, if the stamps are so even that neither jitter nor loss can be at work."""
    steps = np.diff(times[:100_000])
    if len(steps) < 100:
        return None
    usual = np.median(steps)
    even = np.mean(np.abs(steps - usual) < 0.01 * usual) > 0.999
    return measure_rate(times[:100_000]) if even else None


def missing_samples(times: Array, numbers: Array | None, sfreq: float) -> Array:
    """How many samples' time has passed unrecorded before each sample but the first."""
    steps = np.diff(times)
    counted = np.zeros(len(steps)) if numbers is None else np.diff(numbers) - 1.0
    if not (period := _period(steps)) > 0:
        return counted
    is_regular = _is_regular(steps, period)
    period = period if is_regular else 1 / sfreq
    # Time that runs backwards is a join of two runs.
    joins = steps < -PAUSE / 2
    missing = np.where(joins, np.rint(PAUSE / period) - 1, counted)
    extra = np.where(joins, 0, steps / period - 1 - counted)
    lateness = np.r_[0, np.cumsum(extra)]  # In samples.
    ahead = max(1, round(_CATCHING_UP / period))

    if is_regular and numbers is None:
        for at in np.flatnonzero(extra > 0.5).tolist():
            if lateness[at + 1 : at + 1 + ahead].min() - lateness[at] > extra[at] / 2:
                missing[at] = np.rint(extra[at])
        return missing
    # A pause is a gap only if the samples after it stay late. So is a counter's jump longer than
    # it shows, since a counter wraps around.
    since = 0
    for at in np.flatnonzero((steps > _LONGEST_BURST) | (counted > 0)).tolist():
        before = lateness[max(since, at - ahead // 5) : at + 1].min()
        if (lost := lateness[at + 1 : at + 1 + ahead].min() - before) * period > _LONGEST_BURST / 2:
            missing[at], since = missing[at] + np.rint(lost), at + 1
    return missing


def _fit(times: Array, numbers: Array, period: float) -> tuple[float, bool]:
    """The rate under uneven stamps, and whether they are enough to be sure of it."""
    slope = slope_by_count(numbers, times, period)
    if slope and len(times) * slope.period >= _SHORTEST_STRETCH:
        return 1 / slope.period, slope.error < _LARGEST_ERROR
    only_rounded = np.ptp(times - period * numbers) < min(_ROUNDING, 0.005 * np.ptp(times))
    return 1 / (slope.period if slope and not only_rounded else period), bool(only_rounded)


def _rate_within_packets(steps: Array, fitted: float, is_sure: bool) -> float | None:
    """Many programs stamp each packet as it arrives, and space its samples at the device's rate."""
    within = steps[np.abs(steps * fitted - 1) < 0.5]
    if len(within) < 0.7 * len(steps):
        return None
    rate = usual_rate(1 / within.mean(), 0.004)
    return rate if rate and 0.8 < fitted / rate < (1.015 if is_sure else 1.1) else None


def _period(steps: Array) -> float:
    unbroken = steps[~_pauses(steps)]
    if not len(unbroken):
        return 0.0
    period = float(unbroken.mean())
    if period > 0 and _is_regular(steps, period):
        return float(unbroken[unbroken < 1.5 * period].mean())
    return period


def _pauses(steps: Array) -> Array:
    usual = float(np.median(steps[steps > 0])) if np.any(steps > 0) else 0.0
    return np.asarray((steps > max(_LONGEST_BURST, 3 * usual)) | (steps < -PAUSE / 2))


def _is_regular(steps: Array, period: float) -> bool:
    """Stamps taken on arrival bunch up or overlap. Those made from a count never do."""
    return bool(np.mean((steps < period / 2) & (steps >= -PAUSE / 2)) < 0.001)
