"""A recording with its events, and its markers on their clock."""

from bisect import bisect_left
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np

from bci_server.diagnostics.checkup import MarkerCounts
from bci_server.diagnostics.outcome import Outcome, marker_counts
from bci_server.pipeline.data import Marker
from bci_server.pipeline.events import Command, Decision, Event, Prediction
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.settings import Settings
from bci_server.recordings import Recording
from bci_server.scoring.trials import ScoredTrial, SpeltSymbol, TrialLog


@dataclass
class DecodedRun:
    recording: Recording
    spec: Spec | None
    settings: Settings
    events: list[Event]
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        events = self.events
        self.predictions: list[Prediction] = [e for e in events if e["type"] == "prediction"]
        self.decisions: list[Decision] = [e for e in events if e["type"] == "decision"]
        self.commands: list[Command] = [e for e in events if e["type"] == "command"]

    @property
    def classes(self) -> list[str]:
        if self.predictions:
            return list(self.predictions[0]["probabilities"])
        return list(self.spec.classes if self.spec else ())

    @property
    def problem(self) -> str:
        return Outcome(self.recording, self.spec, self.events).problem

    @property
    def marker_counts(self) -> MarkerCounts:
        return marker_counts([self.recording], self.spec, [self.settings])

    @property
    def is_marker_locked(self) -> bool:
        return bool(self.predictions) and self.predictions[0]["marker"] is not None

    @cached_property
    def markers(self) -> list[Marker]:
        """The recording's markers, in the seconds of a prediction's `start`."""
        shifts = self._shifts
        if not len(shifts):
            return []
        stamps = [
            window["end"] - shift for window, shift in zip(self.predictions, shifts, strict=True)
        ]
        markers = []
        for marker in self.recording.markers:
            time = marker.time + self.settings.marker_offset
            at = bisect_left(stamps, time)
            # Transport only ever delays a stamp, so the largest shift nearby is the truest.
            shift = float(shifts[max(0, at - 2) : at + 3].max())
            markers.append(replace(marker, time=time + shift))
        return markers

    @property
    def origin(self) -> float:
        """The `start` of the file's first sample: a session may begin to record at any time."""
        return float(self._shifts[:5].max()) if self.predictions else 0.0

    @cached_property
    def trials(self) -> list[ScoredTrial]:
        return self._log.trials()

    @property
    def symbols(self) -> list[SpeltSymbol]:
        return self._log.symbols()

    @cached_property
    def _log(self) -> TrialLog:
        log = TrialLog(self.spec, self.settings.labels)
        for item in chain[Marker | Event](self.markers, self.events):
            log.add(item)
        return log

    @cached_property
    def _shifts(self) -> np.ndarray:
        """For each window, the seconds from the file's stamps to the seconds of its `end`."""
        recording = self.recording
        # A window ends one sample after its last stamp. A session's events keep its own stamps.
        base = (recording.origin if recording.settings else 0.0) - 1 / recording.layout.sfreq
        return np.array([each["end"] - each["lsl_time"] + base for each in self.predictions])
