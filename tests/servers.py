"""Real servers on 127.0.0.1, in a thread of the test's process or as `bci serve`."""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bci_server.api.server import Server
from bci_server.sessions.config import ServerConfig


@contextmanager
def in_thread(**config):
    """A `Server` on a free port. Its folders are temporary unless given."""
    with tempfile.TemporaryDirectory() as home:
        folders = {name: Path(home, name) for name in ("recordings", "profiles")}
        with Server(ServerConfig(**{"port": 0, **folders, **config})) as server:
            yield server


@dataclass
class Served:
    process: subprocess.Popen
    log_file: Path
    url: str = ""

    @property
    def log(self):
        return self.log_file.read_text(encoding="utf-8")


@contextmanager
def as_process(*arguments, env=None):
    """`bci serve` on a free port, with `.url`, `.process` and `.log`. Later arguments win."""
    with tempfile.TemporaryDirectory() as home:
        log = Path(home, "log")
        defaults = ["--port", 0, "--recordings", Path(home, "r"), "--profiles", Path(home, "p")]
        command = [sys.executable, "-m", "bci_server", "serve", *map(str, (*defaults, *arguments))]
        with (
            log.open("wb") as output,
            subprocess.Popen(command, stdout=output, stderr=output, env=env) as process,
        ):
            served = Served(process, log)

            def announced():
                assert process.poll() is None, served.log
                return re.search(r"Serving on (\S+)", served.log)

            try:
                served.url = until(announced)[1]
                yield served
            finally:
                process.kill()


def until(condition, timeout=90):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Still false after {timeout} s."
        time.sleep(0.02)
    return value
