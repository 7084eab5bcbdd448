"""Progress bars on stderr, which nest."""

import time
from collections.abc import Iterable, Iterator, Sized
from multiprocessing import current_process
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

T = TypeVar("T")

_console = Console(stderr=True)
_bars = Progress(
    *Progress.get_default_columns(),
    MofNCompleteColumn(),
    console=_console,
    transient=True,
    refresh_per_second=2,
    redirect_stdout=False,
)
_LOG_EVERY = 15.0


def say(text: str) -> None:
    _console.print(text, markup=False, highlight=False, soft_wrap=True)


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield `items` under a bar; where stderr is a log, write a line now and then instead."""
    total = len(items) if isinstance(items, Sized) else total
    # Workers' bars would fight over the one terminal.
    if not _console.is_terminal or current_process().name != "MainProcess":
        logged = time.monotonic()
        for done, item in enumerate(items, 1):
            yield item
            if time.monotonic() - logged > _LOG_EVERY:
                logged = time.monotonic()
                say(f"{description}: {done}/{total}")
        return
    _bars.start()
    task = _bars.add_task(description, total=total)
    try:
        for item in items:
            yield item
            _bars.advance(task)
    finally:
        _bars.remove_task(task)
        if not _bars.tasks:
            _bars.stop()
