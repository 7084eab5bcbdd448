"""Notices a sender whose chunks last seconds, so that the silence between them is no stall."""

LONG = 0.9  # Seconds. The silence between shorter chunks is never taken for a stall.
LONGEST = 8.0  # Seconds. More at once is a backlog, or a fast replay.
FIRST = 4.0  # Seconds that the first chunk may last, though nothing is known of the sender yet.


class Chunking:
    """Is told of each delivery. One long one is a hiccup's backlog; a run of them is a habit."""

    def __init__(self, name: str, sfreq: float) -> None:
        self.seconds = FIRST
        """The length of the sender's chunks, or 0 if they are short."""
        self._name, self._sfreq = name, sfreq
        self._before = 0
        """The samples in the last delivery, if it was long."""
        self._long_at, self._is_first, self._told = 0.0, True, False

    def hear(self, n_samples: int, after_silence: bool, now: float) -> str | None:
        """Returns what to tell the user, once."""
        is_first, self._is_first = self._is_first, False
        is_long = (is_first or after_silence) and LONG <= n_samples / self._sfreq < LONGEST
        before, self._before = self._before, n_samples * is_long
        if not is_long:
            if is_first or now - self._long_at > 2 * self.seconds:
                self.seconds = 0.0
            return None
        if is_first or before or self.seconds:
            self.seconds, self._long_at = max(n_samples, before) / self._sfreq, now
        if self._told or abs(n_samples - before) > 0.1 * n_samples:
            return None
        self._told = True
        return (
            f"'{self._name}' sends chunks of {n_samples} samples ({n_samples / self._sfreq:.2g} s),"
            " so predictions come up to that late. Have it send 0.05 s or less at a time."
        )
