"""A recording with its events, sorted into trials with their truths."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bci_server.diagnostics.checkup import MarkerCounts
from bci_server.diagnostics.outcome import Outcome, marker_counts
from bci_server.pipeline.adaptation.labels import SLACK, Labels
from bci_server.pipeline.data import Marker
from bci_server.pipeline.events import Command, Decision, Event, Prediction, Status
from bci_server.pipeline.model.spec import Spec
from bci_server.pipeline.model.spec import Trial as Span
from bci_server.pipeline.settings import Settings
from bci_server.recordings import Recording

NEAR = 0.3  # Seconds by which a cue's time, estimated from stamps, may miss its decision's start.


@dataclass(eq=False)
class Trial:
    start: float
    truth: str | None
    """None if a `decide` marker opened it."""
    windows: list[Prediction] = field(default_factory=list)
    decision: Decision | None = None
    by_decision: bool = False

    @property
    def answer(self) -> str | None:
        """Its decision's best guess, or else the likeliest class over its usable windows."""
        if self.by_decision and self.decision:
            return self.decision["best"] if self.windows else None
        usable = [window["probabilities"] for window in self.windows if window["quality"] != "bad"]
        if not usable:
            return None
        return max(usable[0], key=lambda name: sum(each[name] for each in usable))


@dataclass(frozen=True)
class Letter:
    """A speller's selection, after any revision."""

    symbol: str
    truth: str | None
    flashes: int


@dataclass(frozen=True)
class _Window:
    start: float
    end: float
    marker: None = None


@dataclass
class Run:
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
        self.statuses: list[Status] = [e for e in events if e["type"] == "status"]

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
    def trials(self) -> list[Trial]:
        """In time order. For a marker-locked model, each labelled window is one."""
        if not self.predictions:
            return []
        span = self.spec.trial if self.spec else Span()
        labels = Labels(self.classes, self.settings.labels, span)
        if self.is_marker_locked:
            truths = ((each, labels.class_of(each["marker"] or "")) for each in self.predictions)
            return [Trial(each["start"], truth, [each]) for each, truth in truths if truth]
        cued = list(self._cued(labels))
        # A decision never names rest, so with cues to rest it would be scored on an easier task.
        if all(each.truth in each.decision["probabilities"] for each in cued if each.decision):
            cued = [replace(each, by_decision=True) for each in cued]
        return sorted([*cued, *self._asked(cued, span)], key=lambda trial: trial.start)

    @cached_property
    def letters(self) -> list[Letter]:
        """A marker `select/A` says which symbol the user was asked for."""
        asked = [marker for marker in self.markers if marker.text.partition("/")[0] == "select"]
        times = [marker.time for marker in asked]
        letters: dict[int, Letter] = {}
        for event in self.events:
            if event["type"] == "selection":
                # Its last window ends after the last flash, and perhaps after the next `select`.
                length = self.predictions[0]["end"] - self.predictions[0]["start"]
                at = bisect_right(times, event["end"] - length)
                truth = asked[at - 1].text.partition("/")[2] if at else ""
                known = truth if len(truth) == 1 else None
                letters[event["seq"]] = Letter(event["symbol"], known, event["flashes"])
            elif event["type"] == "revision" and event["selection"] in letters:
                seq = event["selection"]
                letters[seq] = replace(letters[seq], symbol=event["symbol"])
        return list(letters.values())

    @cached_property
    def _shifts(self) -> np.ndarray:
        """For each window, the seconds from the file's stamps to the seconds of its `end`."""
        recording = self.recording
        # A window ends one sample after its last stamp. A session's events keep its own stamps.
        base = (recording.origin if recording.settings else 0.0) - 1 / recording.layout.sfreq
        return np.array([each["end"] - each["lsl_time"] + base for each in self.predictions])

    def _cued(self, labels: Labels) -> Iterator[Trial]:
        waiting, cues, trials = sorted(self.decisions, key=lambda each: each["start"]), [], {}
        starts = [decision["start"] for decision in waiting]
        taken: set[int] = set()
        for marker in self.markers:
            if not (truth := labels.class_of(marker.text)):
                continue
            near = range(*np.searchsorted(starts, [marker.time - NEAR, marker.time + NEAR]))
            at = min(set(near) - taken, key=lambda at: abs(starts[at] - marker.time), default=None)
            trial = Trial(marker.time, truth)
            if at is not None:
                taken.add(at)
                trial = Trial(starts[at], truth, decision=waiting[at])
            cues.append(replace(marker, time=trial.start))
            trials[trial.start] = trial
            yield trial
        coming = deque(cues)
        for window in self.predictions:
            while coming and coming[0].time < window["end"]:
                labels.add(coming.popleft())
            if cue := labels.of(_Window(window["start"], window["end"])):
                trials[cue.time].windows.append(window)

    def _asked(self, cued: list[Trial], span: Span) -> Iterator[Trial]:
        """The trials that have a decision, but no cue."""
        answered = {id(trial.decision) for trial in cued}
        starts = [window["start"] for window in self.predictions]
        for decision in self.decisions:
            if id(decision) not in answered:
                first = bisect_left(starts, decision["start"] + span.start - SLACK)
                last = bisect_right(starts, decision["end"], lo=first)
                windows = [w for w in self.predictions[first:last] if w["end"] <= decision["end"]]
                yield Trial(decision["start"], None, windows, decision)
