"""A server's sessions."""

import logging
import secrets
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from bci_server.errors import BciError, ConflictError, LimitError, NotFoundError, StorageError
from bci_server.sessions.checkpoint import Resumed
from bci_server.sessions.config import ServerConfig
from bci_server.sessions.reader import Reader
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.restarts import RestartFile, stored_ids
from bci_server.sessions.services import Services
from bci_server.sessions.session import Session
from bci_server.sessions.sources import open_source
from bci_server.sessions.storage.user_profile import profile_in_use
from bci_server.sessions.tasks.plan import TaskRequest
from bci_server.sessions.tasks.task import Task
from bci_server.sources.pushed import PushedSource

log = logging.getLogger(__name__)


class Manager:
    """An ended session stays readable until it is deleted, or its place is needed."""

    def __init__(self, config: ServerConfig) -> None:
        self.services = Services(config)
        self.losses: list[str] = []
        """What sessions failed to keep, and no client was left to hear of."""
        self._readers: dict[str, Reader] = {}
        self._lock = threading.Lock()
        self._files: dict[str, RestartFile] = {}
        """Of the sessions with `resume`, and of those that couldn't be resumed."""
        self._starting: set[str] = set()
        self._closed = False

    @property
    def sessions(self) -> list[Session]:
        with self._lock:
            return [reader.session for reader in self._readers.values()]

    @property
    def is_ready(self) -> bool:
        return not self._closed

    def get(self, session_id: str) -> Session:
        return self._reader(session_id).session

    def pushed(self, session_id: str) -> PushedSource:
        if source := self._reader(session_id).pushed:
            return source
        raise ConflictError('This session takes no samples. Start one with a "push" source.')

    def start(self, request: SessionRequest, unattended_id: str | None = None) -> Session:
        """Blocks while the source is opened."""
        if unattended_id and request.id not in (None, unattended_id):
            raise BciError(f"Its table names it, so leave out id = '{request.id}'.")
        if name := request.save_profile:
            for other in self.sessions:
                if other.profile.name == name and not other.feed.ended and other.id != request.id:
                    raise profile_in_use(name, other.id)
        session_id = unattended_id or request.id or secrets.token_hex(6)
        return self._start(session_id, request, bool(unattended_id))

    def resume_stored(self) -> None:
        """Go on with the sessions that had `resume` when a server last stopped, or was killed."""
        for session_id in stored_ids(self.services):
            try:
                with suppress(ConflictError):  # Another server is running it.
                    self._files[session_id] = RestartFile(session_id, self.services)
                if session_id in self._readers:
                    self._close_file(session_id)  # A configured session has taken its place.
                elif file := self._files.get(session_id):
                    self.resume(*file.load())
            except BciError as error:
                log.error(
                    "Can't resume session %s: %r. It is tried at each start until it is deleted.",
                    session_id,
                    str(error),
                )

    def resume(self, request: SessionRequest, resumed: Resumed) -> Session:
        """Go on with a session that an earlier server began."""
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

    def start_recording(
        self, session_id: str, name: str | None, participant_code: str | None
    ) -> str:
        path = self.get(session_id).start_recording(name, participant_code)
        self._update_file(session_id)
        return path

    def stop_recording(self, session_id: str) -> str:
        """Returns the file's name, once it holds all that was sent by now."""
        reader = self._reader(session_id)
        reader.drain()
        try:
            return reader.session.stop_recording()
        finally:
            self._update_file(session_id)

    def start_task(self, session_id: str, request: TaskRequest) -> Task:
        reader = self._reader(session_id)
        reader.drain(even_unrecorded=True)  # What was sent before now is no part of the task.
        return reader.session.start_task(request)

    def stop_task(self, session_id: str, number: int) -> None:
        """Returns once its recording and its score hold all that was sent by now."""
        reader = self._reader(session_id)
        task = reader.session.task(number)
        if not task.ended:
            reader.drain()
        reader.session.stop_task(task)

    def delete(self, session_id: str) -> None:
        """Raises StorageError if a file is not whole. The session is gone even so."""
        if session_id in self._files.keys() - self._readers.keys() - self._starting:
            return self._close_file(session_id)
        reader = self._reader(session_id)
        self._close_file(session_id, reader.session)  # First, in case the server is killed now.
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
        for session_id in self._files.keys() - self._starting:  # Those that couldn't be resumed.
            self._files[session_id].keep()
            self._close_file(session_id)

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
        # A configured session returns anyway, and a cluster keeps every session in NATS.
        is_stored = request.resume and not (unattended or self.services.config.cluster)
        self._reserve(session_id)
        try:
            if not resumed:
                self._close_file(session_id)  # One that couldn't be resumed gives way.
            if is_stored:
                self._files[session_id] = RestartFile(session_id, self.services)
            reader = self._open(session_id, request, unattended, resumed)
            with self._lock:
                self._readers[session_id] = reader
        except BaseException:
            if is_stored:
                self._close_file(session_id)
            raise
        finally:
            with self._lock:
                self._starting.remove(session_id)
        if self._closed:
            self._stop(reader)
        return reader.session

    def _open(
        self, session_id: str, request: SessionRequest, unattended: bool, resumed: Resumed | None
    ) -> Reader:
        source, recordings = request.source, self.services.config.recordings
        session = Session(session_id, request, self.services, unattended, resumed)
        spec = session.model.spec if session.model else None
        hostname = resumed.hostname if resumed else None
        wait = source.type == "lsl" and (source.wait or unattended)
        wait = wait or session.ending.is_set()  # It moved here after its end, and needs no source.
        reader = Reader(session, partial(open_source, source, recordings, spec, hostname), wait)
        try:
            if file := self._files.get(session_id):
                file.follow(session)
        except BciError as error:
            session.end("failed", str(error), save=False)
            raise
        finally:
            reader.start()  # If the session has ended, it only closes the source.
        return reader

    def _reader(self, session_id: str) -> Reader:
        if reader := self._readers.get(session_id):
            return reader
        raise NotFoundError(f"No session {session_id[:60]!r}. GET /api/v1/sessions lists them.")

    def _reserve(self, session_id: str) -> None:
        limit = self.services.config.limits.sessions
        with self._lock:
            if session_id in self._readers or session_id in self._starting:
                raise id_in_use(session_id)
            if len(self._readers) + len(self._starting) >= limit:
                ended = [key for key, each in self._readers.items() if each.session.feed.ended]
                if not ended:
                    raise LimitError(f"This server runs at most {limit} sessions. Delete one.")
                del self._readers[ended[0]]
                self._files.pop(ended[0], None)
            self._starting.add(session_id)

    def _stop(self, reader: Reader) -> None:
        session = reader.session
        reader.drain()
        if (file := self._files.get(session.id)) and not session.ending.is_set():
            file.keep()
        session.end("closed", "The server is stopping.", resumes=session.unattended or bool(file))
        self._close_file(session.id, session)
        self._note_losses(session)

    def _close_file(self, session_id: str, session: Session | None = None) -> None:
        """If that fails, it is one of the session's losses."""
        try:
            if file := self._files.pop(session_id, None):
                file.close()
        except StorageError as error:
            if session is None:
                raise
            session.losses.append(str(error))

    def _update_file(self, session_id: str) -> None:
        if file := self._files.get(session_id):
            with suppress(StorageError):  # Its own thread tries again, and warns.
                file.save(with_snapshot=False)

    def _note_losses(self, session: Session) -> None:
        self.losses += [f"Session '{session.id}': {loss}" for loss in session.losses]


def id_in_use(session_id: str) -> ConflictError:
    return ConflictError(f"Session '{session_id}' exists. Use it, delete it, or choose another id.")
