"""The thread that owns a session's source."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing

from bci_server.errors import BciError
from bci_server.pipeline.data import Chunk, Marker
from bci_server.sessions.checkpoint import StreamIdentity
from bci_server.sessions.session import Session
from bci_server.sessions.turns import TURNS
from bci_server.sources.base import Notice, Source
from bci_server.sources.lsl.library import local_clock
from bci_server.sources.lsl.source import LslSource
from bci_server.sources.pushed import PushedSource

log = logging.getLogger(__name__)

_RETRY = 1.0
_DRAIN = 2.0  # Seconds for which an LSL sender's backlog is read. A fast one always has more.


class Reader(threading.Thread):
    """Unless it is to wait for the source, it opens it at once, so that the caller gets errors."""

    def __init__(self, session: Session, open_source: Callable[[], Source], wait: bool) -> None:
        super().__init__(name=f"session-{session.id}", daemon=True)
        self.session = session
        self.pushed: PushedSource | None = None
        self._open_source = open_source
        self._draining = threading.Event()
        self._source = None if wait else self._open()

    def run(self) -> None:
        session = self.session
        try:
            source, self._source = self._source or self._await_source(), None
            if source:
                with closing(source):
                    self._read(source)
        except BciError as error:
            session.end("failed", str(error))
        except Exception as error:
            log.exception("Session %s crashed", session.id)
            # What it had learnt may be what broke, so the last good profile stays.
            message = f"Internal error: {error!r}. The server's log has the details."
            session.end("failed", message, save=False)

    def drain(self, even_unrecorded: bool = False) -> None:
        """Block until what was sent by now is decoded and recorded. For any other thread."""
        session = self.session
        matters = session.outputs.recorders or (even_unrecorded and session.state == "running")
        if self.pushed:
            if not self.pushed.drain():
                message = "The sender is still pushing faster than real time. The rest is not kept."
                session.tell("warning", message)
        elif matters and session.request.source.type == "lsl":
            self._draining.set()
            deadline = time.monotonic() + 2 * _DRAIN
            while self._draining.is_set() and self.is_alive() and time.monotonic() < deadline:
                time.sleep(0.01)

    def _open(self) -> Source:
        source = self._open_source()
        try:
            self.session.begin(source.layout)
        except BaseException:
            source.close()
            raise
        if isinstance(source, LslSource):
            self.session.invents_id = source.invents_id
            self.session.stream = StreamIdentity(**source.identity)
        if isinstance(source, PushedSource):
            self.pushed = source
            self.session.notice(Notice("waiting", "Waiting for samples to be pushed."))
        else:
            doing = "Decoding" if self.session.model else "Measuring"
            self.session.notice(Notice("running", f"{doing} '{source.layout.name}'."))
        return source

    def _await_source(self) -> Source | None:
        while not self.session.ending.is_set():
            try:
                return self._open()
            except BciError as error:
                self.session.notice(Notice("waiting", str(error)))
                self.session.ending.wait(_RETRY)
        return None

    def _read(self, source: Source) -> None:
        session = self.session
        while not session.ending.is_set():
            if self._draining.is_set():
                self._read_backlog(source)
            self._pass_on(source, session.samples_needed, self._timeout())

    def _read_backlog(self, source: Source) -> None:
        deadline = time.monotonic() + _DRAIN
        self._pass_on(source, self.session.samples_needed, 0.05)  # For what is on its way.
        while self._pass_on(source, 1, 0) and time.monotonic() < deadline:
            pass
        self._draining.clear()

    def _pass_on(self, source: Source, needed: int, timeout: float) -> bool:
        """Returns whether the source had anything."""
        items = source.read(needed, timeout)
        for item in items:
            if not isinstance(item, Notice):
                self._decode(item, source.layout.sfreq)
            elif item.state in ("finished", "failed"):
                self.session.end(item.state, item.message)
            else:
                self.session.notice(item, source.layout)
        return bool(items)

    def _decode(self, item: Chunk | Marker, sfreq: float) -> None:
        session, began = self.session, local_clock()
        with TURNS.take():
            session.take(item)
        is_live = session.request.source.type != "replay" and not session.is_behind
        if is_live and isinstance(item, Chunk) and len(item.times):
            now, seconds = local_clock(), len(item.times) / sfreq
            if news := session.load.add(now - began, seconds, now - item.times.item(-1)):
                session.tell("overloaded", news)

    def _timeout(self) -> float:
        if self.session.outputs.monitors or self.session.n_watchers:
            return 0.05
        return 0.25 if self.session.outputs.recorders else 0.6
