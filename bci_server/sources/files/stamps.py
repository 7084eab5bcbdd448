"""What a whole file's timestamps say about its rate, and about where samples are missing."""

import numpy as np

from bci_server.pipeline.stream import Array
from bci_server.sources.files.recording import PAUSE

_USUAL_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 2000, 2048)
_LONGEST_BURST = 1.5  # Seconds between stamps that a wireless link's bursts can explain.


def measure_rate(times: Array) -> float | None:
    """Samples a second, pauses and lost samples aside. None if the times don't advance."""
    steps = np.diff(times)
    period = _period(steps)
    if not period > 0:
        return None
    usual = min(_USUAL_RATES, key=lambda rate: abs(rate * period - 1))
    tolerance = 0.002 if _is_regular(steps, period) else 0.01
    return float(usual) if abs(usual * period - 1) < tolerance else round(1 / period, 2)


def exact_rate(times: Array) -> float | None:
    """The rate, if the stamps are so even that neither jitter nor loss can be at work."""
    steps = np.diff(times[:100_000])
    if len(steps) < 100:
        return None
    usual = np.median(steps)
    even = np.mean(np.abs(steps - usual) < 0.01 * usual) > 0.999
    return measure_rate(times[:100_000]) if even else None


def missing_samples(times: Array) -> Array:
    """How many samples' time has passed unrecorded before each sample but the first."""
    steps = np.diff(times)
    period = _period(steps)
    if not period > 0:
        return np.zeros(len(steps))
    # Among uneven stamps only a long pause is sure. The rest may be samples that came late.
    gaps = steps > 1.5 * period if _is_regular(steps, period) else _pauses(steps)
    # Time that runs backwards is a join of two runs.
    return np.where(
        gaps | _pauses(steps), np.rint(np.where(steps > 0, steps, PAUSE) / period) - 1, 0
    )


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
    """Stamps taken on arrival bunch up after each delay. Those made from a count never do."""
    return bool(np.mean(np.abs(steps) < period / 2) < 0.001)
