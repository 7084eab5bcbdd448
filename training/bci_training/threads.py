"""Keeps a fit on one thread, so that a busy computer only slows it in proportion."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit torch, OpenMP and BLAS, unless the user has set `OMP_NUM_THREADS`.

    OpenMP's threads spin until the last has finished each operation. A fit has many thousands of
    tiny ones, and when other programs hold the cores each waits for the scheduler: t-SNE and small
    networks then take 30 to 50 times as long on two threads as on one.
    """
    if "OMP_NUM_THREADS" in os.environ:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)
