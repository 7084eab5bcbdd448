"""Recent predictions, kept so that a late label can still reach them."""

from collections import deque

from bci_server.errors import FeedbackError
from bci_server.pipeline.adaptation.labels import SLACK
from bci_server.pipeline.data import Decoded

HORIZON = 120.0  # Seconds.


class History:
    def __init__(self) -> None:
        self.recent: deque[Decoded] = deque()
        self.seq = 0

    def add(self, decoded: Decoded) -> None:
        self.recent.append(decoded)
        self.seq = decoded.seq
        while self.recent[0].end < decoded.end - HORIZON:
            self.recent.popleft()

    def discredit(self, since: float) -> None:
        """Count the windows that ended after this time as bad, so that no late label teaches."""
        for decoded in self.recent:
            decoded.bad |= decoded.end > since

    def find(self, seq: int) -> list[Decoded]:
        if not 1 <= seq <= self.seq:
            raise FeedbackError("unknown", f"No prediction {seq} yet: the newest is {self.seq}.")
        if not self.recent or seq < self.recent[0].seq:
            raise _expired(f"Prediction {seq}")
        return _unlabelled([self.recent[seq - self.recent[0].seq]], f"Prediction {seq}")

    def within(self, start: float, end: float) -> list[Decoded]:
        span = f"The span {start:g} to {end:g} s"
        found = [d for d in self.recent if start - SLACK <= d.start and d.end <= end + SLACK]
        if found:
            return _unlabelled(found, span)
        if self.recent and self.recent[0].seq > 1 and start < end < self.recent[0].end:
            raise _expired(span)
        raise FeedbackError(
            "unknown", f"{span} holds no whole window yet. Widen it, or send it once it is over."
        )


def _expired(what: str) -> FeedbackError:
    return FeedbackError("expired", f"{what} is too old. Send labels within {HORIZON:g} s.")


def _unlabelled(found: list[Decoded], what: str) -> list[Decoded]:
    if fresh := [decoded for decoded in found if not decoded.labelled]:
        return fresh
    raise FeedbackError("duplicate", f"{what} already has a label, which stands.")
