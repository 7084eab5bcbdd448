"""Running and stopping the cluster's tasks."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress
from typing import Any


async def cancel(*tasks: asyncio.Future[Any]) -> None:
    """And again until they end: the NATS client swallows a cancellation that meets a reply."""
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        # Being cancelled here too must not leave them running.
        with suppress(asyncio.CancelledError):
            await asyncio.wait(running, timeout=0.05)


async def first_of(*jobs: Awaitable[Any]) -> int:
    """Run jobs until one ends, and stop the rest. Returns its index, or raises its error."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(*tasks)
        errors = [None if task.cancelled() else task.exception() for task in tasks]
    index = min(tasks.index(task) for task in done)
    if error := errors[index]:
        raise error
    return index
