"""Does one job in a process of its own, and prints what it cost.

`bci ARGUMENTS` counts from the process's start. A function of this module or of `plain` counts
from its call, as in a program that is running already.
"""

import json
import os
import sys
import time
from collections.abc import Callable

from benchmarks.processes import peak_megabytes


def bci(*arguments: str) -> None:
    from bci_server.cli import main

    sys.argv = ["bci", *arguments]
    try:
        main()
    except SystemExit as ending:
        if ending.code:
            raise


def decode(path: str, model: str, settings: str = "{}") -> Callable[[], object]:
    from bci_server import Settings, decode

    return lambda: decode(path, model or None, Settings(**json.loads(settings)))


def push(path: str, model: str) -> Callable[[], object]:
    from bci_server import Pipeline, load_model
    from bci_server.recordings import open_recording

    recording = open_recording(path)
    pipeline, items = Pipeline(load_model(model), recording.layout), list(recording.play(0.1))
    return lambda: [pipeline.push(item) for item in items]


def main(name: str, *arguments: str) -> None:
    start = 0.0
    if name == "bci":
        bci(*arguments)
    else:
        from benchmarks.contenders import plain

        work = ({"decode": decode, "push": push}.get(name) or getattr(plain, name))(*arguments)
        start = time.process_time()
        work()
    print(f"\nCost: {time.process_time() - start} {peak_megabytes(os.getpid())}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
