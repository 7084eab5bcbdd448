"""Runs `bci headset` beside a server, so that a crash in a driver costs only a stall."""

import logging
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import Self

from bci_server.errors import BciError
from bci_server.headset.connection import Headset
from bci_server.headset.publisher import RETRY, source_id
from bci_server.sessions.requests import LslRequest, SessionRequest

log = logging.getLogger(__name__)
# Seconds for the child to let go of its board. A Muse's driver waits 4 s before it disconnects,
# and a headset that is cut off goes on sending and refuses the next connection.
_GRACE = 10.0


class HeadsetProcess:
    """Keeps the child running from `__enter__` to `__exit__`."""

    def __init__(
        self, board: str, port: str | None = None, channels: Sequence[str] = (), lan: bool = False
    ) -> None:
        headset = self._headset = Headset(board, port, channels)
        name = headset.board.name
        self._source = LslRequest(type="lsl", name=name, source_id=source_id(headset, name))
        self._command = [sys.executable, "-m", "bci_server", "headset", "--as-child"]
        if port:
            self._command.append(f"--port={port}")
        if channels:
            self._command.append(f"--channels={','.join(channels)}")
        if lan:
            self._command.append("--lan")
        if headset.relay == "playback":
            self._command.append("--wait")
        self._command += ["--", board]
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._supervise, name="headset", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    def request(self, model: str) -> SessionRequest:
        """A session on this very headset, whatever else is on the network."""
        if not self._headset.is_placed:
            raise BciError(self._headset.advice_on_sites("--headset-channels"))
        return SessionRequest(model=model, source=self._source)

    def _supervise(self) -> None:
        while (status := self._run_once()) and not self._stop.wait(RETRY):
            log.warning("The headset's process ended with status %d. Starting it again.", status)

    def _run_once(self) -> int:
        # The child ends when its input closes, which happens even if this process is killed.
        with subprocess.Popen(self._command, stdin=subprocess.PIPE) as child:
            while child.poll() is None and not self._stop.wait(0.25):
                pass
            try:
                child.communicate(timeout=_GRACE)
            except subprocess.TimeoutExpired:
                child.kill()
        return child.returncode
