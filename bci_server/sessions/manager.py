"""A server's sessions."""

import secrets
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from bci_server.pipeline.errors import NotFoundError
from bci_server.pipeline.meter import WINDOW
from bci_server.sessions.config import ServerConfig
from bci_server.sessions.errors import ConflictError, LimitError, StorageError
from bci_server.sessions.reader import Reader
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.resumed import Resumed
from bci_server.sessions.services import Services
from bci_server.sessions.session import Session
from bci_server.sessions.sources import open_source
from bci_server.sources.pushed import PushedSource


class Manager:
    """An ended session stays readable until it is deleted, or its place is needed."""

    def __init__(self, config: ServerConfig) -> None:
        self.services = Services(config)
        self.losses: list[str] = []
        """What sessions failed to keep, and no client was left to hear of."""
        self._readers: dict[str, Reader] = {}
        self._lock = threading.Lock()
        self._starting = 0
        self._closed = False

    @property
    def sessions(self) -> list[Session]:
        with self._lock:
            return [reader.session for reader in self._readers.values()]

    def get(self, session_id: str) -> Session:
        return self._reader(session_id).session

    def pushed(self, session_id: str) -> PushedSource:
        if source := self._reader(session_id).pushed:
            return source
        raise ConflictError('This session takes no samples. Start one with a "push" source.')

    def start(self, request: SessionRequest, unattended_id: str | None = None) -> Session:
        """Blocks while the source is opened."""
        return self._start(unattended_id or secrets.token_hex(6), request, bool(unattended_id))

    def resume(self, request: SessionRequest, resumed: Resumed) -> Session:
        """Go on with a session that another server began."""
        return self._start(resumed.id, request, resumed.unattended, resumed)

    def release(self, session_id: str, save: bool = True) -> None:
        """Stop a session that another server goes on with."""
        with self._lock:
            reader = self._readers.pop(session_id, None)
        if reader:
            if save:
                reader.drain()
            reader.session.leave(save)
            self._note_losses(reader.session)

    def stop_recording(self, session_id: str) -> str:
        """Returns the file's name, once it holds all that was sent by now."""
        reader = self._reader(session_id)
        reader.drain()
        return reader.session.stop_recording()

    def delete(self, session_id: str) -> None:
        """Raises StorageError if a file is not whole. The session is gone even so."""
        reader = self._reader(session_id)
        reader.drain()
        # Its thread lets go of the source by itself, when its read returns.
        reader.session.end("closed", "The session was deleted.")
        with self._lock:
            if self._readers.get(session_id) is reader:
                del self._readers[session_id]
        if losses := reader.session.losses:
            raise StorageError(" ".join(["The session has ended.", *losses]))

    def close(self) -> None:
        """End every session, with its recording and profile whole."""
        self._closed = True
        readers = list(self._readers.values())
        with ThreadPoolExecutor(len(readers) + 1) as pool:  # Each may wait for its sender.
            for reader in readers:
                pool.submit(self._stop, reader)

    def join(self, timeout: float) -> None:
        """After `close`, wait for the sessions' threads to let go of their sources."""
        deadline = time.monotonic() + timeout
        for reader in list(self._readers.values()):
            reader.join(max(0.0, deadline - time.monotonic()))

    def _start(
        self,
        session_id: str,
        request: SessionRequest,
        unattended: bool,
        resumed: Resumed | None = None,
    ) -> Session:
        source = request.source
        wait = source.type == "lsl" and (source.wait or unattended)
        self._reserve()
        try:
            session = Session(session_id, request, self.services, unattended, resumed)
            recordings = self.services.config.recordings
            window = session.model.spec.preprocessing.window if session.model else WINDOW
            reader = Reader(session, partial(open_source, source, recordings, window), wait)
            reader.start()
            with self._lock:
                self._readers[session.id] = reader
        finally:
            with self._lock:
                self._starting -= 1
        if self._closed:
            self._stop(reader)
        return session

    def _reader(self, session_id: str) -> Reader:
        if reader := self._readers.get(session_id):
            return reader
        raise NotFoundError(f"No session {session_id[:60]!r}. GET /api/v1/sessions lists them.")

    def _reserve(self) -> None:
        limit = self.services.config.limits.sessions
        with self._lock:
            if len(self._readers) + self._starting >= limit:
                ended = [key for key, each in self._readers.items() if each.session.feed.ended]
                if not ended:
                    raise LimitError(f"This server runs at most {limit} sessions. Delete one.")
                del self._readers[ended[0]]
            self._starting += 1

    def _stop(self, reader: Reader) -> None:
        session = reader.session
        reader.drain()
        session.end("closed", "The server is stopping.", resumes=session.unattended)
        self._note_losses(session)

    def _note_losses(self, session: Session) -> None:
        self.losses += [f"Session '{session.id}': {loss}" for loss in session.losses]
