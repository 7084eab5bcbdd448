"""One person's pipeline, and what can be done to it while it runs."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from bci_server.pipeline.errors import BciError
from bci_server.pipeline.events import Scores, State, Status
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.stream import Chunk, Layout, Marker
from bci_server.sessions.allowance import Allowance
from bci_server.sessions.errors import ConflictError, LimitError
from bci_server.sessions.feed import Feed, to_json
from bci_server.sessions.outlets import Outlets
from bci_server.sessions.outputs import Outputs
from bci_server.sessions.profiles import Profile
from bci_server.sessions.recorder import Recorder
from bci_server.sessions.requests import FeedbackRequest, SessionRequest
from bci_server.sessions.services import Services
from bci_server.sources.base import Notice

Ending = Literal["finished", "failed", "closed"]


class Session:
    """Its reader's thread feeds it. Requests come from worker threads, never the event loop's.

    They take turns at the pipeline under a lock that is held only to compute, so feedback needn't
    wait for the amplifier, and still works when a replay has finished.
    """

    def __init__(self, session_id: str, request: SessionRequest, services: Services) -> None:
        self.id, self.request, self.created = session_id, request, time.time()
        self.model = services.models.load(request.model)
        self.state: State = "waiting"
        self.message = "Waiting for the source."
        self.pipeline: Pipeline | None = None
        self.scores: Scores | None = None
        self.recording: str | None = None
        self.feed = Feed(services.config.limits.history_bytes)
        self.outputs = Outputs(session_id, self.feed, services.metrics)
        self.ending = threading.Event()
        self._services = services
        self._markers = Allowance(services.config.limits.markers_per_second)
        self._dropped = 0
        self._decoding = threading.RLock()
        self._filing = threading.RLock()  # Orders work on files. Taken before _decoding.

        # Checked now, since the source may keep the session waiting for hours.
        profiles, name = services.profiles, request.profile
        if request.save_profile:
            profiles.place(request.save_profile, self.model)
        is_new = name == request.save_profile and str(name) not in profiles
        self._profile = profiles.load(name, self.model) if name and not is_new else None
        self._record_as = request.record if isinstance(request.record, str) else None
        if request.record:
            services.new_recording(self._record_as, session_id)

    @property
    def seq(self) -> int:
        return self.pipeline.seq if self.pipeline else 0

    @property
    def awaited(self) -> tuple[int, float]:
        """The samples that the next window needs, and the LSL time at which it is due."""
        with self._pipeline() as pipeline:
            return max(1, pipeline.samples_needed), pipeline.due

    def begin(self, layout: Layout) -> None:
        """Build the pipeline and the outputs, now that the source's channels are known."""
        request = self.request
        pipeline = Pipeline(self.model, layout, request.settings())
        if self._profile is not None:
            pipeline.restore(self._profile)
        with self._filing:
            self._check_open()
            self.pipeline, self.scores = pipeline, pipeline.adaptation.scores(0)
            if request.outlets:
                self.outputs.outlets = Outlets(request.outlets, pipeline.classes)
            if request.record:
                try:
                    self.start_recording(self._record_as)
                except BciError as error:
                    self._recording_failed(f"{error} Decoding goes on without a recording.")

    def take(self, item: Chunk | Marker) -> None:
        """Decode what the source gave."""
        with self._decoding:
            if self.ending.is_set() or self.pipeline is None:
                return
            if isinstance(item, Chunk):
                self._markers.earn(len(item.times) / self.pipeline.layout.sfreq)
            elif not self._markers.spend():
                self._dropped += 1
                if self._dropped.bit_count() == 1:  # Ever more rarely.
                    self.tell("warning", f"{self._too_many()} The rest are dropped.", self._dropped)
                return
            self._decode(self.pipeline, item)

    def rehearse(self) -> None:
        with self._pipeline() as pipeline:
            to_json(pipeline.rehearse())

    def notice(self, notice: Notice, layout: Layout | None = None) -> None:
        """Publish a source's news, and act on it."""
        with self._decoding:
            if self.ending.is_set():
                return
            if notice.state == "skipped" or (notice.state, self.state) == ("running", "stalled"):
                with self._pipeline() as pipeline:
                    pipeline.restart(layout)
                    self.outputs.did("restart", layout=pipeline.layout)
            if notice.state in ("waiting", "running", "stalled"):
                if (notice.state, notice.message) == (self.state, self.message):
                    return
                self.state, self.message = notice.state, notice.message
            self.tell(notice.state, notice.message, notice.count)

    def tell(self, state: State, message: str, count: int | None = None) -> None:
        with self._decoding:
            status = Status(type="status", seq=self.seq, state=state, message=message)
            if count is not None:
                status["count"] = count
            self.outputs.publish(status, last=state in ("finished", "failed", "closed"))

    def mark(self, marker: Marker) -> None:
        with self._pipeline() as pipeline:
            self._check_open()
            if not self._markers.spend():
                raise LimitError(f"{self._too_many()} Send fewer.")
            self._decode(pipeline, marker)

    def feedback(self, given: FeedbackRequest) -> Scores:
        with self._pipeline() as pipeline:
            if given.symbol and not given.label and not given.span:
                events = pipeline.confirm(given.symbol, given.seq)
                self.outputs.did("confirm", symbol=given.symbol, seq=given.seq)
            elif given.label and not given.symbol:
                events = pipeline.feedback(given.label, given.seq, given.span)
                self.outputs.did("feedback", label=given.label, seq=given.seq, span=given.span)
            else:
                raise BciError("Feedback has either a label with its seq or span, or a symbol.")
            for event in events:
                if event["type"] != "adaptation":
                    self.outputs.publish(event)
            return self._publish_scores(pipeline)

    def adapt(self, action: Literal["pause", "resume", "reset"]) -> Scores:
        with self._pipeline() as pipeline:
            if not self.request.adapt:
                raise ConflictError('This session doesn\'t adapt. Start one with "adapt": "ftrl".')
            getattr(pipeline.adaptation, action)()
            self.outputs.did(action)
            return self._publish_scores(pipeline)

    def save_profile(self, name: str) -> Profile:
        with self._filing:
            with self._pipeline() as pipeline:
                snapshot = {key: value.copy() for key, value in pipeline.snapshot().items()}
            return self._services.profiles.save(name, self.model, snapshot)

    def load_profile(self, name: str) -> Scores:
        snapshot = self._services.profiles.load(name, self.model)
        with self._pipeline() as pipeline:
            before = {key: value.copy() for key, value in pipeline.snapshot().items()}
            try:
                pipeline.restore(snapshot)
            except BciError:
                pipeline.restore(before)
                raise
            self.outputs.did("restore", snapshot=snapshot)
            return self._publish_scores(pipeline)

    def start_recording(self, name: str | None) -> str:
        with self._filing:
            self._check_open()
            if self.recording:
                raise ConflictError(f"Already recording to '{self.recording}'. Stop that first.")
            self._close_recorder()
            path = self._services.new_recording(name, self.id)
            with self._pipeline() as pipeline:
                # The file starts with empty filters, so the session must too, to decode the same.
                pipeline.restart()
                self.outputs.recorder = Recorder(path, pipeline, self._recording_failed)
                self.recording = path.name
                self.tell("recording", f"Recording to '{path.name}'.")
            return path.name

    def stop_recording(self) -> str:
        with self._filing:
            if not (name := self.recording):
                raise ConflictError("This session is not recording.")
            self._close_recorder()
            return name

    def end(self, state: Ending, message: str) -> None:
        """Stop decoding. Files are whole by the time the last event is out."""
        with self._filing:
            if self.ending.is_set():
                return
            self.ending.set()
            try:
                self._close_recorder()
                if self.request.save_profile and self.seq and state != "failed":
                    self.save_profile(self.request.save_profile)
            except BciError as error:
                self.tell("warning", str(error))
            finally:
                self.state, self.message = state, message
                self.tell(state, message)
                self.outputs.outlets = None

    def _decode(self, pipeline: Pipeline, item: Chunk | Marker) -> None:
        self.outputs.signal(item)
        for event in pipeline.stream(item):
            self.outputs.publish(event)
            if event["type"] == "adaptation":
                self.scores = event

    def _publish_scores(self, pipeline: Pipeline) -> Scores:
        self.scores = pipeline.adaptation.scores(pipeline.seq)
        self.outputs.publish(self.scores)
        return self.scores

    def _close_recorder(self) -> None:
        with self._decoding:
            recorder, self.outputs.recorder = self.outputs.recorder, None
        if recorder:
            recorder.close()
        name, self.recording = self.recording, None
        if name:
            self.tell("recording", f"Saved '{name}'.")

    def _recording_failed(self, message: str) -> None:
        with self._decoding:
            self.recording = None
            self.tell("recording", message)

    @contextmanager
    def _pipeline(self) -> Iterator[Pipeline]:
        with self._decoding:
            if self.pipeline is None:
                raise ConflictError(f"This session has had no signal yet. {self.message}")
            yield self.pipeline

    def _check_open(self) -> None:
        if self.ending.is_set():
            raise ConflictError("This session has ended. Start another.")

    def _too_many(self) -> str:
        return f"A session takes at most {self._markers.rate:g} markers a second."
