"""Runs tasks in this process, in others through joblib, or on a Dask cluster."""

import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bci_server.errors import BciError

Task = Callable[[], Any]
Workers = Callable[[Sequence[Task]], Iterator[tuple[int, Any]]]
"""Yields each task's position and result as soon as it is done."""


@contextmanager
def workers(jobs: int = 1, scheduler: str | None = None) -> Iterator[Workers]:
    if scheduler is None and jobs == 1:
        yield lambda tasks: (_numbered(*task) for task in enumerate(tasks))
        return
    if scheduler is None:
        from joblib import Parallel, delayed

        yield lambda tasks: Parallel(jobs, return_as="generator_unordered", batch_size=1)(
            delayed(_numbered)(*task) for task in enumerate(tasks)
        )
        return
    try:
        from distributed import Client, as_completed
        from distributed.comm import get_address_host_port
    except ImportError:
        raise BciError('--scheduler needs Dask. In the checkout: pip install ".[dask]"') from None
    try:
        # Tried first, as a Client that fails to connect also hangs when it is collected.
        socket.create_connection(get_address_host_port(scheduler), timeout=10).close()
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BciError(
            f"No Dask scheduler answers at '{scheduler}' ({error}). Give its tcp://HOST:PORT."
        ) from None

    def on_cluster(tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        futures = [client.submit(_numbered, *task, pure=False) for task in enumerate(tasks)]
        return (future.result() for future in as_completed(futures, loop=client.loop))

    with client:
        if not client.nthreads():
            raise BciError(f"The scheduler at '{scheduler}' has no worker. Start `dask worker`.")
        yield on_cluster


def _numbered(number: int, task: Task) -> tuple[int, Any]:
    return number, task()
