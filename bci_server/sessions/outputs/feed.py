"""A session's recent events as JSON, written by its thread and read by any number of clients."""

import asyncio
import json
import threading
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from operator import attrgetter
from typing import NamedTuple

from bci_server.pipeline.events import Event

BATCH = 256
_OVERHEAD = 190  # Bytes that an event takes in the log besides its text.
to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class _Entry(NamedTuple):
    id: int
    seq: int
    text: str


class Feed:
    """One bounded log. A client holds only a cursor: the `id` of the last event it was sent.

    So a slow client costs no memory and delays nobody; it just finds the oldest events gone.
    """

    def __init__(self, capacity: int) -> None:
        self.last_id = 0
        """A server that takes a session over may raise it, to skip some."""
        self.ended = False
        self.listeners: set[asyncio.Event] = set()
        self._room = capacity
        self._log: deque[_Entry] = deque()
        self._latest: dict[str, str] = {}
        self._forgotten = _Entry(0, 0, "")
        """The newest event that no longer fits."""
        self._unused = 0
        """How many ids before that one were skipped."""
        self._watchers: set[asyncio.Event] = set()
        self._lock = threading.Lock()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._waking = False

    def publish(self, event: Event, *, last: bool = False) -> None:
        with self._lock:
            event_id = self.last_id + 1
            text = self._latest[event["type"]] = to_json({**event, "id": event_id})
            self._add(_Entry(event_id, event["seq"], text))
            self.ended = last
            if self._loop and (self.listeners or self._watchers) and not self._waking:
                self._waking = True
                self._loop.call_soon_threadsafe(self._wake)

    def restore(self, texts: list[str]) -> int:
        """Begin with the events that another server published. Returns the last one's `seq`."""
        seq = 0
        for text in texts:
            event = json.loads(text)
            seq, self._latest[event["type"]] = event["seq"], text
            if not self._log and event["id"] > 1:
                self._forgotten = _Entry(event["id"] - 1, max(0, seq - 1), "")
            self._add(_Entry(event["id"], seq, text))
        return seq

    def latest(self) -> dict[str, str]:
        """The newest event of each type, even if the log no longer holds it."""
        with self._lock:
            return self._latest.copy()

    def cursor(self, since: int) -> int:
        """The cursor that resumes after prediction `since`."""
        with self._lock:
            if since == 0:
                return 0
            if since <= self._forgotten.seq:
                # That prediction's id is forgotten too. Count the predictions lost after it.
                return max(0, self._forgotten.id - (self._forgotten.seq - since))
            # A prediction is the first event to carry its seq.
            index = bisect_left(self._log, since, key=attrgetter("seq"))
            if index == len(self._log):
                return self.last_id
            entry = self._log[index]
            return entry.id if entry.seq == since else entry.id - 1

    def read(self, cursor: int) -> tuple[list[str], int]:
        """The next events after the cursor, and the cursor after them.

        If some are forgotten, a `missed` status stands for them, with the last one's id.
        """
        with self._lock:
            if cursor < self._forgotten.id:
                return [self._missed(cursor)], self._forgotten.id
            log = self._log
            if log and cursor == log[-1].id - 1:  # A client that keeps up needs no search.
                return [log[-1].text], log[-1].id
            start = bisect_right(log, cursor, key=attrgetter("id"))
            entries = [log[index] for index in range(start, min(start + BATCH, len(log)))]
            return [entry.text for entry in entries], entries[-1].id if entries else self.last_id

    @contextmanager
    def listen(self, is_client: bool = True) -> Iterator[asyncio.Event]:
        """A flag that is set whenever there is more to read. For the event loop's thread."""
        news, group = asyncio.Event(), self.listeners if is_client else self._watchers
        with self._lock:
            self._loop = asyncio.get_running_loop()
            group.add(news)
        try:
            yield news
        finally:
            with self._lock:
                group.remove(news)

    def _add(self, entry: _Entry) -> None:
        self.last_id = entry.id
        self._log.append(entry)
        self._room -= len(entry.text) + _OVERHEAD
        while self._room < 0 and len(self._log) > 1:
            oldest = self._log.popleft()
            self._unused += oldest.id - self._forgotten.id - 1
            self._forgotten = oldest
            self._room += len(oldest.text) + _OVERHEAD

    def _wake(self) -> None:
        self._waking = False
        for news in (*self.listeners, *self._watchers):
            news.set()

    def _missed(self, cursor: int) -> str:
        count = self._forgotten.id - cursor
        if count > self._unused:
            count -= self._unused
        return to_json(
            {
                "type": "status",
                "seq": self._forgotten.seq,
                "state": "missed",
                "message": f"You missed at least {count} events that the server no longer holds.",
                "count": count,
                "id": self._forgotten.id,
            }
        )
