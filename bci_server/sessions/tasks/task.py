"""One run of a task: how far it has got, who is showing it, and its score."""

import threading
import time
from bisect import insort
from collections import Counter
from typing import Literal

from pydantic import Field

from bci_server.errors import ConflictError
from bci_server.pipeline.data import Marker
from bci_server.pipeline.events import Event
from bci_server.pipeline.model.spec import Frozen
from bci_server.pipeline.pipeline import Pipeline
from bci_server.pipeline.settings import Text
from bci_server.recordings.task import MIN_TRIALS, Frames, TaskPlan
from bci_server.scoring.run import Run
from bci_server.scoring.task_score import TaskScore, task_score
from bci_server.sessions.storage.recorder import Recorder
from bci_server.sessions.storage.recording_files import RecordingLock

LEASE = 3.0  # Seconds after a display's last report, before another may take over.
ABANDONED = 60.0  # Seconds with no display and no marker, after which a task stops.
STUCK = 600.0  # Seconds with no marker, after which a task with a plan stops even so.
_RESULTS = ("command", "selection", "revision")


class Display(Frozen):
    """A page's word that it is showing the task."""

    id: Text
    """Its own choice, and new each time that it begins to show the task."""
    frames: int = Field(0, ge=0, le=10**9)
    """That it has drawn so far."""
    dropped_frames: int = Field(0, ge=0, le=10**9)
    leaving: bool = False
    """Lets another display take over at once."""


class TaskInfo(TaskPlan):
    """A task as it is now."""

    id: int
    state: Literal["running", "finished", "stopped"]
    message: str
    """Why it stopped."""
    started: float
    """Unix time."""
    ended: float | None
    done: int
    """How many of the `plan` have been shown."""
    shown: bool
    """Whether a display is showing it now."""
    recording: str | None
    recording_error: str | None
    trainable: bool
    """Whether its recording is whole, and has enough trials for a personal model."""
    frames: int
    dropped_frames: int
    score: TaskScore


class Task:
    """Its session's decoding lock guards it."""

    def __init__(self, number: int, plan: TaskPlan, pipeline: Pipeline) -> None:
        self.id, self.plan = number, plan
        self.started = time.time()
        self.ended: float | None = None
        self.over = threading.Event()
        self.recorder: Recorder | None = None
        self.lock: RecordingLock | None = None
        self.recording: str | None = None
        self.recording_error: str | None = None
        self._spec = pipeline.model.spec if pipeline.model else None
        self._settings, self._sfreq = pipeline.settings, pipeline.layout.sfreq
        self._events: list[Event] = []
        self._markers: list[Marker] = []
        self._display: Display | None = None
        self._earlier_frames = Frames()
        self._shown_at = self._marked_at = time.monotonic()
        self._final: TaskInfo | None = None

    @property
    def frames(self) -> Frames:
        (drawn, dropped), now = self._earlier_frames, self._display
        return Frames(drawn + now.frames, dropped + now.dropped_frames) if now else Frames()

    @property
    def is_abandoned(self) -> bool:
        now = time.monotonic()
        is_stuck = bool(self.plan.plan) and now - self._marked_at > STUCK
        return is_stuck or now - max(self._shown_at, self._marked_at) > ABANDONED

    def add(self, item: Event | Marker) -> None:
        """Free use may last all day, and has no truth to score, so it keeps only its results."""
        if isinstance(item, Marker):
            if self._is_own(item.text):
                self._marked_at = time.monotonic()
            if self.plan.plan:
                insort(self._markers, item, key=lambda marker: marker.time)
        elif item["type"] in _RESULTS or (
            self.plan.plan and item["type"] in ("prediction", "decision")
        ):
            self._events.append(item)

    def show(self, display: Display) -> bool:
        """Returns whether it takes over from another."""
        if self.ended:
            raise ConflictError("This task has ended. Start another.")
        takes_over = self._display is not None and self._display.id != display.id
        if takes_over:
            if self._is_shown:
                raise ConflictError("Another page is showing this task. Stop it there first.")
            self._earlier_frames = self.frames
        self._display, self._shown_at = display, time.monotonic()
        return takes_over

    def run(self) -> Run:
        """A copy, to be scored outside the lock."""
        events, markers = self._events.copy(), self._markers.copy()
        return Run(self._spec, self._settings, self._sfreq, events, markers, self.plan, self.frames)

    def end(self, message: str) -> None:
        """Once nothing more can be added. Only the result is kept."""
        self.ended = time.time()
        self._final = self._describe(self.run(), message)
        self._events, self._markers, self.recorder = [], [], None
        self.over.set()

    def info(self, run: Run) -> TaskInfo:
        return self._final or self._describe(run, None)

    def _is_own(self, marker: str) -> bool:
        """Another program's markers don't keep a task going."""
        return marker in self.plan.classes or marker.partition("/")[0] in ("pause", "select")

    @property
    def _is_shown(self) -> bool:
        stays = self._display is not None and not self._display.leaving
        return stays and time.monotonic() - self._shown_at < LEASE

    def _describe(self, run: Run, ending: str | None) -> TaskInfo:
        plan, done, has_ended = self.plan, run.progress, ending is not None
        # Free use has no end of its own, so it is finished when its user says so.
        is_whole = done >= len(plan.plan) if plan.plan else not ending
        counts = Counter(plan.plan[:done])
        is_enough = plan.kind == "cued" and all(counts[c] >= MIN_TRIALS for c in plan.classes)
        return TaskInfo(
            **dict(plan),
            id=self.id,
            state="running" if not has_ended else "finished" if is_whole else "stopped",
            message="" if is_whole or not has_ended else ending or "It was stopped.",
            started=self.started,
            ended=self.ended if has_ended else None,
            done=done,
            shown=self._is_shown and not has_ended,
            recording=self.recording,
            recording_error=self.recording_error,
            trainable=has_ended and is_enough and bool(self.recording) and not self.recording_error,
            frames=run.frames.drawn,
            dropped_frames=run.frames.dropped,
            score=task_score(run),
        )
