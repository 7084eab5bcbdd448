"""The part of a session that starts and stops its recordings."""

import threading
from typing import NamedTuple

from bci_server.errors import ConflictError, StorageError
from bci_server.sessions.decoding import Decoding
from bci_server.sessions.outputs.feed import Feed
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.services import Services
from bci_server.sessions.storage.recorder import Recorder
from bci_server.sessions.storage.recording_files import RecordingLock, create_locked


class RecordingPlan(NamedTuple):
    """What the user wants recorded by now, as in a request, whether or not a file is open."""

    record: bool | str
    participant_code: str | None


class RecordingSession(Decoding):
    """Work on files takes turns under a lock of its own, so that decoding never waits for it."""

    def __init__(
        self, session_id: str, request: SessionRequest, services: Services, feed: Feed | None
    ) -> None:
        super().__init__(session_id, request, services, feed)
        self.recording: str | None = None
        self.recordings: tuple[str, ...] = ()
        """Every file that it has written to."""
        self.recording_error: str | None = None
        """Why its newest recording stopped short."""
        self.recording_plan = RecordingPlan(request.record, request.participant_code)
        self.losses: list[str] = []
        """What it failed to keep, until a caller has been told."""
        self._participant = request.participant_code
        self._recording_lock: RecordingLock | None = None
        self._filing = threading.RLock()  # Taken before _decoding.

    def start_recording(
        self, name: str | None, participant_code: str | None = None, numbered: bool = False
    ) -> str:
        with self._filing:
            self._check_open()
            pipeline = self._started()
            if self.recording:
                raise ConflictError(f"Already recording to '{self.recording}'. Stop that first.")
            self._close_recorder()
            path = self._services.new_recording(name, self.id, numbered)
            self._adopt_participant(participant_code)
            file, self._recording_lock = create_locked(path)
            with self._decoding:
                # The file starts with empty filters, so the session must too, to decode the same.
                self._restart()
                self.outputs.recorder = Recorder(
                    file,
                    pipeline,
                    self._recording_failed,
                    participant_code or self.request.participant_code,
                )
                self.recording, self.recordings = path.name, (*self.recordings, path.name)
                self.recording_error = None
                self.recording_plan = RecordingPlan(
                    name or True, participant_code or self.request.participant_code
                )
                self.tell("recording", f"Recording to '{path.name}'.")
            return path.name

    def stop_recording(self) -> str:
        with self._filing:
            name = self.recording
            self._close_recorder()
            if self.layout:  # Else it still waits for its source, and will record when that comes.
                self.recording_plan = self.recording_plan._replace(record=False)
            if (error := self.recording_error) and error in self.losses:
                self.losses.remove(error)
                raise StorageError(error)
            if not name:
                raise ConflictError("This session is not recording.")
            return name

    def _adopt_participant(self, code: str | None) -> None:
        """What was learnt of one person would decode the next, and be saved with theirs."""
        request, known = self.request, self._participant
        learns = request.adapt or request.profile or request.save_profile
        if learns and code and known and code != known:
            raise ConflictError(
                f"This session has learnt about '{known}'. Start a new session for '{code}'."
            )
        self._participant = code or known

    def _close_recorder(self) -> None:
        with self._decoding:
            recorder, self.outputs.recorder = self.outputs.recorder, None
        if recorder:
            recorder.close()
        self._unlock_recording()
        name, self.recording = self.recording, None
        if name:
            self.tell("recording", f"Saved '{name}'.")

    def _unlock_recording(self) -> None:
        lock, self._recording_lock = self._recording_lock, None
        if lock:
            lock.release()

    def _recording_failed(self, message: str) -> None:
        self._unlock_recording()
        with self._decoding:
            self.recording, self.recording_error = None, message
            self.losses.append(message)
            goes_on = "" if self.ending.is_set() else " Decoding goes on without a recording."
            self.tell("recording", message + goes_on)
