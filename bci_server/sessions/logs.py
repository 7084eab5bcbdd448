"""Writes the log from a thread of its own, since a terminal can block for as long as it likes."""

import logging
import queue
import threading
from contextlib import suppress
from functools import cache

BACKLOG = 1000  # Lines that wait for a blocked terminal. Later ones are dropped.


def background_logger(name: str) -> logging.Logger:
    """The logger of this name, which from now on never makes its caller wait."""
    logger = logging.getLogger(name)
    logger.addFilter(_defer)
    return logger


def flush(timeout: float) -> None:
    """Give the lines so far this many seconds to be written."""
    written = threading.Event()
    with suppress(queue.Full):
        _waiting().put_nowait(written)
        written.wait(timeout)


def _defer(record: logging.LogRecord) -> bool:
    with suppress(queue.Full):
        _waiting().put_nowait(record)
    return False


@cache
def _waiting() -> queue.Queue[logging.LogRecord | threading.Event]:
    waiting: queue.Queue[logging.LogRecord | threading.Event] = queue.Queue(BACKLOG)

    def write() -> None:
        while item := waiting.get():
            if isinstance(item, threading.Event):
                item.set()
            else:
                logging.getLogger(item.name).callHandlers(item)
            del item  # A traceback would keep its session alive.

    threading.Thread(target=write, name="log", daemon=True).start()
    return waiting
