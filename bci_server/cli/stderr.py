"""Keeps a blocked terminal from blocking liblsl, or a child such as a headset's driver."""

import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress

BACKLOG = 1000  # Writes that wait for the terminal. Later ones are dropped.
LAST_WORDS = 1.0  # Seconds that they may hold up the exit.


@contextmanager
def unblocked_stderr() -> Iterator[None]:
    """Put a pipe that is always read in the place of descriptor 2, and pass on what it gets."""
    if sys.stderr is None or sys.stderr is not sys.__stderr__:
        yield  # There is no terminal, or the program around us has its own plans for it.
        return
    terminal, (outlet, inlet) = os.dup(2), os.pipe()
    waiting: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_collect, args=(outlet, waiting), daemon=True).start()
    writer = threading.Thread(target=_write, args=(waiting, os.dup(2)), daemon=True)
    writer.start()
    os.dup2(inlet, 2)
    os.close(inlet)
    # A new stream, since Windows' own can write only to a console.
    encoding = sys.stderr.encoding if sys.stderr else None
    stream = open(2, "w", 1, encoding, "backslashreplace", closefd=False)  # noqa: SIM115
    try:
        with redirect_stderr(stream):
            yield
    finally:
        os.dup2(terminal, 2)
        os.close(terminal)
        writer.join(LAST_WORDS)


def _collect(pipe: int, waiting: queue.Queue[bytes]) -> None:
    while text := os.read(pipe, 4096):
        if waiting.qsize() < BACKLOG:
            waiting.put(text)
    os.close(pipe)
    waiting.put(b"")


def _write(waiting: queue.Queue[bytes], descriptor: int) -> None:
    with suppress(OSError), open(descriptor, "wb") as terminal:  # It may have been closed.
        while text := waiting.get():
            terminal.write(text)
            terminal.flush()
