"""Tells signal that piled up during a freeze from signal that is fresh enough to act on."""

from math import inf

from bci_server.sources.base import Notice

# Seconds.
OVERDUE = 3.0  # A shorter delay is worked off.
LEEWAY = 0.75  # A real-time sender keeps this near its pace. It is less than a window.
STEADY = 5.0  # For which a sender must do so, to count as real-time.
PATIENCE = 1.0  # A sender that gains nothing for this long has no more backlog.


class Backlog:
    """Goes by when samples arrive, since many senders stamp a backlog as they send it.

    After a long silence from a real-time sender, what comes faster than real time is old.
    """

    def __init__(self, name: str, sfreq: float) -> None:
        self._name, self._sfreq = name, sfreq
        self._n_skipped = 0
        self._received = 0.0
        """Seconds of signal. The clock less this is the lag, which a real-time sender holds."""
        self._lag = self._pace = self._steady_since = inf
        self.keeps_time = False
        self._lag_before: float | None = None
        """The lag before the silence, until it is regained or given up."""
        self._lag_after = self._least_lag = self._gained_at = 0.0

    @property
    def is_skipping(self) -> bool:
        return self._n_skipped > 0

    @property
    def is_expected(self) -> bool:
        """Whether there has been a silence, and its signal may yet come."""
        return self.is_skipping or self._lag_before is not None

    def hear(self, n_samples: int, now: float, is_overdue: bool = False) -> list[Notice]:
        """The news that goes before these samples. `is_overdue` is the source's own evidence."""
        if not (self._is_catching_up(n_samples / self._sfreq, now) or is_overdue):
            return self.end()
        was_skipping, self._n_skipped = self.is_skipping, self._n_skipped + n_samples
        news = f"The signal of '{self._name}' is overdue, and isn't decoded until it is fresh."
        return [] if was_skipping else [Notice("behind", news)]

    def end(self) -> list[Notice]:
        """Stop skipping. The news says how much was skipped, if any was."""
        count, self._n_skipped = self._n_skipped, 0
        if not count:
            return []
        news = f"Fell behind '{self._name}', and left {count / self._sfreq:.1f} s undecoded."
        return [Notice("skipped", news, count)]

    def _is_catching_up(self, seconds: float, now: float) -> bool:
        lag, previous = now - self._received, self._lag
        self._lag, self._received = lag, self._received + seconds
        if self.keeps_time and lag - previous > OVERDUE:
            self._lag_before = previous if self._lag_before is None else self._lag_before
            self._lag_after, self._least_lag = lag, inf
        if self._lag_before is None:
            if abs(lag - self._pace) > LEEWAY:
                self._pace, self._steady_since = lag, now
            self.keeps_time |= now - self._steady_since > STEADY
            return False
        if lag < self._least_lag - LEEWAY / 3:
            self._least_lag, self._gained_at = lag, now
        if lag < self._lag_before + LEEWAY or now - self._gained_at > PATIENCE:
            self._lag_before = None
            return False
        return self.is_skipping or self._lag_after - (lag - seconds) > LEEWAY
