"""The part of a session that only computes: signal and requests in, events out."""

import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from math import inf
from typing import Literal

from bci_server import events as published
from bci_server.errors import BciError, ConflictError, LimitError
from bci_server.pipeline.data import Chunk, Layout, Marker
from bci_server.pipeline.decisions.trials import MAX_OPEN, OpenTrial
from bci_server.pipeline.events import Event, Scores, SessionState, State, status
from bci_server.pipeline.pipeline import Pipeline
from bci_server.sessions.load import Load
from bci_server.sessions.outputs.feed import Feed
from bci_server.sessions.outputs.outputs import Outputs
from bci_server.sessions.rate_limit import RateLimit
from bci_server.sessions.requests import DecideRequest, FeedbackRequest, SessionRequest
from bci_server.sessions.services import Services
from bci_server.sources.base import Notice
from bci_server.sources.pushed import PushedSource

Answer = Future[published.Decision]
_AFTERMATH = 3.0  # Seconds after a skip in which its markers are found to have no signal.


class Decoding:
    """Its reader's thread feeds it. Requests come from worker threads, never the event loop's.

    They take turns under a lock that is held only to compute, so feedback needn't wait for the
    amplifier, and still works when a replay has finished. Nothing here touches a file.
    """

    def __init__(
        self, session_id: str, request: SessionRequest, services: Services, feed: Feed | None = None
    ) -> None:
        self.id, self.request = session_id, request
        self.state: SessionState = "waiting"
        self.message = "Waiting for the source."
        self.layout: Layout | None = None
        self.pipeline: Pipeline | None = None
        self.scores: Scores | None = None
        self.feed = feed or Feed(services.config.limits.history_bytes)
        self.outputs = Outputs(session_id, self.feed, services)
        self.ending = threading.Event()
        self.load = Load()
        self.n_watchers = 0
        """Clients that have asked for heartbeats, and so need the source to be read often."""
        self._heard_at, self._worn = time.monotonic(), True
        self._services = services
        self._markers = RateLimit(services.config.limits.markers_per_second)
        self._sent_markers = RateLimit(self._markers.rate)
        self._behind_until = -inf
        self._first_seq = self._dropped = 0
        self._unsuitable = False
        self._answers: dict[OpenTrial, Answer] = {}
        self._decoding = threading.RLock()

    @property
    def seq(self) -> int:
        return self.pipeline.seq if self.pipeline else self._first_seq

    @property
    def samples_needed(self) -> int:
        """Until the next window can be complete."""
        with self._decoding:
            return self._started().frontend.samples_needed

    @property
    def is_behind(self) -> bool:
        """Whether the signal that is coming is too old to decode."""
        return self._behind_until == inf

    def heartbeat(self, last_id: int) -> published.Heartbeat:
        """Takes no lock, so that it tells of a decoder that has stuck too."""
        age = round(time.monotonic() - self._heard_at, 3)
        return published.Heartbeat(
            type="heartbeat",
            seq=self.seq,
            id=last_id,
            state=self.state,
            signal_age=age,
            worn=self._worn,
        )

    def take(self, item: Chunk | Marker) -> None:
        """Decode what the source gave."""
        with self._decoding:
            if self.ending.is_set() or self.layout is None or self._unsuitable:
                return
            if isinstance(item, Chunk):
                self._markers.earn(len(item.times) / self.layout.sfreq)
                if self.is_behind:
                    return self.outputs.signal(item)
                self._heard_at = time.monotonic()
            elif self.request.source.type != "push" and not self._markers.spend():
                self._dropped += 1
                if self._dropped.bit_count() == 1:  # Ever more rarely.
                    self.tell("warning", f"{self._too_many()} The rest are dropped.", self._dropped)
                return
            self._decode(item)

    def notice(self, notice: Notice, layout: Layout | None = None) -> None:
        """Publish a source's news, and act on it."""
        with self._decoding:
            if self.ending.is_set():
                return
            if notice.state in ("behind", "skipped"):
                is_over = notice.state == "skipped"
                self._behind_until = time.monotonic() + _AFTERMATH if is_over else inf
                self.outputs.did("skipped" if is_over else "behind")
            if notice.state == "skipped" or (notice.state, self.state) == ("running", "stalled"):
                try:
                    self._restart(layout)
                    self._unsuitable = False
                except BciError as error:
                    self._unsuitable = True
                    notice = Notice("stalled", f"The stream is back, but can't be used. {error}")
            if notice.state in ("waiting", "running", "stalled"):
                if (notice.state, notice.message) == (self.state, self.message):
                    return
                if (notice.state, self.state) == ("stalled", "running"):
                    self.finish_trials()
                self.state, self.message = notice.state, notice.message
            self.tell(notice.state, notice.message, notice.count)

    def without_paths(self, text: str) -> str:
        return self._services.config.without_paths(text)

    def tell(self, state: State, message: str, count: int | None = None) -> None:
        with self._decoding:
            self.outputs.publish(status(state, message, self.seq, count))

    def mark(self, marker: Marker) -> None:
        with self._decoding:
            self._admit()
            self._decode(marker)
        self._services.announce(self.id, marker)

    def push(self, sender: PushedSource, frame: bytes) -> None:
        self._sent_markers.earn(sender.push(frame))

    def push_marker(self, sender: PushedSource, text: str, duration: float) -> None:
        """It is refused now, while its sender can still be told. Like `push`, it takes no lock."""
        self._check_open()
        if not self._sent_markers.spend():
            raise LimitError(f"{self._too_many()} Send fewer.")
        sender.mark(text, duration)

    def decide(self, question: DecideRequest, now: float) -> tuple[Answer, float]:
        """Open a trial. Returns its future decision, and the most seconds that it lasts."""
        with self._pipeline() as pipeline:
            self._admit()
            if len(self._answers) >= MAX_OPEN:
                raise LimitError(f"A session takes at most {MAX_OPEN} open trials. Ask fewer.")
            # The reader sleeps between windows, so its newest sample is older than the question.
            newest = pipeline.frontend.newest if pipeline.frontend.newest > -inf else now
            delay = 0.0 if self.request.source.type == "replay" else max(0.0, now - newest)
            trial = pipeline.decide(question.among, question.within, question.truth, delay)
            answer = self._answers[trial] = Answer()
            answer.set_running_or_notify_cancel()  # A caller that leaves doesn't end its trial.
            marker = Marker(newest + delay, question.text, trial.deadline - trial.start)
            self.outputs.asked(marker, question, delay)
        self._services.announce(self.id, marker)
        return answer, marker.duration

    def abandon(self, answer: Answer) -> None:
        """Its caller has gone, and the cue with it. The trial is still decided, but not learnt."""
        with self._decoding:
            for trial in [trial for trial, its in self._answers.items() if its is answer]:
                age = self._started().frontend.now - trial.start
                self._started().abandon(age)
                self.outputs.did("abandon", duration=age)

    def finish_trials(self) -> None:
        """Decide the open trials on what they have, since no more signal is coming."""
        with self._decoding:
            if self.pipeline and (events := self.pipeline.finish()):
                self.outputs.did("finish")
                self._publish(events)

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
            self._publish(event for event in events if event["type"] != "adaptation")
            return self._publish_scores(pipeline)

    def adapt(self, action: Literal["pause", "resume", "reset"]) -> Scores:
        with self._pipeline() as pipeline:
            if not pipeline.learns:
                raise ConflictError('This session doesn\'t adapt. Start one with "adapt": "ftrl".')
            getattr(pipeline.adaptation, action)()
            self.outputs.did(action)
            return self._publish_scores(pipeline)

    def _decode(self, item: Chunk | Marker) -> None:
        self.outputs.signal(item)
        self._publish(self._started().stream(item))

    def _restart(self, layout: Layout | None = None) -> None:
        self._started().restart(layout)
        self.layout = layout or self.layout
        self.outputs.did("restart", layout=self.layout)

    def _publish(self, events: Iterable[Event]) -> None:
        for event in events:
            is_expired = event.get("state") == "marker_expired"
            if event["type"] == "status" and is_expired and time.monotonic() < self._behind_until:
                event["message"] = "A marker isn't decoded, since its signal was overdue."
            self.outputs.publish(event)
            if event["type"] == "adaptation":
                self.scores = event
            elif event["type"] == "status" and event["state"] in ("worn", "unworn"):
                self._worn = event["state"] == "worn"
            elif event["type"] == "decision":
                for trial in [trial for trial in self._answers if trial.decision is event]:
                    self._answers.pop(trial).set_result({**event, "id": self.feed.last_id})

    def _publish_scores(self, pipeline: Pipeline) -> Scores:
        scores = pipeline.adaptation.scores(pipeline.seq)
        self._publish([scores])
        return scores

    def _started(self) -> Pipeline:
        if self.pipeline is None:
            raise ConflictError(f"This session has had no signal yet. {self.message}")
        return self.pipeline

    @contextmanager
    def _pipeline(self) -> Iterator[Pipeline]:
        with self._decoding:
            if not self.request.model:
                raise ConflictError('This session has no model. Start one with a "model".')
            yield self._started()

    def _admit(self) -> None:
        """Refuse a client's marker or trial, unless the session can take one now."""
        self._check_open()
        self._started()
        if not self._markers.spend():
            raise LimitError(f"{self._too_many()} Send fewer.")

    def _check_open(self) -> None:
        if self.ending.is_set():
            raise ConflictError("This session has ended. Start another.")

    def _too_many(self) -> str:
        return f"A session takes at most {self._markers.rate:g} markers a second."
