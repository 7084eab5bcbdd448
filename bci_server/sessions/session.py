"""One person's session from start to end, with its profile and its recordings."""

import threading
import time
import weakref
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

from bci_server import events as published
from bci_server.errors import BciError, ConflictError, StorageError
from bci_server.models import heir
from bci_server.pipeline.data import Array, Layout
from bci_server.pipeline.events import Scores
from bci_server.pipeline.model.model import Model
from bci_server.pipeline.pipeline import Pipeline
from bci_server.sessions.decoding import Decoding
from bci_server.sessions.outputs.outlets import Outlets
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.resumed import Ended, Resumed
from bci_server.sessions.services import Services
from bci_server.sessions.storage.profiles import Profile
from bci_server.sessions.storage.recorder import Recorder, create_file
from bci_server.sessions.storage.recording_files import RecordingLock
from bci_server.sessions.storage.user_profile import UserProfile

Ending = Literal["finished", "failed", "closed"]
AUTOSAVE = 20.0  # Seconds between saves of `save_profile`: about the most that a crash can lose.
_SAVES_IN_DOUBT = 2  # Those that are skipped while another server may have taken the session.


class RecordingPlan(NamedTuple):
    """What the user wants recorded by now, as in a request, whether or not a file is open."""

    record: bool | str
    participant_code: str | None


class Session(Decoding):
    """Work on files takes turns under a lock of its own, so that decoding never waits for it."""

    def __init__(
        self,
        session_id: str,
        request: SessionRequest,
        services: Services,
        unattended: bool = False,
        resumed: Resumed | None = None,
    ) -> None:
        super().__init__(session_id, request, services, resumed.feed if resumed else None)
        self.site = services.config.cluster.site if services.config.cluster else None
        self.stream: dict[str, str] | None = None
        """The name, source ID and host of the LSL stream that it chose."""
        self.invents_id = False
        """Whether that stream's sender makes up a new source ID at each start."""
        self._paused = False
        self.created, self.unattended = time.time(), unattended
        self.recording: str | None = None
        self.recordings: tuple[str, ...] = ()
        """Every file that it has written to."""
        self.recording_error: str | None = None
        """Why its newest recording stopped short."""
        self.recording_plan = RecordingPlan(request.record, request.participant_code)
        self.losses: list[str] = []
        """What it failed to keep, until a caller has been told."""
        self.is_owned: Callable[[], bool] = lambda: True
        """In a cluster, False while another server may have taken the session over."""
        self._recording_lock: RecordingLock | None = None
        self._numbered = unattended or resumed is not None
        self._filing = threading.RLock()  # Taken before _decoding.

        # Checked now, since the source may keep the session waiting for hours.
        self.model = services.models.load(request.model) if request.model else None
        self._first_snapshot: dict[str, Array] | None = None
        if resumed:
            self._resume(resumed)
        # A reference cycle would keep an ended session's buffers until a full collection.
        warn = partial(Session.tell, weakref.proxy(self), "warning")
        author = f"{session_id} {self.created}"
        self.profile = UserProfile(services.profiles, request.save_profile, author, warn)
        if resumed and resumed.ended:
            self._show_ended(resumed.ended)
            return
        if self.model:
            self._open_profile(self.model, resumed)
        self._record_as = request.record if isinstance(request.record, str) else None
        if request.record:
            services.new_recording(self._record_as, session_id, self._numbered)

    def begin(self, layout: Layout) -> None:
        """Build the pipeline and the outputs, now that the source's channels are known."""
        request, pipeline = self.request, self._new_pipeline(layout)
        with self._filing:
            self._check_open()
            if self.model and request.outlets:
                spells = self.model.spec.paradigm == "p300"
                self.outputs.outlets = Outlets(request.outlets, pipeline.classes, spells)
            self._run(pipeline)
            if request.record:
                try:
                    self.start_recording(self._record_as, numbered=self._numbered)
                except BciError as error:
                    self._recording_failed(str(error))
        if self.profile.name:
            threading.Thread(target=self._autosave, name="autosave", daemon=True).start()

    def snapshot(self) -> dict[str, Array]:
        """What it has learnt so far."""
        with self._pipeline() as pipeline:
            return {key: value.copy() for key, value in pipeline.snapshot().items()}

    def save_profile(self, name: str, overwrite: bool | None = None) -> Profile:
        with self._filing:
            return self.profile.save_as(name, *self._learnt(), overwrite)

    def load_profile(self, name: str) -> Scores:
        with self._filing:
            running = self._running_model()
            loaded = self.profile.read(name, running)
            model, snapshot = loaded.model, loaded.snapshot
            if model is not running:
                self._change_version(model, snapshot)
                self._tell_of_version(name)
            with self._pipeline() as pipeline:
                before = self.snapshot()
                try:
                    pipeline.restore(snapshot)
                except BciError:
                    pipeline.restore(before)
                    raise
                self.profile.adopt(name, loaded)
                self.outputs.did("restore", snapshot=snapshot)
                return self._publish_scores(pipeline)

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
            (lock := RecordingLock(path)).acquire()
            self._recording_lock = lock
            try:
                file = create_file(path)
            except BciError:
                self._unlock_recording()
                raise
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

    def end(self, state: Ending, message: str, *, save: bool = True, resumes: bool = False) -> None:
        """Stop decoding. Files are whole by the time the last event is out."""
        with self._filing:
            if not self.ending.is_set():
                try:
                    self.leave(save)
                finally:
                    self._publish_end(state, message, resumes)

    def leave(self, save: bool = True) -> None:
        """As `end`, but with no last event, since another server goes on with it."""
        with self._filing:
            if self.ending.is_set():
                return
            self.ending.set()
            try:
                self.finish_trials()
                self._close_recorder()
                is_due = save and self.profile.name and self.seq > self._first_seq
                if is_due and (renamed := self.profile.save(*self._learnt())):
                    raise StorageError(renamed)
            except BciError as error:
                self.losses.append(str(error))
                self.tell("warning", str(error))
            finally:
                self.outputs.outlets = None

    def _resume(self, resumed: Resumed) -> None:
        self.created, self._first_seq, self._paused = resumed.created, resumed.seq, resumed.paused
        if self.model and resumed.sha256:
            self.model, self._first_snapshot = heir(resumed.sha256, self.model), resumed.snapshot
            if self.model is None:
                raise ConflictError(f"This server's '{self.request.model}' is another model.")
        self.recordings = resumed.recordings
        if not resumed.ended:
            self.tell("moved", resumed.message)

    def _show_ended(self, ended: Ended) -> None:
        """With its pipeline, so that what it learnt can still be saved."""
        self.ending.set()
        self.state, self.message, self.feed.ended = ended.state, ended.message, True
        if layout := ended.layout:
            self._run(self._new_pipeline(layout))

    def _open_profile(self, model: Model, resumed: Resumed | None) -> None:
        if resumed and (resumed.snapshot is not None or resumed.autosave):
            self.profile.take_over(model, resumed.autosave)
        if self._first_snapshot is not None:
            return
        name, saved = self.request.profile, self.profile.name
        exists = saved is not None and saved in self._services.profiles
        if exists and (self.unattended or resumed):
            name = saved  # It is the same session as last time.
        if name and (name != self.request.save_profile or name in self._services.profiles):
            loaded = self.profile.read(name, model)
            self.profile.adopt(name, loaded)
            self.model, self._first_snapshot = loaded.model, loaded.snapshot
            if self.model is not model:
                self._tell_of_version(name)
        self.profile.check_start(model)

    def _learnt(self) -> tuple[Model, dict[str, Array]]:
        with self._decoding:
            return self._running_model(), self.snapshot()

    def _running_model(self) -> Model:
        with self._pipeline() as pipeline:
            assert pipeline.model  # Or `_pipeline` would have refused.
            return pipeline.model

    def _new_pipeline(self, layout: Layout) -> Pipeline:
        pipeline = Pipeline(self.model, layout, self.request.settings(), live=True)
        if self._first_snapshot is not None:
            pipeline.restore(self._first_snapshot)
        pipeline.number_from(self._first_seq)
        if self._paused:
            pipeline.adaptation.pause()
        return pipeline

    def _run(self, pipeline: Pipeline) -> None:
        with self._decoding:
            self.pipeline, self.layout = pipeline, pipeline.layout
            self.scores = pipeline.adaptation.scores(self.seq) if pipeline.model else None

    def _change_version(self, model: Model, snapshot: dict[str, Array]) -> None:
        """Go on with another version of the model. A recording holds only one, so it is split."""
        with self._pipeline() as old:
            pipeline = Pipeline(model, old.layout, old.settings, live=True)
        pipeline.restore(snapshot)
        self.finish_trials()
        recording = self.recording
        self._close_recorder()
        with self._pipeline() as old:
            pipeline.restart(old.layout)
            pipeline.number_from(old.seq)
            self.model, self.pipeline = model, pipeline
        if recording:
            self.start_recording(recording, numbered=True)

    def _tell_of_version(self, profile: str) -> None:
        self.tell(
            "warning",
            f"Profile '{profile}' was learnt with another release's '{self.request.model}', so "
            "this session uses that one. To use the newest, start a new profile.",
        )

    def _autosave(self) -> None:
        saved_at, problem, doubts = self.feed.last_id, "", 0
        while self.profile.name and not self.ending.wait(AUTOSAVE):
            with self._filing:
                # A server that wakes from a freeze may have been replaced, and soon finds out.
                # If the doubt lasts, NATS is down, and a crash mustn't lose all since then.
                doubts = 0 if self.is_owned() else doubts + 1
                waits = 0 < doubts <= _SAVES_IN_DOUBT
                # Whatever a session learns comes with an event.
                if waits or self.ending.is_set() or not self.seq or saved_at == self.feed.last_id:
                    continue
                try:
                    last_id = self.feed.last_id
                    if renamed := self.profile.save(*self._learnt()):
                        self.tell("warning", renamed)
                    saved_at, problem = last_id, ""
                except BciError as error:
                    if problem != (problem := str(error)):
                        self.tell("warning", f"{problem} It will be tried again.")

    def _publish_end(self, state: Ending, message: str, resumes: bool) -> None:
        if self.losses:
            state, message = state if resumes else "failed", " ".join([message, *self.losses])
        with self._decoding:
            self.state, self.message = state, message
            status = published.Ending(type="status", seq=self.seq, state=state, message=message)
            if resumes:
                status["resumes"] = True
            self.outputs.publish(status, last=True)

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
