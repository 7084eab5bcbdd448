"""One person's session from start to end: how it begins, is resumed and stops."""

import threading
from typing import Literal

from bci_server import events as published
from bci_server.errors import BciError, ConflictError, StorageError
from bci_server.models import heir
from bci_server.pipeline.data import Layout
from bci_server.pipeline.pipeline import Pipeline
from bci_server.sessions.checkpoint import Checkpoint, Progress, Resumed, StreamIdentity
from bci_server.sessions.outputs.outlets import Outlets
from bci_server.sessions.requests import SessionRequest
from bci_server.sessions.services import Services
from bci_server.sessions.task_session import TaskSession

Ending = Literal["finished", "failed", "closed"]


class Session(TaskSession):
    """Each class that it builds on adds one job: decoding, recordings, profiles, then tasks."""

    def __init__(
        self,
        session_id: str,
        request: SessionRequest,
        services: Services,
        unattended: bool = False,
        resumed: Resumed | None = None,
    ) -> None:
        super().__init__(session_id, request, services, resumed)
        self.unattended = unattended
        self.site = services.config.cluster.site if services.config.cluster else None
        self.stream: StreamIdentity | None = None
        self.invents_id = self._paused = False
        self._numbered = unattended or resumed is not None
        if resumed:
            self._resume(resumed)
            if self.ending.is_set():
                return
        self._open_profile(self.model, resumed, unattended)
        self._record_as = request.record if isinstance(request.record, str) else None
        if request.record:
            services.new_recording(self._record_as, session_id, self._numbered)

    def begin(self, layout: Layout) -> None:
        """Build the pipeline and the outputs, now that the source's channels are known."""
        request, pipeline = self.request, self._new_pipeline(layout)
        with self._filing:
            self._check_open()
            if request.outlets:
                self.outputs.outlets = Outlets(request.outlets, pipeline, request.lan)
            self._run(pipeline)
            if request.record:
                try:
                    self.start_recording(self._record_as, numbered=self._numbered)
                except BciError as error:
                    self._recording_failed(str(error))
        if self.profile.name:
            threading.Thread(target=self._autosave, name="autosave", daemon=True).start()

    def checkpoint(self) -> Checkpoint:
        """With `snapshot`, all that another server needs to go on with it."""
        layout = self.layout
        return Checkpoint(
            created=self.created,
            site=self.site,
            sha256=self.model.sha256 if self.model else "",
            paused=self.scores["paused"] if self.scores else self._paused,
            **self.recording_plan._asdict(),
            save_profile=self.profile.name,
            stream=self.stream,
            invents_id=self.invents_id,
            progress=Progress(
                state=self.state,
                message=self.without_paths(self.message),
                seq=self.seq,
                last_id=self.feed.last_id,
                sfreq=layout.sfreq if layout else None,
                channels=layout.ch_names if layout else (),
                recordings=self.recordings,
                autosave=self.profile.autosave,
            ),
        )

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
                self.stop_task(self.outputs.task, "Its session ended.")
                self._close_recorder()
                is_due = save and self.profile.name and self.has_learnt
                if is_due and (renamed := self.profile.save(*self._learnt())):
                    raise StorageError(renamed)
            except BciError as error:
                self.losses.append(str(error))
                self.tell("warning", str(error))
            finally:
                self.outputs.outlets = None

    def _resume(self, resumed: Resumed) -> None:
        saved, progress = resumed.checkpoint, resumed.checkpoint.progress
        self.stream, self.invents_id, self._paused = saved.stream, saved.invents_id, saved.paused
        self._first_seq, self.recordings = progress.seq, progress.recordings
        if self.model and saved.sha256:
            self.model, self._first_snapshot = heir(saved.sha256, self.model), resumed.snapshot
            if self.model is None:
                raise ConflictError(f"This server's '{self.request.model}' is another model.")
        elif not self.model:
            self._first_snapshot = resumed.snapshot
        if not progress.has_ended:
            return self.tell("moved", resumed.message)
        # Clients can still read an ended session, and save what it learnt.
        self.ending.set()
        self.state, self.message, self.feed.ended = progress.state, progress.message, True
        if progress.sfreq:
            self._run(self._new_pipeline(Layout(self.id, progress.sfreq, progress.channels)))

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
            self._count_from_now()
            self.scores = pipeline.adaptation.scores(self.seq) if pipeline.model else None

    def _publish_end(self, state: Ending, message: str, resumes: bool) -> None:
        if self.losses:
            state, message = state if resumes else "failed", " ".join([message, *self.losses])
        with self._decoding:
            self.state, self.message = state, message
            status = published.Ending(type="status", seq=self.seq, state=state, message=message)
            if resumes:
                status["resumes"] = True
            self.outputs.publish(status, last=True)
