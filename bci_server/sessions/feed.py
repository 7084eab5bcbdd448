"""A session's recent events as JSON, written by its thread and read by any number of clients."""

import asyncio
import json
import threading
from bisect import bisect_left
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from operator import itemgetter

from bci_server.published import News

BATCH = 256
_OVERHEAD = 150  # Bytes that an event takes in the log besides its text.
to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class Feed:
    """One bounded log. A client holds only a cursor: the `id` of the last event it was sent.

    So a slow client costs no memory and delays nobody; it just finds the oldest events gone.
    """

    def __init__(self, capacity: int) -> None:
        self.last_id = 0
        self.ended = False
        self.listeners: set[asyncio.Event] = set()
        self._room = capacity
        self._log: deque[tuple[int, str]] = deque()  # seq and JSON
        self._forgotten_seq = 0
        self._lock = threading.Lock()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._waking = False

    def publish(self, event: News, *, last: bool = False) -> None:
        with self._lock:
            text = to_json({**event, "id": self.last_id + 1})
            self.last_id += 1
            self.ended = last
            self._log.append((event["seq"], text))
            self._room -= len(text) + _OVERHEAD
            while self._room < 0 and len(self._log) > 1:
                self._forgotten_seq, old = self._log.popleft()
                self._room += len(old) + _OVERHEAD
            if self._loop and self.listeners and not self._waking:
                self._waking = True
                self._loop.call_soon_threadsafe(self._wake)

    def cursor(self, since: int) -> int:
        """The cursor that resumes after prediction `since`."""
        with self._lock:
            forgotten = self.last_id - len(self._log)
            if since == 0:
                return 0
            if since <= self._forgotten_seq:
                # That prediction's id is forgotten too. Count the predictions lost after it.
                return forgotten - (self._forgotten_seq - since)
            # A prediction is the first event to carry its seq.
            index = bisect_left(self._log, since, key=itemgetter(0))
            return min(forgotten + index + 1, self.last_id)

    def read(self, cursor: int) -> tuple[list[str], int]:
        """The next events after the cursor, and the cursor after them.

        If some are forgotten, a `missed` status stands for them, with the last one's id.
        """
        with self._lock:
            forgotten = self.last_id - len(self._log)
            if cursor < forgotten:
                return [self._missed(forgotten - cursor, forgotten)], forgotten
            stop = min(cursor + BATCH, self.last_id)
            return [self._log[i - forgotten][1] for i in range(cursor, stop)], stop

    @contextmanager
    def listen(self) -> Iterator[asyncio.Event]:
        """A flag that is set whenever there is more to read. For the event loop's thread."""
        news = asyncio.Event()
        with self._lock:
            self._loop = asyncio.get_running_loop()
            self.listeners.add(news)
        try:
            yield news
        finally:
            with self._lock:
                self.listeners.remove(news)

    def _wake(self) -> None:
        self._waking = False
        for news in self.listeners:
            news.set()

    def _missed(self, count: int, last_id: int) -> str:
        return to_json(
            {
                "type": "status",
                "seq": self._forgotten_seq,
                "state": "missed",
                "message": f"You missed at least {count} events that the server no longer holds.",
                "count": count,
                "id": last_id,
            }
        )
