"""Brings a sender's timestamps onto this computer's LSL clock."""

import socket
import time
from math import inf
from typing import Any

import numpy as np

from bci_server.pipeline.clock.envelope import lower_envelope
from bci_server.pipeline.data import Array
from bci_server.sources.lsl.library import local_clock

HOLD = 0.0002  # Seconds. Smaller moves are noise, and would make exact stamps look jittery.
SAME_CLOCK = 0.05  # Two computers with one name never start this close together.
TOLERANCE = 3.0  # Seconds by which a fresh sample's stamp may miss the present.
STEP = 0.25  # Seconds. The least jump in the stamps that can be told from a delay.
RACING = 1.0  # Seconds by which only a fast replay's stamps lead the clock.
AHEAD = 0.05  # Seconds by which stamps must lead their arrival for markers to be moved.
ROUND = 1.0  # Seconds over which that lead is measured.


class Correction:
    """The offset between two computers' LSL clocks, as liblsl measures it."""

    def __init__(self, probe: Any, hostname: str) -> None:
        """`probe` is an inlet that serves no other purpose."""
        self._probe = probe
        self._nearby = hostname == socket.gethostname()
        self._offset: float | None = None

    def start(self) -> None:
        self._measure(0.0)

    def offset(self, stamp: float) -> float:
        """Seconds to add to the sender's stamps, of which `stamp` is a recent one."""
        if self._probe is not None:
            # A measurement takes most of a second, and a local sender needn't wait for it.
            assumed = self._nearby and abs(stamp - local_clock()) < TOLERANCE
            self._measure(0.0 if assumed or self._offset is not None else 1.5)
        return self._offset or 0.0

    def measure_once(self) -> float | None:
        """The offset, or None if the other computer doesn't tell."""
        if self._nearby:
            return 0.0
        self._measure(1.5)
        return self._offset

    def _measure(self, timeout: float) -> None:
        try:
            measured = self._probe.time_correction(timeout)
        except RuntimeError:  # pylsl's timeout, or its lost stream
            if timeout:
                self._probe = None
            return
        if self._nearby and self._offset is None and abs(measured) < SAME_CLOCK:
            self._probe = None  # Exactly zero then, and no thread need keep measuring it.
        elif self._offset is None or abs(measured - self._offset) > HOLD:
            self._offset = measured


class Lead:
    """By how much stamps run ahead of the clock, as they do when a count of samples outruns it.

    No sample arrives before it is measured, so the excess is the sender's error. Two harmless
    senders lead too: a fast replay, by ever more, and a player that sends each chunk as it begins.
    """

    def __init__(self, name: str) -> None:
        self.seconds = 0.0
        self.is_in_doubt = False
        """Whether samples must be pulled as they come, to see if a chunk's first one leads too."""
        self._name, self._is_proven = name, False
        self._round_ends, self._excused = inf, 0.0
        self._least, self._most, self._most_before = inf, -inf, -inf

    def hear(self, stamps: Array, now: float) -> str | None:
        """Returns what to tell the user, once."""
        self._least = min(self._least, stamps.item(0) - now)
        self._most = max(self._most, stamps.item(-1) - now)
        self._round_ends = min(self._round_ends, now + ROUND)
        if now < self._round_ends:
            return None
        least, most, before = self._least, self._most, self._most_before
        self._least, self._most, self._most_before, self._round_ends = inf, -inf, most, inf
        is_steady = abs(most - before) < AHEAD
        is_news = not self._is_proven and is_steady and least > max(AHEAD, most / 2)
        self._is_proven |= is_news
        if self._is_proven and is_steady:
            self.seconds = max(most, before, 0.0)
        if self.is_in_doubt and least < 0:
            self._excused = most
        self.is_in_doubt = not self._is_proven and is_steady and most > self._excused + AHEAD
        if not is_news:
            return None
        return (
            f"'{self._name}' is stamped {self.seconds:.2f} s in the future. Markers are moved to "
            "match, and so stay on their samples. Have the sender use local_clock()."
        )


class Shift:
    """What to add to a stream's stamps, if they aren't on the LSL clock, or have left it.

    The stamps that it is given include the correction between the two computers.
    """

    def __init__(self, name: str, sfreq: float, opened: float) -> None:
        self.seconds = 0.0
        self.newest: float | None = None
        """The newest sample's shifted stamp."""
        self.overdue_until = -inf
        """The newest stamp of a backlog. Markers up to it were held up as it was."""
        self.lead = Lead(name)
        """What the shifted stamps are still ahead by. It drifts, so the markers take it up."""
        self._name, self._period, self._opened = name, 1 / sfreq, opened
        self._recent = np.zeros(0)

    def runs_on(self, stamps: Array) -> bool:
        """Whether these plainly follow the stamps before. It spares most `is_in_doubt`."""
        if self.newest is None:
            return False
        elapsed: float = stamps.item(-1) + self.seconds - self.newest
        return abs(elapsed - len(stamps) * self._period) < STEP

    def is_in_doubt(self, stamps: Array, queued: int, now: float) -> bool:
        """Whether these stamps, with `queued` more behind them, need `judge` before `apply`."""
        return self.newest is None or self._find_step(stamps, queued, now) is not None

    def judge(self, stamps: Array, queued: int, offset: float, now: float) -> str | None:
        """Judge the clock by when a whole burst arrived. Returns what to tell the user."""
        if self.newest is None:
            return self._judge_first(stamps, queued, offset, now)
        if (at := self._find_step(stamps, queued, now)) is None:
            return None
        period, before = self._period, np.concatenate([self._recent, stamps[:at] + self.seconds])
        due = _first_time(before, period) + len(before) * period
        shift = due - _first_time(stamps[at:], period)
        # The count of samples sizes the step exactly, unless some were lost meanwhile.
        by_arrival = now - stamps[-1] - queued * period
        if not abs(by_arrival - shift) < RACING:
            shift = by_arrival
        shift = 0.0 if abs(shift) < SAME_CLOCK else float(shift)
        step, self.seconds = self.seconds - shift, shift
        stamps[:at] += step  # Those before the step keep the old shift.
        return (
            f"The clock of '{self._name}' stepped by {step:+,.1f} s. That is taken out, to keep "
            "the markers on their samples. Have the sender use local_clock()."
        )

    def apply(self, stamps: Array) -> None:
        """Shift the stamps in place."""
        if self.seconds:
            stamps += self.seconds
        self.newest, self._recent = stamps.item(-1), stamps

    def _judge_first(self, stamps: Array, queued: int, offset: float, now: float) -> str | None:
        age = (len(stamps) - 1 + queued) * self._period
        if self._opened - TOLERANCE - age < stamps[0] < now + TOLERANCE:
            return None
        first = _first_time(stamps, self._period)
        self.seconds, message = displacement(self._name, first, offset, now - age, age)
        return message

    def _find_step(self, stamps: Array, queued: int, now: float) -> int | None:
        """The first sample after a jump that the time of its arrival belies."""
        assert self.newest is not None
        period, newest = self._period, stamps.item(-1) + self.seconds
        times = np.concatenate([[self.newest], stamps + self.seconds])
        jumps = np.diff(times)
        at = int(np.abs(jumps).argmax())
        if abs(jumps[at]) < STEP or times[at] > now + RACING:
            return None
        # A pause ends in the present, and so does a chunk that overlaps the one before.
        is_ahead = times[at + 1] > max(times[at], now) + STEP
        is_behind = newest + queued * period < now + jumps[at] / 2
        return at if (is_ahead if jumps[at] > 0 else is_behind) else None


def displacement(
    name: str, stamp: float, offset: float, sent: float, doubt: float = 0.0
) -> tuple[float, str]:
    """For a stamp that is not on the LSL clock: seconds to add, and what to tell the user.

    `stamp` includes `offset`, the correction between the two computers. `sent` is when its sample
    was sent, give or take `doubt`.
    """
    from_unix = local_clock() - time.time() - offset
    if abs(stamp + from_unix - sent) < TOLERANCE + doubt:
        return from_unix, (
            f"'{name}' is stamped in Unix time, not on the LSL clock. Its stamps are converted, "
            "and are as good as the sender's time of day."
        )
    return sent - stamp, (
        f"'{name}' is stamped {describe(stamp - sent)} the LSL clock, so it is timed by its "
        "arrival, and markers from another clock may be misplaced. Have the sender use "
        "local_clock(). A replay at another speed than 1 does this too, harmlessly."
    )


def _first_time(stamps: Array, period: float) -> float:
    """When the first of these samples was measured, by the stamp that was least delayed."""
    return float(lower_envelope(stamps, period * np.arange(len(stamps)))[-1])


def describe(lead: float) -> str:
    return f"{abs(lead):,.1f} s {'ahead of' if lead > 0 else 'behind'}"
