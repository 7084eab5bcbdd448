"""Finds blinks in an eye signal and clenches in a muscle signal, one value at a time.

The thresholds were chosen on half of the people in `training/studies/switches.py`.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from statistics import median
from typing import NamedTuple

from bci_server.pipeline.events import SwitchName

RATE = 40  # Values a second. Times here are counts of values.

# Seconds from the eyes' closing to their opening.
LONG, LONGEST = 0.6, 2.5
EARLY = 0.35  # Until then, even a weak opening ends a plain blink.
# Each is a multiple of the user's noise, and the least in microvolts.
BLINK = (4.0, 20.0)
CLEAR_BLINK = (4.5, 45.0)  # For a long blink, and for one that goes against the vote.
# The opening's size as a share of the closing's.
EARLY_OPENING, LATE_OPENING, LONG_OPENING = 0.2, 0.35, 0.5
USUAL_SHARE = 0.7  # A long blink is at least this share of the user's usual blink; a glance isn't.
SLOWEST_CLOSING = 0.3  # Seconds.
MOST_VOTES = 8

CLENCH, RELEASE = 0.2, 0.3  # Seconds above the threshold, and then well below it.
RELAXED = 0.7  # Of the threshold.


class Gesture(NamedTuple):
    name: SwitchName
    start: int


@dataclass
class _Closure:
    """Sizes are in the closing's direction, so the opening's is negative."""

    sign: int
    start: int
    peak: float
    peak_at: int
    has_settled: bool = False
    trough: float = inf
    trough_at: int | None = None
    is_over: bool = False


class Blinks:
    """High-passed, closing the eyes gives a swing one way, and opening them a swing the other way.

    The time between the two tells a long blink from a plain one. Which way is closing depends on
    the wiring, so plain blinks vote on it.
    """

    def __init__(self) -> None:
        self.votes = 2
        self.sizes: deque[float] = deque(maxlen=15)
        """Of the newest plain blinks, in microvolts."""
        self._closure: _Closure | None = None

    def interrupt(self) -> None:
        self._closure = None

    def update(self, now: int, value: float, noise: float) -> Gesture | None:
        threshold, found = _threshold(BLINK, noise), None
        if closure := self._closure:
            size = closure.sign * value
            if closure.is_over:
                if size > min(0.3 * closure.trough, -threshold / 2):
                    self._closure = None
            elif closure.trough_at is None:
                self._await_opening(closure, now, size, noise)
            else:
                found = self._follow_opening(closure, now, size, noise)
        if self._closure is None and abs(value) > threshold:
            self._closure = _Closure(1 if value > 0 else -1, now, abs(value), now)
        return found

    def _is_closing(self, closure: _Closure) -> bool:
        return (closure.sign > 0) == (self.votes >= 0)

    def _await_opening(self, closure: _Closure, now: int, size: float, noise: float) -> None:
        held = (now - closure.peak_at) / RATE
        share = EARLY_OPENING if held < EARLY else LATE_OPENING
        if held > (LONGEST if self._is_closing(closure) else LONG):
            self._closure = None
        elif closure.has_settled and size > max(_threshold(BLINK, noise), closure.peak / 2):
            self._closure = None  # The eyes close again, so they were open.
        elif size > closure.peak:
            closure.peak, closure.peak_at = size, now
        elif -size > max(share * closure.peak, 1.5 * noise):
            closure.trough, closure.trough_at = size, now
        elif size < 0.3 * closure.peak:
            closure.has_settled = True

    def _follow_opening(
        self, closure: _Closure, now: int, size: float, noise: float
    ) -> Gesture | None:
        if size <= closure.trough:
            closure.trough, closure.trough_at = size, now
        if -closure.trough > (2.5 if self._is_closing(closure) else 1.3) * closure.peak:
            self._closure = None  # What looked like an opening is the real closing.
        elif size > 0.7 * closure.trough:
            if gesture := self._classify(closure, noise):
                closure.is_over = True
                return gesture
            # The first swing was a stray, so this one may be a closing.
            at, peak = closure.trough_at or now, -closure.trough
            is_large = peak > _threshold(BLINK, noise)
            self._closure = _Closure(-closure.sign, at - 2, peak, at) if is_large else None
        return None

    def _classify(self, closure: _Closure, noise: float) -> Gesture | None:
        assert closure.trough_at is not None
        held = (closure.trough_at - closure.peak_at) / RATE
        if not self._is_closing(closure) and closure.peak < _threshold(CLEAR_BLINK, noise):
            return None
        if held < LONG:
            self.votes = max(-MOST_VOTES, min(MOST_VOTES, self.votes + closure.sign))
            if self._is_closing(closure):
                self.sizes.append(closure.peak)
            return Gesture("blink", closure.start)
        usual = median(self.sizes) if len(self.sizes) > 2 else 0.0
        if (
            self._is_closing(closure)
            and closure.peak > max(_threshold(CLEAR_BLINK, noise), USUAL_SHARE * usual)
            and -closure.trough > LONG_OPENING * closure.peak
            and closure.peak_at - closure.start < SLOWEST_CLOSING * RATE
        ):
            return Gesture("long_blink", closure.start)
        return Gesture("blink", closure.start) if held < LONG + 0.2 else None


class Clenches:
    """Fires once as a clench takes hold, and not again until the jaw has relaxed."""

    def __init__(self) -> None:
        self.interrupt()

    def interrupt(self) -> None:
        self._tense = self._relaxed = 0
        self._is_armed = self.is_held = False

    def update(self, now: int, strength: float, is_other: Callable[[], bool]) -> Gesture | None:
        """`strength` is the muscle's amplitude over its threshold. `is_other` can veto it."""
        self._tense = self._tense + 1 if strength > 1 else 0
        self._relaxed = self._relaxed + 1 if strength < RELAXED else 0
        if self._relaxed >= RELEASE * RATE:
            self._is_armed, self.is_held = True, False
        elif self._is_armed and self._tense >= CLENCH * RATE:
            self._is_armed, self.is_held = False, not is_other()
            return Gesture("clench", now - self._tense) if self.is_held else None
        return None


def _threshold(rule: tuple[float, float], noise: float) -> float:
    return max(rule[0] * noise, rule[1])
