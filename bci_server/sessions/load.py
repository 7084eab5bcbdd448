"""Notices a session that has too little processor time, and says how far to slow its prompts."""

PERIOD = 2.0  # Seconds of signal over which the load is measured.
LATE = 0.5  # Seconds by which signal must be late for the load to matter.
# Seconds spent decoding a second of signal.
TOO_BUSY, IDEAL, IDLE = 0.8, 0.6, 0.4
SLOWEST = 4.0
RECOVERY = 0.9  # Of the slowdown, in each idle period.


class Load:
    def __init__(self) -> None:
        self.slowdown = 1.0
        """The factor by which the time between flashes should grow."""
        self._busy = self._signal = 0.0

    def add(self, busy: float, signal: float, age: float) -> str | None:
        """`busy` seconds went on `signal` seconds that are now `age` old. Returns any news."""
        self._busy, self._signal = self._busy + busy, self._signal + signal
        if self._signal < PERIOD and self._busy < PERIOD:
            return None
        share, before = self._busy / max(self._signal, 0.1), self.slowdown
        self._busy = self._signal = 0.0
        if share < IDLE:
            self.slowdown = max(1.0, before * RECOVERY)
        elif share > TOO_BUSY and age > LATE:
            self.slowdown = min(SLOWEST, before * min(2.0, share / IDEAL))
        if self.slowdown <= before:
            return None
        return (
            f"The server is overloaded: a second of signal takes it {share:.1f} s. Close other "
            "programs or sessions. Until then, any flashes must come more slowly."
        )
