"""A stretch of a session, live or recorded: its events, and its markers on their clock."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np

from bci_server.pipeline.data import Array, Marker
from bci_server.pipeline.events import Command, Decision, Event, Prediction
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.settings import Settings
from bci_server.recordings.task import Frames, TaskPlan
from bci_server.scoring.trials import ScoredTrial, SpeltSymbol, TrialLog
from bci_server.scoring.typed import Transcript


@dataclass
class Run:
    spec: Spec | None
    settings: Settings
    sfreq: float
    events: list[Event]
    stamped: Sequence[Marker]
    """The markers in time order, on the clock of the events' `lsl_time`."""
    task: TaskPlan | None = None
    frames: Frames = field(default_factory=Frames)

    def __post_init__(self) -> None:
        events = self.events
        self.predictions: list[Prediction] = [e for e in events if e["type"] == "prediction"]
        self.decisions: list[Decision] = [e for e in events if e["type"] == "decision"]
        self.commands: list[Command] = [e for e in events if e["type"] == "command"]
        self.transcript = Transcript([e for e in events if e["type"] == "text"])

    @property
    def classes(self) -> list[str]:
        if self.predictions:
            return list(self.predictions[0]["probabilities"])
        return list(self.spec.classes if self.spec else ())

    @property
    def is_marker_locked(self) -> bool:
        return bool(self.predictions) and self.predictions[0]["marker"] is not None

    def name_of(self, label: str | None) -> str | None:
        """A class as the person saw it: a flicker target's name, where it had one."""
        return self.task.names.get(label, label) if self.task and label else label

    @cached_property
    def markers(self) -> list[Marker]:
        """In the seconds of a prediction's `start`. There are none without a prediction."""
        shifts = self._shifts
        if not len(shifts):
            return []
        stamps = [
            window["end"] - shift for window, shift in zip(self.predictions, shifts, strict=True)
        ]
        markers = []
        for marker in self.stamped:
            time = marker.time + self.settings.marker_offset
            at = bisect_left(stamps, time)
            # Transport only ever delays a stamp, so the largest shift nearby is the truest.
            shift = float(shifts[max(0, at - 2) : at + 3].max())
            markers.append(replace(marker, time=time + shift))
        return markers

    @cached_property
    def trials(self) -> list[ScoredTrial]:
        # One of the user's own classes may share its name with one of the model's.
        return [] if self.task and not self.task.decoded else self._log.trials()

    @property
    def symbols(self) -> list[SpeltSymbol]:
        return self._log.symbols()

    @property
    def progress(self) -> int:
        """How much of the task's plan was done. A cue that was shown again counts once."""
        if not self.task:
            return 0
        plan, done = self.task.plan, 0
        spells = self.task.kind == "spelling"
        for asked in [s.truth for s in self.symbols] if spells else [m.text for m in self.stamped]:
            done += done < len(plan) and asked == plan[done]
        return done

    @cached_property
    def _log(self) -> TrialLog:
        log = TrialLog(self.spec, self.settings.labels, self.settings.speller.grid)
        for item in chain[Marker | Event](self.markers, self.events):
            log.add(item)
        return log

    @cached_property
    def _shifts(self) -> Array:
        """For each window, the seconds from its stamps to those of `end`, one sample later."""
        return np.array([w["end"] - w["lsl_time"] - 1 / self.sfreq for w in self.predictions])
